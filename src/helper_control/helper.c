#include "helper_control/helper.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/fd.h"
#include "base/loop.h"
#include "base/message.h"
#include "base/spawn.h"
#include "plan/host.h"

#define SELF "/proc/self/exe"

enum { GRACE_MS = 1000 };

int helper_start(const char *program, const struct authority *authority, struct helper *out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const char *path = host_find_helper(&a, program, e);
    if (!path)
        return -1;
    string_vec argv = { 0 };
    VEC_PUSH(&a, &argv, HELPER_SUPERVISOR);
    VEC_PUSH(&a, &argv, path);
    VEC_FOR (rule, &authority->allow)
        VEC_PUSH(&a, &argv, arena_printf(&a, "+%s", rule_text(&a, rule)));
    VEC_FOR (rule, &authority->deny)
        VEC_PUSH(&a, &argv, arena_printf(&a, "-%s", rule_text(&a, rule)));
    VEC_PUSH(&a, &argv, NULL);

    AUTO_FD int ours = -1;
    AUTO_FD int theirs = -1;
    if (message_pair(&ours, &theirs, e) < 0)
        return -1;
    /* It gets none of the program's streams but the one for errors, and no signal from the terminal. */
    const struct spawn how = { .path = SELF,
                               .argv = argv.items,
                               .envp = (const char *const *)environ,
                               .input = theirs,
                               .output = theirs,
                               .is_apart = true };
    struct helper helper = { .channel = ours };
    helper.pid = spawn_watched(&how, &helper.pidfd, e);
    if (helper.pid < 0)
        return -1;
    ours = -1;
    *out = helper;
    return 0;
}

bool helper_await(const struct helper *helper, short events, int ms) {
    return deadline_await(helper->channel, events, loop_now_ms() + (uint64_t)ms);
}

/* A supervisor that is asked to end waits until its sandbox is gone. One that is killed cannot. */
void helper_done(struct helper *helper) {
    if (!helper->pid)
        return;
    pidfd_send_signal(helper->pidfd, SIGTERM, NULL, 0);
    fd_drop(&helper->channel);
    if (!deadline_await(helper->pidfd, POLLIN, loop_now_ms() + GRACE_MS))
        pidfd_send_signal(helper->pidfd, SIGKILL, NULL, 0);
    TEMP_FAILURE_RETRY(waitid(P_PIDFD, (id_t)helper->pidfd, &(siginfo_t){ 0 }, WEXITED));
    fd_drop(&helper->pidfd);
    helper->pid = 0;
}
