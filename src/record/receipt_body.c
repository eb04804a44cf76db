#include "record/receipt_body.h"

#include <inttypes.h>
#include <sys/wait.h>

#include "base/text.h"
#include "store/runs.h"

#define MAX_EVENT_BYTES (RUNS_MAX_BODY_BYTES / 2)

static const char *reason_of(const struct outcome *outcome) {
    static const char *const reasons[] = {
        [ENDING_PROGRAM] = NULL, /* its status decides */
        [ENDING_TIMEOUT] = "timeout",
        [ENDING_MEMORY] = "memory",
        [ENDING_FAILURE] = "error",
    };
    if (reasons[outcome->ending])
        return reasons[outcome->ending];
    if (WIFSIGNALED(outcome->status))
        return "signal";
    return WEXITSTATUS(outcome->status) == 0 ? "clean" : "error";
}

/* To the second, with no zone. gmtime_r() would read the time zone's file first. This counts in years that
 * start in March, so that a leap day comes last. */
static const char *date_text(struct arena *a, time_t time) {
    enum { DAY = 86400, DAYS_TO_1970 = 719468, DAYS_IN_400_YEARS = 146097, DAYS_IN_4_YEARS = 1461 };
    long quarters = 4 * (time / DAY + DAYS_TO_1970) + 3;
    long in_century = quarters % DAYS_IN_400_YEARS | 3;
    long year = quarters / DAYS_IN_400_YEARS * 100 + in_century / DAYS_IN_4_YEARS;
    long fifths = in_century % DAYS_IN_4_YEARS / 4 * 5 + 2;
    long month = fifths / 153 + 2; /* from 0, and past 11 for January and February */
    return arena_printf(a, "%04ld-%02ld-%02ldT%02ld:%02ld:%02ld", year + month / 12, month % 12 + 1,
                        fifths % 153 / 5 + 1, time % DAY / 3600, time % 3600 / 60, time % 60);
}

/* Takes `item`, and gives it back. */
static json_t *with_tls(json_t *item, const char *name, const struct passage *passage) {
    if (!passage->is_tls)
        return item;
    json_t *tls =
        json_pack("{so so}", "sni", json_text(name), "spki_pin_ok",
                  passage->pin == PIN_ABSENT ? json_null() : json_boolean(passage->pin != PIN_FAILED));
    if (passage->pin == PIN_PROBED)
        json_object_set_new(tls, "probed", json_true());
    json_object_set_new(item, "tls", tls);
    return item;
}

static json_t *request_json(struct arena *a, const char *ts, const struct run_event *event) {
    const struct passage *passage = &event->passage;
    const char *host = passage->is_tls ? text_after(passage->url, "https://") : NULL;
    struct host_name name;
    struct err is_address;
    bool is_named = host && host_name_parse(host, strcspn(host, ":/"), &name, &is_address) == 0;
    return with_tls(json_pack("{ss ss so so si so sI}", "ts", ts, "type", "http_request", "method",
                              json_text(passage->method), "url", json_text(passage->url), "status",
                              (int)passage->status, "secret", json_text(passage->secret), "count",
                              (json_int_t)event->count),
                    is_named ? arena_strdup(a, name.text) : NULL, passage);
}

static json_t *event_json(struct arena *a, const struct run_event *event) {
    const char *ts =
        arena_printf(a, "%s.%03ldZ", date_text(a, event->time.tv_sec), event->time.tv_nsec / 1000000);
    json_int_t count = (json_int_t)event->count;
    if (event->kind == EVENT_REQUEST)
        return request_json(a, ts, event);
    if (event->kind == EVENT_GRANT)
        return json_pack("{ss ss ss so so ss sI}", "ts", ts, "type", "grant", "by", event->policy, "path",
                         json_text(event->text), "at", json_text(event->target), "role",
                         event->is_writable ? "writer" : "reader", "count", count);
    if (event->kind == EVENT_REFUSAL)
        return json_pack("{ss ss so so sI}", "ts", ts, "type", "refusal", "target", json_text(event->target),
                         "reason", json_text(event->policy), "count", count);
    if (event->kind == EVENT_CONNECTION)
        return with_tls(json_pack("{ss ss so so so sI}", "ts", ts, "type", "net_connect", "dest",
                                  json_text(event->text), "protocol", json_text(event->policy), "name",
                                  json_text(event->target), "count", count),
                        event->target, &event->passage);
    return json_pack("{ss ss ss? so so so so ss? so sI}", "ts", ts, "type", "cap_deny", "syscall",
                     event->syscall, "target", json_text(event->target), "policy", json_text(event->policy),
                     "allow", json_text(event->allow), "deny", json_text(event->deny), "ip",
                     event->syscall ? arena_printf(a, "0x%" PRIx64, event->ip) : NULL, "tid",
                     event->syscall ? json_integer(event->tid) : json_null(), "count", count);
}

static void add_events(struct arena *a, json_t *body, const struct events *events) {
    json_t *list = json_array();
    uint64_t denials = events->unlisted_denials;
    uint64_t connections = events->unlisted_connections;
    uint64_t requests = events->unlisted_requests;
    size_t room = MAX_EVENT_BYTES;
    size_t grants = events->grants;
    size_t grant_room = MAX_EVENT_BYTES / 2; /* of their own, so that a flood of denials cannot hide one */
    VEC_FOR (event, &events->list) {
        if (event->kind == EVENT_NOTE)
            continue;
        AUTO_JSON json_t *item = event_json(a, event);
        size_t size = json_dumpb(item, NULL, 0, JSON_COMPACT | JSON_ENSURE_ASCII);
        if (event->kind == EVENT_GRANT) {
            bool fits = size <= grant_room && json_array_append(list, item) == 0;
            grant_room -= fits ? size : 0;
            grants -= fits;
        } else if (size <= room && json_array_append(list, item) == 0)
            room -= size;
        else if (event->kind == EVENT_REQUEST)
            requests += event->count;
        else
            *(event->kind == EVENT_CONNECTION ? &connections : &denials) += event->count;
    }
    json_object_set_new(body, "events", list);
    json_object_set_new(
        body, "unlisted_events",
        json_pack("{sI sI}", "cap_deny", (json_int_t)denials, "net_connect", (json_int_t)connections));
    if (grants > 0)
        json_object_set_new(json_object_get(body, "unlisted_events"), "grant",
                            json_integer((json_int_t)grants));
    if (requests > 0)
        json_object_set_new(json_object_get(body, "unlisted_events"), "http_request",
                            json_integer((json_int_t)requests));
}

static json_t *output_json(struct arena *a, const struct captured *output) {
    struct digest kept = digest_of(buf_text(&output->kept), output->kept.len);
    return json_pack("{ss sI sb ss sI}", "hash", digest_text(a, &output->hash), "bytes",
                     (json_int_t)output->bytes, "cut", output->is_cut, "kept_hash", digest_text(a, &kept),
                     "kept_bytes", (json_int_t)output->kept.len);
}

static json_t *exit_json(const struct outcome *outcome, int code) {
    json_t *exit = json_pack("{si ss}", "code", code, "reason", reason_of(outcome));
    if (outcome->ending == ENDING_FAILURE)
        json_object_set_new(exit, "error", json_text(outcome->error.msg));
    else if (WIFSIGNALED(outcome->status))
        json_object_set_new(exit, "signal", json_integer(WTERMSIG(outcome->status)));
    return exit;
}

json_t *receipt_body_make(const struct manifest *manifest, const char *hash, const struct events *events,
                          const struct outcome *outcome, int code) {
    AUTO_ARENA struct arena a = { 0 };
    json_seed();
    const struct usage *usage = &outcome->usage;
    json_t *body =
        json_pack("{s{ss ss ss?} s{ss ss so} ss ss s{sI sI sI} so}", "pkg", "name", manifest->name.text,
                  "version", manifest->version.text, "hash", hash, "host", "platform", "linux", "loader_rev",
                  "ambit-" AMBIT_VERSION, "enforced", json_texts(&outcome->enforced), "run_id",
                  arena_printf(&a, "%sZ-%08" PRIx32, date_text(&a, outcome->started), arc4random()), "time",
                  arena_printf(&a, "%sZ", date_text(&a, time(NULL))), "resources", "max_rss",
                  (json_int_t)usage->max_rss_bytes, "mapped_bytes", (json_int_t)usage->mapped_bytes, "cpu_ms",
                  (json_int_t)usage->cpu_ms, "exit", exit_json(outcome, code));
    if (outcome->unenforced.len > 0)
        json_object_set_new(json_object_get(body, "host"), "unenforced", json_texts(&outcome->unenforced));
    add_events(&a, body, events);
    for (size_t i = 0; i < RUNS_STREAMS; i++)
        if (outcome->output[i].exists)
            json_object_set_new(body, runs_streams[i], output_json(&a, &outcome->output[i]));
    return body;
}
