/* ambit-gateway: carries what http and tls rules allow. The supervisor hands it the program's connections.
 *
 *   door -> tunnel                                        TLS, by its server name alone
 *        -> server -> judge -> upstream -> reply          HTTP: libmicrohttpd in, libcurl out
 *   fetch -> server                                       the same, in plain text, for a holder of a Fetch
 *
 * A request is taken apart and made anew, so the server never sees the program's own framing. All but the
 * tunnels runs in one thread. */
#pragma once

#include <gnutls/abstract.h>

#include "base/json.h"
#include "helper_control/gateway_protocol.h"
#include "helpers/gateway/hello.h"
#include "helpers/gateway/issuer.h"
#include "helpers/gateway/narrowing.h"

enum { STALL_MS = 10000, SILENCE_MS = 60000, MAX_CLIENTS = 1024, MAX_HEAD_BYTES = 32 * 1024 };

/* One connection of the program's. */
struct client {
    struct gateway *gateway;
    int fd;
    struct gateway_arrival arrival;
    struct host_name name;       /* from its hello or its Fetch, or empty */
    enum url_scheme scheme;      /* toward the server */
    struct narrowing *narrowing; /* NULL unless a Fetch opened it */
    bool is_tls, has_spoken, is_served;
    uint64_t deadline_ms; /* for its hello or a request's head; 0 for none */
    gnutls_pcert_st certificate;
    struct MHD_Connection *connection;
    struct exchange *exchange; /* the request in progress, or NULL */
};

struct gateway {
    struct arena arena;
    json_t *setup;
    struct buf roots;   /* the host's, as PEM */
    struct buf secrets; /* as the opening has them */
    struct authority authority;
    bool typed;
    struct issuer *issuer;
    struct rate_window *windows; /* one for each allow rule */
    uint64_t now_ms;             /* as of this turn of the loop */
    bool is_busy;                /* this turn has found work */

    struct client **clients; /* by descriptor */
    size_t client_slots, client_count;
    int door_epoll, websocket_epoll, fetch_epoll;
    size_t fetch_count;
    bool has_holders; /* true once any Fetch has been made */

    struct MHD_Daemon *daemons[2]; /* plain, and TLS */
    gnutls_privkey_t server_key;
    VEC(int) shaking; /* the clients whose TLS handshake takes a step in this turn */
    struct transfers *transfers;
};

/* These read the supervisor's opening message, and answer it. */
MUST_USE int setup_read(struct gateway *g, int channel, struct err *e);
MUST_USE int setup_answer(const struct gateway *g, int channel, struct err *e);
const char *setup_secret(const struct gateway *g, const char *name); /* NULL if there is none */

NEVER_NULL struct client *client_new(struct gateway *g, int fd, const struct gateway_arrival *arrival);
void client_free(struct client *client);                         /* does not close it */
struct endpoint client_destination(const struct client *client); /* its name, or failing that its address */
const char *client_target(struct arena *a, const struct client *client); /* the same as HOST:PORT */
void client_report(const struct client *client, const struct err *e);    /* why it is refused */

void door_admit(struct gateway *g, int fd, const struct gateway_arrival *arrival); /* takes `fd` */
void door_serve(struct gateway *g);
void door_sweep(struct gateway *g);

void fetch_admit(struct gateway *g, int fd); /* takes `fd` */
void fetch_serve(struct gateway *g);
void fetch_guard(const struct gateway *g, bool is_working); /* around each turn of the loop */

MUST_USE int server_start(struct gateway *g, struct err *e);
void server_admit(struct client *client); /* takes it, and its descriptor */
void server_refuse_stalled(struct client *client);
gnutls_session_t server_session(const struct client *client);

void handshake_note(const struct client *client); /* call when the server has just taken the client */
void handshake_resume(const struct client *client);
void handshakes_suspend(struct gateway *g); /* after each run of the server */
