/* Checked values. Only these parsers fill these types, so code that is handed one need not check it again. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

/* [a-z][a-z0-9._-]*, at most 64 bytes: safe as a file name. */
struct name {
    char text[65];
};
MUST_USE int name_parse(const char *raw, struct name *out, struct err *e);

/* SemVer 2.0, at most 128 bytes: safe as a file name. */
struct version {
    char text[129];
};
MUST_USE int version_parse(const char *raw, struct version *out, struct err *e);
int version_compare(const struct version *a, const struct version *b); /* by precedence, like strcmp */

/* A place inside the sandbox, as a normal path (base/path.h). */
struct guest_path {
    const char *text;
};
MUST_USE int guest_path_parse(struct arena *a, const char *raw, struct guest_path *out, struct err *e);

/* A place inside a capsule: relative, with no empty, "." or ".." component. Borrows `raw`. */
struct payload_path {
    const char *text;
};
MUST_USE int payload_path_parse(const char *raw, struct payload_path *out, struct err *e);

/* Refuses control characters and bytes that are not UTF-8. */
MUST_USE int plain_text_check(const char *raw, struct err *e);

/* Refuses a path that is too long or too deep for any file to have. */
MUST_USE int path_check_size(const char *path, struct err *e);

/* Exactly `len` decimal digits with no leading zero, worth at most `max`. */
MUST_USE bool number_parse(const char *digits, size_t len, uint64_t max, uint64_t *out);

/* Such as "64MiB", "64 MB" or "1.5G"; a bare integer is bytes. Never zero. MB is decimal; M and MiB are
 * binary. */
MUST_USE int size_parse(const char *raw, uint64_t *bytes, struct err *e);
void size_format(struct buf *out, uint64_t bytes); /* exact, in the largest binary unit that divides it */

/* Such as "30s", "500ms" or "1.5h"; a bare number is seconds. Never zero. */
MUST_USE int duration_parse(const char *raw, uint64_t *ms, struct err *e);
