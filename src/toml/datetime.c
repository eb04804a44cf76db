/* Dates and times as RFC 3339 writes them. They are checked against the calendar and kept as text. */
#include <ctype.h>
#include <string.h>

#include "toml/scan.h"

/* In a shape, '9' is any digit. */
static bool has_shape(const char *text, const char *shape) {
    for (; *shape; shape++, text++)
        if (*shape == '9' ? !isdigit((uint8_t)*text) : *text != *shape)
            return false;
    return true;
}

static int two_digits(const char *text) {
    return (text[0] - '0') * 10 + (text[1] - '0');
}

/* Each of these returns what follows, or NULL if the text is wrong. */
static const char *skip_date(const char *text) {
    static const int month_days[] = { 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 };
    if (!has_shape(text, "9999-99-99"))
        return NULL;
    int year = two_digits(text) * 100 + two_digits(text + 2);
    int month = two_digits(text + 5);
    int day = two_digits(text + 8);
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    if (month < 1 || month > 12 || day < 1 || day > month_days[month - 1] + (month == 2 && leap))
        return NULL;
    return text + 10;
}

static const char *skip_clock(const char *text) {
    return has_shape(text, "99:99") && two_digits(text) < 24 && two_digits(text + 3) < 60 ? text + 5 : NULL;
}

static const char *skip_time(const char *text) {
    text = skip_clock(text);
    if (!text || !has_shape(text, ":99") || two_digits(text + 1) > 60)
        return NULL;
    text += 3;
    return has_shape(text, ".9") ? text + 1 + strspn(text + 1, SCAN_DIGITS) : text;
}

static const char *skip_datetime(const char *text, enum toml_type *type) {
    *type = TOML_LOCAL_TIME;
    if (has_shape(text, "99:"))
        return skip_time(text);
    *type = TOML_LOCAL_DATE;
    text = skip_date(text);
    if (!text || (*text != 'T' && *text != 't' && !has_shape(text, " 9")))
        return text;
    *type = TOML_LOCAL_DATETIME;
    text = skip_time(text + 1);
    if (!text || !*text || !strchr("Zz+-", *text))
        return text;
    *type = TOML_DATETIME;
    return isalpha((uint8_t)*text) ? text + 1 : skip_clock(text + 1);
}

int scan_datetime(struct scan *s, struct toml_value *out, struct err *e) {
    if (!has_shape(s->at, "9999-") && !has_shape(s->at, "99:"))
        return 0;
    const char *end = skip_datetime(s->at, &out->type);
    if (!end) {
        err_fill(e, 0, "not a valid date or time");
        err_fill_hint(e, "write it like 2024-02-29T18:30:00Z; if it is text, put it in quotes");
        return toml_blame(out, e);
    }
    size_t len = (size_t)(end - s->at);
    char *text = arena_strndup(s->arena, s->at, len);
    for (char *c = text; *c; c++)
        *c = (char)(*c == ' ' ? 'T' : toupper((uint8_t)*c));
    out->string = (struct toml_string){ text, len };
    s->at = end;
    return 1;
}
