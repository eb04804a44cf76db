/* The four kinds of string: with escapes or literal, on one line or on many. */
#include "base/text.h"
#include "toml/scan.h"
#include "toml/source.h"

#define BACKSLASH_HINT                                                                                       \
    "write a backslash as \\\\, or use 'single quotes'; paths take forward slashes, unlike on Windows"

static void add_utf8(struct buf *text, uint32_t code_point) {
    static const uint8_t leads[] = { 0x00, 0xc0, 0xe0, 0xf0 };
    size_t tail = (size_t)(code_point >= 0x80) + (code_point >= 0x800) + (code_point >= 0x10000);
    uint8_t bytes[4];
    for (size_t i = tail; i > 0; i--, code_point >>= 6)
        bytes[i] = (uint8_t)(0x80 | (code_point & 0x3f));
    bytes[0] = (uint8_t)(leads[tail] | code_point);
    buf_add(text, bytes, tail + 1);
}

static int read_unicode(struct scan *s, struct buf *text, struct err *e) {
    size_t count = s->at[1] == 'u' ? 4 : 8;
    char digits[9] = { 0 };
    memcpy(digits, s->at + 2, strnlen(s->at + 2, count));
    if (strspn(digits, SCAN_DIGITS "abcdefABCDEF") != count) {
        err_fill(e, 0, "'\\%c' in a string needs %zu hexadecimal digits", s->at[1], count);
        err_fill_hint(e, BACKSLASH_HINT);
        return scan_fail(s, e);
    }
    uint32_t code_point = (uint32_t)strtoul(digits, NULL, 16);
    if (code_point > 0x10ffff || (code_point >= 0xd800 && code_point <= 0xdfff)) {
        err_fill(e, 0, "'\\%c%s' is not a Unicode character", s->at[1], digits);
        err_fill_hint(e, "write the character itself, or \\U and its eight-digit code point");
        return scan_fail(s, e);
    }
    add_utf8(text, code_point);
    s->at += 2 + count;
    return 0;
}

/* A backslash that ends a line swallows the white space after it. */
static bool take_continuation(struct scan *s) {
    struct scan ahead = *s;
    ahead.at++;
    scan_spaces(&ahead);
    if (*ahead.at != '\n')
        return false;
    while (scan_take(&ahead, "\n"))
        scan_spaces(&ahead);
    *s = ahead;
    return true;
}

static int read_escape(struct scan *s, bool multiline, struct buf *text, struct err *e) {
    static const char letters[] = "btnfr\"\\";
    static const char meanings[] = "\b\t\n\f\r\"\\";
    const char *letter = strchrnul(letters, s->at[1]);
    if (*letter) {
        buf_add(text, &meanings[letter - letters], 1);
        s->at += 2;
        return 0;
    }
    if (s->at[1] == 'u' || s->at[1] == 'U')
        return read_unicode(s, text, e);
    if (multiline && take_continuation(s))
        return 0;
    uint32_t code_point = 0;
    size_t width = text_decode(s->at + 1, strnlen(s->at + 1, 4), &code_point);
    err_fill(e, 0, "unknown escape '\\%.*s' in a string", (int)width, s->at + 1);
    err_fill_hint(e, BACKSLASH_HINT);
    return scan_fail(s, e);
}

static int refuse_unclosed(struct scan *s, const char *start, bool multiline, struct err *e) {
    size_t len = (size_t)(s->at - start);
    err_fill(e, 0, "this string has no closing quote");
    if (multiline)
        err_fill_hint(e, "end it with %.3s", start);
    else if (*start == '"' && memmem(start, len, "\\\"", 2))
        err_fill_hint(e, "\\\" does not close a string: " BACKSLASH_HINT);
    else if (!source_hint_lookalike(start, len, e))
        err_fill_hint(e, "end it with %c on the same line", *start);
    s->at = start;
    return scan_fail(s, e);
}

/* Up to two quotes just before the closing three belong to the text. */
static bool take_closing(struct scan *s, const char *quotes, struct buf *text) {
    if (!scan_take(s, quotes))
        return false;
    for (int extra = 0; quotes[1] && extra < 2 && *s->at == quotes[0]; extra++)
        buf_add(text, s->at++, 1);
    return true;
}

int scan_string(struct scan *s, bool is_key, struct toml_string *out, struct err *e) {
    const char *start = s->at;
    bool escapes = *start == '"';
    const char *quotes = escapes ? "\"\"\"" : "'''";
    bool multiline = !is_key && scan_take(s, quotes);
    if (multiline) {
        scan_take(s, "\n");
    } else {
        quotes += 2;
        s->at++;
    }

    AUTO_BUF struct buf text = { 0 };
    while (!take_closing(s, quotes, &text)) {
        if (*s->at == '\0' || (*s->at == '\n' && !multiline))
            return refuse_unclosed(s, start, multiline, e);
        if (*s->at != '\\' || !escapes) {
            size_t len = 1 + strcspn(s->at + 1, "\"'\\\n");
            buf_add(&text, s->at, len);
            s->at += len;
        } else if (read_escape(s, multiline, &text, e) < 0) {
            return -1;
        }
    }
    *out = (struct toml_string){ arena_strndup(s->arena, text.data, text.len), text.len };
    return 0;
}
