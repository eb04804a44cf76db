/* ambit plan --target redox */
#include "base/path.h"
#include "base/text.h"
#include "cli/cross/plan_cross.h"
#include "cli/print/report.h"
#include "plan/redox.h"

static string_vec rights_of(struct arena *a, const struct redox_handle *handle) {
    static const char *const by_bit[] = { "read", "write", "execute", "accept" };
    string_vec names = { 0 };
    for (size_t bit = 0; bit < COUNT(by_bit); bit++)
        if (handle->rights >> bit & 1)
            VEC_PUSH(a, &names, by_bit[bit]);
    return names;
}

/* NULL if it is hidden. */
static const char *provider_of(const struct redox_scheme *scheme) {
    if (scheme->visibility == VISIBILITY_HIDDEN)
        return NULL;
    return scheme->is_filtered ? "filter" : "system";
}

static json_t *describe_handle(struct arena *a, const struct redox_handle *handle) {
    const string_vec rights = rights_of(a, handle);
    return json_pack("{s:s, s:o, s:s, s:o, s:o, s:b, s:b, s:o}", "scheme", handle->scheme, "guest",
                     json_text(handle->guest), "origin", handle->origin, "source", json_text(handle->source),
                     "rights", json_texts(&rights), "tree", handle->is_tree, "optional",
                     handle->rule && handle->rule->optional, "rule",
                     json_text(handle->rule ? rule_text(a, handle->rule) : NULL));
}

static json_t *describe(struct arena *a, const struct redox *redox) {
    json_t *report = plan_cross_json(a, "redox", &redox->cross);
    json_t *schemes = json_array();
    json_t *handles = json_array();
    VEC_FOR (scheme, &redox->schemes)
        json_array_append_new(schemes,
                              json_pack("{s:s, s:s, s:s?, s:o, s:o}", "name", scheme->name, "visibility",
                                        visibility_name(scheme->visibility), "provider", provider_of(scheme),
                                        "allow", rules_json(a, &scheme->rules.allow), "deny",
                                        rules_json(a, &scheme->rules.deny)));
    VEC_FOR (handle, &redox->handles)
        json_array_append_new(handles, describe_handle(a, handle));
    json_object_set_new(report, "schemes", schemes);
    json_object_set_new(report, "preopens", handles);
    return report;
}

static void print_handle(struct arena *a, struct buf *out, const struct redox_handle *handle) {
    const string_vec rights = rights_of(a, handle);
    const char *joined = "";
    VEC_FOR (right, &rights)
        joined = arena_printf(a, "%s%s%s", joined, *joined ? "," : "", *right);
    text_printf(out, "  %-5s %-13s %s  (%s%s%s%s)\n", handle->scheme, joined,
                handle->is_tree ? path_join(a, handle->guest, "**") : handle->guest, handle->origin,
                handle->source ? " " : "", handle->source ? handle->source : "",
                handle->rule && handle->rule->optional ? ", optional" : "");
}

static void print(struct arena *a, const struct redox *redox) {
    AUTO_BUF struct buf out = { 0 };
    plan_print_head(a, &out, &redox->cross);
    buf_puts(&out, "\nNamespace (any other scheme is hidden):\n");
    VEC_FOR (scheme, &redox->schemes) {
        const char *provider = provider_of(scheme);
        buf_printf(&out, "  %-11s %-*s%s\n", scheme->name, provider ? 11 : 0,
                   visibility_name(scheme->visibility), provider ? provider : "");
    }
    buf_puts(&out, "\nPreopened handles:\n");
    VEC_FOR (handle, &redox->handles)
        print_handle(a, &out, handle);
    const struct authority *rules = &redox->cross.authority;
    buf_puts(&out, rules->allow.len || rules->deny.len ? "\nRules:\n" : "\nRules: none\n");
    plan_print_rules(a, &out, "  ", rules);
    plan_print_tail(a, &out, "", &redox->cross);
    report_print(&out);
}

int plan_report_redox(const struct args *args, const struct plan *plan, struct err *e) {
    struct redox redox;
    if (redox_compile(args->arena, plan, args_has(args, "best-effort"), &redox, e) < 0)
        return -1;
    if (args_has(args, "json"))
        json_print(describe(args->arena, &redox));
    else
        print(args->arena, &redox);
    return 0;
}
