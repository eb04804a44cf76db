#include "helpers/gateway/report.h"

#include <errno.h>
#include <pthread.h>
#include <sodium.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SLOTS = 256 };

/* A report with its texts packed, which is quick to hash and to compare. */
struct message {
    struct gateway_event event;
    char texts[GATEWAY_EVENT_TEXTS * GATEWAY_TEXT_BYTES];
};

/* The latest message with each hash, and how often it has come again since it was sent. */
static struct slot {
    struct message *message;
    size_t len;
    uint32_t repeats;
} slots[SLOTS];

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int supervisor = -1;

void report_init(int channel) {
    supervisor = channel;
}

static void send_slot(struct slot *slot, uint32_t count) {
    struct gateway_report report = { .event = slot->message->event };
    const char *text = slot->message->texts;
    report.event.count = count;
    for (size_t i = 0; i < GATEWAY_EVENT_TEXTS; i++, text += strlen(text) + 1)
        memcpy(report.texts[i], text, strlen(text));
    TEMP_FAILURE_RETRY(send(supervisor, &report, sizeof report, MSG_NOSIGNAL));
    slot->repeats = 0;
}

static size_t slot_of(const struct message *message, size_t len) {
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, (const uint8_t *)message, len, key);
    return hash[0] % SLOTS;
}

static void report(struct gateway_event event, const char *first, const char *second, const char *third) {
    const char *texts[GATEWAY_EVENT_TEXTS] = { first, second, third };
    struct message message;
    size_t used = 0;
    message.event = event;
    for (size_t i = 0; i < COUNT(texts); i++) {
        size_t len = texts[i] ? strnlen(texts[i], GATEWAY_TEXT_BYTES - 1) : 0;
        memcpy(message.texts + used, texts[i] ? texts[i] : "", len);
        message.texts[used + len] = '\0';
        used += len + 1;
    }
    size_t len = sizeof message.event + used;
    struct slot *slot = &slots[slot_of(&message, len)];
    pthread_mutex_lock(&lock);
    if (slot->len == len && memcmp(slot->message, &message, len) == 0) {
        slot->repeats++;
    } else {
        if (slot->repeats > 0)
            send_slot(slot, slot->repeats);
        slot->message = slot->message ? slot->message : mem_alloc(1, sizeof message);
        slot->len = len;
        memcpy(slot->message, &message, len);
        send_slot(slot, 1);
    }
    pthread_mutex_unlock(&lock);
}

/* A request can be one that no rule can be written for, and then the user must not be offered one. */
void report_denial(const struct rule *request, const struct rule *deny) {
    AUTO_ARENA struct arena a = { 0 };
    const char *text = rule_text(&a, request);
    struct rule again;
    struct err e;
    if (rule_parse(&a, text, NULL, &again, &e) < 0)
        report_refusal(text, &(struct err){ .msg = "denied" });
    else
        report((struct gateway_event){ .kind = GATEWAY_DENIAL }, rule_text(&a, &again),
               deny ? rule_text(&a, deny) : NULL, NULL);
}

void report_refusal(const char *target, const struct err *e) {
    report((struct gateway_event){ .kind = GATEWAY_REFUSAL }, target, e->msg, e->hint);
}

void report_tunnel(const struct rule *request, enum pin_check pin) {
    const struct endpoint *to = &request->endpoint;
    report((struct gateway_event){ .kind = GATEWAY_TUNNEL,
                                   .pin = (uint16_t)pin,
                                   .port = to->ports.first,
                                   .address = to->network.base },
           scheme_name(request->scheme), to->name, NULL);
}

void report_request(const char *method, const char *url, unsigned status, const char *secret,
                    enum pin_check pin) {
    report(
        (struct gateway_event){ .kind = GATEWAY_REQUEST, .pin = (uint16_t)pin, .status = (uint16_t)status },
        method, url, secret);
}

void report_flush(void) {
    pthread_mutex_lock(&lock);
    for (struct slot *slot = slots; slot < slots + SLOTS; slot++)
        if (slot->repeats > 0)
            send_slot(slot, slot->repeats);
    pthread_mutex_unlock(&lock);
}
