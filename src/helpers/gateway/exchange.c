#include "helpers/gateway/exchange.h"

#include <poll.h>
#include <sys/socket.h>

#include "helpers/gateway/report.h"
#include "helpers/gateway/transfers.h"

enum { REPLY_MS = 15 * 60 * 1000, DESERTED_MS = 5000 };

/* Bytes that were taken from the queue are kept for as long as there is room, so that a short body can be
 * sent again. */
size_t queue_room(struct queue *q) {
    if (q->bytes.len >= QUEUE_BYTES && queue_left(q) == 0) {
        buf_truncate(&q->bytes, 0);
        q->taken = 0;
        q->has_forgotten = true;
    }
    return q->bytes.len < QUEUE_BYTES ? QUEUE_BYTES - q->bytes.len : 0;
}

size_t queue_take(struct queue *q, char *out, size_t most) {
    size_t len = queue_left(q) < most ? queue_left(q) : most;
    memcpy(out, buf_text(&q->bytes) + q->taken, len);
    q->taken += len;
    return len;
}

struct exchange *exchange_new(struct client *client, const char *target) {
    struct exchange *x = client->exchange = mem_alloc(1, sizeof *x);
    x->client = client;
    x->target = arena_strdup(&x->arena, target);
    x->progress_ms = client->gateway->now_ms;
    return x;
}

void exchange_free(struct exchange *x) {
    if (!x)
        return;
    upstream_report(x);
    if (x->transfer)
        transfer_free(x->client->gateway->transfers, x->transfer);
    x->client->exchange = NULL;
    buf_done(&x->upload.bytes);
    buf_done(&x->download.bytes);
    arena_done(&x->arena);
    free(x);
}

void exchange_wait(struct exchange *x) {
    if (!x->is_suspended)
        MHD_suspend_connection(x->client->connection);
    x->is_suspended = true;
}

void exchange_wake(struct exchange *x) {
    if (x->upgrade)
        websocket_wake(x);
    else if (x->is_suspended)
        MHD_resume_connection(x->client->connection);
    x->is_suspended = false;
}

/* The server library does not watch a connection while it waits, so a program that has left is noticed here.
 */
void exchange_sweep(struct exchange *x) {
    uint64_t idle_ms = x->client->gateway->now_ms - x->progress_ms;
    struct pollfd client = { x->client->fd, POLLRDHUP, 0 };
    struct err e;
    if (!x->is_suspended || idle_ms < DESERTED_MS)
        return;
    bool is_jammed = !x->has_replied && queue_room(&x->download) == 0 && idle_ms >= STALL_MS;
    if (poll(&client, 1, 0) == 1) {
        shutdown(client.fd, SHUT_RDWR);
        upstream_stop(x);
    } else if (is_jammed || (!x->has_replied && idle_ms >= REPLY_MS)) {
        err_fill(&e, 0,
                 is_jammed ? "the server sends a long reply before it has read the request"
                           : "the server stalled: no reply in 15 minutes");
        exchange_refuse(x, MHD_HTTP_GATEWAY_TIMEOUT, &e);
        upstream_stop(x);
    }
}

static void answer(struct exchange *x, unsigned status, const struct err *e) {
    x->refusal.status = status;
    x->refusal.text = arena_printf(&x->arena, "ambit: %s\n%s%s", e->msg, e->hint, *e->hint ? "\n" : "");
}

int exchange_refuse(struct exchange *x, unsigned status, const struct err *e) {
    report_refusal(x->url ? x->url : client_target(&x->arena, x->client), e);
    answer(x, status, e);
    return -1;
}

int exchange_deny(struct exchange *x, const struct rule *request, const struct rule *deny) {
    const char *text = rule_text(&x->arena, request);
    struct err e;
    err_fill(&e, 0, "denied %s", text);
    if (deny)
        err_fill_hint(&e, "the deny rule \"%s\" forbids it", rule_text(&x->arena, deny));
    else if (x->client->gateway->typed)
        err_fill_hint(&e, "to permit it, add --allow '%s'", text);
    else
        err_fill_hint(&e, "to permit it, add \"%s\" to authority.allow", text);
    report_denial(request, deny);
    answer(x, MHD_HTTP_FORBIDDEN, &e);
    return -1;
}
