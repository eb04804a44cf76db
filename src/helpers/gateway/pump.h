/* Copies between two connections, both ways at once, in bounded memory. */
#pragma once

#include <openssl/ssl.h>

struct pump_end {
    int fd;   /* non-blocking */
    SSL *tls; /* past its handshake, or NULL for the bytes as they are */
};

/* Returns when both ways have ended. The end of one is passed on while the other runs. Closes nothing. */
void pump_run(struct pump_end one, struct pump_end other);
