/* The diff against brute force. Random authorities are drawn from a small universe of rules, and
 * authority_decide() is asked about a request from every part of it that rules can tell apart. */
#include "dice.h"
#include "rules.h"

#include "base/path.h"
#include "compare/diff.h"

#define PIN_A " pin=sha256/AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define PIN_B " pin=sha256/BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

enum { ROUNDS = 1500, PARTS = 4, CHOICES = 12 };

/* A text is one choice from each part in turn. The last part of a rule is its options. */
typedef const char *grammar[PARTS][CHOICES];

struct universe {
    grammar rules[3], requests[3];
    const char *addresses[CHOICES]; /* each request with a host name is also made with each of these */
};

/* A request beneath /s/a0 or /s/a/f counts too, since those may be folders on another host. */
static const struct universe paths = {
    .rules = { { { "file read ", "file write ", "file readwrite " },
                 { "/s/**", "/s/a/**", "/s/a/b/**", "/s/a-b/**", "/s/a0", "/s/a/f" },
                 { "" },
                 { "", " optional" } } },
    .requests = { { { "file read ", "file write " },
                    { "/s/z", "/s/a/z", "/s/a/b/z", "/s/a-b/z", "/s/a0", "/s/a0/z", "/s/a/f", "/s/a/f/z" },
                    { "" },
                    { "" } } },
};

static const struct universe words = {
    .rules = { { { "log read ", "log write ", "secret read ", "ipc call ", "ipc serve " },
                 { "a", "ab" },
                 { "" },
                 { "" } },
               { { "appdata readwrite " }, { "/a", "/b" }, { "" }, { "", " quota=1MiB", " quota=2MiB" } } },
    .requests = { { { "log read ", "log write ", "secret read ", "ipc call ", "ipc serve " },
                    { "a", "ab" },
                    { "" },
                    { "" } },
                  { { "appdata readwrite " }, { "/a", "/b" }, { "" }, { "" } } },
};

static const struct universe network = {
    .rules = { { { "tcp connect " },
                 { "*", "*.test", "a.test", "b.a.test", "8.0.0.0/30", "8.0.0.0/31", "8.0.0.2/31",
                   "10.0.0.0/8", "localhost" },
                 { ":1", ":2", ":1-2", ":2-3", ":*" },
                 { "" } },
               { { "tls connect " },
                 { "*", "*.test", "*.a.test", "a.test" },
                 { ":1", ":1-2", ":2-3" },
                 { "", PIN_A, PIN_B } } },
    .requests = { { { "tcp connect ", "tls connect " },
                    { "z.example", "z.test", "a.test", "b.a.test", "z.a.test", "127.0.0.1", "[::1]" },
                    { ":1", ":2", ":3", ":4" },
                    { "" } } },
    .addresses = { "8.0.0.0", "8.0.0.2", "9.0.0.0", "10.0.0.1", "192.168.0.1", "127.0.0.1",
                   "[64:ff9b::800:0]", "[64:ff9b::800:2]", "[64:ff9b::a00:1]" },
};

static const struct universe web = {
    .rules = { { { "http GET ", "http POST ", "http GET,POST ", "http * " },
                 { "https://a.test", "https://*.test" },
                 { "/**", "/a", "/a/**", "/a/b/**" },
                 { "", "", " rate=1/s", " rate=2/s", " rate=60/m", " auth=k", " auth=k header=X",
                   " auth=j rate=1/s", PIN_A } } },
    .requests = { { { "http GET ", "http POST ", "http PUT " },
                    { "https://a.test", "https://z.test" },
                    { "/z", "/a", "/a/z", "/a/b" },
                    { "" } } },
    .addresses = { "9.0.0.0", "10.0.0.1" },
};

static size_t choices_of(const char *const *part) {
    size_t count = 1;
    while (part[count])
        count++;
    return count;
}

static void add_requests(struct arena *a, const struct universe *u, const grammar g, rule_vec *out) {
    for (const char *const *verb = g[0]; *verb; verb++)
        for (const char *const *target = g[1]; *target; target++)
            for (const char *const *rest = g[2]; *rest; rest++) {
                struct rule request = rule_from(a, arena_printf(a, "%s%s%s", *verb, *target, *rest));
                VEC_PUSH(a, out, request);
                for (const char *const *text = u->addresses; request.endpoint.name && *text; text++) {
                    struct address address = address_from(*text);
                    request.endpoint.network = network_of(&address);
                    VEC_PUSH(a, out, request);
                }
            }
}

static void add_random_rule(struct arena *a, const struct universe *u, uint64_t *seed, struct authority *to) {
    const grammar *g = &u->rules[u->rules[1][0][0] ? dice_roll(seed, 2) : 0];
    bool is_deny = dice_roll(seed, 4) == 0;
    AUTO_BUF struct buf text = { 0 };
    for (size_t i = 0; i < (size_t)PARTS - is_deny; i++)
        buf_puts(&text, (*g)[i][dice_roll(seed, choices_of((*g)[i]))]);
    rule_vec *list = is_deny ? &to->deny : &to->allow;
    VEC_PUSH(a, list, rule_from(a, buf_text(&text)));
}

/* Keeps most of `from`, in reverse order, and adds up to `more` rules. */
static struct authority vary(struct arena *a, const struct universe *u, uint64_t *seed,
                             const struct authority *from, unsigned more) {
    struct authority to = { 0 };
    for (size_t i = from->allow.len; i-- > 0;)
        if (dice_roll(seed, 4))
            VEC_PUSH(a, &to.allow, from->allow.items[i]);
    for (size_t i = from->deny.len; i-- > 0;)
        if (dice_roll(seed, 4))
            VEC_PUSH(a, &to.deny, from->deny.items[i]);
    for (unsigned n = dice_roll(seed, more + 1); n > 0; n--)
        add_random_rule(a, u, seed, &to);
    return to;
}

static bool same_text(const char *a, const char *b) {
    return a && b ? text_equal(a, b) : a == b;
}

static bool is_looser(const struct rule *new, const struct rule *old) {
    struct rate n = new->rate;
    struct rate o = old->rate;
    return (old->pin && !same_text(old->pin, new->pin)) ||
           (o.count && (!n.count || n.count > o.count || n.count * o.period_s > o.count * n.period_s)) ||
           (old->quota_bytes && (!new->quota_bytes || new->quota_bytes > old->quota_bytes)) ||
           (new->auth && !(same_text(new->auth, old->auth) && same_text(new->header, old->header)));
}

/* Beneath a tree that is granted in any way, a deny of reading also stops writing. */
static bool is_covered(const struct authority *authority, const struct rule *request) {
    VEC_FOR (deny, &authority->deny) {
        if (deny->scheme != SCHEME_FILE || !(deny->actions & ACTION_READ) ||
            !path_within(request->path.text, deny->path.text))
            continue;
        VEC_FOR (rule, &authority->allow) {
            const char *rest = path_within(deny->path.text, rule->path.text);
            for (unsigned action = ACTION_READ; rest && *rest && action <= ACTION_WRITE; action++)
                if ((rule->actions & action) &&
                    !authority_forbids(authority,
                                       &(struct rule){ SCHEME_FILE, action, .path.text = rule->path.text }))
                    return true;
        }
    }
    return false;
}

static struct decision decide(const struct authority *authority, const struct rule *request) {
    struct decision decision = authority_decide(authority, request);
    decision.allowed &= !is_covered(authority, request);
    return decision;
}

/* TLS can be spoken over a granted connection. */
static bool permitted(const struct authority *old, const struct rule *request, const struct rule *by) {
    struct decision decision = decide(old, request);
    struct rule raw = *request;
    raw.scheme = SCHEME_TCP;
    if (!decision.rule && request->scheme == SCHEME_TLS)
        decision = decide(old, &raw);
    return decision.allowed && decision.rule && !is_looser(by, decision.rule);
}

/* Renaming what a request to write is about takes its folder too. A final "/z" stands for the folder before
 * it. */
static bool renames(const struct authority *authority, const struct rule *request) {
    AUTO_ARENA struct arena a = { 0 };
    if (!authority || request->scheme != SCHEME_FILE || request->actions != ACTION_WRITE)
        return false;
    struct rule beside = *request;
    beside.path.text =
        path_resolve(&a, request->path.text, text_ends_with(request->path.text, "/z") ? "../../z" : "../z");
    return decide(authority, request).allowed && decide(authority, &beside).allowed;
}

static bool gains(const rule_vec *requests, const struct authority *before, const struct authority *after,
                  const struct authority *ceiling) {
    VEC_FOR (request, requests) {
        struct decision now = decide(after, request);
        if (now.allowed && !permitted(before, request, now.rule) &&
            !(ceiling && permitted(ceiling, request, now.rule)))
            return true;
        if (renames(after, request) && !renames(before, request) && !renames(ceiling, request))
            return true;
    }
    return false;
}

/* A rule to write beneath a deny of reading gives nothing here. It would where its path is a link. */
static bool has_buried_grant(const struct authority *authority) {
    VEC_FOR (rule, &authority->allow)
        if (rule->scheme == SCHEME_FILE && (rule->actions & ACTION_WRITE) && is_covered(authority, rule))
            return true;
    return false;
}

static const char *text_of(struct arena *a, const struct authority *authority) {
    return diff_permission_text(
        a, &(struct manifest){ .authority = *authority, .update = { true, true, true } });
}

static void check_universe(const struct universe *u, uint64_t seed) {
    AUTO_ARENA struct arena lasting = { 0 };
    rule_vec requests = { 0 };
    for (size_t i = 0; u->requests[i][0][0]; i++)
        add_requests(&lasting, u, u->requests[i], &requests);
    const struct authority none = { 0 };
    unsigned expansions = 0;
    unsigned within = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct manifest before = { .authority = vary(&a, u, &seed, &none, 12) };
        const struct manifest after = { .authority = vary(&a, u, &seed, &before.authority, 2) };
        const struct authority ceiling = vary(&a, u, &seed, &after.authority, 3);
        struct diff diff;
        diff_manifests(&a, &before, &after, &(struct diff_context){ 0 }, &diff);
        bool stays = diff_update_stays_within(&before, &after, &ceiling, &(struct diff_context){ 0 });
        bool gained = gains(&requests, &before.authority, &after.authority, NULL);
        bool escaped = gains(&requests, &before.authority, &after.authority, &ceiling);
        bool is_needless = (diff.expands && !gained) || (!stays && !escaped);
        if ((gained && !diff.expands) || (escaped && stays) ||
            (is_needless && !has_buried_grant(&after.authority)))
            fail_msg("expands: %d, stays within: %d\nbefore:\n%safter:\n%sceiling:\n%s", diff.expands, stays,
                     text_of(&a, &before.authority), text_of(&a, &after.authority), text_of(&a, &ceiling));
        expansions += diff.expands;
        within += diff.expands && stays;
    }
    assert_in_range(expansions, ROUNDS / 5, ROUNDS * 4 / 5);
    assert_in_range(within, expansions / 10, expansions * 9 / 10);
}

TEST(paths_agree_with_brute_force) {
    check_universe(&paths, 1);
}

TEST(words_agree_with_brute_force) {
    check_universe(&words, 2);
}

TEST(connections_agree_with_brute_force) {
    check_universe(&network, 3);
}

TEST(urls_agree_with_brute_force) {
    check_universe(&web, 4);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(paths_agree_with_brute_force),
        cmocka_unit_test(words_agree_with_brute_force),
        cmocka_unit_test(connections_agree_with_brute_force),
        cmocka_unit_test(urls_agree_with_brute_force),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
