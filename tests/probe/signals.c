#include "probe.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>

/* Names each signal as it arrives, until it is killed. */
int probe_signals(__attribute__((unused)) char **args) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    puts("ready");
    for (int signal = 0; sigwait(&all, &signal) == 0;)
        printf("SIG%s\n", sigabbrev_np(signal));
    return 1;
}
