#include "helpers/membrane/lifetime.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/fd.h"
#include "helpers/membrane/nodes.h"

enum { UNWATCHED_MS = 100 };

static int lease = -1, source = -1, notices = -1, timer = -1, bell = -1;
static atomic_bool has_ended;

static bool may_serve(void) {
    struct stat st;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (lease < 0 || (fstat(lease, &st) == 0 && st.st_nlink > 0)) &&
           (!membrane.order.expires_s || now.tv_sec < membrane.order.expires_s) &&
           (source < 0 || poll(&(struct pollfd){ source, POLLIN, 0 }, 1, 0) == 0);
}

void lifetime_end(void) {
    if (!atomic_exchange(&has_ended, true))
        eventfd_write(bell, 1);
}

bool lifetime_continues(void) {
    if (!has_ended && !may_serve())
        lifetime_end();
    return !has_ended;
}

/* A user has only so many inotify instances. Without one, the lease is looked at now and then. */
static void watch_lease(void) {
    notices = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    if (notices >= 0 && inotify_add_watch(notices, fd_path(lease).text, IN_ATTRIB) < 0)
        fd_drop(&notices);
}

int lifetime_init(int lease_fd, int source_fd, struct err *e) {
    const struct itimerspec expiry = { .it_value.tv_sec = membrane.order.expires_s };
    lease = lease_fd;
    source = source_fd;
    bell = eventfd(0, EFD_CLOEXEC);
    timer = timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC);
    if (bell < 0 || timer < 0 || timerfd_settime(timer, TFD_TIMER_ABSTIME, &expiry, NULL) < 0)
        return err_sys(e, "cannot set a timer");
    if (lease >= 0)
        watch_lease();
    /* Lock before checking the record. Whoever unlinks the record after the check will then wait for this
     * lock. */
    if (lease >= 0 && flock(lease, LOCK_SH | LOCK_NB) < 0 && errno != EWOULDBLOCK)
        return err_sys(e, "cannot lock the share's record");
    return lifetime_continues() ? 0 : err_set(e, "the share has ended");
}

void lifetime_await_end(int channel) {
    struct pollfd fds[] = { { channel, POLLIN, 0 },
                            { notices, POLLIN, 0 },
                            { source, POLLIN, 0 },
                            { timer, POLLIN, 0 },
                            { bell, POLLIN, 0 } };
    char events[1024];
    while (lifetime_continues()) {
        poll(fds, COUNT(fds), lease >= 0 && notices < 0 ? UNWATCHED_MS : -1);
        if (fds[0].revents || (fds[1].revents && read(notices, events, sizeof events) < 0))
            lifetime_end();
    }
}

/* Closing an inotify instance takes milliseconds, so that is left to the exit. */
void lifetime_release(void) {
    if (lease >= 0 && fd_close_others((int[]){ lease, notices }, notices < 0 ? 1 : 2) == 0)
        flock(lease, LOCK_UN);
}
