#include "monitor/core/monitor.h"

#include <signal.h>
#include <sys/time.h>

enum { TICK_US = 10000 };

static volatile sig_atomic_t ticked;

static void on_tick(__attribute__((unused)) int signal) {
    ticked = 1;
}

bool monitor_take_tick(void) {
    bool has_ticked = ticked;
    ticked = 0;
    return has_ticked;
}

void monitor_set_ticking(struct monitor *monitor, bool on) {
    if (monitor->ticking == on)
        return;
    monitor->ticking = on;
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    sigaction(SIGALRM, &(struct sigaction){ .sa_handler = on_tick }, NULL);
    sigprocmask(SIG_UNBLOCK, &alarm, NULL);
    const struct timeval period = { .tv_usec = on ? TICK_US : 0 };
    setitimer(ITIMER_REAL, &(struct itimerval){ period, period }, NULL);
}

void monitor_begin_work(struct monitor *monitor) {
    monitor->busy = true;
    monitor_set_ticking(monitor, true);
}

void monitor_deny(struct monitor *monitor, struct refusal refusal) {
    AUTO_ARENA struct arena a = { 0 };
    events_record_denial(monitor->events,
                         &(struct denial){ .rule = rule_text(&a, refusal.request),
                                           .deny = refusal.deny ? rule_text(&a, refusal.deny) : NULL,
                                           .origin = monitor->origin,
                                           .detail = refusal.detail,
                                           .count = !refusal.is_echo });
}

bool monitor_allows(struct monitor *monitor, enum scheme scheme, enum action action, const char *word) {
    const struct rule request = { .scheme = scheme, .actions = action, .word = word };
    const struct decision decision = authority_decide(&monitor->plan->manifest->authority, &request);
    if (!decision.allowed)
        monitor_deny(monitor, (struct refusal){ .request = &request, .deny = decision.rule });
    return decision.allowed;
}
