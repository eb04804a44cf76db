/* The table of what workers may ask for. A request that is not in it, that comes from another job or that has
 * another size ends the worker: only one that has been taken over would send it. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "base/fd.h"
#include "base/message.h"
#include "monitor/core/service.h"
#include "monitor/monitor.h"
#include "monitor/net/datagrams.h"
#include "monitor/net/lookup.h"
#include "monitor/portal/portal.h"

static int serve_answer(struct exchange *x, UNUSED struct err *e) {
    if (x->worker->awaited)
        *x->worker->awaited = x->request->answer;
    x->worker->awaited = NULL;
    return 0;
}

static int serve_give_up(struct exchange *x, UNUSED struct err *e) {
    worker_fail(x->worker, REQUEST_TEXT(x->request->word));
    return 0;
}

static int serve_signal(struct exchange *x, UNUSED struct err *e) {
    uint32_t signal = x->request->number;
    return signal > 0 && signal <= (uint32_t)SIGRTMAX ? sandbox_relay_signal(x->monitor->sandbox, (int)signal)
                                                      : -EINVAL;
}

#define ANY_JOB JOB_COUNT
enum manner { REPLIED_TO, ONE_WAY, DATAGRAM /* one way, and followed by the datagram's bytes */ };

/* clang-format off */
static const struct row {
    enum worker_job job;
    enum manner manner;
    size_t size;
    request_handler *serve;
} table[REQUEST_KINDS] = {
    [REQUEST_ANSWER]           = { ANY_JOB,       ONE_WAY,    REQUEST_SIZE(answer),  serve_answer },
    [REQUEST_GIVE_UP]          = { ANY_JOB,       ONE_WAY,    REQUEST_SIZE(word),    serve_give_up },
    [REQUEST_LOOK_UP]          = { JOB_RESOLVER,  REPLIED_TO, REQUEST_SIZE(look_up), lookup_serve },
    [REQUEST_STAND_IN]         = { JOB_RELAY,     REPLIED_TO, REQUEST_SIZE(flow),    datagrams_serve_stand_in },
    [REQUEST_OPEN_FLOW]        = { JOB_RELAY,     REPLIED_TO, REQUEST_SIZE(flow),    datagrams_serve_open },
    [REQUEST_CLOSE_FLOW]       = { JOB_RELAY,     ONE_WAY,    REQUEST_SIZE(number),  datagrams_serve_close },
    [REQUEST_SEND]             = { JOB_RELAY,     DATAGRAM,   REQUEST_DATAGRAM_SIZE, datagrams_serve_send },
    [REQUEST_SEND_BACK]        = { JOB_RELAY,     DATAGRAM,   REQUEST_DATAGRAM_SIZE, datagrams_serve_send_back },
    [REQUEST_READ_ONLY_FILE]   = { JOB_PORTAL,    REPLIED_TO, REQUEST_BARE_SIZE,     held_serve_read_only_file },
    [REQUEST_READ_ONLY_FOLDER] = { JOB_PORTAL,    REPLIED_TO, REQUEST_BARE_SIZE,     held_serve_read_only_folder },
    [REQUEST_PACK]             = { JOB_PORTAL,    REPLIED_TO, REQUEST_BARE_SIZE,     held_serve_pack },
    [REQUEST_UNPACK]           = { JOB_PORTAL,    REPLIED_TO, REQUEST_BARE_SIZE,     held_serve_unpack },
    [REQUEST_DROP]             = { JOB_PORTAL,    REPLIED_TO, REQUEST_SIZE(word),    held_serve_drop },
    [REQUEST_FETCH]            = { JOB_PORTAL,    REPLIED_TO, REQUEST_BARE_SIZE,     portal_serve_fetch },
    [REQUEST_PICK]             = { JOB_PORTAL,    REPLIED_TO, REQUEST_SIZE(pick),    portal_serve_pick },
    [REQUEST_WITHDRAW_PICK]    = { JOB_PORTAL,    ONE_WAY,    REQUEST_SIZE(number),  portal_serve_withdraw_pick },
    [REQUEST_OFFER]            = { JOB_PORTAL,    REPLIED_TO, REQUEST_SIZE(offer),   offers_serve_offer },
    [REQUEST_REVOKE]           = { JOB_PORTAL,    REPLIED_TO, REQUEST_SIZE(word),    offers_serve_revoke },
    [REQUEST_SPAWN]            = { JOB_PORTAL,    REPLIED_TO, REQUEST_SIZE(word),    portal_serve_spawn },
    [REQUEST_READY]            = { JOB_NOTICES,   ONE_WAY,    REQUEST_BARE_SIZE,     service_serve_ready },
    [REQUEST_SIGNAL]           = { JOB_SPAWNER,   ONE_WAY,    REQUEST_SIZE(number),  serve_signal },
    [REQUEST_INSPECT]          = { JOB_EXPLAINER, REPLIED_TO, REQUEST_SIZE(inspect), explain_serve_inspect },
    [REQUEST_DENIAL]           = { JOB_EXPLAINER, REPLIED_TO, REQUEST_SIZE(denial),  explain_serve_denial },
};
/* clang-format on */

static const struct row *find_row(const struct exchange *x) {
    const struct row *row =
        x->size >= REQUEST_BARE_SIZE && x->request->kind < REQUEST_KINDS ? &table[x->request->kind] : NULL;
    if (!row || (row->job != ANY_JOB && (row->job != x->worker->job || !x->monitor)))
        return NULL;
    return x->size >= row->size && x->size <= row->size + (row->manner == DATAGRAM ? DATAGRAM_BYTES : 0)
               ? row
               : NULL;
}

/* Only the error's texts are copied, and not what may lie behind them in its arrays. */
static void send_reply(struct exchange *x, const struct err *e) {
    int channel = x->worker->requests.fd;
    size_t count = x->reply.result < 0 ? 0 : (size_t)(x->given[0] >= 0) + (x->given[1] >= 0);
    if (x->reply.result < 0) {
        err_fill(&x->reply.error, e->code, "%s", e->msg);
        err_fill_hint(&x->reply.error, "%s", e->hint);
    }
    if (message_offer(channel, &x->reply, sizeof x->reply, x->given, count) == 0)
        return;
    /* Any program of this user's can use up the descriptors that may be in flight. */
    x->reply.result = err_sys(&x->reply.error, "cannot pass a descriptor");
    if (message_offer(channel, &x->reply, sizeof x->reply, NULL, 0) < 0)
        worker_fail(x->worker, "does not listen");
}

void requests_serve(struct worker *worker) {
    struct request request;
    struct exchange x = { worker->monitor, worker, &request, .given = { -1, -1 } };
    struct err e = { 0 };
    if (x.monitor)
        monitor_begin_work(x.monitor);
    ssize_t size = message_take(worker->requests.fd, &request, sizeof request, x.fds, COUNT(x.fds));
    if (size < 0 && errno == EAGAIN)
        return;
    x.size = size < 0 ? 0 : (size_t)size;
    const struct row *row = find_row(&x);
    if (row)
        x.reply.result = row->serve(&x, &e);
    else
        worker_fail(worker, size > 0 ? "broke the protocol" : "has ended");
    /* Before the reply, so that the program's own close() is the last one and takes effect at once. */
    for (size_t i = 0; i < COUNT(x.fds); i++)
        fd_drop(&x.fds[i]);
    if (row && row->manner == REPLIED_TO)
        send_reply(&x, &e);
    for (size_t i = 0; i < COUNT(x.given); i++)
        fd_drop(&x.given[i]);
}
