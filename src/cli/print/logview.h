/* Shows stored logs, merged by time. */
#pragma once

#include "store/log.h"

struct logview {
    const char *name;    /* a capsule's or a service's, or NULL */
    const char *stack;   /* from log_stack_id(), or NULL */
    const char *service; /* of that stack, or NULL */
    const char *log;     /* a rule's, or NULL */
    size_t tail;         /* SIZE_MAX for all */
    bool follows, is_json;
};

/* Returns 1 if some stored log is wanted, or 0. */
MUST_USE int logview_exists(struct arena *a, const struct logview *view, struct err *e);

/* With `follows`, it returns only when the reader of standard output has gone. */
MUST_USE int logview_show(struct arena *a, const struct logview *view, struct err *e);

/* For bytes that may hold NULs: text_escape(), keeping lines and tabs, and json_text(). */
void logview_escape(struct buf *out, const struct buf *text);
json_t *logview_json(const struct buf *text);
