/* One line of authority: SCHEME ACTION TARGET [option[=value]]... The same type describes a request, which is
 * a rule that names just what a program tried. */
#pragma once

#include "base/json.h"
#include "policy/url.h"
#include "policy/value.h"

enum scheme {
    SCHEME_SYSTEM,
    SCHEME_FILE,
    SCHEME_PROCESS,
    SCHEME_TCP,
    SCHEME_UDP,
    SCHEME_TLS,
    SCHEME_HTTP,
    SCHEME_UNIX,
    SCHEME_ENV,
    SCHEME_SECRET,
    SCHEME_DEVICE,
    SCHEME_SYS,
    SCHEME_KERNEL,
    SCHEME_LOG,
    SCHEME_APPDATA,
    SCHEME_IPC,
    SCHEME_SERVICE,
    SCHEME_POWERBOX,
    SCHEME_SHARE,
    SCHEME_COUNT,
};

/* Bits: "readwrite" is the first two together. For `http`, the bits are methods instead (url.h). */
enum action {
    ACTION_READ = 1 << 0,
    ACTION_WRITE = 1 << 1,
    ACTION_USE = 1 << 2,
    ACTION_SPAWN = 1 << 3,
    ACTION_CONNECT = 1 << 4,
    ACTION_LISTEN = 1 << 5,
    ACTION_CALL = 1 << 6,
    ACTION_SERVE = 1 << 7,
    ACTION_PICK = 1 << 8,
    ACTION_OFFER = 1 << 9,
};

enum path_anchor { ANCHOR_ROOT, ANCHOR_HOME, ANCHOR_PWD };

struct path_target {
    enum path_anchor anchor;
    const char *text; /* a normal path (base/path.h) from the anchor: "~/a" is ANCHOR_HOME and "/a" */
    bool tree;        /* written with a trailing slash and two stars, which `text` lacks */
};

struct rate {
    uint32_t count, period_s; /* the period is a second, a minute or an hour */
};

/* Fields that the scheme does not use, and options that are absent, are zero. */
struct rule {
    enum scheme scheme;
    unsigned actions;

    struct path_target path; /* file, process, unix, device, sys, appdata; text is NULL for "spawn self" */
    const char *word;        /* the target of the schemes that take a name, and "self" */

    struct endpoint endpoint; /* tcp, udp, tls, http */
    struct url url;           /* http */

    struct guest_path at; /* text is NULL if absent */
    bool optional;
    uint16_t port;             /* ipc */
    const char *listener;      /* tcp listen: the value of name= */
    const char *pin;           /* tls, http: a SHA-256 hash in canonical base64, less "sha256/" */
    const char *auth, *header; /* http: a secret's name, and the header that carries it */
    struct rate rate;          /* http */
    uint64_t quota_bytes;      /* appdata */
};

typedef VEC(struct rule) rule_vec;

/* These two are about the network, so both are false for a unix rule. An http rule always connects; its
 * action bits are methods. */
static inline bool rule_connects(const struct rule *rule) {
    return rule->scheme == SCHEME_HTTP || (rule->scheme != SCHEME_UNIX && rule->actions == ACTION_CONNECT);
}

static inline bool rule_listens(const struct rule *rule) {
    return (rule->scheme == SCHEME_TCP || rule->scheme == SCHEME_UDP) && rule->actions == ACTION_LISTEN;
}

/* Is the rule's target a path on the host or in the sandbox, or "self"? An appdata rule does not count, since
 * its path only names an area. */
static inline bool rule_names_path(const struct rule *rule) {
    return rule->scheme == SCHEME_PROCESS || (rule->path.text && rule->scheme != SCHEME_APPDATA);
}

/* `cwd` is the normal path that relative paths start from. It is NULL for a manifest, which may have none. */
MUST_USE int rule_parse(struct arena *a, const char *text, const char *cwd, struct rule *out, struct err *e);

/* Refuses options, none of which means anything on a deny. */
MUST_USE int rule_check_deny(const struct rule *rule, struct err *e);

/* The canonical spelling, which parses back to an equal rule. It is not escaped for a terminal. */
NEVER_NULL char *rule_text(struct arena *a, const struct rule *rule);

NEVER_NULL const char *scheme_name(enum scheme scheme);

/* What "~" and "$PWD" stand for, as normal paths. Either may be NULL where it is unknown. */
struct anchors {
    const char *home, *pwd;
};

/* Steps over a "~" or "$PWD" that is the whole first component. */
enum path_anchor path_take_anchor(const char **path);

/* As a rule spells it, less quotes and stars. */
NEVER_NULL const char *path_target_text(struct arena *a, const struct path_target *path);

/* The normal path that `path` means, or NULL if its anchor is unknown. */
const char *path_target_expand(struct arena *a, const struct path_target *path,
                               const struct anchors *anchors);

/* The first list followed by the second. The result may share its items with `first`. */
rule_vec rules_joined(struct arena *a, const rule_vec *first, const rule_vec *second);

/* A JSON array of the rules' texts. */
json_t *rules_json(struct arena *a, const rule_vec *rules);
