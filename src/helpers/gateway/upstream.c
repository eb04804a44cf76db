/* Sends an allowed request to its server, and takes the reply. No redirect is followed. */
#include <arpa/inet.h>
#include <openssl/ssl.h>

#include "base/text.h"
#include "helpers/gateway/exchange.h"
#include "helpers/gateway/report.h"
#include "helpers/gateway/roots.h"
#include "helpers/gateway/transfers.h"
#include "net/peer.h"

enum { NAME_CACHE_S = 5, IDLE_CONNECTION_S = 30, READ_BYTES = 64 * 1024 };

static void note_progress(struct exchange *x) {
    x->progress_ms = x->client->gateway->now_ms;
    exchange_wake(x);
}

static size_t on_header(const char *line, __attribute__((unused)) size_t one, size_t len, void *context) {
    struct transfer *t = context;
    struct exchange *x = t->exchange;
    long status = 0;
    t->head_bytes += len;
    if (t->head_bytes > MAX_HEAD_BYTES)
        return 0;
    if (x->status || len > 2 || (*line != '\r' && *line != '\n'))
        return len;
    curl_easy_getinfo(t->easy, CURLINFO_RESPONSE_CODE, &status);
    if (status == MHD_HTTP_SWITCHING_PROTOCOLS && !x->wants_websocket)
        return 0;
    if (status >= MHD_HTTP_OK || status == MHD_HTTP_SWITCHING_PROTOCOLS) {
        x->status = (unsigned)status;
        if (x->length != 0 && status >= MHD_HTTP_MULTIPLE_CHOICES) /* it may not have read the body */
            curl_easy_setopt(t->easy, CURLOPT_FORBID_REUSE, 1L);
        note_progress(x);
    }
    return len;
}

static size_t on_download(char *bytes, __attribute__((unused)) size_t one, size_t len, void *context) {
    struct transfer *t = context;
    struct exchange *x = t->exchange;
    if (queue_room(&x->download) == 0) {
        t->paused |= CURLPAUSE_RECV;
        return CURL_WRITEFUNC_PAUSE;
    }
    buf_add(&x->download.bytes, bytes, len);
    note_progress(x);
    return len;
}

static size_t on_upload(char *out, __attribute__((unused)) size_t one, size_t most, void *context) {
    struct transfer *t = context;
    struct exchange *x = t->exchange;
    size_t len = queue_take(&x->upload, out, most);
    if (len == 0 && !x->upload.has_ended) {
        t->paused |= CURLPAUSE_SEND;
        return CURL_READFUNC_PAUSE;
    }
    note_progress(x);
    return len;
}

/* A kept connection may turn out to be dead, and libcurl then starts again on another. */
static int on_rewind(void *context, curl_off_t offset, int origin) {
    struct queue *upload = &((struct transfer *)context)->exchange->upload;
    if (offset != 0 || origin != SEEK_SET || upload->has_forgotten)
        return CURL_SEEKFUNC_FAIL;
    upload->taken = 0;
    return CURL_SEEKFUNC_OK;
}

static bool may_reach(struct transfer *t, const struct address *address) {
    if (judge_address(t->exchange, address, &t->deny))
        return true;
    t->was_denied = true;
    t->denied = *address;
    return false;
}

static curl_socket_t on_open(void *context, __attribute__((unused)) curlsocktype purpose,
                             struct curl_sockaddr *to) {
    struct socket_address raw = { .len = to->addrlen };
    struct peer peer;
    if (to->addrlen > sizeof raw.storage)
        return CURL_SOCKET_BAD;
    memcpy(&raw.storage, (const char *)to + offsetof(struct curl_sockaddr, addr), to->addrlen);
    if (peer_parse(&raw, to->family, &peer) < 0 || !may_reach(context, &peer.address))
        return CURL_SOCKET_BAD;
    return socket(to->family, to->socktype | SOCK_CLOEXEC, to->protocol);
}

/* A kept connection may have been opened under another rule. By now the certificate and the pin have passed.
 */
static int on_connected(void *context, char *remote, __attribute__((unused)) char *local,
                        __attribute__((unused)) int remote_port, __attribute__((unused)) int local_port) {
    struct transfer *t = context;
    uint8_t bytes[16];
    bool is_ipv6 = strchr(remote, ':');
    if (inet_pton(is_ipv6 ? AF_INET6 : AF_INET, remote, bytes) != 1)
        return CURL_PREREQFUNC_ABORT;
    const struct address address = is_ipv6 ? address_from_ipv6(bytes) : address_from_ipv4(bytes);
    if (!may_reach(t, &address))
        return CURL_PREREQFUNC_ABORT;
    if (t->was_sent && (t->exchange->request.actions & (METHOD_POST | METHOD_PATCH | METHOD_OTHER)))
        return CURL_PREREQFUNC_ABORT; /* the server may have acted on the first try */
    t->was_sent = true;
    t->pin = t->exchange->rule->pin ? PIN_HELD : PIN_ABSENT;
    return CURL_PREREQFUNC_OK;
}

static CURLcode on_tls_context(__attribute__((unused)) CURL *easy, void *tls,
                               __attribute__((unused)) void *context) {
    X509_STORE *store = roots_store();
    return store && SSL_CTX_set1_verify_cert_store((SSL_CTX *)tls, store) == 1 ? CURLE_OK
                                                                               : CURLE_SSL_CACERT_BADFILE;
}

static void explain(const struct transfer *t, CURLcode result, struct err *e) {
    const char *detail = *t->error ? t->error : curl_easy_strerror(result);
    if (result == CURLE_SSL_PINNEDPUBKEYNOTMATCH) {
        err_fill(e, 0, "the server's public key is not the one that the rule pins");
        err_fill_hint(e, "if the server really changed its key, update pin=");
    } else if (result == CURLE_PEER_FAILED_VERIFICATION) {
        err_fill(e, 0, "the server's certificate is refused: %s", detail);
        err_fill_hint(e, "a private authority must be among the host's, or in SSL_CERT_FILE");
    } else if (result == CURLE_OPERATION_TIMEDOUT) {
        err_fill(e, 0, "the server stalled: no connection in %d seconds", STALL_MS / 1000);
    } else if (result == CURLE_ABORTED_BY_CALLBACK) {
        err_fill(e, 0, "the server closed the connection without a reply");
    } else if (t->head_bytes > MAX_HEAD_BYTES) {
        err_fill(e, 0, "the server's headers are larger than the limit of %d bytes", MAX_HEAD_BYTES);
    } else { /* libcurl's details vary, and could quote a server that quotes the secret */
        err_fill(e, 0, "%s: %s", t->was_sent ? "the server's reply is broken" : "cannot reach the server",
                 curl_easy_strerror(result));
    }
}

static void on_done(struct transfer *t, CURLcode result) {
    struct exchange *x = t->exchange;
    struct err e;
    x->download.has_ended = true;
    x->has_failed = result != CURLE_OK;
    if (result == CURLE_SSL_PINNEDPUBKEYNOTMATCH)
        t->pin = PIN_FAILED;
    if (!t->was_sent && t->was_denied &&
        (result == CURLE_COULDNT_CONNECT || result == CURLE_ABORTED_BY_CALLBACK)) {
        struct rule request = x->request;
        request.endpoint = endpoint_of(NULL, &t->denied, request.endpoint.ports.first);
        exchange_deny(x, &request, t->deny);
    } else if (x->has_failed && !x->status) {
        explain(t, result, &e);
        exchange_refuse(
            x, result == CURLE_OPERATION_TIMEDOUT ? MHD_HTTP_GATEWAY_TIMEOUT : MHD_HTTP_BAD_GATEWAY, &e);
    }
    note_progress(x);
}

#define SET(option, value) (ok = ok && curl_easy_setopt(t->easy, CURLOPT_##option, value) == CURLE_OK)

static bool set_callbacks(struct transfer *t) {
    bool ok = true;
    SET(HEADERFUNCTION, on_header);
    SET(HEADERDATA, (void *)t);
    SET(WRITEFUNCTION, on_download);
    SET(WRITEDATA, (void *)t);
    SET(READFUNCTION, on_upload);
    SET(READDATA, (void *)t);
    SET(SEEKFUNCTION, on_rewind);
    SET(SEEKDATA, (void *)t);
    SET(OPENSOCKETFUNCTION, on_open);
    SET(OPENSOCKETDATA, (void *)t);
    SET(PREREQFUNCTION, on_connected);
    SET(PREREQDATA, (void *)t);
    SET(ERRORBUFFER, t->error);
    return ok;
}

static bool set_connection(struct transfer *t, struct exchange *x) {
    AUTO_BUF struct buf origin = { 0 };
    bool ok = true;
    url_format(&origin, &x->request.endpoint, &(struct url){ x->request.url.scheme, "/", false });
    SET(URL, buf_text(&origin));
    SET(PROXY, "");
    SET(NOSIGNAL, 1L);
    SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    SET(CONNECTTIMEOUT_MS, (long)STALL_MS);
    SET(DNS_CACHE_TIMEOUT, (long)NAME_CACHE_S);
    SET(MAXAGE_CONN, (long)IDLE_CONNECTION_S);
    SET(TCP_KEEPALIVE, 1L);
    SET(BUFFERSIZE, (long)READ_BYTES);
    SET(FORBID_REUSE, (long)(x->wants_websocket || x->has_odd_body));
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    SET(QUICK_EXIT, 1L); /* or stopping a transfer waits for its look-up */
#endif
    SET(CAINFO, NULL);
    SET(CAPATH, NULL);
    SET(SSL_CTX_FUNCTION, on_tls_context);
    if (x->rule->pin)
        SET(PINNEDPUBLICKEY, arena_printf(&x->arena, "sha256//%s", x->rule->pin));
    return ok;
}

/* To libcurl, what a WebSocket sends is a body with no framing. Its queue stays empty until the server
 * agrees. */
static bool set_request(struct transfer *t, struct exchange *x) {
    bool ok = true;
    SET(REQUEST_TARGET, x->target);
    SET(HTTPHEADER, t->headers);
    SET(CUSTOMREQUEST, x->method);
    if (x->length != 0 || x->wants_websocket) {
        SET(UPLOAD, 1L);
        SET(INFILESIZE_LARGE, (curl_off_t)(x->wants_websocket ? -1 : x->length));
    } else if (x->request.actions == METHOD_HEAD) {
        SET(NOBODY, 1L);
    }
    return ok;
}

void upstream_start(struct exchange *x) {
    const struct gateway *g = x->client->gateway;
    const char *secret = x->rule->auth ? setup_secret(g, x->rule->auth) : NULL;
    struct transfer *t = x->transfer = x->rule->auth && !secret ? NULL : transfer_new(g->transfers);
    if (t) {
        t->exchange = x;
        t->done = on_done;
        t->headers = headers_for_server(x, secret);
    }
    if (t && t->headers && set_callbacks(t) && set_connection(t, x) && set_request(t, x) &&
        transfer_start(g->transfers, t))
        return;
    struct err e;
    err_fill(&e, 0, "the gateway cannot make the request");
    exchange_refuse(x, MHD_HTTP_BAD_GATEWAY, &e);
}

void upstream_resume(struct exchange *x) {
    struct transfer *t = x->transfer;
    if (!t || !t->is_running)
        return;
    int paused = t->paused;
    if (queue_left(&x->upload) > 0 || x->upload.has_ended)
        paused &= ~CURLPAUSE_SEND;
    if (queue_left(&x->download) == 0)
        paused &= ~CURLPAUSE_RECV;
    if (paused == t->paused)
        return;
    t->paused = paused;
    if (curl_easy_pause(t->easy, paused) != CURLE_OK)
        upstream_stop(x);
}

void upstream_stop(struct exchange *x) {
    if (!x->transfer || !x->transfer->is_running)
        return;
    transfer_stop(x->client->gateway->transfers, x->transfer);
    (void)snprintf(x->transfer->error, sizeof x->transfer->error, "stopped");
    x->has_failed = x->download.has_ended = true;
    exchange_wake(x);
}

void upstream_report(struct exchange *x) {
    const struct transfer *t = x->transfer;
    if (t && !x->is_reported && (t->was_sent || t->pin == PIN_FAILED))
        report_request(x->method, x->url, x->status, t->was_sent ? x->rule->auth : NULL, t->pin);
    x->is_reported = true;
}
