/* org.ambit.share: a program passes on part of what it holds. */
#include <errno.h>
#include <string.h>

#include "workers/portal/portal.h"

#define INTERFACE "org.ambit.share"

static int parse_offer(json_t *parameters, struct request *out, struct err *e) {
    const char *path = NULL;
    const char *with = NULL;
    const char *label = NULL;
    const char *role = NULL;
    json_t *seconds = NULL;
    if (json_unpack(parameters, "{ss ss ss ss s?o}", "path", &path, "with", &with, "label", &label, "role",
                    &role, "seconds", &seconds) < 0)
        return err_set(e, "an offer has a path, with, a label and a role");
    if (seconds && !json_is_null(seconds) &&
        (json_integer_value(seconds) <= 0 || json_integer_value(seconds) > INT32_MAX))
        return err_set(e, "seconds must be a positive integer");
    if (strlen(path) >= sizeof out->offer.path)
        return err_code(e, ENAMETOOLONG, "the path is too long");
    out->offer.seconds = (uint32_t)json_integer_value(seconds);
    REQUEST_PUT(out->offer.path, path);
    REQUEST_PUT(out->offer.with, with);
    REQUEST_PUT(out->offer.label, label);
    REQUEST_PUT(out->offer.role, role);
    return 0;
}

static void on_offer(struct varlink_call *call, UNUSED void *context) {
    static struct request request = { .kind = REQUEST_OFFER };
    struct err e;
    if (parse_offer(call->parameters, &request, &e) < 0)
        varlink_fail(call, INTERFACE ".Failed", &e);
    else
        portal_forward(call, &(struct round_trip){ &request, .size = REQUEST_SIZE(offer) }, "id",
                       INTERFACE ".Denied", INTERFACE ".Failed");
}

static void on_revoke(struct varlink_call *call, UNUSED void *context) {
    static struct request request = { .kind = REQUEST_REVOKE };
    REQUEST_PUT(request.word, json_string_value(json_object_get(call->parameters, "id")));
    portal_forward(call, &(struct round_trip){ &request, .size = REQUEST_SIZE(word) }, NULL,
                   INTERFACE ".Failed", INTERFACE ".Failed");
}

const struct varlink_interface offers_interface = {
    INTERFACE,
    "# Passes a file or folder that this capsule holds to another. Needs the rule \"share offer CAPSULE\".\n"
    "interface " INTERFACE "\n\n"
    "# The recipient sees it at /shared/LABEL. It ends with its source: the share that it is part of, or "
    "else this run.\n"
    "method Offer(path: string, with: string, label: string, role: (reader, writer), seconds: ?int) -> (id: "
    "string)\n\n"
    "# It has taken effect when this returns.\n"
    "method Revoke(id: string) -> ()\n\n"
    "error Denied (message: string, hint: string)\n"
    "error Failed (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Offer", on_offer }, { "Revoke", on_revoke }, { 0 } },
};
