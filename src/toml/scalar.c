/* Values without quotes: booleans and numbers. A word that is neither is most often text that lacks them. */
#include <errno.h>
#include <math.h>
#include <strings.h>

#include "base/text.h"
#include "toml/scan.h"
#include "toml/source.h"

static const struct radix {
    const char *prefix, *digits;
    int base;
} radixes[] = { { "0x", SCAN_DIGITS "abcdefABCDEF", 16 }, { "0o", "01234567", 8 }, { "0b", "01", 2 } };

/* Skips digits that have single underscores between them. Returns NULL if there are none. */
static const char *skip_digits(const char *text, const char *digits) {
    for (;; text++) {
        size_t len = strspn(text, digits);
        if (len == 0)
            return NULL;
        text += len;
        if (*text != '_')
            return text;
    }
}

static const char *skip_sign(const char *text) {
    return text + (*text == '+' || *text == '-');
}

static bool is_end(const char *text) {
    return text && !*text;
}

static bool is_float_tail(const char *text) {
    if (*text == '.')
        text = skip_digits(text + 1, SCAN_DIGITS);
    if (text && (*text == 'e' || *text == 'E'))
        text = skip_digits(skip_sign(text + 1), SCAN_DIGITS);
    return is_end(text);
}

/* Converts checked digits, which it edits. Base 0 means a float. */
static int convert(char *digits, int base, struct toml_value *out, struct err *e) {
    char *end = digits;
    for (const char *c = digits; *c; c++)
        if (*c != '_')
            *end++ = *c;
    *end = '\0';

    errno = 0;
    out->type = base ? TOML_INTEGER : TOML_FLOAT;
    if (base)
        out->integer = strtoll(digits, NULL, base);
    else
        out->real = strtod(digits, NULL);
    if (errno == ERANGE && (base || isinf(out->real))) {
        err_fill(e, 0, "the number is too large for 64 bits");
        return toml_blame(out, e);
    }
    return 1;
}

/* Returns 0 if `word` is no number. */
static int read_number(char *word, struct toml_value *out, struct err *e) {
    for (const struct radix *r = radixes; r < radixes + COUNT(radixes); r++)
        if (text_after(word, r->prefix))
            return is_end(skip_digits(word + 2, r->digits)) ? convert(word + 2, r->base, out, e) : 0;
    const char *digits = skip_sign(word);
    if (text_equal(digits, "inf") || text_equal(digits, "nan"))
        return convert(word, 0, out, e);
    const char *tail = *digits == '0' ? digits + 1 : skip_digits(digits, SCAN_DIGITS);
    if (!tail || !is_float_tail(tail))
        return 0;
    return convert(word, *tail ? 0 : 10, out, e);
}

static bool means_boolean(const char *word) {
    static const char *const words[] = { "true", "false", "yes", "no", "on", "off" };
    for (size_t i = 0; i < COUNT(words); i++)
        if (strcasecmp(word, words[i]) == 0)
            return true;
    return false;
}

static int refuse_word(const char *word, const struct toml_value *value, struct err *e) {
    err_fill(e, 0, "'%.80s' is not a TOML value", word);
    if (means_boolean(word))
        err_fill_hint(e, "write true or false, in lower case");
    else if (word[strspn(word, SCAN_DIGITS "+-._ ")] == '\0' && strchr(word, '.') == strrchr(word, '.'))
        err_fill_hint(e, "write a number like 7, 0.5 or 1_000; text goes in double quotes");
    else if (!source_hint_lookalike(word, strlen(word), e))
        err_fill_hint(e, "text goes in double quotes: \"%.80s\"", word);
    return toml_blame(value, e);
}

int scan_scalar(struct scan *s, struct toml_value *out, struct err *e) {
    int found = scan_datetime(s, out, e);
    if (found != 0)
        return found < 0 ? -1 : 0;

    /* Spaces count as part of the word, so that `64 MiB` is reported whole. */
    size_t len = strcspn(s->at, ",]}#\n");
    while (len > 0 && (s->at[len - 1] == ' ' || s->at[len - 1] == '\t'))
        len--;
    if (len == 0)
        return scan_expected(s, "a value", "an empty string is written \"\"", e);
    AUTO_BUF struct buf word = { 0 };
    buf_add(&word, s->at, len);
    s->at += len;

    if (text_equal(word.data, "true") || text_equal(word.data, "false")) {
        out->type = TOML_BOOL;
        out->boolean = word.data[0] == 't';
        return 0;
    }
    found = read_number(word.data, out, e);
    if (found == 0)
        return refuse_word(word.data, out, e);
    return found < 0 ? -1 : 0;
}
