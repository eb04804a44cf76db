#include "admission/stack_changes.h"

#include "base/fd.h"
#include "base/text.h"
#include "compare/secrets.h"
#include "store/home.h"
#include "target/target.h"

static void add_list(struct buf *text, const char *kind, const string_vec *items) {
    VEC_FOR (item, items)
        buf_printf(text, "%s %zu %s\n", kind, strlen(*item), *item);
}

const char *stack_changes_hash(struct arena *a, const struct stack_service *service,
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
    struct question q = { .hash = stack_changes_hash(a, service, &owner) };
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

bool stack_changes_may_add(const struct stack_service *service) {
    const struct resources none = { 0 };
    return service->authority.allow.len || service->args.len || service->env.len ||
           memcmp(&service->resources, &none, sizeof none) != 0;
}

int stack_changes_admit(struct arena *a, const struct answers *answers, const char *stack,
                        const struct stack_service *service, const struct workload *workload, struct err *e) {
    /* A deny can cancel a rule that was hiding something, and so uncover it. So denies are compared too. */
    if (!stack_changes_may_add(service) && !service->authority.deny.len)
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
    if (!answers->yes)
        err_say("the stack changes the capsule of its service %s", service->name.text);
    int status = consent_obtain(a, answers, &changed, &question, "Allow?");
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
