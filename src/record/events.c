#include "record/events.h"

#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "base/text.h"
#include "plan/syscalls.h"

enum {
    MAX_TOLD = 20,
    MAX_KEPT = 200,
    MAX_CONNECTIONS = 100,
    MAX_REQUESTS = 1000,
    MAX_GRANTS = 1000,
    MAX_TEXT = 512
};

static const char *keep(struct events *events, const char *text) {
    if (text && strnlen(text, MAX_TEXT + 1) > MAX_TEXT)
        return arena_printf(&events->arena, "%.*s...", MAX_TEXT, text);
    return text ? arena_strdup(&events->arena, text) : NULL;
}

static struct run_event *append(struct events *events, enum run_event_kind kind, const char *text,
                                uint64_t count) {
    struct run_event event = { .kind = kind, .text = keep(events, text), .count = count };
    clock_gettime(CLOCK_REALTIME, &event.time);
    VEC_PUSH(&events->arena, &events->list, event);
    return &events->list.items[events->list.len - 1];
}

/* Returns the event if it is a new one. */
static struct run_event *record(struct events *events, enum run_event_kind kind, const char *text,
                                uint64_t count) {
    VEC_FOR (event, &events->list) {
        if (event->kind == kind && strncmp(event->text, text, MAX_TEXT) == 0) {
            event->count += count;
            return NULL;
        }
    }
    if (events->denials == MAX_KEPT) {
        events->unlisted_denials += count;
        return NULL;
    }
    events->denials++;
    return append(events, kind, text, count);
}

/* The program shares this stream, and must not be able to stall its supervisor by filling it. */
static bool may_tell(const struct events *events) {
    struct pollfd stream = { .fd = STDERR_FILENO, .events = POLLOUT };
    return !events->quiet && !events->is_hushed && events->denials <= MAX_TOLD && poll(&stream, 1, 100) == 1;
}

static pid_t inner_tid(struct arena *a, pid_t tid) {
    AUTO_BUF struct buf status = { 0 };
    struct err gone;
    if (fd_read_file(AT_FDCWD, arena_printf(a, "/proc/%d/status", tid), 64 * KIB, &status, &gone) < 0)
        return 0;
    return proc_inner_id(buf_text(&status));
}

static void tell(const struct events *events, const struct run_event *event, const struct denial *denial) {
    AUTO_ARENA struct arena a = { 0 };
    bool forks = text_equal(event->text, "process spawn self");
    bool is_port = text_after(event->text, "tcp ") || text_after(event->text, "udp ");
    const char *narrower = is_port && text_ends_with(event->text, ":*") ? ", or the port in place of *" : "";
    const char *what = denial->target ? arena_printf(&a, "%s %s", event->policy, event->target) : event->text;
    char quote = events->typed || strchr(event->text, '"') ? '\'' : '"';
    struct err e;
    err_fill(&e, 0, "denied %s%s", forks ? "starting a child process" : what,
             denial->detail ? arena_printf(&a, " (%s)", denial->detail) : "");
    if (event->deny)
        err_fill_hint(&e, "the deny rule \"%s\" forbids it", event->deny);
    else if (denial->no_remedy)
        err_fill_hint(&e, "%s", denial->no_remedy);
    else
        err_fill_hint(&e, "to permit it, add %s%c%s%c%s%s", events->typed ? "--allow " : "", quote,
                      event->text, quote, events->typed ? "" : " to authority.allow",
                      forks ? ", or the child's path in place of self" : narrower);
    err_print(&e);
}

void events_record_denial(struct events *events, const struct denial *denial) {
    AUTO_ARENA struct arena a = { 0 };
    const char *text = denial->rule;
    if (events->tally)
        __atomic_fetch_add(events->tally, denial->count, __ATOMIC_RELAXED);
    struct run_event *event = record(events, EVENT_DENIAL, text, denial->count);
    if (!event)
        return;
    const char *action = strchrnul(text, ' ');
    const char *target = *action ? strchrnul(action + 1, ' ') : action;
    event->policy =
        keep(events, denial->policy ? denial->policy : arena_strndup(&a, text, (size_t)(target - text)));
    event->target = keep(events, denial->target ? denial->target : target + (*target != '\0'));
    event->deny = keep(events, denial->deny);
    event->allow = denial->deny || denial->no_remedy ? NULL : event->text;
    if (denial->origin.tid) {
        event->syscall = syscall_name(denial->origin.number);
        event->ip = denial->origin.ip;
        event->tid = inner_tid(&a, denial->origin.tid);
    }
    if (may_tell(events))
        tell(events, event, denial);
}

static bool is_same(const char *kept, const char *text) {
    return kept && text ? strncmp(kept, text, MAX_TEXT) == 0 : kept == text;
}

void events_connect(struct events *events, const struct rule *request, const struct passage *passage) {
    const struct passage seen = passage ? *passage : (struct passage){ .count = 1 };
    const struct endpoint *to = &request->endpoint;
    const char *policy = scheme_name(request->scheme);
    VEC_FOR (event, &events->list) {
        if (event->kind == EVENT_CONNECTION && event->policy == policy &&
            event->endpoint.ports.first == to->ports.first &&
            address_equal(&event->endpoint.network.base, &to->network.base) &&
            event->passage.pin == seen.pin && (!seen.is_tls || is_same(event->target, to->name))) {
            event->count += seen.count;
            return;
        }
    }
    if (events->connections == MAX_CONNECTIONS) {
        events->unlisted_connections += seen.count;
        return;
    }
    events->connections++;
    const struct endpoint bare = endpoint_of(NULL, &to->network.base, to->ports.first);
    AUTO_BUF struct buf text = { 0 };
    endpoint_format(&text, &bare, 0);
    struct run_event *event = append(events, EVENT_CONNECTION, buf_text(&text), seen.count);
    event->passage = seen;
    event->policy = policy;
    event->target = keep(events, to->name);
    event->endpoint = bare;
}

void events_request(struct events *events, const struct passage *passage) {
    VEC_FOR (event, &events->list) {
        const struct passage *old = &event->passage;
        if (event->kind == EVENT_REQUEST && old->status == passage->status && old->pin == passage->pin &&
            is_same(old->url, passage->url) && is_same(old->method, passage->method) &&
            is_same(old->secret, passage->secret)) {
            event->count += passage->count;
            return;
        }
    }
    if (events->requests == MAX_REQUESTS) {
        events->unlisted_requests += passage->count;
        return;
    }
    events->requests++;
    struct run_event *event = append(events, EVENT_REQUEST, passage->url, passage->count);
    event->passage = *passage;
    event->passage.url = event->text;
    event->passage.method = keep(events, passage->method);
    event->passage.secret = keep(events, passage->secret);
}

void events_grant(struct events *events, const char *how, const char *guest, const char *host,
                  bool is_writable) {
    if (events->grants++ >= MAX_GRANTS)
        return;
    struct run_event *event = append(events, EVENT_GRANT, host, 1);
    event->policy = how;
    event->target = keep(events, guest);
    event->is_writable = is_writable;
}

void events_refuse(struct events *events, const char *target, const struct err *e, uint64_t count) {
    struct err told = *e;
    err_fill_context(&told, "%s", target);
    struct run_event *event = record(events, EVENT_REFUSAL, told.msg, count);
    if (!event)
        return;
    event->target = keep(events, target);
    event->policy = keep(events, e->msg);
    if (may_tell(events))
        err_print(&told);
}

void events_note(struct events *events, const struct err *e) {
    if (record(events, EVENT_NOTE, e->msg, 0) && may_tell(events))
        err_print(e);
}

void events_tell_counts(const struct events *events) {
    uint64_t untold = events->unlisted_denials;
    size_t position = 0;
    if (events->quiet)
        return;
    VEC_FOR (event, &events->list) {
        if (event->kind >= EVENT_CONNECTION)
            continue;
        if (position++ >= MAX_TOLD)
            untold += event->count;
        else if (event->count > 1)
            err_say("%" PRIu64 " times in all: %s", event->count, event->text);
    }
    if (untold > 0)
        err_say("%" PRIu64 " more denials are not shown", untold);
}

void events_done(struct events *events) {
    arena_done(&events->arena);
}
