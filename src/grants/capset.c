#include "grants/capset.h"

#include <string.h>

#include "base/json.h"
#include "base/memfile.h"
#include "base/path.h"
#include "policy/ipc.h"

enum { FIRST_PASSED_FD = 3 };

struct listing {
    struct arena arena;
    const struct plan *plan;
    json_t *entries;
};

/* Rules may name one thing twice. */
static json_t *add(struct listing *l, const char *name, const char *interface, const struct rule *rule) {
    json_t *entry = json_pack("{so ss so}", "name", json_text(name), "interface", interface, "rule",
                              json_text(rule_text(&l->arena, rule)));
    json_object_set_new(
        l->entries,
        arena_printf(&l->arena, "%s %s", interface, json_string_value(json_object_get(entry, "name"))),
        entry);
    return entry;
}

static void add_path(struct listing *l, const char *name, const char *interface, const struct rule *rule,
                     const char *path, const char *access) {
    json_t *entry = add(l, name, interface, rule);
    json_object_set_new(entry, "path", json_text(path));
    json_object_set_new(entry, "access", access ? json_string(access) : json_null());
}

static void add_file(struct listing *l, const struct rule *rule) {
    static const char *const accesses[] = { NULL, "read", "write", "readwrite" };
    const char *at = rule->at.text;
    VEC_FOR (grant, &l->plan->paths.grants)
        if (grant->rule == rule)
            add_path(l, at ? at : path_target_text(&l->arena, &rule->path),
                     rule->path.tree ? "Directory" : "File", rule, at ? at : grant->object.real,
                     accesses[grant->actions]);
}

static void add_http(struct listing *l, const struct rule *rule) {
    AUTO_BUF struct buf url = { 0 };
    url_format(&url, &rule->endpoint, &rule->url);
    add(l, "fetch", "Fetch", rule);
    if (rule->url.scheme != URL_ANY)
        add(l, buf_text(&url), "HttpEndpoint", rule);
}

static void add_by_word(struct listing *l, const struct rule *rule) {
    struct arena *a = &l->arena;
    const char *word = rule->word;
    if (rule->scheme == SCHEME_LOG && (rule->actions & ACTION_WRITE))
        add_path(l, word, "Log", rule, path_join(a, PLAN_LOG_WRITE, word), "write");
    if (rule->scheme == SCHEME_LOG && (rule->actions & ACTION_READ))
        add_path(l, word, "File", rule, arena_printf(a, PLAN_LOG_READ "/%s/" PLAN_LOG_LINES, word), "read");
    if (rule->scheme == SCHEME_SECRET)
        add_path(l, word, "Secret", rule, path_join(a, "/run/secrets", word), "read");
    if (rule->scheme == SCHEME_IPC && rule->actions == ACTION_CALL && !rule->port)
        add_path(l, word, "Endpoint", rule, path_join(a, PLAN_CALLS, word), NULL);
    if (rule->scheme == SCHEME_POWERBOX)
        add(l, "picker", "FilePicker", rule);
    if (rule->scheme == SCHEME_SHARE)
        add(l, word, "Sharing", rule);
    if (rule->scheme == SCHEME_SERVICE)
        add(l, word, "ProcessSpawner", rule);
}

int capset_make(const struct plan *plan, struct err *e) {
    json_seed();
    const struct authority *authority = &plan->manifest->authority;
    struct listing l = { .plan = plan, .entries = json_object() };
    VEC_FOR (rule, &authority->allow) {
        if (rule->scheme == SCHEME_FILE)
            add_file(&l, rule);
        else if (rule->scheme == SCHEME_HTTP)
            add_http(&l, rule);
        else if (rule->word && !authority_forbids(authority, rule))
            add_by_word(&l, rule);
    }
    VEC_FOR (area, &plan->paths.areas)
        add_path(&l, area->rule->path.text, "AppData", area->rule, area->rule->path.text, "readwrite");
    VEC_FOR (rule, &plan->listeners) {
        struct rule plain = *rule;
        plain.listener = rule->scheme == SCHEME_IPC ? NULL : rule->listener;
        json_object_set_new(add(&l, rule->listener, plain.listener ? "TcpListener" : "Server", &plain), "fd",
                            json_integer(FIRST_PASSED_FD + (rule - plan->listeners.items)));
    }
    AUTO_JSON json_t *all = json_array();
    for (void *at = json_object_iter(l.entries); at; at = json_object_iter_next(l.entries, at))
        json_array_append(all, json_object_iter_value(at));
    json_decref(l.entries);
    arena_done(&l.arena);
    AUTO_FREE char *text = json_dumps(all, JSON_COMPACT);
    return text ? memfile_make(text, strlen(text), e) : err_set(e, "cannot list the capabilities");
}
