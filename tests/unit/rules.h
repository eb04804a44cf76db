/* Rules and authorities from text, for tests. */
#pragma once

#include "unit.h"

#include "base/text.h"
#include "policy/authority.h"

static inline struct rule rule_from(struct arena *a, const char *text) {
    struct rule rule = { 0 };
    struct err e;
    if (rule_parse(a, text, NULL, &rule, &e) < 0)
        fail_msg("%s: %s", text, e.msg);
    return rule;
}

/* Rules separated by ";". One that starts with "!" is a deny. */
static inline struct authority authority_from(struct arena *a, const char *text) {
    struct authority authority = { 0 };
    for (char *rest = arena_strdup(a, text); rest && *rest;) {
        const char *line = strsep(&rest, ";");
        line += strspn(line, " ");
        rule_vec *list = line[0] == '!' ? &authority.deny : &authority.allow;
        VEC_PUSH(a, list, rule_from(a, line + (line[0] == '!')));
    }
    return authority;
}

static inline struct address address_from(const char *text) {
    struct network network = { 0 };
    struct err e;
    assert_succeeds(network_parse(text, strlen(text), &network, &e), &e);
    return network.base;
}

/* Either `name` or `address` may be NULL. */
static inline struct rule connection_to(const char *name, const char *address, uint16_t port) {
    struct address parsed = address ? address_from(address) : (struct address){ 0 };
    struct endpoint endpoint = endpoint_of(name, address ? &parsed : NULL, port);
    return (struct rule){ .scheme = SCHEME_TCP, .actions = ACTION_CONNECT, .endpoint = endpoint };
}
