/* ambit shares: the shares that stand. */
#include "store/shares.h"

#include <time.h>

#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "plan/plan.h"

static json_t *describe(const struct share *share) {
    json_t *json = share_json(share);
    json_object_set_new(json, "ends_with_run", json_boolean(share->source.pid));
    json_object_del(json, "format");
    json_object_del(json, "owner");
    json_object_del(json, "inode");
    json_object_del(json, "offerer");
    json_object_del(json, "source");
    return json;
}

static void print(struct buf *out, const struct share *share) {
    text_printf(out, "%s  %s of %s\n", share->id, share->is_writable ? "writer" : "reader", share->path);
    text_printf(out, "    at " PLAN_SHARED "/%s in %s\n", share->label.text, share->with_text);
    if (share->parent)
        text_printf(out, "    offered by %s, from the share %s\n", share->offerer, share->parent);
    else if (share->offerer)
        text_printf(out, "    offered by %s, for as long as it runs\n", share->offerer);
    if (share->expires_s)
        text_printf(out, "    expires in %lld s\n", (long long)(share->expires_s - time(NULL)));
}

static int run(const struct args *args, struct err *e) {
    share_vec shares = { 0 };
    AUTO_BUF struct buf text = { 0 };
    AUTO_JSON json_t *list = json_array();
    if (shares_list(args->arena, NULL, &shares, e) < 0)
        return -1;
    VEC_FOR (share, &shares) {
        if (share_is_live(share)) {
            print(&text, share);
            json_array_append_new(list, describe(share));
        }
    }
    if (args_has(args, "json"))
        json_print(json_incref(list));
    else if (text.len > 0)
        report_print(&text);
    else
        err_say("nothing is shared");
    return EXIT_SUCCESS;
}

const struct command command_shares = {
    .name = "shares",
    .usage = "[FLAGS]",
    .summary = "List the shares that stand",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .run = run,
};
