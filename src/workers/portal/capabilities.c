/* org.ambit.capabilities: the CapSet, and folders as capabilities. */
#include "base/fd.h"
#include "workers/portal/portal.h"

#define INTERFACE "org.ambit.capabilities"

static void on_list(struct varlink_call *call, void *context) {
    struct portal *portal = context;
    /* Only one process can read what the spawner passed. */
    struct varlink_fds link = { { fd_move(&portal->link) }, 0 };
    link.len = link.items[0] >= 0;
    varlink_reply(call, json_pack("{sO}", "capabilities", portal->capabilities), &link);
}

/* Without exactly one descriptor the request has none, and the monitor says what it should have been. */
static void forward(struct varlink_call *call, enum request_kind kind, const char *key) {
    static struct request request;
    request.kind = kind;
    struct round_trip trip = { &request, REQUEST_BARE_SIZE, call->fds.items, .fd_count = call->fds.len == 1 };
    portal_forward(call, &trip, key, INTERFACE ".Unsupported", INTERFACE ".Unsupported");
}

static void on_read_only_file(struct varlink_call *call, UNUSED void *context) {
    forward(call, REQUEST_READ_ONLY_FILE, NULL);
}

static void on_read_only_directory(struct varlink_call *call, UNUSED void *context) {
    forward(call, REQUEST_READ_ONLY_FOLDER, "path");
}

static void on_pack(struct varlink_call *call, UNUSED void *context) {
    forward(call, REQUEST_PACK, NULL);
}

static void on_unpack(struct varlink_call *call, UNUSED void *context) {
    forward(call, REQUEST_UNPACK, "path");
}

static void on_drop(struct varlink_call *call, UNUSED void *context) {
    static struct request request = { .kind = REQUEST_DROP };
    REQUEST_PUT(request.word, json_string_value(json_object_get(call->parameters, "path")));
    if (monitor_ask(&(struct round_trip){ &request, .size = REQUEST_SIZE(word) }) < 0)
        varlink_refuse_parameter(call, "path");
    else
        varlink_reply(call, NULL, NULL);
}

const struct varlink_interface capabilities_interface = {
    INTERFACE,
    "# What this program was granted, and folders as capabilities.\n"
    "interface " INTERFACE "\n\n"
    "# Open `path`, or use the descriptor `fd`. Those with neither are reached through this socket.\n"
    "type Capability (name: string, interface: string, rule: string, path: ?string, access: ?(read, write, "
    "readwrite), fd: ?int)\n\n"
    "# In a spawned program, the first reply comes with a socket to its spawner.\n"
    "method List() -> (capabilities: []Capability)\n\n"
    "# Each of these takes a descriptor that is open to read.\n"
    "# Answers with a descriptor of the same file, on a read-only mount.\n"
    "method ReadOnlyFile() -> ()\n"
    "# Mounts the folder read-only.\n"
    "method ReadOnlyDirectory() -> (path: string)\n"
    "# Answers with a descriptor for that folder and nothing above it, which another sandbox can Unpack "
    "once.\n"
    "method Pack() -> ()\n\n"
    "method Unpack() -> (path: string)\n"
    "method Drop(path: string) -> ()\n\n"
    "error Unsupported (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "List", on_list },
                                     { "ReadOnlyFile", on_read_only_file },
                                     { "ReadOnlyDirectory", on_read_only_directory },
                                     { "Pack", on_pack },
                                     { "Unpack", on_unpack },
                                     { "Drop", on_drop },
                                     { 0 } },
};
