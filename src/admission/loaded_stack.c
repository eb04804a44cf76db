#include "admission/loaded_stack.h"

#include "admission/admission.h"
#include "admission/stack_changes.h"
#include "base/path.h"
#include "stack/wiring.h"
#include "store/home.h"
#include "target/anchors.h"
#include "target/target.h"

json_t *loaded_service_identity(struct arena *a, const struct target *target) {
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

struct loaded_service *loaded_service_open(const struct stack_service *service, const char *word,
                                           struct err *e) {
    struct loaded_service *loaded = mem_alloc(1, sizeof *loaded);
    struct workload *w = &loaded->workload;
    w->request.anchors = anchors_of_caller(&loaded->arena);
    w->request.args = service->args;
    w->typed = service->authority;
    w->typed_resources = service->resources;
    if (workload_open_target(&loaded->arena, word, w, e) < 0) {
        loaded_service_close(&loaded->edition);
        return NULL;
    }
    add_variables(&loaded->arena, &service->env, &w->manifest);
    loaded->edition.manifest = &w->manifest;
    loaded->edition.description =
        json_pack("{ss ss% so}", "changes", stack_changes_hash(&loaded->arena, service, &(struct owner){ 0 }),
                  "manifest", w->target.manifest_text, w->target.manifest_len, "identity",
                  loaded_service_identity(&loaded->arena, &w->target));
    return loaded;
}

void loaded_service_close(struct edition *edition) {
    struct loaded_service *loaded = (struct loaded_service *)edition;
    json_decref(edition->description);
    workload_done(&loaded->workload);
    arena_done(&loaded->arena);
    free(loaded);
}

int loaded_stack_open(struct arena *a, const char *word, struct loaded_stack *out, struct err *e) {
    if (stack_file_load(a, word, &out->file, e) < 0 ||
        home_change_directory(path_parent(a, out->file.path), e) < 0)
        return -1;
    VEC_FOR (service, &out->file.services) {
        struct loaded_service *loaded = loaded_service_open(service, service->capsule, e);
        if (!loaded)
            return toml_blame(toml_get(service->source, "capsule"), e);
        VEC_PUSH(a, &out->editions, &loaded->edition);
        VEC_PUSH(a, &out->manifests, loaded->edition.manifest);
    }
    return wiring_check(&out->file, out->manifests.items, e);
}

void loaded_stack_done(struct loaded_stack *stack) {
    VEC_FOR (edition, &stack->editions)
        loaded_service_close(*edition);
}

static int admit_capsule(struct arena *a, const struct answers *answers, struct workload *workload,
                         struct err *e) {
    struct admission admission = { .target = &workload->target,
                                   .purpose = ADMIT_RUN,
                                   .settings = &workload->settings,
                                   .workload = workload };
    AUTO_STORE struct store store = STORE_NONE;
    int status = admission_check(a, answers, &admission, e);
    return status == EXIT_SUCCESS && admission_remember(a, &admission, &store, e) < 0 ? -1 : status;
}

/* Several services may run the same capsule, and the user is asked about it only once. Returns the workload
 * of an earlier service with the same capsule, or NULL. */
static const struct workload *earlier_use(const struct loaded_stack *stack, size_t index) {
    const json_t *own = json_object_get(stack->editions.items[index]->description, "identity");
    for (size_t i = 0; i < index; i++)
        if (json_equal(own, json_object_get(stack->editions.items[i]->description, "identity")))
            return &((const struct loaded_service *)stack->editions.items[i])->workload;
    return NULL;
}

/* A refusal does not end the loop, so that a user with no terminal sees every question in one try. */
int loaded_stack_admit(struct arena *a, const struct answers *answers, const struct loaded_stack *stack,
                       struct err *e) {
    bool is_refused = false;
    for (size_t i = 0; i < stack->editions.len; i++) {
        const struct stack_service *service = &stack->file.services.items[i];
        struct workload *workload = &((struct loaded_service *)stack->editions.items[i])->workload;
        const struct workload *earlier = earlier_use(stack, i);
        workload->basis = earlier ? earlier->basis : NULL;
        int capsule = earlier ? EXIT_SUCCESS : admit_capsule(a, answers, workload, e);
        int changes =
            capsule < 0 ? -1 : stack_changes_admit(a, answers, stack->file.path, service, workload, e);
        if (changes < 0)
            return err_wrap(e, "%s", service->name.text);
        is_refused |= capsule != EXIT_SUCCESS || changes != EXIT_SUCCESS;
    }
    return is_refused ? EXIT_CONFIRM : EXIT_SUCCESS;
}
