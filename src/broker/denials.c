#include "broker/denials.h"

#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "base/text.h"

enum { MAX_TOLD = 20, MAX_KEPT = 200 };

/* Returns true if this is news that the user should hear now. */
static bool record(struct denials *denials, const char *text, uint64_t count) {
    VEC_FOR (denial, &denials->seen) {
        if (text_equal(denial->text, text)) {
            denial->count += count;
            return false;
        }
    }
    if (denials->seen.len == MAX_KEPT) {
        denials->unlisted += count;
        return false;
    }
    VEC_PUSH(&denials->arena, &denials->seen, (struct denial){ arena_strdup(&denials->arena, text), count });
    /* The program shares this stream, and must not be able to stall its supervisor by filling it. */
    struct pollfd stream = { .fd = STDERR_FILENO, .events = POLLOUT };
    return !denials->quiet && denials->seen.len <= MAX_TOLD && poll(&stream, 1, 100) == 1;
}

static const char *narrowing_advice(const struct rule *request) {
    if (request->scheme == SCHEME_PROCESS && !request->path.text)
        return ", or the child's path in place of self";
    return request->endpoint.ports.first != request->endpoint.ports.last ? ", or the port in place of *" : "";
}

void denials_add(struct denials *denials, const struct refusal *refusal) {
    AUTO_ARENA struct arena a = { 0 };
    const struct rule *request = refusal->request;
    const char *text = rule_text(&a, request);
    if (!record(denials, text, !refusal->is_echo))
        return;
    bool forks = request->scheme == SCHEME_PROCESS && !request->path.text;
    char quote = denials->typed || strchr(text, '"') ? '\'' : '"';
    struct err e;
    err_fill(&e, 0, "denied %s%s", forks ? "starting a child process" : text,
             refusal->detail ? arena_printf(&a, " (%s)", refusal->detail) : "");
    if (refusal->deny)
        err_fill_hint(&e, "the deny rule \"%s\" forbids it", rule_text(&a, refusal->deny));
    else
        err_fill_hint(&e, "to permit it, add %s%c%s%c%s%s", denials->typed ? "--allow " : "", quote, text,
                      quote, denials->typed ? "" : " to authority.allow", narrowing_advice(request));
    err_print(&e);
}

void denials_note(struct denials *denials, const struct err *e) {
    if (record(denials, e->msg, 0))
        err_print(e);
}

void denials_done(struct denials *denials) {
    uint64_t untold = denials->unlisted;
    for (size_t i = 0; i < denials->seen.len && !denials->quiet; i++) {
        const struct denial *denial = &denials->seen.items[i];
        if (i >= MAX_TOLD)
            untold += denial->count;
        else if (denial->count > 1)
            err_say("%" PRIu64 " times in all: %s", denial->count, denial->text);
    }
    if (untold > 0 && !denials->quiet)
        err_say("%" PRIu64 " more denials are not shown", untold);
    arena_done(&denials->arena);
}
