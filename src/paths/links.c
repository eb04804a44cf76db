/* Refuses a rule whose path leads, through symbolic links, to something that the user did not agree to. */
#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"
#include "policy/severity.h"

static bool leads_out_of(const struct resolved_rule *grant, const char *folder) {
    return !path_within(grant->object.real, folder) || grant->rule->scheme == SCHEME_UNIX;
}

static const path_index *once_writable(struct builder *b) {
    const struct path_setting *setting = &b->request->setting;
    if (b->once_writable.len)
        return &b->once_writable;
    VEC_FOR (rule, &setting->once_writable) {
        const char *folder = path_target_expand(b->arena, &rule->path, &setting->anchors);
        if (folder)
            INDEX_ADD(b->arena, &b->once_writable, b->resolver->find(b->resolver, b->arena, folder).real,
                      rule);
    }
    index_sort(&b->once_writable);
    return &b->once_writable;
}

/* A program that could write a link's folder in an earlier run may have planted the link, so that its rule
 * now leads to something that nobody agreed to. Returns words for the error that say who could have made
 * `link`, or NULL if no program could. */
static const char *planter_of(struct builder *b, const struct resolved_rule *grant, const char *link) {
    INDEX_FOR_ABOVE (entry, &b->grants_real, link) {
        const struct resolved_rule *other = entry->item;
        if ((other->actions & ACTION_WRITE) && leads_out_of(grant, entry->path))
            return arena_printf(b->arena, "%s lets the program change", other->wanted_by);
    }
    INDEX_FOR_ABOVE (entry, &b->denies_real, link) /* payloads and AppData are in the state */
        if (!((const struct resolved_rule *)entry->item)->rule)
            return "a capsule could have put in Ambit's own state";
    INDEX_FOR_ABOVE (entry, once_writable(b), link)
        if (leads_out_of(grant, entry->path))
            return "an earlier version could have made";
    return NULL;
}

int links_check(struct builder *b, const struct resolved_rule *grant, struct err *e) {
    const char *real = grant->object.real;
    if (grant->object.links.len == 0 || grant->rule->scheme == SCHEME_SYSTEM)
        return 0;
    VEC_FOR (link, &grant->object.links) {
        const char *planter = planter_of(b, grant, link->path);
        if (!planter)
            continue;
        err_fill(e, EPERM, "%s leads to '%s' through the link '%s', which %s", grant->wanted_by, real,
                 link->path, planter);
        return err_hint(e, "if that is the path you mean, write it in the rule");
    }
    const struct anchors *anchors = &b->request->setting.anchors;
    struct rule written = *grant->rule;
    written.path = (struct path_target){ ANCHOR_ROOT, grant->path, written.path.tree };
    struct rule reached = written;
    reached.path.text = real;
    bool exposes = severity_reaches_secrets(real, written.path.tree, anchors) &&
                   !severity_reaches_secrets(grant->path, written.path.tree, anchors);
    bool escalates = severity_of_rule(&reached, anchors) == SEVERITY_CRITICAL &&
                     severity_of_rule(&written, anchors) != SEVERITY_CRITICAL;
    if (!exposes && !escalates)
        return 0;
    err_fill(e, EPERM, "%s leads through a link to '%s', which is more sensitive than the rule suggests",
             grant->wanted_by, real);
    return err_hint(e, "if that is the path you mean, write it in the rule");
}

int links_admit(struct builder *b, const struct resolved_rule *grant) {
    return b->request->counts_refused ? 0 : links_check(b, grant, b->e);
}
