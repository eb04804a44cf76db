#include "helpers/gateway/narrowing.h"

#include <errno.h>
#include <sys/param.h>

/* Each link may have half as many holds as its parent. So whoever is given a narrowed Fetch cannot use up the
 * giver's allowance. */
enum { MAX_DEPTH = 16, ROOT_HOLDS = 1024, FEWEST_HOLDS = 32 };

struct narrowing {
    struct arena arena;
    struct narrowing *parent;
    struct rule rule; /* its url.path is NULL if it limits only methods */
    unsigned depth;
    size_t holds; /* on this link, and on all that were narrowed from it */
};

struct narrowing *narrowing_new_root(void) {
    struct narrowing *root = mem_alloc(1, sizeof *root);
    root->rule.actions = METHOD_ANY;
    return root;
}

void narrowing_hold(struct narrowing *n) {
    for (; n; n = n->parent)
        n->holds++;
}

static void destroy(struct narrowing *n) {
    arena_done(&n->arena);
    free(n);
}

void narrowing_drop(struct narrowing *n) {
    for (struct narrowing *parent = NULL; n; n = parent) {
        parent = n->parent;
        if (--n->holds == 0)
            destroy(n);
    }
}

int narrowing_check_room(const struct narrowing *n, struct err *e) {
    for (; n; n = n->parent) {
        size_t most = MAX((size_t)ROOT_HOLDS >> n->depth, (size_t)FEWEST_HOLDS);
        if (n->holds >= most)
            return err_code(e, EMFILE,
                            "too many connections and capabilities come from this Fetch, or from one that it "
                            "was narrowed from, which may have %zu: release some",
                            most);
    }
    return 0;
}

bool narrowing_allows(const struct narrowing *n, const struct rule *request) {
    for (; n; n = n->parent) {
        struct rule rule = n->rule;
        if ((request->actions & ~rule.actions) ||
            (rule.url.path &&
             !authority_decide(&(struct authority){ .allow = { &rule, 1, 1 } }, request).allowed))
            return false;
    }
    return true;
}

/* The methods that `n` allows for the whole URL in `asked`. If `asked` has no URL, the methods that it allows
 * for any URL. Denies play no part: a tree with a denied part can be handed on, and that part stays
 * denied. */
static unsigned methods_held(const struct narrowing *n, const struct authority *authority,
                             struct rule asked) {
    const struct authority allows = { .allow = authority->allow };
    unsigned held = 0;
    if (!asked.url.path) {
        VEC_FOR (rule, &authority->allow)
            held |= rule->scheme == SCHEME_HTTP ? rule->actions : 0;
        for (; n; n = n->parent)
            held &= n->rule.actions;
        return held;
    }
    for (asked.actions = 1; asked.actions & METHOD_ANY; asked.actions <<= 1)
        if (narrowing_allows(n, &asked) && authority_decide(&allows, &asked).allowed)
            held |= asked.actions;
    return held;
}

static int fill(struct narrowing *n, const struct authority *authority, const char *methods, const char *url,
                struct err *e) {
    struct rule *rule = &n->rule;
    if (n->depth > MAX_DEPTH)
        return err_code(e, EMLINK, "a Fetch can be narrowed at most %d times", MAX_DEPTH);
    if ((methods && methods_parse(&n->arena, methods, &rule->actions, e) < 0) ||
        (url && url_parse(&n->arena, url, &rule->endpoint, &rule->url, e) < 0))
        return -1;
    unsigned held = methods_held(n->parent, authority, *rule);
    if (methods ? (rule->actions & ~held) == 0 : held != 0)
        return 0;
    return err_code(e, EACCES, "%s%s%s is more than this Fetch holds", methods ? methods : "",
                    methods && url ? " " : "", url ? url : "");
}

int narrowing_new(struct narrowing *parent, const struct authority *authority, const char *methods,
                  const char *url, struct narrowing **out, struct err *e) {
    struct narrowing *n = mem_alloc(1, sizeof *n);
    *n = (struct narrowing){ .parent = parent,
                             .rule = { .scheme = SCHEME_HTTP, .actions = METHOD_ANY },
                             .depth = parent->depth + 1 };
    if (fill(n, authority, methods, url, e) < 0) {
        destroy(n);
        return -1;
    }
    *out = n;
    return 0;
}
