#include "monitor/net/gateway.h"

#include <errno.h>
#include <poll.h>

#include "base/message.h"
#include "base/text.h"

enum { PASS_MS = 1000, FINISH_MS = 2000 };

static void record(struct events *events, const struct gateway_report *report) {
    const struct gateway_event *event = &report->event;
    const char(*texts)[GATEWAY_TEXT_BYTES] = report->texts;
    struct passage passage = {
        .is_tls = true, .pin = event->pin, .status = event->status, .count = event->count
    };
    struct err e;
    if (event->kind == GATEWAY_DENIAL) {
        events_record_denial(
            events, &(struct denial){ texts[0], *texts[1] ? texts[1] : NULL, .count = event->count });
    } else if (event->kind == GATEWAY_REFUSAL) {
        err_fill(&e, 0, "%s", texts[1]);
        err_fill_hint(&e, "%s", texts[2]);
        events_refuse(events, texts[0], &e, event->count);
    } else if (event->kind == GATEWAY_TUNNEL) {
        const struct rule request = { .scheme = text_equal(texts[0], "tcp") ? SCHEME_TCP : SCHEME_TLS,
                                      .endpoint = endpoint_of(*texts[1] ? texts[1] : NULL, &event->address,
                                                              event->port) };
        events_connect(events, &request, &passage);
    } else {
        passage.method = texts[0];
        passage.url = texts[1];
        passage.secret = *texts[2] ? texts[2] : NULL;
        passage.is_tls = text_after(passage.url, "https:") != NULL;
        events_request(events, &passage);
    }
}

static void stop_watching(struct monitor *monitor) {
    struct err e;
    loop_remove(monitor->loop, &monitor->gateway->reports);
    monitor->gateway->reports.ready = NULL;
    err_fill(&e, 0, GATEWAY_PROGRAM " has ended, so connections under http and tls rules are refused");
    err_fill_hint(&e, "start the program again");
    if (!monitor->gateway->is_finishing)
        events_note(monitor->events, &e);
}

/* The gateway reads what the program and its servers send, so it is not trusted to keep to the protocol. */
static void on_report(void *context) {
    struct monitor *monitor = context;
    struct gateway_report report;
    const struct gateway_event *event = &report.event;
    monitor_begin_work(monitor); /* any read of a unix socket closes the descriptors that came with it */
    ssize_t len = message_take(monitor->gateway->reports.fd, &report, sizeof report, NULL, 0);
    if (len == 0 || (len < 0 && errno != EAGAIN))
        stop_watching(monitor);
    if (len != sizeof report || event->count == 0 || event->pin > PIN_PROBED ||
        (event->kind == GATEWAY_TUNNEL && event->address.family != FAMILY_IPV4 &&
         event->address.family != FAMILY_IPV6))
        return;
    for (size_t i = 0; i < GATEWAY_EVENT_TEXTS; i++)
        report.texts[i][GATEWAY_TEXT_BYTES - 1] = '\0';
    record(monitor->events, &report);
}

int gateway_watch(struct monitor *monitor, struct gateway *g, struct err *e) {
    monitor->gateway = g;
    g->reports = (struct watch){ g->helper.channel, on_report, monitor };
    return loop_add(monitor->loop, &g->reports, EPOLLIN) < 0 ? err_sys(e, "cannot watch the gateway") : 0;
}

bool gateway_is_open(const struct gateway *g) {
    return g->reports.ready != NULL;
}

/* The gateway may itself be waiting to report, so its reports are taken while there is no room. */
void gateway_pass(struct monitor *monitor, int socket, const struct gateway_arrival *arrival) {
    struct gateway *g = monitor->gateway;
    uint64_t deadline = loop_now_ms() + PASS_MS;
    while (gateway_is_open(g) && message_offer(g->reports.fd, arrival, sizeof *arrival, &socket, 1) < 0 &&
           errno == EAGAIN && loop_now_ms() < deadline && helper_await(&g->helper, POLLIN | POLLOUT, PASS_MS))
        on_report(monitor);
}

void gateway_finish(struct monitor *monitor) {
    struct gateway *g = monitor->gateway;
    uint64_t deadline = loop_now_ms() + FINISH_MS;
    if (!g || !gateway_is_open(g))
        return;
    g->is_finishing = true;
    shutdown(g->reports.fd, SHUT_WR);
    while (gateway_is_open(g) && loop_now_ms() < deadline && helper_await(&g->helper, POLLIN, FINISH_MS))
        on_report(monitor);
}
