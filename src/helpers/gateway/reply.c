/* Answers the program: with the server's reply, or with Ambit's refusal. */
#include <inttypes.h>
#include <strings.h>

#include "helpers/gateway/exchange.h"
#include "helpers/gateway/transfers.h"

enum { BLOCK_BYTES = 64 * 1024 };

const char *reply_reason(unsigned status) {
    switch (status) {
    case MHD_HTTP_FORBIDDEN:
    case MHD_HTTP_METHOD_NOT_ALLOWED:
        return "denied";
    case MHD_HTTP_REQUEST_TIMEOUT:
        return "stalled";
    case MHD_HTTP_MISDIRECTED_REQUEST:
        return "misdirected";
    case MHD_HTTP_TOO_MANY_REQUESTS:
        return "rate";
    default:
        return status >= MHD_HTTP_INTERNAL_SERVER_ERROR ? "upstream" : "malformed";
    }
}

static struct MHD_Response *refusal(struct exchange *x) {
    struct MHD_Response *response = MHD_create_response_from_buffer(
        strlen(x->refusal.text), arena_strdup(&x->arena, x->refusal.text), MHD_RESPMEM_MUST_COPY);
    if (!response)
        return NULL;
    MHD_add_response_header(response, "Content-Type", "text/plain; charset=utf-8");
    MHD_add_response_header(response, "Ambit-Refusal", reply_reason(x->refusal.status));
    if (x->refusal.retry_s)
        MHD_add_response_header(response, "Retry-After",
                                arena_printf(&x->arena, "%" PRIu64, x->refusal.retry_s));
    return response;
}

static ssize_t read_body(void *context, __attribute__((unused)) uint64_t position, char *out, size_t most) {
    struct exchange *x = context;
    upstream_resume(x);
    size_t len = queue_take(&x->download, out, most);
    if (len > 0)
        return (ssize_t)len;
    if (x->download.has_ended)
        return x->has_failed ? MHD_CONTENT_READER_END_WITH_ERROR : MHD_CONTENT_READER_END_OF_STREAM;
    exchange_wait(x);
    return 0;
}

/* Where libcurl files the headers of the reply. */
static unsigned origin_of(const struct exchange *x) {
    return x->status == MHD_HTTP_SWITCHING_PROTOCOLS ? CURLH_1XX : CURLH_HEADER;
}

static const char *reply_header(const struct exchange *x, const char *name) {
    struct curl_header *header = NULL;
    return curl_easy_header(x->transfer->easy, name, 0, origin_of(x), -1, &header) == CURLHE_OK
               ? header->value
               : NULL;
}

static struct MHD_Response *body(struct exchange *x) {
    curl_off_t length = -1;
    if (x->status == MHD_HTTP_SWITCHING_PROTOCOLS) {
        const char *protocol = reply_header(x, "Upgrade");
        return protocol && strcasecmp(protocol, "websocket") == 0 ? websocket_response(x) : NULL;
    }
    x->upload.has_ended = true; /* if it was to be a WebSocket's */
    upstream_resume(x);
    bool is_absent = x->request.actions == METHOD_HEAD || x->status == MHD_HTTP_NOT_MODIFIED;
    /* A whole reply goes out with its head, in one write. */
    if (!is_absent && x->download.has_ended && !x->has_failed) {
        size_t len = x->download.bytes.len;
        return MHD_create_response_from_buffer(len, buf_take(&x->download.bytes), MHD_RESPMEM_MUST_FREE);
    }
    if (!reply_header(x, "Transfer-Encoding"))
        curl_easy_getinfo(x->transfer->easy, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &length);
    return MHD_create_response_from_callback(length < 0 ? MHD_SIZE_UNKNOWN : (uint64_t)length, BLOCK_BYTES,
                                             read_body, x, NULL);
}

/* The library takes no empty value, and a space means the same. */
static struct MHD_Response *forwarded(struct exchange *x) {
    struct MHD_Response *response = body(x);
    const char *connection = reply_header(x, "Connection");
    for (struct curl_header *h = NULL;
         response && (h = curl_easy_nextheader(x->transfer->easy, origin_of(x), -1, h));) {
        char *value = arena_strndup(&x->arena, h->value, strcspn(h->value, "\r\n"));
        if (!headers_is_local(h->name, connection) && strcasecmp(h->name, "Ambit-Refusal") != 0)
            MHD_add_response_header(response, h->name, *value ? value : " ");
    }
    return response;
}

enum MHD_Result reply_send(struct exchange *x) {
    struct MHD_Response *response = x->refusal.status ? refusal(x) : forwarded(x);
    x->has_replied = true;
    upstream_report(x);
    if (!response)
        return MHD_NO;
    enum MHD_Result result = MHD_queue_response(x->client->connection,
                                                x->refusal.status ? x->refusal.status : x->status, response);
    MHD_destroy_response(response);
    return result;
}
