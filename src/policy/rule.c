/* The grammar of a rule: which actions and which kind of target each scheme takes. */
#include "policy/rule.h"

#include "base/text.h"
#include "policy/option.h"

enum { READWRITE = ACTION_READ | ACTION_WRITE, ACTIONS_MAX = 3 };

static const struct {
    unsigned bits;
    const char *name;
} action_names[] = {
    { ACTION_READ, "read" },     { ACTION_WRITE, "write" }, { READWRITE, "readwrite" },
    { ACTION_USE, "use" },       { ACTION_SPAWN, "spawn" }, { ACTION_CONNECT, "connect" },
    { ACTION_LISTEN, "listen" }, { ACTION_CALL, "call" },   { ACTION_SERVE, "serve" },
    { ACTION_PICK, "pick" },     { ACTION_OFFER, "offer" },
};

static const struct grammar {
    const char *name;
    unsigned actions[ACTIONS_MAX]; /* none for http, which takes methods */
    target_parser *parse_target;
    const char *example;
} grammars[SCHEME_COUNT] = {
    [SCHEME_SYSTEM] = { "system", { ACTION_USE }, target_runtime, "use runtime" },
    [SCHEME_FILE] = { "file", { ACTION_READ, ACTION_WRITE, READWRITE }, target_file, "read /srv/data/**" },
    [SCHEME_PROCESS] = { "process", { ACTION_SPAWN }, target_program, "spawn /usr/bin/git" },
    [SCHEME_TCP] = { "tcp", { ACTION_CONNECT, ACTION_LISTEN }, target_endpoint, "connect example.com:443" },
    [SCHEME_UDP] = { "udp", { ACTION_CONNECT, ACTION_LISTEN }, target_endpoint, "connect example.com:123" },
    [SCHEME_TLS] = { "tls", { ACTION_CONNECT }, target_endpoint, "connect example.com:443" },
    [SCHEME_HTTP] = { "http", { 0 }, target_url, "GET,POST https://example.com/v1/**" },
    [SCHEME_UNIX] = { "unix", { ACTION_CONNECT, ACTION_LISTEN }, target_socket, "connect /run/app.sock" },
    [SCHEME_ENV] = { "env", { ACTION_READ }, target_variable, "read EDITOR" },
    [SCHEME_SECRET] = { "secret", { ACTION_READ }, target_label, "read api-token" },
    [SCHEME_DEVICE] = { "device", { ACTION_READ, READWRITE }, target_device, "readwrite /dev/kvm" },
    [SCHEME_SYS] = { "sys", { ACTION_READ }, target_sys, "read /sys/class/net/**" },
    [SCHEME_KERNEL] = { "kernel", { ACTION_CALL }, target_syscall, "call perf_event_open" },
    [SCHEME_LOG] = { "log", { ACTION_READ, ACTION_WRITE }, target_label, "write main" },
    [SCHEME_APPDATA] = { "appdata", { READWRITE }, target_appdata, "readwrite /data" },
    [SCHEME_IPC] = { "ipc", { ACTION_SERVE, ACTION_CALL }, target_label, "call cache" },
    [SCHEME_SERVICE] = { "service", { ACTION_SPAWN }, target_capsule, "spawn worker" },
    [SCHEME_POWERBOX] = { "powerbox", { ACTION_PICK }, target_pick, "pick file" },
    [SCHEME_SHARE] = { "share", { ACTION_OFFER }, target_capsule, "offer viewer" },
};

const char *scheme_name(enum scheme scheme) {
    return grammars[scheme].name;
}

static const char *action_name(unsigned bits) {
    for (size_t i = 0; i < COUNT(action_names); i++)
        if (action_names[i].bits == bits)
            return action_names[i].name;
    abort();
}

static int parse_scheme(const struct rule_input *in, struct rule *rule, struct err *e) {
    for (rule->scheme = 0; rule->scheme < SCHEME_COUNT; rule->scheme++)
        if (text_equal(in->token.text, grammars[rule->scheme].name))
            return 0;
    string_vec known = { 0 };
    for (size_t i = 0; i < SCHEME_COUNT; i++)
        VEC_PUSH(in->arena, &known, grammars[i].name);
    return token_unknown("scheme", in->token.text, &known, e);
}

static int parse_action(const struct rule_input *in, struct rule *rule, struct err *e) {
    if (rule->scheme == SCHEME_HTTP)
        return methods_parse(in->arena, in->token.text, &rule->actions, e);
    const struct grammar *grammar = &grammars[rule->scheme];
    const char *names[ACTIONS_MAX];
    string_vec known = { .items = names };
    for (; known.len < ACTIONS_MAX && grammar->actions[known.len]; known.len++) {
        rule->actions = grammar->actions[known.len];
        names[known.len] = action_name(rule->actions);
        if (text_equal(in->token.text, names[known.len]))
            return 0;
    }
    return token_unknown(arena_printf(in->arena, "%s action", grammar->name), in->token.text, &known, e);
}

static int parse_target(const struct rule_input *in, struct rule *rule, struct err *e) {
    return grammars[rule->scheme].parse_target(in, rule, e);
}

int rule_parse(struct arena *a, const char *text, const char *cwd, struct rule *out, struct err *e) {
    static const struct {
        const char *name;
        target_parser *parse;
    } parts[] = { { "scheme", parse_scheme }, { "action", parse_action }, { "target", parse_target } };

    if (!cwd && plain_text_check(text, e) < 0)
        return -1;
    struct rule_input in = { .arena = a, .cwd = cwd };
    struct rule rule = { .scheme = SCHEME_FILE }; /* which gives the example for an empty rule */
    for (size_t i = 0; i < COUNT(parts); i++) {
        if (token_next(a, &text, &in.token, e) < 0)
            return -1;
        if (!in.token.text) {
            err_fill(e, 0, "the rule has no %s", parts[i].name);
            return err_hint(e, "a rule is SCHEME ACTION TARGET, such as '%s %s'", scheme_name(rule.scheme),
                            grammars[rule.scheme].example);
        }
        if (parts[i].parse(&in, &rule, e) < 0)
            return -1;
    }
    if (options_parse(a, text, &rule, e) < 0)
        return -1;
    *out = rule;
    return 0;
}

int rule_check_deny(const struct rule *rule, struct err *e) {
    AUTO_BUF struct buf options = { 0 };
    options_format(&options, rule);
    if (options.len == 0)
        return 0;
    err_fill(e, 0, "'%s' means nothing on a deny rule", buf_text(&options) + 1);
    return err_hint(e, "remove it: a deny takes no options, and holds whether or not its target exists");
}

char *rule_text(struct arena *a, const struct rule *rule) {
    AUTO_BUF struct buf text = { 0 };
    buf_printf(&text, "%s ", scheme_name(rule->scheme));
    if (rule->scheme == SCHEME_HTTP)
        methods_format(&text, rule->actions);
    else if (rule->scheme == SCHEME_DEVICE && rule->actions == ACTION_WRITE)
        buf_puts(&text, action_name(READWRITE)); /* a request to write, which only this rule grants */
    else
        buf_puts(&text, action_name(rule->actions));
    buf_puts(&text, " ");
    target_format(&text, rule);
    options_format(&text, rule);
    return arena_strndup(a, text.data, text.len);
}

rule_vec rules_joined(struct arena *a, const rule_vec *first, const rule_vec *second) {
    rule_vec all = { first->items, first->len, first->len };
    VEC_FOR (rule, second)
        VEC_PUSH(a, &all, *rule);
    return all;
}

json_t *rules_json(struct arena *a, const rule_vec *rules) {
    json_t *list = json_array();
    VEC_FOR (rule, rules)
        json_array_append_new(list, json_text(rule_text(a, rule)));
    return list;
}
