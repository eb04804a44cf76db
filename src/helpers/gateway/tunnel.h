/* Carries a TLS connection that the gateway does not read as HTTP. Each has a thread of its own. */
#pragma once

#include "helpers/gateway/hello.h"
#include "helpers/gateway/issuer.h"

struct tunnel_order {
    const struct authority *authority; /* these two last as long as the process */
    struct issuer *issuer;
    int client; /* non-blocking, with the hello still unread */
    struct hello hello;
    struct address address; /* that the program connected to; used only if the hello has no name */
    uint16_t port;
};

/* Takes `client`. Looks the name up, connects only to an address that web_decide_tunnel() allows, enforces
 * the pin of the rule that decides, and reports whatever comes of it. */
void tunnel_start(const struct tunnel_order *order);

/* Sends a fatal TLS alert and ends the connection, so that the client reads the alert. Does not close it. */
void tunnel_refuse(int client);
