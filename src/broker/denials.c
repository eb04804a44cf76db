#include "broker/denials.h"

#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "base/text.h"

enum { MAX_TOLD = 20, MAX_KEPT = 200 };

static void tell(struct denials *denials, const struct rule *request, const struct rule *deny) {
    /* The program shares this stream, and must not be able to stall its supervisor by filling it. */
    struct pollfd stream = { .fd = STDERR_FILENO, .events = POLLOUT };
    if (denials->quiet || denials->seen.len > MAX_TOLD || poll(&stream, 1, 100) != 1)
        return;
    AUTO_ARENA struct arena a = { 0 };
    const char *text = rule_text(&a, request);
    bool forks = request->scheme == SCHEME_PROCESS && !request->path.text;
    const char * or = forks ? ", or the child's path in place of self" : "";
    struct err e;
    err_fill(&e, 0, "denied %s", forks ? "starting a child process" : text);
    if (deny)
        err_fill_hint(&e, "the deny rule \"%s\" forbids it", rule_text(&a, deny));
    else if (denials->typed)
        err_fill_hint(&e, "to permit it, add --allow '%s'%s", text, or);
    else
        err_fill_hint(&e,
                      strchr(text, '"') ? "to permit it, add '%s' to authority.allow%s"
                                        : "to permit it, add \"%s\" to authority.allow%s",
                      text, or);
    err_print(&e);
}

void denials_add(struct denials *denials, const struct rule *request, const struct rule *deny) {
    AUTO_ARENA struct arena a = { 0 };
    const char *text = rule_text(&a, request);
    VEC_FOR (denial, &denials->seen) {
        if (text_equal(denial->request, text)) {
            denial->count++;
            return;
        }
    }
    if (denials->seen.len == MAX_KEPT) {
        denials->unlisted++;
        return;
    }
    VEC_PUSH(&denials->arena, &denials->seen, (struct denial){ arena_strdup(&denials->arena, text), 1 });
    tell(denials, request, deny);
}

void denials_done(struct denials *denials) {
    uint64_t untold = denials->unlisted;
    for (size_t i = 0; i < denials->seen.len && !denials->quiet; i++) {
        const struct denial *denial = &denials->seen.items[i];
        if (i >= MAX_TOLD)
            untold += denial->count;
        else if (denial->count > 1)
            err_say("%" PRIu64 " times in all: %s", denial->count, denial->request);
    }
    if (untold > 0 && !denials->quiet)
        err_say("%" PRIu64 " more denials are not shown", untold);
    arena_done(&denials->arena);
}
