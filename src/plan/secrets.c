/* Lists the secrets that the rules use, and makes room for those that the program may read. */
#include "plan/steps.h"

#include "base/path.h"
#include "base/text.h"
#include "compare/secrets.h"

static struct plan_secret *entry_for(struct planner *p, const char *name) {
    VEC_FOR (secret, &p->plan->secrets)
        if (text_equal(secret->name, name))
            return secret;
    VEC_PUSH(p->arena, &p->plan->secrets, (struct plan_secret){ .name = name });
    return &p->plan->secrets.items[p->plan->secrets.len - 1];
}

static struct node *place_file(struct planner *p, const char *name, const char *wanted_by, struct err *e) {
    const struct node file = { .kind = NODE_TEXT, .type = S_IFREG, .text = "", .wanted_by = wanted_by };
    return view_put(p->view, path_join(p->arena, PLAN_SECRETS, name), &file, e);
}

int secrets_show(struct planner *p, struct err *e) {
    const rule_vec used = secrets_used(p->arena, p->authority);
    VEC_FOR (rule, &used) {
        struct plan_secret *secret = entry_for(p, rule_secret(rule));
        if (rule->auth) {
            secret->is_sent = true;
            continue;
        }
        const char *wanted_by = arena_printf(p->arena, "\"%s\"", rule_text(p->arena, rule));
        secret->file = place_file(p, secret->name, wanted_by, e);
        if (!secret->file) {
            err_fill_context(e, "cannot put %s in " PLAN_SECRETS, wanted_by);
            return err_hint(e, "a secret stays in memory: grant the parts of /run that the program needs, or "
                               "grant it read-only");
        }
    }
    return 0;
}

const struct plan_secret *plan_secret_at(const struct plan *plan, const struct node *node) {
    VEC_FOR (secret, &plan->secrets)
        if (secret->file == node)
            return secret;
    return NULL;
}
