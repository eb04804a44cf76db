/* What Cocoon grants, as rules. Where Ambit cannot grant just that, it grants less, and notes it. */
#include "base/path.h"
#include "base/text.h"
#include "helpers/import/cocoon_authority.h"

#define READ_WRITE (ACTION_READ | ACTION_WRITE)

static void withhold(const struct cocoon *c, const struct permission *p, const char *why) {
    draft_note(c->draft, NOTE_WITHHELD, p->key, "%s", why);
}

static void grant(const struct cocoon *c, const struct permission *p, const char *start, const char *target) {
    if (target)
        draft_allow(c->draft, NOTE_KEPT, p->key, arena_printf(c->draft->arena, "%s %s", start, target));
    else
        withhold(c, p, "Ambit has no such target");
}

static bool is_network(const char *scheme) {
    return text_equal(scheme, "tcp") || text_equal(scheme, "udp");
}

/* A [[scheme]] grants nothing, but caps what permissions do. Returns whether any of `p` is left. */
static bool cap(const struct cocoon *c, struct permission *p) {
    VEC_FOR (scheme, &cocoon_array(c->top, "scheme")->children) {
        const char *name = schema_string(*scheme, "name", "");
        const char *visibility = schema_string(*scheme, "visibility", "");
        const char *target = schema_string(*scheme, "target", "*");
        bool applies = text_equal(name, p->scheme) || (text_equal(name, "network") && is_network(p->scheme));
        if (text_equal(name, "log") && !strchr(target, '*') && !text_equal(target, p->target))
            applies = false;
        unsigned left = text_equal(visibility, "hidden") ? 0 : p->actions & (ACTION_READ | ACTION_SPAWN);
        if (!applies || text_equal(visibility, "readwrite") || left == p->actions)
            continue;
        draft_note(c->draft, NOTE_WITHHELD, p->key, "%sthe scheme '%s' is %s", left ? "writing, as " : "",
                   name, visibility);
        p->actions = left;
        if (!left)
            return false;
    }
    return true;
}

static const char *access_rule(const struct cocoon *c, const struct permission *p) {
    static const char *const words[] = {
        [0] = "", [ACTION_READ] = "read", [ACTION_WRITE] = "write", [READ_WRITE] = "readwrite"
    };
    return arena_printf(c->draft->arena, "%s %s", p->scheme, words[p->actions & READ_WRITE]);
}

/* Less a tree's stars, as a normal path. */
static const char *place_of(struct arena *a, const char *target) {
    return path_resolve(a, "/", arena_strndup(a, target, strcspn(target, "*")));
}

static bool overlap(const char *a, const char *b) {
    return path_within(a, b) || path_within(b, a);
}

/* Why private storage cannot be put at `place`, which is under the root, or NULL. */
static const char *storage_obstacle(const struct cocoon *c, const char *place) {
    struct arena *a = c->draft->arena;
    VEC_FOR (file, &c->draft->files)
        if (!S_ISDIR(file->mode) && overlap(path_join(a, c->root, file->path), place))
            return "writing, as the payload has files there and is read-only";
    VEC_FOR (path, &cocoon_array(toml_get(c->top, "filesystem"), "readonly")->children)
        if (overlap(place_of(a, (*path)->string.text), place))
            return "writing, as it overlaps filesystem.readonly";
    return NULL;
}

/* Areas cannot nest, so the outer one stands for both. */
static void grant_storage(const struct cocoon *c, const struct permission *p, const char *place) {
    struct draft *d = c->draft;
    size_t kept = 0;
    VEC_FOR (text, &d->allow) {
        struct rule rule;
        struct err unused;
        bool is_area =
            text_after(*text, "appdata ") && rule_parse(d->arena, *text, NULL, &rule, &unused) == 0;
        if (is_area && path_within(place, rule.path.text))
            place = rule.path.text;
        if (!is_area || !path_within(rule.path.text, place))
            d->allow.items[kept++] = *text;
    }
    d->allow.len = kept;
    draft_allow(d, NOTE_CHANGED, p->key, arena_printf(d->arena, "appdata readwrite \"%s\"", place));
}

static void allow_in_payload(const struct cocoon *c, const struct permission *p, const char *place) {
    if (!(p->actions & ACTION_WRITE)) {
        draft_note(c->draft, NOTE_IMPLIED, p->key, "the payload is always readable");
        return;
    }
    const char *obstacle =
        text_ends_with(p->target, "/**") ? storage_obstacle(c, place) : "only a whole folder can be writable";
    if (obstacle)
        withhold(c, p, obstacle);
    else
        grant_storage(c, p, place);
}

static const char *preopened_at(struct arena *a, const struct toml_value *preopen) {
    return place_of(a, schema_string(preopen, "guest_path", ""));
}

static void allow_file(const struct cocoon *c, const struct permission *p) {
    struct arena *a = c->draft->arena;
    const char *target = draft_path(c->draft, p->target);
    const char *place = place_of(a, p->target);
    if (target && path_within(place, c->root) && p->actions != ACTION_SPAWN) {
        allow_in_payload(c, p, place);
        return;
    }
    if (p->actions == ACTION_SPAWN) {
        grant(c, p, "process spawn", target);
        return;
    }
    /* There the path does not mean the host's file of that name. */
    VEC_FOR (preopen, &cocoon_array(c->top, "preopen")->children) {
        if (target && path_within(place, preopened_at(a, *preopen))) {
            draft_note(c->draft, NOTE_CHANGED, p->key, "the preopen at %s decides, by its own rights",
                       preopened_at(a, *preopen));
            return;
        }
    }
    grant(c, p, access_rule(c, p), target);
}

static void allow_connect(const struct cocoon *c, const struct permission *p) {
    const char *target = text_equal(p->target, "*") ? "*:*" : draft_word(p->target);
    grant(c, p, text_equal(p->scheme, "udp") ? "udp connect" : "tcp connect", target);
    if (target && target[0] == '*')
        draft_note(c->draft, NOTE_CHANGED, p->key, "a wildcard reaches only public addresses");
}

static void allow_log(const struct cocoon *c, const struct permission *p) {
    if (p->actions & ACTION_READ)
        grant(c, p, "log read", draft_word(p->target));
    if (p->actions & ACTION_WRITE)
        grant(c, p, "log write", draft_word(p->target));
}

static void allow_kernel_file(const struct cocoon *c, const struct permission *p) {
    grant(c, p, access_rule(c, p), draft_path(c->draft, p->target));
}

static const struct {
    const char *scheme;
    unsigned actions;
    void (*allow)(const struct cocoon *c, const struct permission *p);
} schemes[] = {
    { "file", READ_WRITE | ACTION_SPAWN, allow_file }, { "tcp", ACTION_CONNECT, allow_connect },
    { "udp", ACTION_CONNECT, allow_connect },          { "log", READ_WRITE, allow_log },
    { "device", READ_WRITE, allow_kernel_file },       { "sys", READ_WRITE, allow_kernel_file },
};

static void allow_one(const struct cocoon *c, struct permission p) {
    if (!cap(c, &p))
        return;
    for (size_t i = 0; i < COUNT(schemes); i++) {
        if (text_equal(schemes[i].scheme, p.scheme) && (p.actions & schemes[i].actions)) {
            schemes[i].allow(c, &p);
            return;
        }
    }
    if (cocoon_presence(p.scheme) == PRESENCE_ALWAYS && (p.actions == ACTION_READ || p.actions == ACTION_USE))
        draft_note(c->draft, NOTE_IMPLIED, p.key, "every program can read '%s'", p.scheme);
    else
        withhold(c, &p, "Ambit has no rule for it");
}

void cocoon_allow(const struct cocoon *c, struct permission p) {
    if (text_equal(p.scheme, "network")) {
        p.scheme = "tcp";
        allow_one(c, p);
        p.scheme = "udp";
    }
    allow_one(c, p);
}

static void preopen_payload(const struct cocoon *c, const struct permission *p) {
    draft_note(c->draft, NOTE_IMPLIED, p->key,
               "this is the payload: all is readable, and only the entry runs");
    if (p->actions & ACTION_WRITE)
        withhold(c, p, "writing, as the payload is read-only");
}

void cocoon_preopen(const struct cocoon *c, const struct toml_value *preopen, struct permission p) {
    struct arena *a = c->draft->arena;
    const char *own = arena_printf(a, "/pkg/cocoon/capsules/%s/current",
                                   schema_string(toml_get(c->top, "capsule"), "name", ""));
    const char *host = schema_string(preopen, "host_path", "");
    const char *guest = preopened_at(a, preopen);
    if (!text_equal(p.scheme, "file") || !draft_path(c->draft, p.target)) {
        withhold(c, &p, "only folders of the scheme 'file' can be preopened");
    } else if (text_equal(guest, c->root) && (!host[0] || text_equal(path_resolve(a, "/", host), own))) {
        preopen_payload(c, &p);
    } else if (path_within(c->root, guest)) {
        withhold(c, &p, "it would hide the payload");
    } else if (!draft_path(c->draft, host) || !(p.actions & READ_WRITE)) {
        withhold(c, &p, "it needs an absolute host_path, and a right to read or write");
    } else if (cap(c, &p)) {
        const char *place = place_of(a, host);
        grant(c, &p, access_rule(c, &p),
              arena_printf(a, "\"%s\" at=\"%s\"", path_join(a, place, "**"), guest));
        if (p.actions & ACTION_SPAWN)
            withhold(c, &p, "executing, which takes a permission of its own");
    }
}
