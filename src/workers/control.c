/* Takes apart the control data of a sendmsg() that the monitor makes for the program. The monitor then writes
 * control data of its own from the parts, so the kernel never reads the program's bytes as the monitor's. */
#include <errno.h>
#include <string.h>

#include "workers/worker.h"

static int take_item(const struct cmsghdr *item, const char *bytes, size_t offset, struct control_data *out) {
    size_t len = item->cmsg_len - CMSG_LEN(0);
    if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_CREDENTIALS) {
        out->has_credentials = true;
        return len == sizeof(struct ucred) ? 0 : -EINVAL;
    }
    if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_RIGHTS) {
        size_t count = len / sizeof *out->fds;
        if (count > COUNT(out->fds) - out->fd_count)
            return -EINVAL;
        memcpy(out->fds + out->fd_count, bytes + offset, count * sizeof *out->fds);
        out->fd_count += (uint32_t)count;
        return 0;
    }
    /* There is room for as many items as can fit in the bytes. */
    out->options[out->option_count++] =
        (struct control_option){ item->cmsg_level, item->cmsg_type, (uint32_t)len, (uint32_t)offset };
    return 0;
}

static int parse(const char *bytes, size_t len, struct control_data *out) {
    int result = 0;
    for (size_t at = 0; result == 0 && at + sizeof(struct cmsghdr) <= len;) {
        struct cmsghdr item;
        memcpy(&item, bytes + at, sizeof item);
        if (item.cmsg_len < sizeof item || item.cmsg_len > len - at)
            return -EINVAL;
        result = take_item(&item, bytes, at + CMSG_LEN(0), out);
        at += CMSG_ALIGN(item.cmsg_len);
    }
    return result;
}

static void obey(UNUSED struct workplace *w, const struct order *order, UNUSED size_t size, UNUSED int *fds) {
    static struct request request = { .kind = REQUEST_ANSWER };
    request.answer.control = (struct control_data){ 0 };
    request.answer.result = parse(order->control.bytes, order->control.len, &request.answer.control);
    monitor_tell(&request, REQUEST_SIZE(answer));
}

const struct job control_job = { .obey = obey };
