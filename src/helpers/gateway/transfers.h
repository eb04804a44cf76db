/* libcurl's transfers, driven by an epoll. They share one pool of connections. */
#pragma once

#include <curl/curl.h>

#include "base/err.h"
#include "helper_control/gateway_protocol.h"

struct transfer {
    CURL *easy;
    struct exchange *exchange;
    void (*done)(struct transfer *transfer, CURLcode result);
    struct curl_slist *headers;
    bool is_running, was_sent, was_denied;
    const struct rule *deny;
    struct address denied;
    enum pin_check pin;
    int paused; /* CURLPAUSE_* */
    size_t head_bytes;
    char error[CURL_ERROR_SIZE];
};

struct transfers;

MUST_USE int transfers_new(struct transfers **out, struct err *e);
int transfers_fd(const struct transfers *t);
uint64_t transfers_due_ms(const struct transfers *t); /* UINT64_MAX if nothing is */
void transfers_serve(struct transfers *t, bool is_readable);

/* A handle with no options set, or NULL. */
struct transfer *transfer_new(struct transfers *t);
MUST_USE bool transfer_start(struct transfers *t, struct transfer *transfer);
void transfer_stop(struct transfers *t, struct transfer *transfer); /* not from its own callbacks */
void transfer_free(struct transfers *t, struct transfer *transfer);
