/* Toward the program: libmicrohttpd parses its requests and, through GnuTLS, ends its TLS. */
#include <netinet/in.h>
#include <unistd.h>

#include "helpers/gateway/exchange.h"

/* The library's memory for a connection holds a request's head and a reply's at once. It is wiped for each
 * request. */
enum { CONNECTION_BYTES = 2 * MAX_HEAD_BYTES, IDLE_S = 300, BUSY_TURNS = 8 };

static struct gateway *the_gateway; /* the certificate callback has no context */

static struct client *client_of(struct MHD_Connection *connection) {
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

gnutls_session_t server_session(const struct client *client) {
    return MHD_get_connection_info(client->connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session;
}

static void on_connection(void *context, struct MHD_Connection *connection, void **own,
                          enum MHD_ConnectionNotificationCode code) {
    struct gateway *g = context;
    if (code == MHD_CONNECTION_NOTIFY_STARTED)
        *own = g->clients[MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd];
    struct client *client = *own;
    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        client->connection = connection;
        return;
    }
    exchange_free(client->exchange);
    client_free(client);
}

/* Only here does the library show the target as it came. */
static void *on_request_line(void *context, const char *target, struct MHD_Connection *connection) {
    const struct gateway *g = context;
    struct client *client = client_of(connection);
    exchange_free(client->exchange);
    client->has_spoken = true;
    client->deadline_ms = g->now_ms + STALL_MS;
    return exchange_new(client, target ? target : "");
}

static void on_request_over(__attribute__((unused)) void *context, struct MHD_Connection *connection,
                            void **own, __attribute__((unused)) enum MHD_RequestTerminationCode code) {
    struct client *client = client_of(connection);
    struct exchange *x = client->exchange;
    struct err e;
    if (x && !x->method && client->deadline_ms) {
        err_fill(&e, 0, "a request was malformed, too large or cut short");
        client_report(client, &e);
    }
    client->deadline_ms = 0;
    exchange_free(x);
    *own = NULL;
}

/* A refusal is normally sent only after the body has been read and dropped. Closing a socket with unread
 * bytes would reset the connection, and the program would not see the reason. The refusal goes at once in two
 * cases: the client sent Expect and is waiting before it sends the body, or the request is so malformed that
 * its body may have no end. */
static enum MHD_Result begin(struct exchange *x, const char *method) {
    x->method = arena_strdup(&x->arena, method);
    x->client->deadline_ms = 0;
    if (judge_request(x) == 0)
        upstream_start(x);
    bool is_urgent = !x->url || headers_find(x, "Expect");
    return x->refusal.status && is_urgent ? reply_send(x) : MHD_YES;
}

static void take_body(struct exchange *x, const char *bytes, size_t *len) {
    if (x->refusal.status || x->download.has_ended) {
        *len = 0;
        return;
    }
    size_t room = queue_room(&x->upload);
    size_t taken = room < *len ? room : *len;
    buf_add(&x->upload.bytes, bytes, taken);
    *len -= taken;
    upstream_resume(x);
    if (*len > 0 && !x->download.has_ended)
        exchange_wait(x);
}

/* Suspending a connection and resuming it take three system calls. A connection that is not suspended is
 * polled at every turn, and keeps the loop from sleeping. While the loop is busy anyway, polling for a few
 * turns is cheaper. */
static void await_reply(struct exchange *x) {
    if (!x->client->gateway->is_busy || ++x->turns_waited > BUSY_TURNS)
        exchange_wait(x);
}

/* Called for the head, for each part of the body, and then until there is a reply. */
static enum MHD_Result on_request(__attribute__((unused)) void *context,
                                  __attribute__((unused)) struct MHD_Connection *connection,
                                  __attribute__((unused)) const char *path, const char *method,
                                  __attribute__((unused)) const char *version, const char *bytes, size_t *len,
                                  void **own) {
    struct exchange *x = *own;
    if (!x)
        return MHD_NO;
    if (!x->method)
        return begin(x, method);
    if (*len > 0) {
        take_body(x, bytes, len);
        return MHD_YES;
    }
    x->upload.has_ended = !x->wants_websocket;
    upstream_resume(x);
    if (x->refusal.status || x->status)
        return reply_send(x);
    if (x->download.has_ended)
        return MHD_NO;
    await_reply(x);
    return MHD_YES;
}

static int on_certificate(gnutls_session_t session, __attribute__((unused)) const gnutls_datum_t *issuers,
                          __attribute__((unused)) int issuer_count,
                          __attribute__((unused)) const gnutls_pk_algorithm_t *algorithms,
                          __attribute__((unused)) int algorithm_count, gnutls_pcert_st **chain,
                          unsigned *chain_len, gnutls_privkey_t *key) {
    struct client *client = the_gateway->clients[gnutls_transport_get_int(session)];
    *chain = &client->certificate;
    *chain_len = 1;
    *key = the_gateway->server_key;
    return 0;
}

static int import_key(struct gateway *g, struct err *e) {
    unsigned char *der = NULL;
    int len = i2d_PrivateKey(issuer_server_key(g->issuer), &der);
    bool ok = len > 0 && gnutls_privkey_init(&g->server_key) == 0 &&
              gnutls_privkey_import_x509_raw(g->server_key, &(gnutls_datum_t){ der, (unsigned)len },
                                             GNUTLS_X509_FMT_DER, NULL, 0) == 0;
    OPENSSL_clear_free(der, len > 0 ? (size_t)len : 0);
    return ok ? 0 : err_set(e, "cannot give GnuTLS the gateway's key");
}

int server_start(struct gateway *g, struct err *e) {
    const unsigned flags = MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_USE_TURBO |
                           MHD_ALLOW_SUSPEND_RESUME | MHD_ALLOW_UPGRADE;
    the_gateway = g;
    for (size_t tls = 0; tls < COUNT(g->daemons); tls++) {
        g->daemons[tls] = MHD_start_daemon(
            flags | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL, on_request, g, MHD_OPTION_NOTIFY_CONNECTION,
            on_connection, g, MHD_OPTION_URI_LOG_CALLBACK, on_request_line, g, MHD_OPTION_NOTIFY_COMPLETED,
            on_request_over, g, MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_BYTES,
            MHD_OPTION_CONNECTION_LIMIT, 2U * MAX_CLIENTS, MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_S,
            MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1, tls ? MHD_OPTION_HTTPS_CERT_CALLBACK : MHD_OPTION_END,
            on_certificate, MHD_OPTION_END);
        if (!g->daemons[tls])
            return err_set(e, "cannot start libmicrohttpd");
    }
    return import_key(g, e);
}

static int certify(struct client *client, struct err *e) {
    const struct endpoint host = client_destination(client);
    X509 *certificate = issuer_certify(client->gateway->issuer, &host, e);
    if (!certificate)
        return -1;
    unsigned char *der = NULL;
    int len = i2d_X509(certificate, &der);
    bool ok =
        len > 0 && gnutls_pcert_import_x509_raw(&client->certificate, &(gnutls_datum_t){ der, (unsigned)len },
                                                GNUTLS_X509_FMT_DER, 0) == 0;
    OPENSSL_free(der);
    X509_free(certificate);
    return ok ? 0 : err_set(e, "cannot give GnuTLS a certificate");
}

void server_admit(struct client *client) {
    struct gateway *g = client->gateway;
    const struct sockaddr_in nobody = { .sin_family = client->narrowing ? AF_UNIX : AF_INET };
    int fd = client->fd;
    struct err e;
    client->is_served = true;
    if (client->is_tls) { /* a pool may shake hands long before it has a request */
        client->has_spoken = false;
        client->deadline_ms = g->now_ms + SILENCE_MS;
    }
    if (client->is_tls && certify(client, &e) < 0) {
        client_report(client, &e);
        close(fd);
    } else if (MHD_add_connection(g->daemons[client->is_tls], fd, (const struct sockaddr *)&nobody,
                                  sizeof nobody) == MHD_YES) {
        if (client->is_tls)
            handshake_note(client);
        return;
    }
    if (g->clients[fd]) /* the library closes what it refuses, and may not have said so */
        client_free(client);
}

/* The library can only close a connection that is too slow, so the reason is written here. */
void server_refuse_stalled(struct client *client) {
    static const char why[] = "ambit: the program stalled: its request was not whole in 10 seconds\n";
    AUTO_ARENA struct arena a = { 0 };
    const char *reply =
        arena_printf(&a,
                     "HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Type: text/plain\r\n"
                     "Ambit-Refusal: %s\r\nContent-Length: %zu\r\n\r\n%s",
                     reply_reason(MHD_HTTP_REQUEST_TIMEOUT), strlen(why), why);
    if (!client->is_tls)
        send(client->fd, reply, strlen(reply), MSG_DONTWAIT | MSG_NOSIGNAL);
    else if (client->exchange)
        gnutls_record_send(server_session(client), reply, strlen(reply));
    shutdown(client->fd, SHUT_RDWR);
}
