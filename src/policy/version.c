/* SemVer 2.0, declared in value.h. Numbers are compared as text, so that none is too large. */
#include "policy/value.h"

#include <sys/param.h>

#include "policy/ascii.h"

#define IDENTIFIER ASCII_ALNUM "-"

static bool is_number(const char *at, size_t len) {
    return strspn(at, ASCII_DIGITS) >= len;
}

/* Steps over dotted identifiers and counts them; 0 if one is malformed. */
static size_t skip_identifiers(const char **at, const char *alphabet, bool leading_zeros) {
    for (size_t count = 1;; count++, (*at)++) {
        size_t len = strspn(*at, alphabet);
        if (len == 0 || (!leading_zeros && len > 1 && **at == '0' && is_number(*at, len)))
            return 0;
        *at += len;
        if (**at != '.')
            return count;
    }
}

static bool skip_suffix(const char **at, char mark) {
    if (**at != mark)
        return true;
    (*at)++;
    return skip_identifiers(at, IDENTIFIER, mark == '+') > 0;
}

int version_parse(const char *raw, struct version *out, struct err *e) {
    size_t len = strlen(raw);
    if (len >= sizeof out->text)
        return err_set(e, "the version is longer than %zu bytes", sizeof out->text - 1);
    const char *at = raw;
    if (skip_identifiers(&at, ASCII_DIGITS, false) != 3 || !skip_suffix(&at, '-') || !skip_suffix(&at, '+') ||
        *at) {
        err_fill(e, 0, "'%s' is not a valid version", raw);
        return err_hint(e, "write MAJOR.MINOR.PATCH without leading zeros, such as 1.2.0 or 2.0.0-rc.1");
    }
    *out = (struct version){ 0 };
    memcpy(out->text, raw, len);
    return 0;
}

static int compare_identifier(const char *a, size_t a_len, const char *b, size_t b_len) {
    bool numeric = is_number(a, a_len);
    if (numeric != is_number(b, b_len))
        return numeric ? -1 : 1;
    int by_length = (a_len > b_len) - (a_len < b_len);
    int by_text = memcmp(a, b, MIN(a_len, b_len));
    return (numeric && by_length) || !by_text ? by_length : by_text;
}

/* Compares dotted identifiers. If they are equal, it steps over both lists. */
static int compare_identifiers(const char **a, const char **b, const char *alphabet) {
    for (;; (*a)++, (*b)++) {
        size_t a_len = strspn(*a, alphabet);
        size_t b_len = strspn(*b, alphabet);
        int order = compare_identifier(*a, a_len, *b, b_len);
        if (order != 0)
            return order;
        *a += a_len;
        *b += b_len;
        if (**a != '.' || **b != '.')
            return (**a == '.') - (**b == '.');
    }
}

int version_compare(const struct version *a, const struct version *b) {
    const char *left = a->text;
    const char *right = b->text;
    int order = compare_identifiers(&left, &right, ASCII_DIGITS);
    if (order != 0)
        return order;
    if (*left != '-' || *right != '-')
        return (*right == '-') - (*left == '-'); /* a release follows its pre-releases */
    left++;
    right++;
    return compare_identifiers(&left, &right, IDENTIFIER);
}
