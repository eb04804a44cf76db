#include "workers/portal/portal.h"

#include <errno.h>

#include "base/fd.h"
#include "base/memfile.h"

enum { MAX_MESSAGE_BYTES = 64 * 1024 };

void portal_forward(struct varlink_call *call, struct round_trip *trip, const char *key, const char *denied,
                    const char *failed) {
    struct varlink_fds fds = { .len = 0 };
    if (monitor_ask(trip) < 0) {
        varlink_fail(call, trip->reply.error.code == EACCES ? denied : failed, &trip->reply.error);
        return;
    }
    for (; fds.len < COUNT(trip->got) && trip->got[fds.len] >= 0; fds.len++)
        fds.items[fds.len] = trip->got[fds.len];
    varlink_reply(call, key ? json_pack("{ss}", key, trip->reply.text) : NULL, &fds);
}

/* Once confined, it can set no flag on a descriptor: O_ASYNC could wake it while it should stand still. */
static void prepare(struct workplace *w) {
    fcntl(w->fds[0], F_SETFL, O_NONBLOCK);
}

static int start(struct workplace *w, struct err *e) {
    static const struct varlink_interface *const interfaces[] = {
        &capabilities_interface, &spawner_interface, &offers_interface,
        &powerbox_interface,     &fetch_interface,   NULL
    };
    AUTO_BUF struct buf list = { 0 };
    if (memfile_read(w->fds[1], 256 * MIB, &list, e) < 0)
        return -1;
    json_seed();
    struct portal *portal = w->state = mem_alloc(1, sizeof *portal);
    portal->capabilities = json_loadb(list.data, list.len, 0, NULL);
    portal->link = w->fds[2];
    portal->server = (struct varlink_server){
        .loop = &w->loop, .interfaces = interfaces, .context = portal, .max_message_bytes = MAX_MESSAGE_BYTES
    };
    return varlink_server_start(&portal->server, w->fds[0], e);
}

static void obey(struct workplace *w, const struct order *order, UNUSED size_t size, int *fds) {
    portal_finish_pick(w->state, order, fds);
}

const struct job portal_job = { .reads_unix_socket = true, .prepare = prepare, .start = start, .obey = obey };
