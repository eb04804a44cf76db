/* ambit down: stops a stack, and waits until it is gone. */
#include <errno.h>
#include <poll.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/fd.h"
#include "cli/command.h"
#include "cli/common/remote.h"

static int down(const struct args *args, struct err *e) {
    AUTO_JSON json_t *reply = remote_ask(args, "Down", NULL, e);
    if (!reply)
        return -1;
    AUTO_FD int stack = pidfd_open((pid_t)json_integer_value(json_object_get(reply, "pid")), 0);
    if (stack >= 0)
        TEMP_FAILURE_RETRY(poll(&(struct pollfd){ stack, POLLIN, 0 }, 1, -1));
    return EXIT_SUCCESS;
}

const struct command command_down = {
    .name = "down",
    .usage = "STACK",
    .summary = "Stop a stack's services, callers first",
    .min_operands = 1,
    .max_operands = 1,
    .run = down,
};
