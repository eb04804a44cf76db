/* Questions about paths, answered from the table that a run would mount. A path is followed through the
 * sandbox's own tree, as a program's would be. The view says yes or no, and the rows name the rule. */
#include "plan/answer.h"

#include "base/path.h"
#include "base/text.h"
#include "paths/reach.h"
#include "policy/ambient.h"
#include "policy/target.h"

enum { MAX_INTERPRETERS = 6 };

/* Where a path leads. */
struct spot {
    const struct node *node; /* the deepest on the way */
    const char *rest;        /* what is missing beneath that */
    struct path_use use;     /* of the object there; where nothing is shown, of the host's with that path */
    struct host_object host;
};

static struct spot find_spot(const struct inquiry *q, const char *path, unsigned actions) {
    struct spot spot = { .rest = path };
    spot.node = view_follow(&q->plan->paths.view, &spot.rest);
    if (!spot.node) /* a loop of links */
        spot = (struct spot){ q->plan->paths.view.root, .rest = path + 1 };
    const char *place = path_resolve(q->arena, spot.node->path, spot.rest);
    spot.host =
        host_find(q->arena, spot.node->host ? path_resolve(q->arena, spot.node->host, spot.rest) : place);
    bool is_own =
        spot.node->is_own || (actions == ACTION_SPAWN && !spot.node->host && node_holds_files(spot.node));
    spot.use = (struct path_use){ is_own ? node_object(q->arena, spot.node, spot.rest) : spot.host.real,
                                  place, actions, false };
    return spot;
}

/* For a missing name: could it be used if it were there, or be created? */
static bool is_permitted(const struct inquiry *q, const struct spot *spot) {
    const struct node *node = spot->node;
    unsigned actions = spot->use.actions;
    if (!node_holds_files(node) || (node_actions(node) & actions) != actions ||
        (node->kind == NODE_FOLDER && (actions & ACTION_WRITE)))
        return false;
    return !*spot->rest ||
           (node->type == S_IFDIR && !strstr(arena_printf(q->arena, "/%s/", spot->rest), "/../") &&
            !table_denial(&q->plan->paths, spot->use));
}

/* The place of a denied name that the host lacks as yet, beneath a node that shows an object. */
static const char *denied_name_in(const struct inquiry *q, const struct node *node, unsigned actions) {
    const char *object = node_object(q->arena, node, "");
    VEC_FOR (row, &q->plan->paths.rows) {
        const char *rest =
            row->kind == ROW_DENY && (row->actions & actions) ? path_within(row->object, object) : NULL;
        const struct spot spot =
            rest ? find_spot(q, path_join(q->arena, node->path, rest), actions) : (struct spot){ 0 };
        if (rest && *spot.rest && text_equal(spot.use.object, row->object))
            return spot.use.place;
    }
    return NULL;
}

/* A place at or beneath `top` where the actions are not permitted, or NULL. Links lead elsewhere, but those
 * to write-only grants stand for them. What the sandbox makes up can be read, and holds no program. */
static const char *denied_part(const struct inquiry *q, const struct node *top, unsigned actions) {
    for (const struct node *node = top; node && path_within(node->path, top->path); node = node_after(node)) {
        bool is_write_only =
            node->kind == NODE_LINK && node->wanted_by && path_within(node->text, VIEW_WRITE_ONLY);
        const char *part = NULL;
        if (is_write_only) {
            part = denied_part(q, view_find(&q->plan->paths.view, node->text), actions);
            part = part ? path_join(q->arena, node->path, path_within(part, node->text)) : NULL;
        } else if (node_holds_files(node)
                       ? !is_permitted(q, &(struct spot){ node, "", .use.actions = actions })
                       : node->kind != NODE_LINK && (actions & ACTION_WRITE))
            part = node->path;
        else if (node_holds_files(node) && (node == top || !node_continues(node)))
            part = denied_name_in(q, node, actions);
        if (part)
            return part;
    }
    return NULL;
}

/* Names the deny that is in the way, if one is. */
static struct answer denied(const struct inquiry *q, const struct spot *spot) {
    struct path_use use = spot->use;
    bool is_covered = spot->node->kind == NODE_COVER;
    use.actions |= is_covered || use.actions == ACTION_SPAWN ? ACTION_READ : 0;
    const struct path_row *deny = table_denial(&q->plan->paths, use);
    if (deny && !deny->rule)
        return (struct answer){ .reason = "no rule reaches Ambit's own state" };
    bool is_cut = is_covered || ((spot->use.actions & ACTION_SPAWN) && (spot->node->access & ACCESS_NO_EXEC));
    return (struct answer){ .rule = deny ? deny->rule : NULL,
                            .reason = !deny && is_cut ? "a deny rule covers it" : NULL };
}

/* `yes`, unless the question is about a tree and some of it is not permitted. */
static struct answer for_all_of(const struct inquiry *q, const struct spot *spot, struct answer yes) {
    const char *part = NULL;
    if (q->question->path.tree)
        part = *spot->rest ? NULL : denied_part(q, spot->node, spot->use.actions);
    if (!part)
        return yes;
    const struct spot at = find_spot(q, part, spot->use.actions);
    const char *rest = path_within(part, spot->use.place);
    struct answer no = denied(q, &at);
    no.part = rest && !path_within(q->path, VIEW_WRITE_ONLY) && !yes.seen_as
                  ? path_join(q->arena, q->path, rest)
                  : part;
    return no;
}

static bool shows_payload(const struct inquiry *q, const struct spot *spot) {
    return q->plan->payload && spot->node->host && path_within(spot->node->host, q->plan->payload);
}

static bool is_in_payload(const struct inquiry *q, const struct spot *spot) {
    return shows_payload(q, spot) && path_within(spot->use.place, q->request->manifest->entry.root.text);
}

static struct answer allowed_here(const struct inquiry *q, const struct spot *spot) {
    const struct path_row *row = table_grant(&q->plan->paths, spot->use);
    if (row && row->rule && !row->is_implied)
        return (struct answer){ true, .rule = row->rule };
    if (spot->use.actions == ACTION_SPAWN)
        return (struct answer){ true, .reason =
                                          "the entry program, and the interpreters of permitted programs, "
                                          "may be executed once any spawn rule allows children" };
    if (shows_payload(q, spot))
        return (struct answer){ true, .reason = "it is in the payload" };
    return (struct answer){ true, .reason = spot->node->access & ACCESS_DEVICE
                                                ? "every sandbox has this device"
                                            : row ? "it comes with a program that may be executed"
                                                  : "Ambit puts it there" };
}

/* The path is the host's side of a rule with at=. */
static bool find_moved(const struct inquiry *q, const struct spot *spot, struct answer *out) {
    if (!text_equal(host_find(q->arena, q->path).real, spot->use.object))
        return false;
    VEC_FOR (row, &q->plan->paths.rows) {
        const char *rest = row->kind == ROW_SHOWN && row->rule && row->rule->at.text
                               ? path_within(spot->use.object, row->object)
                               : NULL;
        const char *place = rest ? path_join(q->arena, row->rule->at.text, rest) : NULL;
        const struct spot moved = place ? find_spot(q, place, spot->use.actions) : (struct spot){ 0 };
        if (!place || !text_equal(moved.use.object, spot->use.object) || !is_permitted(q, &moved))
            continue;
        *out = for_all_of(q, &moved,
                          (struct answer){ true, row->rule,
                                           arena_printf(q->arena, "the program sees it only as %s", place),
                                           .seen_as = place });
        if (out->allowed)
            return true;
    }
    return out->part != NULL;
}

/* A path in the sandbox's own /tmp means the host's, if the host has something by that name. */
static const char *stand_in(const struct inquiry *q, const struct spot *spot) {
    const struct node *node = spot->node;
    const char *first = arena_strndup(q->arena, spot->rest, strcspn(spot->rest, "/"));
    bool is_private = node->kind == NODE_SCRATCH && (node->access & ACCESS_WRITE) &&
                      (!*first || host_find(q->arena, path_join(q->arena, node->path, first)).missing);
    if (node->kind == NODE_PROC || node->kind == NODE_PTYS || is_private)
        return "every sandbox has its own, which is not the host's";
    if (node->kind == NODE_TEXT && !*first && spot->use.actions == ACTION_READ)
        return "every sandbox has a made-up one, which is not the host's";
    return NULL;
}

static struct answer for_want_of_rule(const struct inquiry *q, const struct spot *spot) {
    static const struct rule runtime = { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" };
    struct rule *wanted = ARENA_NEW(q->arena, struct rule);
    *wanted = (struct rule){ table_scheme_of(spot->host.real), spot->use.actions,
                             .path = { ANCHOR_ROOT, spot->host.real, q->question->path.tree } };
    if (path_within(spot->host.real, "/proc") ||
        (wanted->scheme == SCHEME_SYS && (wanted->actions & ACTION_WRITE)))
        return (struct answer){ .reason = "no rule can grant it" };
    if (!q->plan->wasi && !q->plan->paths.has_runtime && wanted->actions == ACTION_READ &&
        ambient_is_runtime(spot->host.real))
        return (struct answer){ .remedy = &runtime };
    if (!spot->node->host && spot->host.links.len)
        wanted->path.text = spot->use.place; /* so that the link is shown too */
    if (spot->host.missing && (wanted->actions & ACTION_WRITE) && !wanted->path.tree)
        wanted->path = (struct path_target){ ANCHOR_ROOT, path_parent(q->arena, wanted->path.text), true };
    wanted->path.tree |= !spot->host.missing && S_ISDIR(spot->host.st.st_mode);
    return (struct answer){ .remedy = wanted };
}

/* A rule whose path is missing would allow it, were it there. But the program cannot create it. */
static bool is_only_missing(const struct path_row *row, const struct spot *spot) {
    return row && row->kind == ROW_UNSHOWN && spot->host.missing &&
           (row->actions & spot->use.actions) == spot->use.actions;
}

static struct answer judge_file(const struct inquiry *q, const struct spot *spot) {
    if ((spot->node->host || spot->node->is_appdata) && is_permitted(q, spot))
        return for_all_of(q, spot, allowed_here(q, spot));
    struct answer answer = { 0 };
    if (!is_in_payload(q, spot) && find_moved(q, spot, &answer))
        return answer;
    if (stand_in(q, spot))
        return for_all_of(q, spot, (struct answer){ true, .reason = stand_in(q, spot) });
    answer = denied(q, spot);
    if (answer.rule || answer.reason)
        return answer;
    if (is_in_payload(q, spot))
        return (struct answer){ .reason = "the payload is read-only" };
    const struct path_row *row = table_grant(&q->plan->paths, spot->use);
    if (is_only_missing(row, spot)) {
        bool is_allowed = !(spot->use.actions & ACTION_WRITE) || !row->rule->optional;
        return (struct answer){ is_allowed, is_allowed ? row->rule : NULL,
                                .reason = "the rule's path is missing on this host" };
    }
    answer = for_want_of_rule(q, spot);
    if (row && (row->actions & spot->use.actions) == spot->use.actions)
        answer.reason = "a rule grants the host's file, but this path does not lead to it in the sandbox";
    else if (spot->node->kind == NODE_FOLDER && !spot->node->host && !*spot->rest)
        answer.reason = "the program finds a folder there, but only with what it is given";
    return answer;
}

/* The secret or the log that the path stands for, unless the host has a file there. */
static bool find_named(const struct inquiry *q, const struct spot *spot, struct rule *out) {
    const struct plan_secret *secret = *spot->rest ? NULL : plan_secret_at(q->plan, spot->node);
    const char *vacant = *spot->rest && !q->question->path.tree && spot->use.actions == ACTION_READ
                             ? path_within(spot->use.place, PLAN_SECRETS)
                             : NULL;
    const char *written = path_within(spot->use.place, PLAN_LOG_WRITE);
    const char *read = path_within(spot->use.place, PLAN_LOG_READ);
    struct err invalid;
    if (secret || vacant)
        *out = (struct rule){ SCHEME_SECRET, ACTION_READ, .word = secret ? secret->name : vacant };
    else
        *out = (struct rule){ SCHEME_LOG, read ? ACTION_READ : ACTION_WRITE,
                              .word = read ? arena_strndup(q->arena, read, strcspn(read, "/")) : written };
    return secret || (out->word && spot->host.missing && target_check_label(out->word, &invalid) == 0);
}

static struct answer judge_named(const struct inquiry *q, const struct rule *request) {
    if (q->question->actions != request->actions)
        return (struct answer){ .reason = request->scheme == SCHEME_SECRET
                                              ? "a secret's file is read-only"
                                              : "a log is only written in " PLAN_LOG_WRITE
                                                ", and only read in " PLAN_LOG_READ };
    const struct decision decision = authority_decide(q->authority, request);
    return (struct answer){ decision.allowed, decision.rule, .remedy = decision.rule ? NULL : request };
}

struct answer answer_file(const struct inquiry *q) {
    const struct spot spot = find_spot(q, q->path, q->question->actions);
    struct rule *named = ARENA_NEW(q->arena, struct rule);
    if (q->plan->wasi && !wasi_reaches(q->plan, spot.use.place) && !*spot.rest)
        return (struct answer){ .reason = "it is in no folder that the WebAssembly module is handed" };
    if (find_named(q, &spot, named))
        return judge_named(q, named);
    struct answer answer = judge_file(q, &spot);
    bool is_own = spot.node->kind == NODE_PROC || spot.node->kind == NODE_TEXT || spot.node->is_appdata ||
                  is_in_payload(q, &spot);
    answer.path = is_own || text_equal(spot.host.real, q->path) ? NULL : spot.host.real;
    return answer;
}

/* The interpreter or loader without which the program does not start, if it may not be executed. Or NULL. */
static const char *missing_interpreter(const struct inquiry *q, struct spot spot) {
    for (int depth = 0; depth <= MAX_INTERPRETERS && !*spot.rest && spot.node->type == S_IFREG; depth++) {
        struct program program;
        struct err unreadable;
        if (host_resolver.read_program(&host_resolver, q->arena, spot.host.real, &program, &unreadable) < 0 ||
            !program.interpreter)
            break;
        spot = find_spot(q, path_resolve(q->arena, q->plan->cwd, program.interpreter), ACTION_SPAWN);
        if (*spot.rest || !is_permitted(q, &spot))
            return program.interpreter;
    }
    return NULL;
}

static struct answer judge_spawn(const struct inquiry *q, const struct spot *spot) {
    if (!q->plan->paths.may_spawn || !is_permitted(q, spot)) {
        struct answer answer = denied(q, spot);
        const struct path_row *row = table_grant(&q->plan->paths, spot->use);
        if (!answer.rule && !answer.reason && is_only_missing(row, spot))
            return (struct answer){ true, row->rule, .reason = "it is missing on this host" };
        answer.remedy = answer.rule || answer.reason ? NULL : q->question;
        return answer;
    }
    const char *interpreter = missing_interpreter(q, *spot);
    if (!interpreter)
        return for_all_of(q, spot, allowed_here(q, spot));
    const struct spot needed = find_spot(q, path_resolve(q->arena, q->plan->cwd, interpreter), ACTION_SPAWN);
    struct answer answer = denied(q, &needed);
    struct rule *remedy = ARENA_NEW(q->arena, struct rule);
    *remedy =
        (struct rule){ SCHEME_PROCESS, ACTION_SPAWN,
                       .path = { ANCHOR_ROOT, path_resolve(q->arena, q->plan->cwd, interpreter), false } };
    answer.remedy = answer.rule || answer.reason ? NULL : remedy;
    answer.reason = arena_printf(q->arena, "its interpreter '%s' may not be executed", interpreter);
    return answer;
}

struct answer answer_spawn(const struct inquiry *q) {
    const struct spot spot = find_spot(q, q->path, ACTION_SPAWN);
    struct answer answer = judge_spawn(q, &spot);
    answer.path = text_equal(spot.use.place, q->path) ? NULL : spot.use.place;
    return answer;
}

struct answer answer_socket(const struct inquiry *q) {
    const struct path_table *table = &q->plan->paths;
    struct spot spot = find_spot(q, q->path, q->question->actions);
    spot.use = (struct path_use){ spot.host.real, NULL, q->question->actions, q->question->path.tree };
    if (spot.node->kind == NODE_LISTENER && !*spot.rest && q->question->actions == ACTION_CONNECT)
        return (struct answer){ true, .reason = "it is the sandbox's own socket, on which Ambit listens" };
    const struct path_row *row = table_grant(table, spot.use);
    if (row && !reach_holds(q->arena, table, spot.use) && !table_denial(table, spot.use))
        spot.use.actions = ACTION_READ; /* no socket can be reached in what is covered */
    const struct path_row *deny = table_denial(table, spot.use);
    struct answer answer = denied(q, &spot);
    bool is_denied = answer.rule || answer.reason;
    if (row && !is_denied)
        answer = (struct answer){ true, .rule = row->rule };
    else if (!answer.reason && spot.node->kind == NODE_SCRATCH && stand_in(q, &spot))
        return (struct answer){ true, .reason = stand_in(q, &spot) };
    answer.part = deny && spot.use.is_tree && path_within(deny->object, spot.host.real) ? deny->object : NULL;
    answer.remedy = row || is_denied ? NULL : q->question;
    answer.path = text_equal(spot.host.real, q->path) ? NULL : spot.host.real;
    return answer;
}
