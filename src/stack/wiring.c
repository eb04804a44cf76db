#include "stack/wiring.h"

#include "base/text.h"
#include "policy/ipc.h"
#include "stack/reach.h"

struct member {
    const struct stack_service *service;
    const struct authority *authority;
    rule_vec serves, calls;
};

struct listener {
    const struct member *member;
    const struct rule *rule;
};

struct check {
    struct arena *arena;
    VEC(struct member) members;
};

/* A name as a key of TOML, where a bare dot would open a table. */
static const char *as_key(struct arena *a, const char *name) {
    return strchr(name, '.') ? arena_printf(a, "\"%s\"", name) : name;
}

static struct text_guess guess_endpoint(const rule_vec *endpoints, const char *typed) {
    struct text_guess guess = { .typed = typed };
    VEC_FOR (rule, endpoints)
        text_guess_offer(&guess, rule->word);
    return guess;
}

static int refuse_stray_wire(const struct member *caller, const struct stack_wire *wire, struct err *e) {
    struct text_guess guess = guess_endpoint(&caller->calls, wire->call);
    err_fill(e, 0, "'%s' has a wire '%s', but may not \"ipc call %s\"", caller->service->name.text,
             wire->call, wire->call);
    if (guess.best && text_guess_is_close(&guess))
        err_fill_hint(e, "did you mean '%s'?", guess.best);
    else
        err_fill_hint(e, "remove the wire, or allow \"ipc call %s\" and see that no deny cancels it",
                      wire->call);
    return toml_blame_key(wire->source, e);
}

static int refuse_endpoint(const struct member *server, const struct stack_wire *wire, struct err *e) {
    const char *name = server->service->name.text;
    struct text_guess guess = guess_endpoint(&server->serves, wire->endpoint);
    err_fill(e, 0, "'%s' does not serve '%s'", name, wire->endpoint);
    if (guess.best)
        err_fill_hint(e, "did you mean \"%s.%s\"?", name, guess.best);
    else
        err_fill_hint(e, "it serves nothing: allow it \"ipc serve %s\", and see that no deny cancels that",
                      wire->endpoint);
    return toml_blame(wire->source, e);
}

static int check_wire(const struct check *c, const struct member *caller, const struct stack_wire *wire,
                      struct err *e) {
    const struct member *server = &c->members.items[wire->server];
    const struct rule *call = ipc_find(&caller->calls, wire->call);
    const struct rule *serve = ipc_find(&server->serves, wire->endpoint);
    if (!call)
        return refuse_stray_wire(caller, wire, e);
    if (!serve)
        return refuse_endpoint(server, wire, e);
    if (!call->port == !serve->port)
        return 0;
    err_fill(e, 0, "\"%s\" of '%s' cannot reach \"%s\" of '%s': one is TCP and the other a unix socket",
             rule_text(c->arena, call), caller->service->name.text, rule_text(c->arena, serve),
             server->service->name.text);
    err_fill_hint(e, "give both rules a port=, or neither");
    return toml_blame(wire->source, e);
}

/* The endpoint of the right kind whose name, or whose service's name, is most like the call's. */
static const char *suggest_target(const struct check *c, const struct member *caller,
                                  const struct rule *call) {
    const char *best = "SERVICE.ENDPOINT";
    size_t distance = SIZE_MAX;
    VEC_FOR (server, &c->members) {
        VEC_FOR (serve, &server->serves) {
            if (server == caller || !serve->port != !call->port)
                continue;
            struct text_guess guess = { .typed = call->word };
            text_guess_offer(&guess, serve->word);
            text_guess_offer(&guess, server->service->name.text);
            if (guess.distance < distance) {
                distance = guess.distance;
                best = arena_printf(c->arena, "%s.%s", server->service->name.text, serve->word);
            }
        }
    }
    return best;
}

static int check_calls(const struct check *c, const struct member *caller, struct err *e) {
    const struct stack_service *service = caller->service;
    VEC_FOR (wire, &service->wires)
        if (check_wire(c, caller, wire, e) < 0)
            return -1;
    const struct toml_value *wires = toml_get(service->source, "wire");
    VEC_FOR (call, &caller->calls) {
        if (toml_get(wires, call->word))
            continue;
        const char *pair = arena_printf(c->arena, "%s = \"%s\"", as_key(c->arena, call->word),
                                        suggest_target(c, caller, call));
        err_fill(e, 0, "'%s' has \"%s\", but no wire for it", service->name.text, rule_text(c->arena, call));
        if (wires)
            err_fill_hint(e, "add to its wires: %s", pair);
        else
            err_fill_hint(e, "add to [service.%s]: wire = { %s }", as_key(c->arena, service->name.text),
                          pair);
        return toml_blame_key(wires ? wires : service->source, e);
    }
    return 0;
}

static int check_lazy(const struct member *member, struct err *e) {
    if (!member->service->is_lazy || member->serves.len)
        return 0;
    VEC_FOR (rule, &member->authority->allow)
        if (reach_is_one_port(rule) && !authority_forbids(member->authority, rule))
            return 0;
    err_fill(e, 0, "nothing could wake '%s'", member->service->name.text);
    err_fill_hint(
        e, "a lazy service needs an \"ipc serve\", or a \"tcp listen\" on a single port: allow one, or "
           "write activation = \"eager\"");
    return toml_blame(toml_get(member->service->source, "activation"), e);
}

static int compare_listeners(const void *left, const void *right) {
    const struct listener *a = left;
    const struct listener *b = right;
    int by_port = a->rule->endpoint.ports.first - b->rule->endpoint.ports.first;
    return by_port ? by_port : (a->member > b->member) - (a->member < b->member);
}

static int check_pair(struct arena *a, const struct listener *one, const struct listener *other,
                      struct err *e) {
    if (one->member == other->member || one->rule->scheme != other->rule->scheme ||
        !reach_is_shared(one->member->authority, one->rule, other->member->authority, other->rule))
        return 0;
    err_fill(e, 0, "\"%s\" of '%s' and \"%s\" of '%s' share a port of the host's", rule_text(a, other->rule),
             other->member->service->name.text, rule_text(a, one->rule), one->member->service->name.text);
    err_fill_hint(e, "deny that port to one of them, and allow it another");
    return toml_blame_key(other->member->service->source, e);
}

/* Sorted by first port, a rule need be compared only with those that start within its range. */
static int check_ports(const struct check *c, struct err *e) {
    VEC(struct listener) all = { 0 };
    VEC_FOR (member, &c->members)
        VEC_FOR (rule, &member->authority->allow)
            if (reach_is_host_port(rule) && reach_remains(member->authority, rule))
                VEC_PUSH(c->arena, &all, (struct listener){ member, rule });
    if (all.len)
        qsort(all.items, all.len, sizeof *all.items, compare_listeners);
    for (size_t i = 0; i < all.len; i++) {
        uint16_t last = all.items[i].rule->endpoint.ports.last;
        for (size_t j = i + 1; j < all.len && all.items[j].rule->endpoint.ports.first <= last; j++)
            if (check_pair(c->arena, &all.items[i], &all.items[j], e) < 0)
                return -1;
    }
    return 0;
}

int wiring_check(const struct stack_file *file, const struct manifest *const *manifests, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct check c = { .arena = &a };
    for (size_t i = 0; i < file->services.len; i++) {
        struct member member = { .service = &file->services.items[i], .authority = &manifests[i]->authority };
        if (ipc_check(member.authority, e) < 0)
            return toml_blame(member.service->source, e);
        member.serves = ipc_endpoints(&a, member.authority, ACTION_SERVE);
        member.calls = ipc_endpoints(&a, member.authority, ACTION_CALL);
        VEC_PUSH(&a, &c.members, member);
    }
    VEC_FOR (member, &c.members)
        if (check_calls(&c, member, e) < 0 || check_lazy(member, e) < 0)
            return -1;
    return check_ports(&c, e);
}
