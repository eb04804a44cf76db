#include "export/kube_network.h"

#include "base/text.h"

enum { DNS_PORT = 53, FIRST_UNPRIVILEGED_PORT = 1024 };

static const char *protocol_of(const struct rule *rule) {
    return rule->scheme == SCHEME_UDP ? "UDP" : "TCP";
}

static bool stays_in_pod(const struct endpoint *endpoint) {
    return endpoint_is_localhost(endpoint) ||
           (endpoint->kind == HOST_NETWORK && network_classes(&endpoint->network) == ADDRESS_LOOPBACK);
}

/* Takes `value`. */
static void add_once(json_t *array, json_t *value) {
    AUTO_JSON json_t *owned = value;
    for (size_t i = 0; i < json_array_size(array); i++)
        if (json_equal(json_array_get(array, i), owned))
            return;
    json_array_append(array, owned);
}

static json_t *policy_for(const struct rule *rule) {
    const struct port_range ports = rule->endpoint.ports;
    json_t *port = json_pack("{ss si}", "protocol", protocol_of(rule), "port", ports.first);
    if (ports.last != ports.first)
        json_object_set_new(port, "endPort", json_integer(ports.last));
    return json_pack("{s[o]}", "ports", port);
}

static void add_listener(struct export *x, const struct rule *rule, struct kube_network *out) {
    const struct port_range ports = rule->endpoint.ports;
    const char *text = rule_text(x->arena, rule);
    out->has_low_port |= ports.first < FIRST_UNPRIVILEGED_PORT;
    if (stays_in_pod(&rule->endpoint)) {
        export_note(x, "\"%s\" is within reach of the pod alone, so no Service has it: listen on * for that",
                    text);
        return;
    }
    add_once(out->ingress, policy_for(rule));
    if (rule->endpoint.kind == HOST_NETWORK &&
        network_classes(&rule->endpoint.network) != ADDRESS_UNSPECIFIED)
        export_note(x, "\"%s\" names an address that the pod is unlikely to have", text);
    if (ports.first != ports.last)
        export_note(x, "\"%s\" is a range, which a Service cannot have: reach the pod directly", text);
    else
        add_once(out->service_ports,
                 json_pack("{ss ss si}", "name",
                           arena_printf(x->arena, "%s-%u", scheme_name(rule->scheme), ports.first),
                           "protocol", protocol_of(rule), "port", ports.first));
}

static const char *cidr_of(struct arena *a, const struct network *network) {
    AUTO_BUF struct buf text = { 0 };
    address_format(&text, &network->base);
    const char *bare = text.data + (text.data[0] == '[');
    return arena_printf(a, "%.*s/%u", (int)strcspn(bare, "]"), bare, network->prefix);
}

/* Ambit does not look inside a connection that a wider rule allows. Returns such a rule, or NULL. */
static const struct rule *overruled_by(const struct authority *authority, const struct rule *rule) {
    if (rule->scheme != SCHEME_HTTP && rule->scheme != SCHEME_TLS)
        return NULL;
    VEC_FOR (other, &authority->allow) {
        bool is_wider =
            other->scheme == SCHEME_TCP || (other->scheme == SCHEME_TLS && rule->scheme == SCHEME_HTTP);
        /* As a deny, a rule covers all that can travel over its connection. So this tests whether `other`
         * carries `rule`'s traffic. */
        if (is_wider && authority_forbids(&(struct authority){ .deny = { other, 1, 1 } }, rule))
            return other;
    }
    return NULL;
}

/* What ends a note that says what Ambit enforces of `rule`. */
static const char *proviso(struct arena *a, const struct authority *authority, const struct rule *rule) {
    const struct rule *wider = overruled_by(authority, rule);
    return wider ? arena_printf(a, ", but not where \"%s\" allows the connection", rule_text(a, wider)) : "";
}

static void add_destination(struct export *x, const struct authority *authority, const struct rule *rule,
                            struct kube_network *out) {
    const struct endpoint *to = &rule->endpoint;
    const char *text = rule_text(x->arena, rule);
    if (stays_in_pod(to))
        return;
    json_t *policy = policy_for(rule);
    if (to->kind == HOST_NETWORK)
        json_object_set_new(policy, "to",
                            json_pack("[{s{ss}}]", "ipBlock", "cidr", cidr_of(x->arena, &to->network)));
    add_once(out->egress, policy);
    if (to->kind != HOST_NETWORK)
        export_note(x,
                    "the NetworkPolicy is wider than \"%s\": it opens the port to every address. Ambit still "
                    "enforces the host",
                    text);
    if (rule->scheme == SCHEME_HTTP || rule->scheme == SCHEME_TLS)
        export_note(x,
                    "the NetworkPolicy is wider than \"%s\": it lets any TCP through. Ambit still enforces "
                    "what is spoken%s",
                    text, proviso(x->arena, authority, rule));
}

struct kube_network kube_network_make(struct export *x, const struct container *c) {
    const struct authority *authority = &c->manifest->authority;
    struct kube_network out = { json_array(), json_array(), json_array(), false };
    VEC_FOR (rule, &authority->allow) {
        if (rule_listens(rule))
            add_listener(x, rule, &out);
        else if (rule_connects(rule))
            add_destination(x, authority, rule, &out);
    }
    VEC_FOR (rule, &authority->deny)
        if (rule_connects(rule) || rule_listens(rule))
            export_note(x, "the NetworkPolicy lacks the deny \"%s\", which Ambit still enforces%s",
                        rule_text(x->arena, rule), proviso(x->arena, authority, rule));
    if (container_resolves(c)) {
        add_once(out.egress, json_pack("{s[{ss si} {ss si}]}", "ports", "protocol", "UDP", "port", DNS_PORT,
                                       "protocol", "TCP", "port", DNS_PORT));
        export_note(x, "the NetworkPolicy opens port 53 to every address, for the look-ups that Ambit makes");
    }
    return out;
}
