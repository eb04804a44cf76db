/* Hands the supervisor the reading end of each log's FIFO. That end exists before the program does, so an
 * open() never waits or fails, and what is written outlasts a program that exits at once. */
#include "sandbox/init.h"

#include "base/fd.h"
#include "base/message.h"

static int open_private(const struct init *init, const struct node *node, int flags) {
    return node ? fd_open(init->bare, node->path + 1, flags, 0, RESOLVE_STRICT) : -1;
}

int logs_hand_over(struct init *init, struct err *e) {
    VEC_FOR (log, &init->plan->logs) {
        if (!log->fifo)
            continue;
        /* Open for writing too, it does not end when the program closes it. */
        AUTO_FD int fifo = open_private(init, log->fifo, O_RDWR);
        AUTO_FD int lines = open_private(init, log->lines, O_WRONLY);
        const struct report report = { .kind = REPORT_LOG, .log = (size_t)(log - init->plan->logs.items) };
        if (fifo < 0 || (log->lines && lines < 0) ||
            message_send(init->reports, &report, sizeof report, (int[]){ fifo, lines }, log->lines ? 2 : 1) <
                0)
            return err_sys(e, "cannot open the log '%s'", log->name);
    }
    return 0;
}
