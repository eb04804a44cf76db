/* A pattern that silently matches nothing can put a secret in a capsule, so what is ambiguous is an error. */
#include "capsule/ignore.h"

#include <ctype.h>
#include <fnmatch.h>

#include "base/text.h"

static const char any_depth[] = "**";

static int check_text(const char *line, struct err *e) {
    uint32_t code_point = 0;
    for (size_t width = 0; *line; line += width) {
        width = text_decode(line, strnlen(line, 4), &code_point);
        if (width == 0) {
            err_fill(e, 0, "not UTF-8");
            return err_hint(e, "save the file as UTF-8");
        }
        if (code_point != '\\')
            continue;
        if (!line[1] || isalnum((unsigned char)line[1])) {
            err_fill(e, 0, "a backslash escapes nothing");
            return err_hint(e, "separate folders with '/'");
        }
        width += line[1] == '\\';
    }
    return 0;
}

/* The length of the blank at `text`, or 0. Editors leave no-break spaces and byte-order marks unseen. */
static size_t blank_width(const char *text) {
    static const char *const blanks[] = { " ", "\t", "\xc2\xa0", "\xef\xbb\xbf" };
    for (size_t i = 0; i < COUNT(blanks); i++)
        if (text_after(text, blanks[i]))
            return strlen(blanks[i]);
    return 0;
}

/* Drops blanks from both ends, unless a backslash keeps them. */
static char *trim(char *line) {
    while (blank_width(line))
        line += blank_width(line);
    char *end = line;
    for (char *at = line; *at;) {
        size_t blank = blank_width(at);
        at += blank ? blank : at[0] == '\\' && at[1] ? 2 : 1;
        end = blank ? end : at;
    }
    *end = '\0';
    return line;
}

static void add_pattern(struct arena *a, char *line, ignore_list *out) {
    struct ignore_pattern pattern = { .negated = line[0] == '!', .folders_only = text_ends_with(line, "/") };
    line += pattern.negated;
    const char *slash = strchr(line, '/');
    if (!slash || !slash[1])
        VEC_PUSH(a, &pattern.parts, any_depth);
    const char *last = NULL;
    for (const char *part = NULL; (part = strsep(&line, "/"));) {
        if (part[0] && !text_equal(part, ".")) {
            VEC_PUSH(a, &pattern.parts, part);
            last = part;
        }
    }
    if (last && text_equal(last, any_depth)) /* all within the folder, but not the folder */
        VEC_PUSH(a, &pattern.parts, "*");
    if (last)
        VEC_PUSH(a, out, pattern);
}

int ignore_parse(struct arena *a, const char *bytes, size_t len, ignore_list *out, struct err *e) {
    char *next = arena_strndup(a, bytes, len);
    if (strlen(next) != len || text_after(next, "\xff\xfe") || text_after(next, "\xfe\xff")) {
        err_fill(e, 0, IGNORE_FILE " is UTF-16, or otherwise not plain text");
        return err_hint(e, "save it as UTF-8");
    }
    for (size_t number = 1; *next; number++) {
        char *line = next;
        char *end = line + strcspn(line, "\r\n");
        next = end + (text_after(end, "\r\n") ? 2 : *end != '\0');
        *end = '\0';
        line = trim(line);
        if (!line[0] || line[0] == '#')
            continue;
        if (check_text(line, e) < 0)
            return err_wrap(e, IGNORE_FILE ":%zu: '%s'", number, line);
        add_pattern(a, line, out);
    }
    return 0;
}

/* After a mismatch only the latest "**" need take one more component, so this never takes exponential time.
 */
static bool parts_match(const string_vec *parts, const string_vec *path) {
    size_t part = 0;
    size_t retry_part = 0;
    size_t retry_name = 0;
    for (size_t name = 0; name < path->len;) {
        if (part < parts->len && text_equal(parts->items[part], any_depth)) {
            retry_part = ++part;
            retry_name = name;
        } else if (part < parts->len && fnmatch(parts->items[part], path->items[name], 0) == 0) {
            part++;
            name++;
        } else if (retry_part) {
            part = retry_part;
            name = ++retry_name;
        } else {
            return false;
        }
    }
    return part == parts->len;
}

bool ignore_matches(const ignore_list *list, const string_vec *path, bool is_folder) {
    for (size_t i = list->len; i-- > 0;) {
        const struct ignore_pattern *pattern = &list->items[i];
        if ((is_folder || !pattern->folders_only) && parts_match(&pattern->parts, path))
            return !pattern->negated;
    }
    return false;
}
