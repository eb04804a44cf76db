/* Tells whether the program has got as far as waiting for a caller. */
#include "sandbox/init.h"

#include <sys/syscall.h>

static bool is_wait(long number) {
    static const long calls[] = {
        SYS_accept, SYS_accept4, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_ppoll, SYS_pselect6,
#ifdef SYS_poll
        SYS_poll,   SYS_select,  SYS_epoll_wait,
#endif
    };
    for (size_t i = 0; i < COUNT(calls); i++)
        if (number == calls[i])
            return true;
    return false;
}

bool waiting_check(const struct init *init) {
    AUTO_ARENA struct arena a = { 0 };
    task_vec threads = { 0 };
    census_threads(init, &a, &threads);
    VEC_FOR (thread, &threads)
        if (is_wait(census_call(thread, &a)))
            return true;
    return false;
}
