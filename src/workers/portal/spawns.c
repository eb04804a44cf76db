/* org.ambit.spawner: a program starts an installed capsule. */
#include <string.h>

#include "base/fd.h"
#include "base/memfile.h"
#include "policy/rule.h"
#include "workers/portal/portal.h"

#define INTERFACE "org.ambit.spawner"

static void add_item(struct buf *out, char tag, const char *text) {
    buf_add(out, &tag, 1);
    buf_add(out, text, strlen(text) + 1);
}

/* A rule goes on as Ambit writes it, so a malformed one gets no further than this process. */
static int add_list(struct buf *out, json_t *parameters, const char *key, char tag, struct err *e) {
    const json_t *list = json_object_get(parameters, key);
    if (list && !json_is_array(list) && !json_is_null(list))
        return err_set(e, "%s is not a list", key);
    if (tag == SPAWN_RULE && json_is_array(list))
        add_item(out, SPAWN_HAS_RULES, "");
    for (size_t i = 0; i < json_array_size(list); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const char *text = json_string_value(json_array_get(list, i));
        struct rule rule;
        if (!text)
            return err_set(e, "%s holds what is not a string", key);
        if (tag == SPAWN_RULE && rule_parse(&a, text, NULL, &rule, e) < 0)
            return err_wrap(e, "'%s'", text);
        add_item(out, tag, tag == SPAWN_RULE ? rule_text(&a, &rule) : text);
    }
    return 0;
}

static int describe(json_t *parameters, struct err *e) {
    AUTO_BUF struct buf items = { 0 };
    if (add_list(&items, parameters, "args", SPAWN_ARGUMENT, e) < 0 ||
        add_list(&items, parameters, "rules", SPAWN_RULE, e) < 0)
        return -1;
    return memfile_make(items.data, items.len, e);
}

static void on_spawn(struct varlink_call *call, UNUSED void *context) {
    static struct request request = { .kind = REQUEST_SPAWN };
    const char *capsule = json_string_value(json_object_get(call->parameters, "capsule"));
    struct err e;
    if (!capsule || call->fds.len != 3) {
        varlink_refuse_parameter(call, capsule ? "the three streams" : "capsule");
        return;
    }
    AUTO_FD int items = describe(call->parameters, &e);
    const int fds[] = { call->fds.items[0], call->fds.items[1], call->fds.items[2], items };
    REQUEST_PUT(request.word, capsule);
    if (items < 0)
        varlink_fail(call, INTERFACE ".Failed", &e);
    else
        portal_forward(call,
                       &(struct round_trip){ &request, REQUEST_SIZE(word), fds, .fd_count = COUNT(fds) },
                       NULL, INTERFACE ".Denied", INTERFACE ".Failed");
}

const struct varlink_interface spawner_interface = {
    INTERFACE,
    "# Starts an installed capsule. Needs the rule \"service spawn CAPSULE\".\n"
    "interface " INTERFACE "\n\n"
    "# Takes its three standard streams as descriptors. Without rules, it gets all that its manifest asks "
    "for. Each must\n"
    "# be within both that manifest and this program's authority.\n"
    "# Answers with two SEQPACKET sockets. The first brings {} once it has started and then {\"status\": N}, "
    "or else\n"
    "# {\"error\": TEXT, \"denied\": BOOL}; it takes {\"signal\": N}, and closing it kills the capsule. The "
    "second leads to\n"
    "# the capsule itself.\n"
    "method Spawn(capsule: string, args: ?[]string, rules: ?[]string) -> ()\n\n"
    "error Denied (message: string, hint: string)\n"
    "error Failed (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Spawn", on_spawn }, { 0 } },
};
