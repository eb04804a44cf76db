/* Moving through the text, and saying what was found where something else should be. */
#include "toml/scan.h"

#include "base/text.h"
#include "toml/source.h"

/* Habits from other formats, by the text at which parsing stops. */
static const struct habit {
    const char *text, *hint;
} habits[] = {
    { "//", "a comment starts with '#'" },
    { "/*", "a comment starts with '#'" },
    { ";", "TOML has no semicolons; a comment starts with '#'" },
    { ":", "write KEY = VALUE, with '=' and not ':'" },
    { "```", "delete the Markdown fence around the file" },
    { "<<<<<<<", "resolve the merge conflict" },
};

struct toml_place scan_place(struct scan *s) {
    s->counted_place = source_advance(s->counted_place, s->counted, s->at);
    s->counted = s->at;
    return s->counted_place;
}

bool scan_take(struct scan *s, const char *literal) {
    const char *rest = text_after(s->at, literal);
    if (rest)
        s->at = rest;
    return rest != NULL;
}

void scan_spaces(struct scan *s) {
    while (*s->at == ' ' || *s->at == '\t')
        s->at++;
}

void scan_comment(struct scan *s) {
    scan_spaces(s);
    if (*s->at == '#')
        s->at = strchrnul(s->at, '\n');
}

void scan_blank(struct scan *s) {
    do
        scan_comment(s);
    while (scan_take(s, "\n"));
}

int scan_fail(struct scan *s, struct err *e) {
    return source_locate(s->label, scan_place(s), e);
}

int scan_expected(struct scan *s, const char *what, const char *hint, struct err *e) {
    uint32_t code_point = 0;
    size_t width = text_decode(s->at, strnlen(s->at, 4), &code_point);
    if (code_point == '\0' || code_point == '\n')
        err_fill(e, 0, "expected %s before the end of the %s", what, code_point ? "line" : "file");
    else
        err_fill(e, 0, "expected %s, found '%.*s'", what, (int)width, s->at);
    for (size_t i = 0; i < COUNT(habits); i++)
        if (text_after(s->at, habits[i].text))
            hint = habits[i].hint;
    if (!source_hint_lookalike(s->at, width, e) && hint)
        err_fill_hint(e, "%s", hint);
    return scan_fail(s, e);
}
