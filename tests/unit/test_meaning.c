/* Decisions against brute force. Each universe is a small grid of points, with a stand-in for "any other"
 * value wherever a rule can be broad. Which points a rule has is spelled out here, not computed by the code
 * under test. */
#include "rules.h"

#include "dice.h"
#include "policy/meaning.h"

enum { AXES = 3, AXIS_MAX = 12, ROUNDS = 4000 };

/* Part of a rule's text, and for each role the values that it selects on some axes. Values are letters; an
 * axis that a part leaves NULL is not narrowed, and a role that it leaves out is as for an allow. */
struct part {
    const char *text;
    const char *values[3][AXES];
};

struct universe {
    const char *axes[AXES];
    const struct part *heads, *tails;
    size_t head_count, tail_count;
    const char *joint;
};

/* Axes: action; place, where a is /a, b is /a/b, c is beneath that, d is elsewhere in /a, e is /ab, f is any
 * other path, h is ~/a and i is beneath that; and one that is unused. */
static const struct part file_actions[] = {
    { "file read", { { "r" } } },
    { "file write", { { "w" } } },
    { "file readwrite", { { "rw" } } },
};
static const struct part file_paths[] = {
    { "/**", { { NULL, "abcdef" } } },
    { "/a/**", { { NULL, "abcd" } } },
    { "/a", { { NULL, "a" }, [ROLE_DENY] = { NULL, "abcd" } } },
    { "/a/b/**", { { NULL, "bc" } } },
    { "/a/b", { { NULL, "b" }, [ROLE_DENY] = { NULL, "bc" } } },
    { "/ab", { { NULL, "e" } } },
    { "~/a/**", { { NULL, "hi" } } },
    { "~/a", { { NULL, "h" }, [ROLE_DENY] = { NULL, "hi" } } },
};
static const struct universe files = { { "rw", "abcdefhi", "-" }, file_actions,      file_paths,
                                       COUNT(file_actions),       COUNT(file_paths), " " };

/* Axes: name, where a is a.test, x is x.a.test, L is localhost, y is another beneath a.test, o is any other
 * and - is none; address, where 0 and 1 are 10.0.0.0 and 10.0.0.1, v is another private one, p is 192.0.2.1,
 * q is another public one, 6 is public IPv6, u is private IPv6, l is 127.0.0.1, m is ::1 with the rest of
 * loopback, k is link-local and - is none; and port, where 9 is any other. */
#define ADDRESSES "01vpq6ulmk-"
static const struct part tcp_hosts[] = {
    { "tcp connect a.test", { { "a", "01vpq6u-" }, { "a", ADDRESSES }, { "a", "-" } } },
    { "tcp connect x.a.test", { { "x", "01vpq6u-" }, { "x", ADDRESSES }, { "x", "-" } } },
    { "tcp connect *.a.test", { { "xy", "pq6-" }, { "xy", ADDRESSES }, { "xy", "-" } } },
    { "tcp connect *", { { NULL, "pq6-" }, { NULL, ADDRESSES } } },
    { "tcp connect 10.0.0.0", { { NULL, "0" }, [ROLE_REQUEST] = { "-", "0" } } },
    { "tcp connect 10.0.0.1", { { NULL, "1" }, [ROLE_REQUEST] = { "-", "1" } } },
    { "tcp connect 10.0.0.0/31", { { NULL, "01" }, [ROLE_REQUEST] = { "-", "01" } } },
    { "tcp connect 192.0.2.1", { { NULL, "p" }, [ROLE_REQUEST] = { "-", "p" } } },
    { "tcp connect 127.0.0.1", { { NULL, "l" }, [ROLE_REQUEST] = { "-", "l" } } },
    { "tcp connect 169.254.0.0/16", { { NULL, "k" }, [ROLE_REQUEST] = { "-", "k" } } },
    { "tcp connect 0.0.0.0/0", { { NULL, "01vpq" }, { NULL, "01vpqlk" }, { "-", "01vpq" } } },
    { "tcp connect localhost", { { NULL, "lm" }, [ROLE_REQUEST] = { "L", "lm" } } },
};
static const struct part tcp_ports[] = {
    { "1", { { NULL, NULL, "1" } } },    { "2", { { NULL, NULL, "2" } } },
    { "3", { { NULL, NULL, "3" } } },    { "1-2", { { NULL, NULL, "12" } } },
    { "2-3", { { NULL, NULL, "23" } } }, { "1-3", { { NULL, NULL, "123" } } },
    { "*", { { NULL, NULL, "1239" } } },
};
static const struct universe connections = {
    { "axyoL-", ADDRESSES, "1239" }, tcp_hosts, tcp_ports, COUNT(tcp_hosts), COUNT(tcp_ports), ":"
};

struct points {
    bool has[AXIS_MAX][AXIS_MAX][AXIS_MAX];
};

static bool selects(const struct part *part, enum role role, const char point[AXES]) {
    if (role == ROLE_DENY && strstr(part->text, "localhost") && point[0] == 'L')
        return true; /* denied by name, besides by address */
    const char *const *values = part->values[part->values[role][1] ? role : ROLE_ALLOW];
    for (size_t axis = 0; axis < AXES; axis++)
        if (values[axis] && !strchr(values[axis], point[axis]))
            return false;
    return true;
}

/* Picks a rule, and marks its points as present, or for a deny as absent. */
static const char *roll_rule(struct arena *a, uint64_t *seed, const struct universe *u, enum role role,
                             struct points *points) {
    const struct part *head = &u->heads[dice_roll(seed, u->head_count)];
    const struct part *tail = &u->tails[dice_roll(seed, u->tail_count)];
    for (size_t i = 0; u->axes[0][i]; i++) {
        for (size_t j = 0; u->axes[1][j]; j++) {
            for (size_t k = 0; u->axes[2][k]; k++) {
                const char point[AXES] = { u->axes[0][i], u->axes[1][j], u->axes[2][k] };
                if (selects(head, role, point) && selects(tail, role, point))
                    points->has[i][j][k] = role != ROLE_DENY;
            }
        }
    }
    return arena_printf(a, "%s%s%s", head->text, u->joint, tail->text);
}

static const char *roll_authority(struct arena *a, uint64_t *seed, const struct universe *u,
                                  struct points *points) {
    const char *text = "";
    for (unsigned n = dice_roll(seed, 10); n > 0; n--)
        text = arena_printf(a, "%s%s;", text, roll_rule(a, seed, u, ROLE_ALLOW, points));
    for (unsigned n = dice_roll(seed, 3); n > 0; n--)
        text = arena_printf(a, "%s!%s;", text, roll_rule(a, seed, u, ROLE_DENY, points));
    return text;
}

static bool is_subset(const struct points *inner, const struct points *outer) {
    for (size_t i = 0; i < sizeof inner->has; i++)
        if (((const bool *)inner)[i] && !((const bool *)outer)[i])
            return false;
    return true;
}

static void check_decisions(const struct universe *u) {
    uint64_t seed = 2;
    unsigned allowed = 0;
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_ARENA struct arena a = { 0 };
        struct points held = { 0 };
        struct points asked = { 0 };
        const char *rules = roll_authority(&a, &seed, u, &held);
        const char *text = roll_rule(&a, &seed, u, ROLE_REQUEST, &asked);
        struct authority authority = authority_from(&a, rules);
        struct rule request = rule_from(&a, text);
        if (authority_decide(&authority, &request).allowed != is_subset(&asked, &held))
            fail_msg("'%s' under '%s'", text, rules);
        allowed += is_subset(&asked, &held);
    }
    assert_in_range(allowed, ROUNDS / 10, ROUNDS * 9 / 10);
}

TEST(broad_requests_match_brute_force) {
    check_decisions(&files);
    check_decisions(&connections);
}

TEST(single_connections_match_brute_force) {
    static const char *const names[] = { "a.test", "x.a.test", "z.y.a.test", "xa.test", "localhost", NULL };
    static const char *const addresses[] = { "10.0.0.0",  "10.0.0.1",      "100.64.0.1", "192.0.2.1",
                                             "192.0.2.2", "[2001:db8::1]", "[fd00::1]",  "127.0.0.1",
                                             "[::1]",     "169.254.0.1",   NULL };
    static const uint16_t ports[] = { 1, 2, 3, 65535 };
    uint64_t seed = 3;
    for (int round = 0; round < ROUNDS / 10; round++) {
        AUTO_ARENA struct arena a = { 0 };
        struct points held = { 0 };
        const char *rules = roll_authority(&a, &seed, &connections, &held);
        struct authority authority = authority_from(&a, rules);
        for (size_t n = 0; n < COUNT(names) * COUNT(addresses) - 1; n++) {
            size_t i = n / COUNT(addresses);
            size_t j = n % COUNT(addresses);
            size_t k = dice_roll(&seed, COUNT(ports));
            if (connections.axes[0][i] == 'L' && !addresses[j])
                continue; /* not one point: it stands for all of loopback */
            struct rule request = connection_to(names[i], addresses[j], ports[k]);
            if (authority_decide(&authority, &request).allowed != held.has[i][j][k])
                fail_msg("name %zu, address %zu, port %u under '%s'", i, j, ports[k], rules);
        }
    }
}

static void gather(struct arena *a, const rule_vec *rules, enum role role, region_vec *out) {
    VEC_FOR (rule, rules) {
        struct meaning meaning;
        meaning_of(rule, role, &meaning);
        VEC_FOR (region, &meaning)
            VEC_PUSH(a, out, *region);
    }
}

/* The comparison that region.h describes. */
static bool expands(struct arena *a, const struct authority *old, const struct authority *new) {
    region_vec granted = { 0 };
    region_vec was_denied = { 0 };
    region_vec denied = { 0 };
    region_vec no_news = { 0 };
    gather(a, &new->allow, ROLE_ALLOW, &granted);
    gather(a, &old->deny, ROLE_DENY, &was_denied);
    gather(a, &new->deny, ROLE_DENY, &denied);
    gather(a, &new->deny, ROLE_DENY, &no_news);
    gather(a, &old->allow, ROLE_ALLOW, &no_news);
    VEC_FOR (region, &granted) {
        if (!region_is_covered(region, no_news.items, no_news.len))
            return true;
        struct region both;
        VEC_FOR (deny, &was_denied)
            if (region_intersect(region, deny, &both) && !region_is_covered(&both, denied.items, denied.len))
                return true;
    }
    return false;
}

TEST(regions_compare_authorities_exactly) {
    uint64_t seed = 4;
    unsigned expansions = 0;
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct universe *u = round % 2 ? &files : &connections;
        struct points before = { 0 };
        struct points after = { 0 };
        const char *old_rules = roll_authority(&a, &seed, u, &before);
        const char *new_rules = roll_authority(&a, &seed, u, &after);
        struct authority old = authority_from(&a, old_rules);
        struct authority new = authority_from(&a, new_rules);
        if (expands(&a, &old, &new) == is_subset(&after, &before))
            fail_msg("from '%s' to '%s'", old_rules, new_rules);
        expansions += !is_subset(&after, &before);
    }
    assert_in_range(expansions, ROUNDS / 10, ROUNDS * 9 / 10);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(broad_requests_match_brute_force),
        cmocka_unit_test(single_connections_match_brute_force),
        cmocka_unit_test(regions_compare_authorities_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
