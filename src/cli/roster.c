#include "cli/roster.h"

#include "base/path.h"
#include "cli/report.h"
#include "stack/wiring.h"
#include "store/home.h"
#include "target/target.h"

json_t *member_identity(struct arena *a, const struct target *target) {
    const struct owner signed_by = { .author = { target->is_signed, target->signer } };
    return json_pack("{ss ss so}", "hash", target->hash, "signer", owner_key_hex(a, &signed_by), "folder",
                     json_text(target->folder));
}

static void add_variables(struct arena *a, const string_vec *more, struct manifest *manifest) {
    string_vec all = { 0 };
    VEC_FOR (assignment, &manifest->entry.env)
        VEC_PUSH(a, &all, *assignment);
    VEC_FOR (assignment, more)
        VEC_PUSH(a, &all, *assignment);
    manifest->entry.env = all;
}

struct member *member_open(const struct stack_service *service, const char *word, struct err *e) {
    struct member *m = mem_alloc(1, sizeof *m);
    struct workload *s = &m->workload;
    s->request.anchors = report_anchors(&m->arena);
    s->request.args = service->args;
    s->typed = service->authority;
    s->typed_resources = service->resources;
    if (workload_open_target(&m->arena, word, s, e) < 0) {
        member_close(&m->edition);
        return NULL;
    }
    add_variables(&m->arena, &service->env, &s->manifest);
    m->edition.manifest = &s->manifest;
    m->edition.description = json_pack(
        "{ss ss% so}", "changes", member_changes_hash(&m->arena, service, &(struct owner){ 0 }), "manifest",
        s->target.manifest_text, s->target.manifest_len, "identity", member_identity(&m->arena, &s->target));
    return m;
}

void member_close(struct edition *edition) {
    struct member *m = (struct member *)edition;
    json_decref(edition->description);
    workload_done(&m->workload);
    arena_done(&m->arena);
    free(m);
}

int roster_open(struct arena *a, const char *word, struct roster *out, struct err *e) {
    if (stack_file_load(a, word, &out->file, e) < 0 ||
        home_change_directory(path_parent(a, out->file.path), e) < 0)
        return -1;
    VEC_FOR (service, &out->file.services) {
        struct member *member = member_open(service, service->capsule, e);
        if (!member)
            return toml_blame(toml_get(service->source, "capsule"), e);
        VEC_PUSH(a, &out->editions, &member->edition);
        VEC_PUSH(a, &out->manifests, member->edition.manifest);
    }
    return wiring_check(&out->file, out->manifests.items, e);
}

void roster_done(struct roster *roster) {
    VEC_FOR (edition, &roster->editions)
        member_close(*edition);
}
