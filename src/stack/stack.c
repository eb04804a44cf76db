/* The stack's own process: its loop, its signals, and what it tells systemd. */
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "net/inherited.h"
#include "stack/running.h"

struct keeper {
    struct stack stack;
    struct watch signals, timer;
    uint64_t armed_ms;
    bool has_lost_board;
};

static void notify(const char *text) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un to = { .sun_family = AF_UNIX };
    size_t len = path ? strlen(path) : 0;
    if (len == 0 || len > sizeof to.sun_path)
        return;
    memcpy(to.sun_path, path, len);
    if (*path == '@')
        to.sun_path[0] = '\0';
    AUTO_FD int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    sendto(fd, text, strlen(text), MSG_DONTWAIT, (struct sockaddr *)&to,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len));
}

bool stack_is_due(struct stack *stack, uint64_t due_ms) {
    if (due_ms > stack->now_ms)
        stack->due_ms = MIN(stack->due_ms, due_ms);
    return due_ms <= stack->now_ms;
}

void stack_go_down(struct stack *stack) {
    if (stack->is_going_down)
        return;
    notify("STOPPING=1");
    lifecycle_restart(stack, &(struct waiter){ 0 });
    stack->is_going_down = true;
}

void edition_release(const struct stack *stack, struct edition *edition) {
    if (--edition->users == 0)
        stack->hooks->close(edition);
}

static void bury(struct service *s, struct instance **place, int status) {
    struct instance *instance = *place;
    instance_reaped(instance, status);
    *place = NULL;
    sockets_mend(s);
    (place == &s->current ? lifecycle_ended : upgrade_ended)(s, instance);
    instance_free(instance);
}

static void reap(struct keeper *k) {
    struct stack *stack = &k->stack;
    int status = 0;
    for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
        VEC_FOR (s, stack) {
            if (s->current && s->current->pid == pid)
                bury(s, &s->current, status);
            else if (s->spare && s->spare->pid == pid)
                bury(s, &s->spare, status);
        }
        if (pid == stack->board.pid) {
            k->has_lost_board = true;
            stack_go_down(stack);
        }
    }
}

static void on_signal(void *context) {
    struct keeper *k = context;
    struct signalfd_siginfo info;
    k->stack.now_ms = loop_now_ms();
    if (read(k->signals.fd, &info, sizeof info) != sizeof info)
        return;
    if (info.ssi_signo == SIGCHLD)
        reap(k);
    else if (info.ssi_signo != SIGPIPE)
        stack_go_down(&k->stack);
}

static void on_timer(void *context) {
    struct keeper *k = context;
    k->armed_ms = 0; /* setting it again also clears it */
}

static void arm(struct keeper *k) {
    uint64_t due_ms = MAX(k->stack.due_ms, 1);
    struct itimerspec when = { .it_value = { (time_t)(due_ms / 1000), (long)(due_ms % 1000) * 1000000 } };
    if (due_ms != k->armed_ms)
        timerfd_settime(k->timer.fd, TFD_TIMER_ABSTIME, due_ms == NEVER ? &(struct itimerspec){ 0 } : &when,
                        NULL);
    k->armed_ms = due_ms;
}

static int prepare(struct keeper *k, int control, struct err *e) {
    static const struct varlink_interface *const interfaces[] = { &control_interface, NULL };
    static const int signals[] = { SIGCHLD, SIGTERM, SIGINT, SIGHUP, SIGPIPE };
    AUTO_FD int listener = control;
    struct stack *stack = &k->stack;
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT(signals); i++)
        sigaddset(&set, signals[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
    /* A shell ignores INT and QUIT for what it starts in the background, and the services would inherit that.
     */
    for (int number = 1; number < SIGRTMIN; number++)
        (void)signal(number, SIG_DFL);
    k->signals = (struct watch){ signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK), on_signal, k };
    k->timer = (struct watch){ timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), on_timer, k };
    stack->denials = mmap(NULL, stack->len * sizeof *stack->denials, PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (stack->denials == MAP_FAILED || loop_init(&stack->loop) < 0 ||
        loop_add(&stack->loop, &k->signals, EPOLLIN) < 0 || loop_add(&stack->loop, &k->timer, EPOLLIN) < 0)
        return err_sys(e, "cannot watch the stack");
    VEC_FOR (s, stack)
        if (sockets_provide(s, s->edition->manifest, s->file->is_lazy, e) < 0)
            return -1;
    inherited_discard(); /* before any service is forked */
    /* An Upgrade call may carry a manifest of 1 MiB, escaped. */
    stack->control = (struct varlink_server){
        .loop = &stack->loop, .interfaces = interfaces, .context = stack, .max_message_bytes = 4 * MIB
    };
    return varlink_server_start(&stack->control, fd_move(&listener), e);
}

static void announce(struct stack *stack) {
    size_t failed = 0;
    VEC_FOR (s, stack) {
        if (!lifecycle_is_settled(s))
            return;
        failed += s->state == STATE_FAILED;
    }
    stack->is_ready = true;
    if (failed)
        err_say("the stack is up, but %zu of its services failed", failed);
    else
        err_say("the stack is up");
    notify(failed ? "READY=1\nSTATUS=Some services failed to start" : "READY=1");
}

static void serve(struct keeper *k) {
    struct stack *stack = &k->stack;
    for (;;) {
        stack->now_ms = loop_now_ms();
        stack->due_ms = NEVER;
        lifecycle_settle(stack);
        control_settle(stack);
        if (!stack->is_ready)
            announce(stack);
        bool is_alive = !stack->is_going_down;
        VEC_FOR (s, stack)
            is_alive |= service_is_alive(s);
        if (!is_alive)
            return;
        arm(k);
        loop_turn(&stack->loop, &(struct watch){ .fd = -1 });
    }
}

int stack_run(const struct stack_file *file, struct edition *const *editions, const struct stack_hooks *hooks,
              int control, struct err *e) {
    struct keeper k = { .stack = {
                            .file = file, .hooks = hooks, .loop = { -1 }, .len = file->services.len } };
    struct stack *stack = &k.stack;
    stack->items = mem_alloc(stack->len, sizeof *stack->items);
    for (size_t i = 0; i < stack->len; i++) {
        const struct stack_service *own = &file->services.items[i];
        stack->items[i] = (struct service){ .stack = stack,
                                            .file = own,
                                            .edition = editions[i],
                                            .caller_watch.fd = -1,
                                            .state = own->is_lazy ? STATE_IDLE : STATE_WAITING };
        editions[i]->users = 1;
    }
    int result = prepare(&k, control, e);
    if (result == 0)
        serve(&k);
    if (k.has_lost_board)
        result = err_set(e, "the stack's switchboard process was killed, so the stack went down");
    VEC_FOR (s, stack) {
        sockets_watch(s, false);
        listeners_done(&s->listeners);
        edition_release(stack, s->edition);
    }
    varlink_server_done(&stack->control);
    switchboard_done(&stack->board);
    fd_drop(&k.signals.fd);
    fd_drop(&k.timer.fd);
    loop_done(&stack->loop);
    free(stack->items);
    return result;
}
