/* One HTTP request and its reply. Each body passes through a queue of bounded size: when that is full its
 * source is paused, and when it is empty its sink is. */
#pragma once

#include <curl/curl.h>
#include <microhttpd.h>

#include "helpers/gateway/gateway.h"

enum { QUEUE_BYTES = 128 * 1024 };

struct queue {
    struct buf bytes;
    size_t taken;
    bool has_ended, has_forgotten; /* has_forgotten: bytes were dropped, so the body cannot be resent */
};

size_t queue_room(struct queue *queue);
size_t queue_take(struct queue *queue, char *out, size_t most);
static inline size_t queue_left(const struct queue *queue) {
    return queue->bytes.len - queue->taken;
}

struct exchange {
    struct arena arena;
    struct client *client;
    const char *method, *target; /* as they came; `method` is NULL until the head is whole */
    const char *url;             /* without the query; NULL until it is known */
    struct rule request;
    const struct rule *rule; /* the rule that allows the request */
    int64_t length;          /* of the request's body; -1 if it is chunked */
    bool wants_websocket;
    bool has_odd_body; /* on a method whose body a server may leave unread, and take for the next request */

    struct {
        unsigned status; /* 0 unless Ambit itself answers */
        const char *text;
        uint64_t retry_s;
    } refusal;

    struct transfer *transfer; /* NULL unless it was forwarded */
    struct queue upload, download;
    unsigned status; /* the server's, once its head is whole */
    bool has_failed, is_suspended, has_replied, is_reported;
    uint64_t progress_ms;
    unsigned turns_waited; /* for the reply, without being suspended */

    struct MHD_UpgradeResponseHandle *upgrade; /* NULL unless it is a WebSocket by now */
    int upgraded_fd;
};

NEVER_NULL struct exchange *exchange_new(struct client *client, const char *target);
void exchange_free(struct exchange *x);
void exchange_wait(struct exchange *x); /* from the server library's callbacks only */
void exchange_wake(struct exchange *x);
void exchange_sweep(struct exchange *x);

/* These make Ambit answer in the server's place, and report that to the supervisor. Each returns -1. */
int exchange_refuse(struct exchange *x, unsigned status, const struct err *e);
int exchange_deny(struct exchange *x, const struct rule *request, const struct rule *deny);

/* Checks the request's head, and asks the rules. On failure, x->refusal is set. */
MUST_USE int judge_request(struct exchange *x);
/* May the request be sent to this address? If not, *deny is the deny rule that forbids it, or NULL. */
bool judge_address(const struct exchange *x, const struct address *address, const struct rule **deny);

/* Sets `length` and the two flags after it, or refuses. */
MUST_USE int headers_check(struct exchange *x);
const char *headers_find(const struct exchange *x, const char *name);
struct curl_slist *headers_for_server(struct exchange *x, const char *secret);
/* Is this a hop-by-hop header? `connection` is the value of the Connection header, or NULL. */
bool headers_is_local(const char *name, const char *connection);

void upstream_start(struct exchange *x);
void upstream_resume(struct exchange *x); /* after either queue has changed */
void upstream_stop(struct exchange *x);
void upstream_report(struct exchange *x);

enum MHD_Result reply_send(struct exchange *x);
const char *reply_reason(unsigned status);

struct MHD_Response *websocket_response(struct exchange *x);
void websocket_wake(const struct exchange *x);
void websocket_serve(struct gateway *g);
