#include "compare/suppose.h"

#include "base/path.h"
#include "base/text.h"

/* Allows about this many bytes of memory, and some tenths of a second. Ten thousand rules of any ordinary
 * shape use a tenth of it. */
#define BUDGET (64L << 20)

enum { MOST_AREAS = 64 }; /* no run starts with more */

struct supposer {
    struct path_resolver resolver;
    const struct path_resolver *host; /* may be NULL */
    bool asks_only_for_links;
};

/* The real resolver that answers for `path`, or NULL if the path is supposed. */
static const struct path_resolver *host_of(const struct path_resolver *r, const char *path) {
    const struct supposer *s = (const struct supposer *)r;
    return s->asks_only_for_links || text_after(path, SUPPOSED) ? NULL : s->host;
}

static bool is_usual_link(const char *path) {
    return path_within(path, "/bin") || path_within(path, "/sbin") || text_after(path, "/lib");
}

static struct host_object find(const struct path_resolver *r, struct arena *a, const char *path) {
    const struct path_resolver *host = host_of(r, path);
    if (host)
        return host->find(host, a, path);
    const char *rest = path + 1 + strcspn(path + 1, "/");
    struct host_object object = { path, .st.st_mode = S_IFDIR };
    if (is_usual_link(path)) {
        object = path_resolver_follow(r, a, arena_strndup(a, path, (size_t)(rest - path)));
        object.real = path_join(a, object.real, rest + (*rest == '/'));
    }
    return object;
}

static int look(const struct path_resolver *r, struct arena *a, const char *path, struct stat *st,
                const char **link) {
    const struct path_resolver *host = ((const struct supposer *)r)->host;
    if (host_of(r, path))
        return host->look(host, a, path, st, link);
    if (!host || strchr(path + 1, '/') || !is_usual_link(path) || host->look(host, a, path, st, link) != 0 ||
        !*link)
        *st = (struct stat){ .st_mode = S_IFDIR };
    return 0;
}

static int list(const struct path_resolver *r, struct arena *a, const char *path, string_vec *names,
                struct err *e) {
    return (r = host_of(r, path)) ? r->list(r, a, path, names, e) : 0;
}

static int read_program(const struct path_resolver *r, struct arena *a, const char *path, struct program *out,
                        struct err *e) {
    *out = (struct program){ .kind = PROGRAM_ELF };
    return (r = host_of(r, path)) ? r->read_program(r, a, path, out, e) : 0;
}

static const struct path_resolver *supposer_new(struct arena *a, const struct path_resolver *host,
                                                bool asks_only_for_links) {
    struct supposer *supposer = ARENA_NEW(a, struct supposer);
    *supposer = (struct supposer){ { find, look, list, read_program }, host, asks_only_for_links };
    return &supposer->resolver;
}

const struct path_resolver *suppose_text_host(struct arena *a, const struct path_resolver *host) {
    return supposer_new(a, host, true);
}

const char *suppose_sole_area(const struct manifest *manifest) {
    const char *place = NULL;
    VEC_FOR (rule, &manifest->authority.allow) {
        if (rule->scheme == SCHEME_APPDATA && place && !text_equal(place, rule->path.text))
            return NULL;
        place = rule->scheme == SCHEME_APPDATA ? rule->path.text : place;
    }
    return place;
}

static data_area_vec areas_of(struct arena *a, const struct manifest *manifest, const char *sole) {
    data_area_vec areas = { 0 };
    sole = suppose_sole_area(manifest) ? sole : NULL;
    VEC_FOR (rule, &manifest->authority.allow) {
        bool is_new = rule->scheme == SCHEME_APPDATA && areas.len < MOST_AREAS;
        VEC_FOR (area, &areas)
            is_new = is_new && !text_equal(area->rule->path.text, rule->path.text);
        if (is_new && !authority_forbids(&manifest->authority, rule)) {
            VEC_PUSH(a, &areas,
                     (struct data_area){ rule,
                                         arena_printf(a, SUPPOSED "data%s", sole ? sole : rule->path.text),
                                         .node = NULL });
        }
    }
    return areas;
}

struct path_table suppose_table(struct arena *a, const struct manifest *manifest,
                                const struct path_setting *setting, bool is_baseline, const char *area) {
    struct path_request request = { .setting = *setting,
                                    .authority = manifest->authority,
                                    .cmd = manifest->entry.cmd.text,
                                    .root = manifest->entry.root.text,
                                    .search_path = manifest_search_path(manifest, TABLE_SYSTEM_PATH),
                                    .areas = areas_of(a, manifest, area),
                                    .counts_refused = !is_baseline,
                                    .is_silent = true,
                                    .budget = BUDGET };
    request.setting.resolver = supposer_new(a, setting->resolver, false);
    request.setting.anchors.home = setting->anchors.home ? setting->anchors.home : SUPPOSED_HOME;
    request.setting.anchors.pwd = setting->anchors.pwd ? setting->anchors.pwd : SUPPOSED_PWD;
    request.setting.payload = setting->payload ? setting->payload : SUPPOSED "payload";
    request.setting.payload_is_verified |= !setting->payload;
    struct path_table table;
    struct err refusal;
    table_make(a, &request, &table, &refusal);
    return table;
}

/* A spawn rule permits whatever is shown at its path, which depends on the other rules. So the ceiling gives
 * two baselines: its own table, and its spawn rules applied to what the manifest shows. Only execution counts
 * in the second. */
bool suppose_ceiling(struct arena *a, const struct authority *ceiling, const struct manifest *manifest,
                     const struct path_setting *setting, struct reach out[SUPPOSE_CEILING_PARTS]) {
    struct manifest parts[] = { { .entry = manifest->entry, .authority = *ceiling },
                                { .entry = manifest->entry } };
    VEC_FOR (rule, &manifest->authority.allow)
        if (rule->scheme != SCHEME_PROCESS)
            VEC_PUSH(a, &parts[1].authority.allow, *rule);
    VEC_FOR (rule, &ceiling->allow)
        if (rule->scheme == SCHEME_PROCESS)
            VEC_PUSH(a, &parts[1].authority.allow, *rule);
    for (size_t i = 0; i < COUNT(parts); i++) {
        const struct path_table table = suppose_table(a, &parts[i], setting, true, NULL);
        if (table.gave_up)
            return false;
        out[i] = reach_of(a, &table);
    }
    out[1].ignored = ~(unsigned)ACTION_SPAWN;
    return true;
}

struct path_target suppose_target(struct arena *a, const char *point) {
    struct path_target target = { ANCHOR_ROOT, point, !text_ends_with(point, "/") || !point[1] };
    if (path_within(point, SUPPOSED_HOME) || path_within(point, SUPPOSED_PWD)) {
        target.anchor = path_within(point, SUPPOSED_HOME) ? ANCHOR_HOME : ANCHOR_PWD;
        target.text += 1 + strcspn(point + 1, "/");
    }
    target.text = *point == '/' ? path_resolve(a, "/", target.text) : NULL;
    return target;
}

enum severity suppose_severity(struct arena *a, const struct path_row *row, struct path_gain part,
                               const struct anchors *anchors) {
    struct rule rule = *row->rule;
    rule.path = suppose_target(a, part.point);
    rule.actions = (part.actions | (part.actions & ACTION_MOVE ? ACTION_WRITE : 0)) & row->rule->actions;
    return rule.path.text && rule_names_path(row->rule) ? severity_of_rule(&rule, anchors) : SEVERITY_LOW;
}
