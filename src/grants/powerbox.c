#include "grants/powerbox.h"

#include <stdio.h>
#include <sys/param.h>
#include <sys/random.h>

#include "base/path.h"
#include "base/text.h"
#include "grants/selector.h"

enum {
    MAX_PENDING = 16,
    REQUEST_COST_MS = 2000, /* of each that is not granted, out of this allowance, which time refills */
    ALLOWANCE_MS = 30 * REQUEST_COST_MS,
    RESPITE_MS =
        2000, /* after a selector that gave nothing, so that Ctrl-C can reach a program that insists */
};

struct pending {
    struct wish wish;
    struct powerbox *box;
    struct asker asker;
    bool is_passed_over; /* by the selector */
    bool is_announced;
    struct pending *next;
};

struct powerbox {
    struct grants *grants;
    struct pending *requests; /* oldest first */
    uint64_t spent_until_ms, respite_until_ms;
    struct watch timer; /* brings the next request to the user */
    struct selector *selector;
    struct pending *shown;
};

static const char *kind_of(const struct wish *wish) {
    return wish->is_folder ? "dir" : "file";
}

static void schedule(struct powerbox *box) {
    uint64_t now = loop_now_ms();
    loop_set_timer(&box->timer, box->respite_until_ms > now ? box->respite_until_ms - now : 1);
}

static void close_selector(struct powerbox *box, uint64_t respite_ms) {
    selector_free(box->selector);
    box->selector = NULL;
    box->grants->events->is_hushed = false;
    box->shown = NULL;
    box->respite_until_ms = loop_now_ms() + respite_ms;
    schedule(box);
}

/* Returns its asker, to be answered. */
static struct asker retire(struct pending *request, uint64_t respite_ms) {
    struct powerbox *box = request->box;
    const struct asker asker = request->asker;
    struct pending **link = &box->requests;
    while (*link != request)
        link = &(*link)->next;
    *link = request->next;
    if (box->shown == request)
        close_selector(box, respite_ms);
    free(request);
    return asker;
}

static void refuse(void *request) {
    const struct asker asker = retire(request, RESPITE_MS);
    asker.answer(asker.context, asker.ticket, &(struct picked){ .paths.len = 0 });
}

static int grant(void *context, const struct choice *choice, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    CLEANUP(picked_done) struct picked picked = { .paths.len = 0 };
    struct pending *request = context;
    if (picked_give(request->box->grants, &a, &request->wish, choice, &picked, e) < 0)
        return -1;
    request->box->spent_until_ms -= REQUEST_COST_MS;
    const struct asker asker = retire(request, 0);
    asker.answer(asker.context, asker.ticket, &picked);
    return 0;
}

static void announce(struct pending *request) {
    const struct wish *wish = &request->wish;
    struct err notice;
    request->is_passed_over = true;
    if (request->is_announced)
        return;
    request->is_announced = true;
    err_fill(&notice, 0, "request %s waits: %s asks to %s %s %s%s", wish->id, wish->asker,
             wish->is_writable ? "read and write" : "read", wish->is_multiple ? "some" : "a",
             wish->is_folder ? "folder" : "file", wish->is_multiple ? "s" : "");
    err_fill_hint(&notice, "see 'ambit requests', and answer with 'ambit grant %s PATH' or 'ambit refuse %s'",
                  wish->id, wish->id);
    err_print_notice(&notice);
}

static void pass_over(void *context) {
    struct pending *request = context;
    close_selector(request->box, RESPITE_MS);
    announce(request);
}

static bool hold(void *context, bool still) {
    const struct pending *request = context;
    return request->asker.hold(request->asker.context, still);
}

static void on_timer(void *context) {
    static const struct selector_hooks hooks = { grant, refuse, pass_over, hold };
    struct powerbox *box = context;
    loop_set_timer(&box->timer, 0);
    for (struct pending *request = box->requests; request && !box->selector; request = request->next) {
        if (request->is_passed_over)
            continue;
        /* A spawned capsule may have the terminal, and would not be frozen. */
        box->selector =
            box->grants->children ? NULL : selector_new(box->grants, &request->wish, &hooks, request);
        box->grants->events->is_hushed = box->selector != NULL;
        if (box->selector)
            box->shown = request;
        else
            announce(request);
    }
}

void powerbox_notice_signal(struct grants *grants, int signal) {
    struct powerbox *box = grants->powerbox;
    if (!box || signal == SIGUSR1 || signal == SIGUSR2)
        return;
    if (box->selector && (signal == SIGWINCH || signal == SIGCONT)) {
        selector_redraw(box->selector);
    } else if (box->selector) {
        pass_over(box->shown);
    } else if (signal == SIGCONT) { /* the run may be in the foreground now */
        for (struct pending *request = box->requests; request; request = request->next)
            request->is_passed_over = false;
        schedule(box);
    }
}

void powerbox_stop(struct grants *grants) {
    struct powerbox *box = grants->powerbox;
    if (!box)
        return;
    while (box->requests)
        retire(box->requests, 0);
    loop_close(grants->loop, &box->timer);
    free(box);
    grants->powerbox = NULL;
}

static struct powerbox *open_box(struct grants *grants) {
    if (grants->powerbox)
        return grants->powerbox;
    struct powerbox *box = grants->powerbox = mem_alloc(1, sizeof *box);
    *box = (struct powerbox){ .grants = grants, .timer = { -1, on_timer, box } };
    if (loop_add_timer(grants->loop, &box->timer) < 0)
        powerbox_stop(grants);
    return grants->powerbox;
}

bool powerbox_ask(struct grants *grants, const struct wish *wish, struct asker asker) {
    struct powerbox *box = open_box(grants);
    if (!box)
        return false;
    uint64_t now = loop_now_ms();
    uint64_t spent_until_ms = MAX(box->spent_until_ms, now) + REQUEST_COST_MS;
    uint32_t id = 0;
    size_t pending = 0;
    struct pending **end = &box->requests;
    for (; *end; end = &(*end)->next)
        pending++;
    if (pending == MAX_PENDING || spent_until_ms > now + ALLOWANCE_MS ||
        getrandom(&id, sizeof id, GRND_INSECURE) != sizeof id)
        return false;
    box->spent_until_ms = spent_until_ms;
    struct pending *request = *end = mem_alloc(1, sizeof *request);
    *request = (struct pending){ .wish = *wish, .box = box, .asker = asker };
    (void)snprintf(request->wish.id, sizeof request->wish.id, "%08x", id);
    request->wish.asker =
        grants->plan->payload ? grants->plan->manifest->name.text : path_name(grants->plan->cmd);
    if (box->respite_until_ms > now)
        schedule(box);
    else
        on_timer(box);
    return true;
}

static struct pending *first_request(const struct grants *grants) {
    return grants->powerbox ? grants->powerbox->requests : NULL;
}

void powerbox_withdraw(struct grants *grants, uint32_t ticket) {
    struct pending *request = first_request(grants);
    while (request && request->asker.ticket != ticket)
        request = request->next;
    if (request)
        retire(request, RESPITE_MS);
}

static void on_list(struct varlink_call *call, void *context) {
    const struct grants *grants = context;
    json_t *list = json_array();
    for (const struct pending *request = first_request(grants); request; request = request->next) {
        const struct wish *wish = &request->wish;
        json_array_append_new(list, json_pack("{ss so ss sb sb so}", "id", wish->id, "capsule",
                                              json_text(wish->asker), "kind", kind_of(wish), "multiple",
                                              wish->is_multiple, "write", wish->is_writable, "purpose",
                                              json_text(*wish->purpose ? wish->purpose : NULL)));
    }
    varlink_reply(call, json_pack("{so}", "requests", list), NULL);
}

static int answer(struct pending *request, json_t *parameters, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct choice choice = { .is_read_only = json_is_true(json_object_get(parameters, "read_only")) };
    json_t *paths = json_object_get(parameters, "paths");
    if (!json_is_array(paths)) {
        refuse(request);
        return 0;
    }
    for (size_t i = 0; i < json_array_size(paths); i++) {
        const char *path = json_string_value(json_array_get(paths, i));
        if (!path || *path != '/')
            return err_set(e, "each path must be absolute");
        VEC_PUSH(&a, &choice.paths, path_resolve(&a, "/", path));
    }
    return grant(request, &choice, e);
}

static void on_answer(struct varlink_call *call, void *context) {
    const char *id = json_string_value(json_object_get(call->parameters, "id"));
    struct pending *request = id ? first_request(context) : NULL;
    struct err e;
    while (request && !text_equal(request->wish.id, id))
        request = request->next;
    bool is_found = request != NULL;
    if (is_found && answer(request, call->parameters, &e) < 0)
        varlink_fail(call, GRANTS_FAILED, &e);
    else
        varlink_reply(call, json_pack("{sb}", "found", is_found), NULL);
}

const struct varlink_interface requests_interface = {
    REQUESTS_INTERFACE,
    "# For the ambit program of the same version.\n"
    "interface " REQUESTS_INTERFACE "\n\n"
    "method List() -> (requests: [](id: string, capsule: string, kind: (file, dir), multiple: bool, write: "
    "bool, purpose: ?string))\n"
    "# Without paths, it refuses. After an error the request still waits.\n"
    "method Answer(id: string, paths: ?[]string, read_only: ?bool) -> (found: bool)\n",
    (const struct varlink_method[]){ { "List", on_list }, { "Answer", on_answer }, { 0 } },
};
