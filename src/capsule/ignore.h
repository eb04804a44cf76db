/* .ambitignore: patterns like those of a .gitignore at the root of a project. */
#pragma once

#include "base/err.h"
#include "base/mem.h"

#define IGNORE_FILE ".ambitignore"

struct ignore_pattern {
    string_vec parts; /* one glob for each component; "**" stands for any number of them */
    bool negated, folders_only;
};

typedef VEC(struct ignore_pattern) ignore_list;

/* Appends to *out, in `a`. Errors name the line. */
MUST_USE int ignore_parse(struct arena *a, const char *bytes, size_t len, ignore_list *out, struct err *e);

/* `path` is the components of a payload path. The caller does not look inside a folder that is ignored. */
bool ignore_matches(const ignore_list *list, const string_vec *path, bool is_folder);
