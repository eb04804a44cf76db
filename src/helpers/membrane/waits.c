#include "helpers/membrane/waits.h"

#include <signal.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/thread.h"
#include "helpers/membrane/lifetime.h"

enum { MAX_WAITS = 256 };

struct waiter {
    struct wait wait; /* with a descriptor of its own */
    pthread_t thread;
    bool is_interrupted;
};

static size_t waiters;

static void on_signal(int signal) {
}

void wait_allow_interrupt(void) {
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, SIGUSR1);
    sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = on_signal }, NULL);
    pthread_sigmask(SIG_UNBLOCK, &one, NULL);
}

void wait_interrupt(pthread_t thread, int fd) {
    dup3(membrane.inert, fd, O_CLOEXEC);
    pthread_kill(thread, SIGUSR1);
}

static void on_interrupt(fuse_req_t req, void *context) {
    struct waiter *waiter = context;
    waiter->is_interrupted = true;
    wait_interrupt(waiter->thread, waiter->wait.fd);
}

static void *await(void *context) {
    struct waiter *waiter = context;
    wait_allow_interrupt();
    int result = waiter->wait.take(&waiter->wait, true);
    int code = errno;
    pthread_mutex_lock(&membrane.busy);
    fuse_req_interrupt_func(waiter->wait.req, NULL, NULL);
    close(waiter->wait.fd);
    errno = waiter->is_interrupted ? EINTR : code;
    waiter->wait.answer(&waiter->wait, lifetime_continues() ? result : fail_with(LIFETIME_ENDED));
    waiters--;
    free(waiter);
    pthread_mutex_unlock(&membrane.busy);
    return NULL;
}

int wait_start(const struct wait *wait) {
    struct err e;
    struct waiter *waiter = mem_alloc(1, sizeof *waiter);
    waiter->wait = *wait;
    waiter->wait.fd = waiters < MAX_WAITS ? fcntl(wait->fd, F_DUPFD_CLOEXEC, 0) : -1;
    if (waiter->wait.fd < 0 || thread_start(&waiter->thread, await, waiter, &e) < 0) {
        fd_drop(&waiter->wait.fd);
        free(waiter);
        return fail_with(ENOLCK);
    }
    waiters++;
    pthread_detach(waiter->thread);
    fuse_req_interrupt_func(wait->req, on_interrupt, waiter);
    return 0;
}
