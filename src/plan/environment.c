/* The program's environment: a few harmless variables, those that env rules name, and entry.env. */
#include "plan/steps.h"

#include "base/path.h"
#include "base/text.h"
#include "policy/ambient.h"

const char *environment_get(char *const *environment, const char *name) {
    for (; *environment; environment++) {
        const char *rest = text_after(*environment, name);
        if (rest && *rest == '=')
            return rest + 1;
    }
    return NULL;
}

const char *environment_search_path(const struct plan_request *request) {
    const struct rule reading = { .scheme = SCHEME_ENV, .actions = ACTION_READ, .word = "PATH" };
    bool withheld = request->payload || authority_forbids(&request->manifest->authority, &reading);
    const char *callers = withheld ? NULL : environment_get(request->environment, "PATH");
    return callers ? callers : TABLE_SYSTEM_PATH;
}

static void set(struct planner *p, const char *assignment) {
    size_t len = strcspn(assignment, "=") + 1;
    VEC_FOR (earlier, &p->plan->envp) {
        if (strncmp(*earlier, assignment, len) == 0) {
            *earlier = assignment;
            return;
        }
    }
    VEC_PUSH(p->arena, &p->plan->envp, assignment);
}

/* Compares two places in one list of assignments: by name, and then by position. */
static int by_name(const void *left, const void *right) {
    const char **a = *(const char **const *)left;
    const char **b = *(const char **const *)right;
    int order = strncmp(*a, *b, strcspn(*a, "=") + 1);
    return order ? order : (a > b) - (a < b);
}

/* As set() for each in turn, which would take seconds for all that a manifest can hold. */
static void set_all(struct planner *p, const string_vec *assignments) {
    string_vec *envp = &p->plan->envp;
    VEC_FOR (assignment, assignments)
        VEC_PUSH(p->arena, envp, *assignment);
    const char ***places = arena_alloc(p->arena, envp->len, sizeof *places);
    for (size_t i = 0; i < envp->len; i++)
        places[i] = &envp->items[i];
    qsort(places, envp->len, sizeof *places, by_name);
    for (size_t i = envp->len - 1; i > 0; i--) {
        if (strncmp(*places[i - 1], *places[i], strcspn(*places[i], "=") + 1) == 0) {
            *places[i - 1] = *places[i];
            *places[i] = NULL;
        }
    }
    size_t kept = 0;
    VEC_FOR (assignment, envp)
        if (*assignment)
            envp->items[kept++] = *assignment;
    envp->len = kept;
}

void environment_offer(struct planner *p, const char *name, const char *value) {
    const char *assignment = arena_printf(p->arena, "%s=%s", name, value);
    VEC_FOR (own, &p->request->manifest->entry.env)
        if (strncmp(*own, assignment, strlen(name) + 1) == 0)
            return;
    set(p, assignment);
    strings_end(p->arena, &p->plan->envp);
}

static bool is_passed(const struct planner *p, const char *name) {
    const struct rule request = { .scheme = SCHEME_ENV, .actions = ACTION_READ, .word = name };
    /* These describe descriptors of the caller's, which the program does not get. */
    if (text_equal(name, "LISTEN_FDS") || text_equal(name, "LISTEN_PID") ||
        text_equal(name, "LISTEN_FDNAMES"))
        return false;
    if (ambient_share_of(&request) == AMBIENT_WHOLE)
        return !authority_forbids(p->authority, &request);
    return authority_decide(p->authority, &request).allowed;
}

const char *environment_path(const struct planner *p) {
    const char *path = is_passed(p, "PATH") ? environment_get(p->request->environment, "PATH") : NULL;
    path = manifest_search_path(p->request->manifest, path ? path : environment_search_path(p->request));
    return portal_has_command(p->authority)
               ? arena_printf(p->arena, PLAN_COMMANDS "%s%s", *path ? ":" : "", path)
               : path;
}

/* The caller's home, if the program was granted something that it will look for there. Otherwise the private
 * /tmp, where the caches that programs write to their home do no harm. */
static const char *choose_home(struct planner *p) {
    const char *home = p->request->anchors.home;
    VEC_FOR (grant, &p->plan->paths.grants) {
        const char *rest =
            home && grant->rule->path.text && !grant->rule->at.text ? path_within(grant->path, home) : NULL;
        if (rest && (grant->rule->path.anchor == ANCHOR_HOME || *rest == '.' || *rest == '\0'))
            return home;
    }
    return "/tmp";
}

/* As systemd passes sockets. The program is the first child of init. */
static void announce_listeners(struct planner *p) {
    const char *names = NULL;
    VEC_FOR (rule, &p->plan->listeners)
        names = names ? arena_printf(p->arena, "%s:%s", names, rule->listener) : rule->listener;
    if (!names)
        return;
    set(p, "LISTEN_PID=2");
    set(p, arena_printf(p->arena, "LISTEN_FDS=%zu", p->plan->listeners.len));
    set(p, arena_printf(p->arena, "LISTEN_FDNAMES=%s", names));
}

int environment_make(struct planner *p, __attribute__((unused)) struct err *e) {
    const struct manifest *manifest = p->request->manifest;
    set(p, "PATH=");
    set(p, arena_printf(p->arena, "HOME=%s", choose_home(p)));
    for (char *const *entry = p->request->environment; *entry; entry++) {
        size_t len = strcspn(*entry, "=");
        if ((*entry)[len] && is_passed(p, arena_strndup(p->arena, *entry, len)))
            set(p, *entry);
    }
    set_all(p, &manifest->entry.env);
    set(p, arena_printf(p->arena, "PATH=%s", environment_path(p)));
    announce_listeners(p);

    const char *others = environment_get(strings_end(p->arena, &p->plan->envp), "LD_LIBRARY_PATH");
    if (p->plan->paths.is_bundled)
        set(p, arena_printf(p->arena, "LD_LIBRARY_PATH=%s%s%s",
                            path_join(p->arena, manifest->entry.root.text, ".ambit/lib"), others ? ":" : "",
                            others ? others : ""));
    strings_end(p->arena, &p->plan->envp);
    return 0;
}
