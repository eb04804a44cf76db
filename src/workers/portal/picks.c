/* org.ambit.powerbox: a program asks the user for files. The call waits here until the user has answered. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "workers/portal/portal.h"

#define INTERFACE "org.ambit.powerbox"

struct pending_pick {
    struct portal *portal;
    uint32_t ticket;
    struct varlink_call *call;
    struct pending_pick *next;
};

static void keep_purpose(struct request *out, const char *text) {
    size_t len = strnlen(text, sizeof out->pick.purpose - sizeof "...");
    while ((text[len] & 0xc0) == 0x80)
        len--;
    (void)snprintf(out->pick.purpose, sizeof out->pick.purpose, "%.*s%s", (int)len, text,
                   text[len] ? "..." : "");
}

/* Returns the name of a parameter that is wrong, or NULL. */
static const char *parse_pick(json_t *parameters, struct request *out) {
    const char *key = NULL;
    json_t *value = NULL;
    const char *kind = json_string_value(json_object_get(parameters, "kind"));
    if (!kind || (!text_equal(kind, "file") && !text_equal(kind, "dir")))
        return "kind";
    out->pick.is_folder = text_equal(kind, "dir");
    json_object_foreach (parameters, key, value) {
        if (text_equal(key, "multiple") && json_is_boolean(value))
            out->pick.is_multiple = json_is_true(value);
        else if (text_equal(key, "write") && json_is_boolean(value))
            out->pick.is_writable = json_is_true(value);
        else if (text_equal(key, "purpose") && json_is_string(value))
            keep_purpose(out, json_string_value(value));
        else if (!text_equal(key, "kind") && !json_is_null(value))
            return key;
    }
    return NULL;
}

/* Returns the call that waited with that ticket, or NULL. */
static struct varlink_call *forget(struct portal *portal, uint32_t ticket) {
    struct pending_pick **link = &portal->picks;
    while (*link && (*link)->ticket != ticket)
        link = &(*link)->next;
    AUTO_FREE struct pending_pick *pick = *link;
    if (!pick)
        return NULL;
    *link = pick->next;
    return pick->call;
}

static void on_left(struct varlink_call *call) {
    static struct request request = { .kind = REQUEST_WITHDRAW_PICK };
    const struct pending_pick *pick = call->context;
    request.number = pick->ticket;
    monitor_tell(&request, REQUEST_SIZE(number));
    varlink_error(forget(pick->portal, pick->ticket), INTERFACE ".Refused", NULL);
}

static void on_pick(struct varlink_call *call, void *context) {
    static struct request request = { .kind = REQUEST_PICK };
    struct portal *portal = context;
    struct round_trip trip = { &request, .size = REQUEST_SIZE(pick) };
    memset(&request.pick, 0, sizeof request.pick);
    request.pick.ticket = ++portal->last_ticket;
    const char *wrong = parse_pick(call->parameters, &request);
    if (wrong) {
        varlink_refuse_parameter(call, wrong);
    } else if (monitor_ask(&trip) < 0) {
        varlink_error(call, trip.reply.result == -EACCES ? INTERFACE ".Denied" : INTERFACE ".Refused", NULL);
    } else {
        struct pending_pick *pick = call->context = mem_alloc(1, sizeof *pick);
        *pick = (struct pending_pick){ portal, request.pick.ticket, call, portal->picks };
        portal->picks = pick;
        call->on_left = on_left;
    }
}

void portal_finish_pick(struct portal *portal, const struct order *order, const int *fds) {
    CLEANUP(varlink_fds_done) struct varlink_fds given = { .len = 0 };
    AUTO_JSON json_t *objects = json_array();
    struct varlink_call *call = forget(portal, order->picked.ticket);
    for (; fds[given.len] >= 0; given.len++) {
        json_array_append_new(
            objects, json_pack("{ss si}", "path", order->picked.paths[given.len], "fd", (int)given.len));
        given.items[given.len] = fds[given.len];
    }
    if (call && given.len > 0 && given.len == order->picked.count)
        varlink_reply(call, json_pack("{sO}", "objects", objects), &given);
    else if (call)
        varlink_error(call, INTERFACE ".Refused", NULL);
}

const struct varlink_interface powerbox_interface = {
    INTERFACE,
    "# Asks the user for files or folders. Needs the rule \"powerbox pick file\" or \"powerbox pick dir\".\n"
    "interface " INTERFACE "\n\n"
    "# fd is an index into the descriptors that come with the reply. The user may give read-only access\n"
    "# where write was asked for.\n"
    "method Pick(kind: (file, dir), multiple: ?bool, write: ?bool, purpose: ?string) -> (objects: [](path: "
    "string, fd: int))\n\n"
    "# No rule allows the request.\n"
    "error Denied ()\n"
    "# The same for every other cause.\n"
    "error Refused ()\n",
    (const struct varlink_method[]){ { "Pick", on_pick }, { 0 } },
};
