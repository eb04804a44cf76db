/* Consent for a stack. A stack file may be anybody's, so what it adds to a capsule is asked about like an
 * update. That takes in arguments and variables, which can turn an agreed authority to another's use. */
#include "cli/roster.h"

#include "admission/admission.h"
#include "admission/consent.h"
#include "base/fd.h"
#include "base/text.h"
#include "compare/secrets.h"
#include "store/home.h"
#include "target/target.h"

static int admit_capsule(const struct args *args, struct workload *workload, struct err *e) {
    struct admission admission = { .target = &workload->target,
                                   .purpose = ADMIT_RUN,
                                   .settings = &workload->settings,
                                   .workload = workload };
    AUTO_STORE struct store store = STORE_NONE;
    int status = admission_check(args, &admission, e);
    return status == EXIT_SUCCESS && admission_remember(args, &admission, &store, e) < 0 ? -1 : status;
}

static void add_list(struct buf *text, const char *kind, const string_vec *items) {
    VEC_FOR (item, items)
        buf_printf(text, "%s %zu %s\n", kind, strlen(*item), *item);
}

const char *member_changes_hash(struct arena *a, const struct stack_service *service,
                                const struct owner *owner) {
    const struct resources *r = &service->resources;
    const uint64_t limits[] = { r->memory_bytes, r->processes, r->open_files, r->cpu_millicores,
                                r->timeout_ms };
    AUTO_BUF struct buf text = { 0 };
    buf_printf(&text, "for %s\n", owner->folder ? "a folder" : owner_id(a, owner));
    VEC_FOR (rule, &service->authority.allow)
        buf_printf(&text, "allow %s\n", rule_text(a, rule));
    VEC_FOR (rule, &service->authority.deny)
        buf_printf(&text, "deny %s\n", rule_text(a, rule));
    for (size_t i = 0; i < COUNT(limits); i++)
        buf_printf(&text, "limit %llu\n", (unsigned long long)limits[i]);
    add_list(&text, "arg", &service->args);
    add_list(&text, "env", &service->env);
    return digest_text_of(a, buf_text(&text), text.len);
}

static bool is_on_record(struct arena *a, const char *file, const char *text) {
    AUTO_BUF struct buf found = { 0 };
    struct err missing;
    AUTO_FD int home = home_open(a, NULL, &missing);
    return home >= 0 && fd_read_file(home, file, KIB, &found, &missing) == 0 &&
           text_equal(buf_text(&found), text);
}

static struct question weigh(struct arena *a, const struct stack_service *service,
                             const struct workload *workload, const struct manifest *changed) {
    const struct owner owner = target_owner(&workload->target);
    struct question q = { .hash = member_changes_hash(a, service, &owner) };
    const struct diff_context context = { plan_setting(&workload->request),
                                          .added.deny =
                                              settings_for(&workload->settings, &changed->name)->deny };
    diff_manifests(a, &workload->target.manifest, changed, &context, &q.diff);
    VEC_FOR (arg, &service->args)
        VEC_PUSH(a, &q.diff.warnings, arena_printf(a, "the stack adds the argument '%s'", *arg));
    VEC_FOR (assignment, &service->env)
        VEC_PUSH(a, &q.diff.warnings, arena_printf(a, "the stack sets %s", *assignment));
    q.is_needed = q.diff.expands || service->args.len || service->env.len ||
                  secrets_expand(&workload->target.manifest.authority, &changed->authority);
    return q;
}

bool member_is_changed(const struct stack_service *service) {
    const struct resources none = { 0 };
    return service->authority.allow.len || service->args.len || service->env.len ||
           memcmp(&service->resources, &none, sizeof none) != 0;
}

int member_admit_changes(const struct args *args, const char *stack, const struct stack_service *service,
                         const struct workload *workload, struct err *e) {
    struct arena *a = args->arena;
    /* Even a deny can uncover something, by cancelling a rule that hid it. */
    if (!member_is_changed(service) && !service->authority.deny.len)
        return EXIT_SUCCESS;
    struct target changed = workload->target;
    workload_amend(a, workload, &changed.manifest);
    const struct question question = weigh(a, service, workload, &changed.manifest);
    const struct owner owner = target_owner(&workload->target);
    AUTO_BUF struct buf key = { 0 };
    buf_printf(&key, "%s %s %s", service->name.text, owner_id(a, &owner), stack);
    const char *file =
        arena_printf(a, AGREEMENT_CHANGES "/%s", strchr(digest_text_of(a, buf_text(&key), key.len), ':') + 1);
    if (!question.is_needed || is_on_record(a, file, question.hash))
        return EXIT_SUCCESS;
    if (!args_has(args, "yes"))
        err_say("the stack changes the capsule of its service %s", service->name.text);
    int status = consent_obtain(args, &changed, &question, "Allow?");
    if (status != EXIT_SUCCESS)
        return status;
    AUTO_STORE struct store store = STORE_NONE;
    AUTO_JSON json_t *body =
        json_pack("{ss so ss ss}", "capsule", changed.manifest.name.text, "stack", json_text(stack),
                  "service", service->name.text, "permission_hash", question.hash);
    if (store_lock(a, &store, e) < 0 || store_put(&store, file, question.hash, strlen(question.hash),
                                                  &(struct event){ .kind = "consent", .body = body }, e) < 0)
        return -1;
    return EXIT_SUCCESS;
}

/* The same capsule is asked about once, however many services it is. */
static const struct workload *earlier_use(const struct roster *roster, size_t index) {
    const json_t *own = json_object_get(roster->editions.items[index]->description, "identity");
    for (size_t i = 0; i < index; i++)
        if (json_equal(own, json_object_get(roster->editions.items[i]->description, "identity")))
            return &((const struct member *)roster->editions.items[i])->workload;
    return NULL;
}

/* It goes on after a refusal, so that one try shows every question. */
int roster_admit(const struct args *args, const struct roster *roster, struct err *e) {
    bool is_refused = false;
    for (size_t i = 0; i < roster->editions.len; i++) {
        const struct stack_service *service = &roster->file.services.items[i];
        struct workload *workload = &((struct member *)roster->editions.items[i])->workload;
        const struct workload *earlier = earlier_use(roster, i);
        workload->basis = earlier ? earlier->basis : NULL;
        int capsule = earlier ? EXIT_SUCCESS : admit_capsule(args, workload, e);
        int changes = capsule < 0 ? -1 : member_admit_changes(args, roster->file.path, service, workload, e);
        if (changes < 0)
            return err_wrap(e, "%s", service->name.text);
        is_refused |= capsule != EXIT_SUCCESS || changes != EXIT_SUCCESS;
    }
    return is_refused ? EXIT_CONFIRM : EXIT_SUCCESS;
}
