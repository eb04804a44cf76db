#include "plan/cross.h"

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "policy/ambient.h"

/* A deny reaches beneath its path, and may name a grant by the place where it appears. */
static bool covers(const struct rule *deny, const struct rule *rule) {
    return (deny->path.anchor == rule->path.anchor && path_within(rule->path.text, deny->path.text)) ||
           (deny->path.anchor == ANCHOR_ROOT && rule->at.text && path_within(rule->at.text, deny->path.text));
}

/* An action that is denied only in part stays, and its carrier applies the deny. */
static unsigned actions_left(const rule_vec *denies, const struct rule *rule) {
    unsigned actions = rule->actions;
    if (!rule->path.text)
        return authority_decide(&(struct authority){ .allow = *denies }, rule).allowed ? 0 : actions;
    VEC_FOR (deny, denies)
        if (deny->scheme == rule->scheme && deny->path.text && covers(deny, rule))
            actions &= ~deny->actions;
    return actions;
}

static int choose_allows(struct arena *a, struct cross *cross, struct err *e) {
    const struct cross_system *system = cross->system;
    VEC_FOR (written, &cross->plan->manifest->authority.allow) {
        struct rule rule = *written;
        rule.actions = actions_left(&cross->authority.deny, written);
        if (!rule.actions)
            continue;
        const struct cross_verdict *verdict = &system->schemes[rule.scheme];
        const char *reason = verdict->carrier ? system->check_options(&rule) : verdict->refusal;
        if (reason || !verdict->carrier) {
            err_fill(e, 0, "%s cannot express \"%s\": %s", system->name, rule_text(a, written),
                     reason ? reason : "it has nothing of the kind");
            return err_hint(e, "change or remove the rule, or leave it out of this plan with --deny");
        }
        VEC_PUSH(a, &cross->authority.allow, rule);
    }
    return 0;
}

/* Any other deny goes to the carrier of its scheme, or holds because nothing of its scheme is given. */
static int check_denies(struct arena *a, const struct cross *cross, struct err *e) {
    const char *cmd = cross->plan->cmd;
    const struct rule reading = { SCHEME_FILE, ACTION_READ, .path = { ANCHOR_ROOT, cmd, false } };
    const struct rule *against = authority_forbids(&cross->authority, &reading);
    if (against)
        return err_set(e, "the entry program '%s' is denied by \"%s\"", cmd, rule_text(a, against));
    VEC_FOR (deny, &cross->authority.deny) {
        const char *reason = deny->scheme == SCHEME_KERNEL && ambient_share_of(deny) != AMBIENT_NONE
                                 ? "it takes away a Linux system call, which has no exact counterpart"
                                 : cross->system->check_deny(&cross->authority, deny);
        if (!reason)
            continue;
        err_fill(e, 0, "%s cannot express the deny \"%s\": %s", cross->system->name, rule_text(a, deny),
                 reason);
        return err_hint(e, "narrow the allow rules so that the deny is not needed, and remove it");
    }
    return 0;
}

static int choose_limits(struct arena *a, struct cross *cross, bool best_effort, struct err *e) {
    const struct resources *asked = &cross->plan->manifest->resources;
    const uint64_t values[RESOURCE_COUNT] = { [RESOURCE_MEMORY] = asked->memory_bytes,
                                              [RESOURCE_PROCESSES] = asked->processes,
                                              [RESOURCE_CPU] = asked->cpu_millicores,
                                              [RESOURCE_OPEN_FILES] = asked->open_files,
                                              [RESOURCE_TIMEOUT] = asked->timeout_ms };
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++) {
        const char *reason = cross->system->limits[resource].refusal;
        cross->limits[resource] = values[resource];
        if (!values[resource] || !reason)
            continue;
        if (!best_effort) {
            err_fill(e, 0, "%s cannot express resources.%s = %s: %s", cross->system->name,
                     resource_name(resource), resource_text(a, resource, values[resource]), reason);
            return err_hint(e, "remove the limit, or pass --best-effort to have it listed as not enforced");
        }
        cross->is_unenforced[resource] = true;
    }
    return 0;
}

int cross_make(struct arena *a, const struct cross_system *system, const struct plan *plan, bool best_effort,
               struct cross *out, struct err *e) {
    const struct manifest *manifest = plan->manifest;
    struct cross cross = { .system = system, .plan = plan, .authority.deny = manifest->authority.deny };
    if (choose_allows(a, &cross, e) < 0 || check_denies(a, &cross, e) < 0 ||
        choose_limits(a, &cross, best_effort, e) < 0)
        return -1;
    VEC_PUSH(a, &cross.notes,
             arena_printf(a, "The entry program must be built for %s. That is not checked.", system->name));
    if (manifest->audit.files || manifest->audit.standard_output || manifest->audit.standard_error)
        VEC_PUSH(a, &cross.notes, "[audit] is left out: it asks for records that only 'ambit run' keeps.");
    *out = cross;
    return 0;
}

static rule_vec carried(struct arena *a, const struct cross *cross, const rule_vec *rules,
                        const char *carrier) {
    rule_vec chosen = { 0 };
    VEC_FOR (rule, rules) {
        const char *its = cross->system->schemes[rule->scheme].carrier;
        if (its && text_equal(its, carrier))
            VEC_PUSH(a, &chosen, *rule);
    }
    return chosen;
}

struct authority cross_rules_of(struct arena *a, const struct cross *cross, const char *carrier) {
    return (struct authority){ carried(a, cross, &cross->authority.allow, carrier),
                               carried(a, cross, &cross->authority.deny, carrier) };
}

int cross_open_entry(struct arena *a, const struct plan *plan, struct program *out, struct err *e) {
    struct view view = plan->paths.view;
    const struct node *node = view_find(&view, plan->cmd);
    if (!node || node->kind != NODE_HOST || node->type != S_IFREG) {
        err_fill(e, 0, "the entry program '%s' is not a file of the payload", plan->cmd);
        return err_hint(e, "this host's programs are not the target's: put one that is built for it in '%s'",
                        plan->manifest->entry.root.text);
    }
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, node->host, RESOLVE_NO_SYMLINKS, e);
    if (fd < 0 || program_read(a, fd, out, e) < 0)
        return err_wrap(e, "'%s'", plan->cmd);
    if (out->kind == PROGRAM_WASM)
        return err_set(e, "'%s' is a WebAssembly module, and only Linux has an engine for it", plan->cmd);
    if (out->kind == PROGRAM_OTHER)
        return err_set(e, "'%s' is not an executable ELF file or #! script", plan->cmd);
    return fd_move(&fd);
}
