#include "workers/explainer_setup.h"

#include <unistd.h>

#include "base/memfile.h"
#include "paths/view_pack.h"

static void pack_denies(struct arena *a, struct buf *out, const struct plan *plan) {
    string_vec rules = { 0 };
    size_t count = 0;
    VEC_FOR (rule, &plan->manifest->authority.deny)
        if (rule->scheme == SCHEME_ENV || rule->scheme == SCHEME_TCP)
            VEC_PUSH(a, &rules, rule_text(a, rule));
    pack_texts(out, &rules);
    VEC_FOR (row, &plan->paths.rows)
        count += !row_grants(row);
    PACK(out, count);
    VEC_FOR (row, &plan->paths.rows) {
        if (row_grants(row))
            continue;
        PACK(out, row->kind);
        PACK(out, row->actions);
        pack_text(out, row->object);
        pack_text(out, row->place);
        pack_text(out, row->rule ? rule_text(a, row->rule) : NULL);
    }
}

static int unpack_denies(struct arena *a, struct cursor *in, struct explainer_setup *out, struct err *e) {
    const string_vec rules = unpack_texts(a, in);
    size_t count = 0;
    VEC_FOR (text, &rules) {
        struct rule rule;
        if (rule_parse(a, *text, NULL, &rule, e) < 0)
            return -1;
        VEC_PUSH(a, &out->authority.deny, rule);
    }
    UNPACK(in, count);
    while (out->paths.rows.len < count) {
        struct path_row row = { 0 };
        struct rule *rule = ARENA_NEW(a, struct rule);
        UNPACK(in, row.kind);
        UNPACK(in, row.actions);
        row.object = unpack_bytes(in);
        row.place = unpack_bytes(in);
        rule->word = unpack_bytes(in);
        row.rule = rule->word ? rule : NULL;
        VEC_PUSH(a, &out->paths.rows, row);
    }
    return 0;
}

int explainer_setup_make(const struct plan *plan, pid_t program, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf out = { 0 };
    char *const *envp = (char *const *)plan->envp.items;
    bool has_denies = plan->manifest->authority.deny.len > 0;
    string_vec withheld = { 0 };
    for (char *const *entry = environ; *entry; entry++) {
        const char *name = arena_strndup(&a, *entry, strcspn(*entry, "="));
        if (!environment_get(envp, name))
            VEC_PUSH(&a, &withheld, name);
    }
    PACK(&out, program);
    PACK(&out, has_denies);
    pack_text(&out, plan->cmd);
    pack_text(&out, plan->manifest->entry.root.text);
    pack_text(&out, plan->payload);
    pack_text(&out, environment_get(envp, "PATH"));
    pack_texts(&out, &plan->argv);
    pack_texts(&out, &withheld);
    view_pack(&out, &plan->paths.view);
    pack_denies(&a, &out, plan);
    return memfile_make(out.data, out.len, e);
}

int explainer_setup_read(struct arena *a, int fd, struct explainer_setup *out, struct err *e) {
    AUTO_BUF struct buf bytes = { 0 };
    if (memfile_read(fd, GIB, &bytes, e) < 0)
        return -1;
    struct cursor in = { (const uint8_t *)arena_strndup(a, bytes.data, bytes.len), bytes.len };
    UNPACK(&in, out->program);
    UNPACK(&in, out->has_denies);
    out->cmd = unpack_bytes(&in);
    out->root = unpack_bytes(&in);
    out->payload = unpack_bytes(&in);
    out->search_path = unpack_bytes(&in);
    out->argv = unpack_texts(a, &in);
    out->withheld = unpack_texts(a, &in);
    out->paths.view = view_unpack(a, &in);
    return unpack_denies(a, &in, out, e);
}
