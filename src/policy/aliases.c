#include "policy/aliases.h"

#include "base/path.h"
#include "policy/meaning.h"

/* A deny, as it is being spelled in other ways. */
struct aliasing {
    struct arena *arena;
    const struct claim *deny;
    claim_vec *out;
};

static void add_alias(const struct aliasing *s, enum scheme scheme, enum path_anchor anchor, const char *path,
                      bool floats) {
    const struct rule rule = { scheme, s->deny->region.actions, .path = { anchor, path, true } };
    struct claim like = *s->deny;
    struct meaning meaning;
    meaning_of(&rule, ROLE_DENY, &meaning);
    like.floats = floats;
    VEC_PUSH(s->arena, s->out, claim_new(s->arena, &like, &meaning.items[0]));
}

/* What a deny of `denied` takes from the tree `from`, as a path under `to`; NULL if nothing. */
static const char *rebase(struct arena *a, const char *denied, const char *from, const char *to) {
    const char *rest = path_within(denied, from);
    return rest ? path_join(a, to, rest) : path_within(from, denied) ? to : NULL;
}

static void add_fixed_aliases(const struct aliasing *s, const char *path) {
    static const char *const links[][2] = {
        { "/bin", "/usr/bin" },     { "/sbin", "/usr/sbin" },   { "/lib", "/usr/lib" },
        { "/lib32", "/usr/lib32" }, { "/lib64", "/usr/lib64" }, { "/var/run", "/run" },
    };
    enum scheme scheme = s->deny->rule->scheme;
    for (size_t i = 0; i < 2 * COUNT(links); i++) {
        const char *other = rebase(s->arena, path, links[i / 2][i % 2], links[i / 2][1 - i % 2]);
        if (other)
            add_alias(s, scheme, ANCHOR_ROOT, other, false);
    }
    if (scheme == SCHEME_DEVICE && rebase(s->arena, path, "/dev/shm", "/"))
        add_alias(s, SCHEME_FILE, ANCHOR_ROOT, path, false);
    if (scheme == SCHEME_FILE && rebase(s->arena, path, "/dev", "/"))
        add_alias(s, SCHEME_DEVICE, ANCHOR_ROOT, path, false);
    if (scheme == SCHEME_FILE && rebase(s->arena, path, "/sys", "/"))
        add_alias(s, SCHEME_SYS, ANCHOR_ROOT, path, false);
}

void aliases_add(const struct effect *effect, const struct claim *deny, unsigned anchors_used,
                 claim_vec *out) {
    const struct rule *rule = deny->rule;
    if (!rule->path.text || rule->scheme == SCHEME_APPDATA || path_within(rule->path.text, EFFECT_PAYLOAD))
        return;
    const struct aliasing s = { effect->arena, deny, out };
    const char *path = effect_fixed_path(effect, &rule->path);
    if (path)
        add_fixed_aliases(&s, path);
    for (enum path_anchor anchor = ANCHOR_ROOT; anchor <= ANCHOR_PWD; anchor++) {
        if (anchor == rule->path.anchor || !(anchors_used & 1U << anchor))
            continue;
        const char *base = effect_fixed_path(effect, &(struct path_target){ anchor, "/", true });
        const char *there = path && base ? rebase(s.arena, path, base, "/") : "/";
        if (there)
            add_alias(&s, rule->scheme, anchor, there, !path || !base);
    }
}
