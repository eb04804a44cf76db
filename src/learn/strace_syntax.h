/* The text of strace's output. Private to the reader of logs. Results live in the arena or point into the
 * input. */
#pragma once

#include "base/mem.h"

struct strace_call {
    const char *name;
    string_vec args;    /* as written */
    const char *result; /* all after the "= " */
};

struct strace_string {
    const char *bytes; /* followed by a NUL */
    size_t len;
    bool is_cut;
};

/* Skips the process, times and instruction pointer that start a line. *pid is 0 if there is none. */
NEVER_NULL const char *strace_skip_prefix(const char *line, long *pid);

/* The length of the NAME in a text that starts "NAME(", or 0. */
size_t strace_name_length(const char *text);

/* "NAME(ARGS) = RESULT" */
MUST_USE bool strace_split_call(struct arena *a, const char *text, struct strace_call *out);

/* What is between the commas of the list whose bracket is at `text`. Returns what follows it, or NULL. */
const char *strace_split_list(struct arena *a, const char *text, string_vec *items);

/* Counts from 1. Gives "" for an argument that is not there. */
NEVER_NULL const char *strace_argument(const struct strace_call *call, size_t position);

/* Decodes the string that starts `text`, which may be NULL. */
MUST_USE bool strace_unquote(struct arena *a, const char *text, struct strace_string *out);

/* What follows the first `label` outside strings, or NULL. Accepts NULL. */
const char *strace_after(const char *text, const char *label);

/* What -y shows beside a descriptor: "/etc" for "3</etc>". NULL if there is nothing. */
const char *strace_annotation(struct arena *a, const char *text);
