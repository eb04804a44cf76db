#include "base/deadline.h"

#include <errno.h>
#include <poll.h>

#include "base/loop.h"

bool deadline_await(int fd, short events, uint64_t deadline_ms) {
    for (;;) {
        uint64_t now = loop_now_ms();
        int ready =
            poll(&(struct pollfd){ fd, events, 0 }, 1, now < deadline_ms ? (int)(deadline_ms - now) : 0);
        if (ready >= 0 || errno != EINTR)
            return ready == 1;
    }
}
