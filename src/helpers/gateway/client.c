/* The program's connections, by descriptor, whichever part has them at the moment. */
#include <string.h>

#include "helpers/gateway/gateway.h"
#include "helpers/gateway/report.h"

struct client *client_new(struct gateway *g, int fd, const struct gateway_arrival *arrival) {
    if ((size_t)fd >= g->client_slots) {
        size_t slots = 2 * (size_t)fd + 1;
        g->clients = mem_resize(g->clients, slots, sizeof(struct client *));
        memset(g->clients + g->client_slots, 0, (slots - g->client_slots) * sizeof(struct client *));
        g->client_slots = slots;
    }
    struct client *client = g->clients[fd] = mem_alloc(1, sizeof *client);
    *client = (struct client){
        .gateway = g, .fd = fd, .arrival = *arrival, .scheme = URL_HTTP, .deadline_ms = g->now_ms + SILENCE_MS
    };
    g->client_count++;
    return client;
}

void client_free(struct client *client) {
    client->gateway->clients[client->fd] = NULL;
    client->gateway->client_count--;
    if (client->certificate.pubkey)
        gnutls_pcert_deinit(&client->certificate);
    narrowing_drop(client->narrowing);
    free(client);
}

struct endpoint client_destination(const struct client *client) {
    bool is_named = *client->name.text;
    return endpoint_of(is_named ? client->name.text : NULL, is_named ? NULL : &client->arrival.address,
                       client->arrival.port);
}

const char *client_target(struct arena *a, const struct client *client) {
    AUTO_BUF struct buf text = { 0 };
    const struct endpoint to = client_destination(client);
    endpoint_format(&text, &to, 0);
    return arena_strdup(a, buf_text(&text));
}

void client_report(const struct client *client, const struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    report_refusal(client_target(&a, client), e);
}
