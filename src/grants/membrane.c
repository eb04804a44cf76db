#include "grants/membrane.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "helper_control/helper.h"

#define DEVICE "/dev/fuse"

enum { START_MS = 60000, FINISH_MS = 2000 };

struct membrane {
    struct grants *grants;
    struct holding *holding;
    struct helper helper;
    struct watch watch; /* its fd is -1 unless it is serving */
};

int membrane_check_host(struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, DEVICE, O_RDWR, 0, 0);
    if (fd >= 0)
        return 0;
    err_fill_errno(e, "shares and quotas need FUSE, and " DEVICE " cannot be opened");
    if (e->code == EACCES)
        return err_hint(e, "give it mode 0666, as installing the package fuse3 does");
    return err_hint(
        e, "load the module with 'modprobe fuse'; give a container the device with --device " DEVICE);
}

static void on_end(void *context) {
    struct membrane *m = context;
    struct err e;
    if (m->holding->share) {
        grants_release(m->grants, m->holding);
        return;
    }
    loop_remove(m->grants->loop, &m->watch);
    m->watch.fd = -1;
    err_fill(&e, 0, MEMBRANE_PROGRAM " has ended, so the program can no longer use '%s'", m->holding->guest);
    err_fill_hint(&e, "start the program again; what it had synced is whole");
    events_note(m->grants->events, &e);
}

static int start(struct membrane *m, const struct membrane_order *order, bool is_folder, const int *fds,
                 size_t count, struct err *e) {
    struct rule object = { .scheme = SCHEME_FILE,
                           .actions = ACTION_READ | (order->is_writable ? ACTION_WRITE : 0),
                           .path = { ANCHOR_ROOT, m->holding->host, is_folder },
                           .at.text = MEMBRANE_OBJECT };
    struct membrane_answer answer;
    if (helper_start(MEMBRANE_PROGRAM, &(struct authority){ .allow = { &object, 1, 1 } }, &m->helper, e) < 0)
        return -1;
    if (message_send(m->helper.channel, order, sizeof *order, fds, count) < 0 ||
        !helper_await(&m->helper, POLLIN, START_MS) ||
        message_receive(m->helper.channel, &answer, sizeof answer, NULL, 0) < 0)
        return err_set(e, MEMBRANE_PROGRAM " did not start");
    return answer.failed ? err_set(e, "%.*s", (int)sizeof answer.error.msg, answer.error.msg) : 0;
}

int membrane_mount(struct grants *grants, struct holding *holding, const struct stat *st,
                   struct membrane_order order, const int *fds, struct err *e) {
    if (membrane_check_host(e) < 0)
        return -1;
    /* Only the membrane keeps the device, so when it ends the kernel fails every call. */
    AUTO_FD int device = fd_open(AT_FDCWD, DEVICE, O_PATH, 0, 0);
    AUTO_FD int fuse = sandbox_open_fuse(grants->sandbox, device);
    unsigned attributes = (holding->is_writable ? 0 : MOUNT_ATTR_RDONLY) |
                          (order.has_lease || holding->is_inert ? MOUNT_ATTR_NOEXEC : 0);
    AUTO_FD int tree =
        fuse < 0 ? fuse : sandbox_make_fuse(grants->sandbox, fuse, S_ISDIR(st->st_mode), attributes);
    if (tree < 0)
        return err_code(e, -tree, "cannot mount FUSE in the sandbox: %s", strerror(-tree));
    struct membrane *m = holding->membrane = mem_alloc(1, sizeof *m);
    *m = (struct membrane){ .grants = grants, .holding = holding, .watch = { -1, on_end, m } };
    int all[MESSAGE_MAX_FDS] = { fuse };
    size_t count = (size_t)order.has_lease + order.has_source + order.has_tally;
    memcpy(all + 1, fds, count * sizeof *fds);
    strcpy(order.version, AMBIT_VERSION);
    order.dev = st->st_dev;
    order.ino = st->st_ino;
    order.is_writable = holding->is_writable;
    if (start(m, &order, S_ISDIR(st->st_mode), all, count + 1, e) < 0)
        return -1;
    fd_drop(&fuse);
    /* Until it has asked, the kernel takes the top for an unmapped user's, and lets nobody write to it. */
    if (fstat(tree, &(struct stat){ 0 }) < 0)
        return err_sys(e, MEMBRANE_PROGRAM " does not answer");
    int result = sandbox_attach(grants->sandbox, tree, holding->guest, S_ISDIR(st->st_mode));
    if (result < 0)
        return err_code(e, -result, "cannot mount '%s': %s", holding->guest, strerror(-result));
    m->watch.fd = m->helper.channel;
    return loop_add(grants->loop, &m->watch, EPOLLIN) < 0 ? err_sys(e, "cannot watch " MEMBRANE_PROGRAM) : 0;
}

bool membrane_has_ended(const struct membrane *m) {
    return helper_await(&m->helper, POLLIN, 0);
}

void membrane_free(struct membrane *m) {
    if (!m)
        return;
    if (m->watch.fd >= 0) {
        loop_remove(m->grants->loop, &m->watch);
        shutdown(m->helper.channel, SHUT_WR);
        helper_await(&m->helper, POLLIN, FINISH_MS);
    }
    helper_done(&m->helper);
    free(m);
}
