/* What the calls in a log mean. Private to the reader of logs. */
#pragma once

#include "learn/strace_syntax.h"
#include "learn/strace_tasks.h"

struct strace_log {
    struct observations *observations;
    size_t line, warnings;
    const char *start;     /* the first working directory; NULL if unknown */
    bool start_is_assumed; /* and the user has not been told yet */
    bool has_moved;        /* some process has changed its working directory */
    bool has_cut_reply;
};

/* One call that succeeded. */
struct strace_event {
    struct arena *scratch;
    struct strace_log *log;
    struct task *task;
    struct strace_call call;
    int number;
    long result;
};

/* Says something about the current line, in the notes. Past the first few it only counts. */
void strace_warn(struct strace_log *log, const char *format, ...) PRINTF(2, 3);
enum { STRACE_WARNINGS_SHOWN = 10 };

/* Makes `path` absolute, from the descriptor in the argument `folder`, or the working directory for "". Warns
 * and returns NULL if that cannot be done. */
const char *strace_locate(const struct strace_event *v, const char *folder, const struct strace_string *path);

void strace_learn_files(const struct strace_event *v);
void strace_learn_sockets(const struct strace_event *v);
