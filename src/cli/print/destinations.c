#include "cli/print/destinations.h"

#include "base/text.h"
#include "compare/secrets.h"
#include "plan/plan.h"

/* All NULL or empty for "secret read". */
struct destination {
    const char *methods, *url, *header;
    string_vec warnings;
};

static bool is_loopback(const struct endpoint *to) {
    return to->kind == HOST_NETWORK ? network_classes(&to->network) == ADDRESS_LOOPBACK
                                    : endpoint_is_localhost(to);
}

static bool is_one_host(const struct endpoint *to) {
    if (to->kind != HOST_NETWORK)
        return to->kind == HOST_NAME;
    return to->network.prefix == (to->network.base.family == FAMILY_IPV4 ? 32 : 128);
}

static struct destination destination_of(struct arena *a, const struct rule *rule) {
    AUTO_BUF struct buf methods = { 0 };
    AUTO_BUF struct buf url = { 0 };
    if (!rule->auth)
        return (struct destination){ 0 };
    methods_format(&methods, rule->actions);
    url_format(&url, &rule->endpoint, &rule->url);
    struct destination to = { arena_strdup(a, buf_text(&methods)), arena_strdup(a, buf_text(&url)),
                              .header = rule->header ? rule->header : "Authorization" };
    if ((rule->url.scheme & URL_HTTP) && !is_loopback(&rule->endpoint))
        VEC_PUSH(a, &to.warnings, "plain http:// is not encrypted, so anyone on the way can read the secret");
    if (!is_one_host(&rule->endpoint))
        VEC_PUSH(a, &to.warnings,
                 "the host is a wildcard, so any host that it matches can be sent the secret");
    return to;
}

void destinations_print(struct buf *out, const struct authority *authority, const char *before,
                        const char *after) {
    AUTO_ARENA struct arena a = { 0 };
    const rule_vec used = secrets_used(&a, authority);
    if (used.len == 0)
        return;
    buf_printf(out, "%sSecrets:\n", before);
    VEC_FOR (rule, &used) {
        const struct destination to = destination_of(&a, rule);
        if (rule->auth)
            text_printf(out, "  %s: sent with %s requests to %s, %sin the %s header\n", rule->auth,
                        rule->actions == METHOD_ANY ? "all" : to.methods, to.url,
                        rule->header ? "" : "as a bearer token ", to.header);
        else
            text_printf(out, "  %s: the program can read it, as " PLAN_SECRETS "/%s\n", rule->word,
                        rule->word);
        VEC_FOR (warning, &to.warnings)
            buf_printf(out, "    warning: %s\n", *warning);
    }
    buf_puts(out, after);
}

json_t *destinations_json(const struct authority *authority) {
    AUTO_ARENA struct arena a = { 0 };
    const rule_vec used = secrets_used(&a, authority);
    json_t *list = json_array();
    VEC_FOR (rule, &used) {
        const struct destination to = destination_of(&a, rule);
        json_array_append_new(list,
                              json_pack("{ss ss so ss? so ss? so}", "name", rule_secret(rule), "use",
                                        rule->auth ? "send" : "read", "rule", json_text(rule_text(&a, rule)),
                                        "methods", to.methods, "url", json_text(to.url), "header", to.header,
                                        "warnings", json_texts(&to.warnings)));
    }
    return list;
}
