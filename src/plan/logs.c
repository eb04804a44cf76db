/* Gives each log its place in the view: a FIFO to write to, or a file of the stored lines. */
#include "plan/steps.h"

#include <errno.h>

#include "base/text.h"

static struct plan_log *entry_for(struct arena *a, plan_log_vec *logs, const char *name) {
    VEC_FOR (log, logs)
        if (text_equal(log->name, name))
            return log;
    VEC_PUSH(a, logs, (struct plan_log){ .name = name });
    return &logs->items[logs->len - 1];
}

int logs_used(struct arena *a, const struct authority *authority, plan_log_vec *out, struct err *e) {
    VEC_FOR (rule, &authority->allow) {
        if (rule->scheme != SCHEME_LOG || authority_forbids(authority, rule))
            continue;
        entry_for(a, out, rule->word)->actions |= rule->actions;
        if (out->len > PLAN_MAX_LOGS) {
            err_fill(e, E2BIG, "the rules name more than %d logs", PLAN_MAX_LOGS);
            return err_hint(e, "let several parts of the program share one");
        }
    }
    return 0;
}

static int place(struct planner *p, const char *path, struct node what, struct node **out, struct err *e) {
    what.wanted_by = "a log";
    *out = view_put(p->view, path, &what, e);
    if (*out && node_is_made(*out))
        return 0;
    if (*out)
        err_fill(e, EEXIST, "a file of the host's is there");
    err_fill_context(e, "cannot put a log at '%s'", path);
    return err_hint(e, "grant the parts of /run that the program needs, or grant it read-only");
}

int logs_show(struct planner *p, struct err *e) {
    const struct node fifo = { .kind = NODE_FIFO, .type = S_IFIFO };
    const struct node lines = { .kind = NODE_TEXT, .type = S_IFREG, .text = "" };
    if (logs_used(p->arena, p->authority, &p->plan->logs, e) < 0)
        return -1;
    VEC_FOR (log, &p->plan->logs) {
        const char *in = arena_printf(p->arena, PLAN_LOG_WRITE "/%s", log->name);
        const char *out = arena_printf(p->arena, PLAN_LOG_READ "/%s/" PLAN_LOG_LINES, log->name);
        if (((log->actions & ACTION_WRITE) && place(p, in, fifo, &log->fifo, e) < 0) ||
            ((log->actions & ACTION_READ) && place(p, out, lines, &log->lines, e) < 0))
            return -1;
    }
    return 0;
}
