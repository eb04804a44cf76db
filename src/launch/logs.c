#include "launch/logs.h"

#include "base/fd.h"

int run_logs_open(struct arena *a, const struct owner *owner, const struct manifest *manifest,
                  struct run_logs *out, struct err *e) {
    plan_log_vec used = { 0 };
    if (logs_used(a, &manifest->authority, &used, e) < 0)
        return -1;
    AUTO_FD int folder = used.len ? log_folder_open(a, e) : -1;
    VEC_FOR (log, &used) {
        const struct log_id id = { manifest->name.text, owner_id(a, owner), log->name, NULL };
        VEC_PUSH(a, &out->list, (struct run_log){ .log = LOG_NONE });
        struct run_log *entry = &out->list.items[out->list.len - 1];
        int found = folder < 0 ? -1 : log_open(folder, &id, log->actions & ACTION_WRITE, &entry->log, e);
        if (found < 0 || (found && (log->actions & ACTION_READ) &&
                          log_read(&entry->log, &(struct log_place){ 0 }, &entry->stored, e) < 0))
            return -1;
        if (log->actions == ACTION_WRITE && log_forbid_reading(&entry->log, e) < 0)
            return -1;
    }
    return 0;
}

void run_logs_hand_over(struct arena *a, const struct run_logs *logs, const struct plan *plan,
                        struct handover *handover) {
    if (logs->list.len != plan->logs.len) /* both lists come from the same rules */
        abort();
    for (size_t i = 0; i < plan->logs.len; i++) {
        const struct buf *stored = &logs->list.items[i].stored;
        if (plan->logs.items[i].lines)
            VEC_PUSH(a, &handover->contents,
                     (struct file_content){ plan->logs.items[i].lines, buf_text(stored), stored->len });
    }
}

void run_logs_attach(struct run_logs *logs, struct monitor *monitor, const struct report *report) {
    struct run_log *entry = &logs->list.items[report->log];
    entry->worker = log_worker_new(report->log_fifo, &entry->log, report->log_lines);
    worker_attach(entry->worker, monitor, LOG_INPUTS);
}

void run_logs_finish(struct run_logs *logs) {
    VEC_FOR (entry, &logs->list) {
        log_worker_finish(entry->worker, NULL);
        entry->worker = NULL;
    }
}

void run_logs_done(struct run_logs *logs) {
    VEC_FOR (entry, &logs->list) {
        log_done(&entry->log);
        buf_done(&entry->stored);
    }
    logs->list.len = 0;
}
