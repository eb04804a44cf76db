/* What Cocoon forbids, as rules. Ambit may forbid more, but never less. */
#include "base/text.h"
#include "helpers/import/cocoon_authority.h"

enum presence cocoon_presence(const char *scheme) {
    static const struct {
        const char *scheme;
        enum presence presence;
    } known[] = {
        { "time", PRESENCE_ALWAYS },   { "rand", PRESENCE_ALWAYS }, { "proc", PRESENCE_PARTLY },
        { "memory", PRESENCE_PARTLY }, { "sudo", PRESENCE_NEVER },  { "kernel", PRESENCE_NEVER },
    };
    for (size_t i = 0; i < COUNT(known); i++)
        if (text_equal(known[i].scheme, scheme))
            return known[i].presence;
    return PRESENCE_UNKNOWN;
}

/* A permission's action picks the rows that share a bit with it or, if none does, all of its scheme. */
static const struct row {
    const char *scheme;
    unsigned actions;
    const char *rule;
    const char *everything; /* what "*" stands for */
} rows[] = {
    { "file", ACTION_READ | ACTION_WRITE, "file readwrite", "/**" },
    { "file", ACTION_SPAWN, "process spawn", "/**" },
    { "tcp", ACTION_CONNECT, "tcp connect", "*:*" },
    { "udp", ACTION_CONNECT, "udp connect", "*:*" },
    { "network", ACTION_CONNECT, "tcp connect", "*:*" },
    { "network", ACTION_CONNECT, "udp connect", "*:*" },
    { "log", ACTION_READ, "log read", "*" },
    { "log", ACTION_WRITE, "log write", "*" },
    { "device", ACTION_READ | ACTION_WRITE, "device readwrite", "/dev/**" },
    { "sys", ACTION_READ, "sys read", "/sys/**" },
};

static const char *target_of(struct draft *d, const struct row *row, const char *target) {
    bool is_path = row->everything[0] == '/';
    if (text_equal(target, "*") || (is_path && text_equal(target, "/**")))
        return row->everything;
    if (is_path)
        return draft_path(d, target);
    bool lacks_port = row->actions == ACTION_CONNECT && (!strchr(target, ':') || text_ends_with(target, "]"));
    return draft_word(lacks_port ? arena_printf(d->arena, "%s:*", target) : target);
}

static int deny_row(struct draft *d, const struct row *row, const struct permission *p, struct err *e) {
    const char *target = target_of(d, row, p->target);
    const char *rule = row->rule;
    bool is_exact = (p->actions & row->actions) == row->actions;
    if (!target)
        return err_set(e, "Ambit has no target like '%s'", p->target);
    if (text_equal(row->rule, "file readwrite") &&
        (p->actions == ACTION_READ || p->actions == ACTION_WRITE)) {
        rule = p->actions == ACTION_READ ? "file read" : "file write";
        is_exact = true;
    }
    return draft_deny(d, is_exact ? NOTE_KEPT : NOTE_CHANGED, p->key,
                      arena_printf(d->arena, "%s %s", rule, target), e);
}

int cocoon_deny(const struct cocoon *c, const struct permission *p, struct err *e) {
    unsigned known = 0;
    for (const struct row *row = rows; row < rows + COUNT(rows); row++)
        known |= text_equal(row->scheme, p->scheme) ? row->actions : 0;
    if (!known && cocoon_presence(p->scheme) != PRESENCE_NEVER)
        return err_set(e, "no rule takes '%s' away from a program", p->scheme);
    if (!known)
        draft_note(c->draft, NOTE_IMPLIED, p->key, "an imported capsule is never granted '%s'", p->scheme);
    unsigned picked = p->actions & known ? p->actions : known;
    for (const struct row *row = rows; row < rows + COUNT(rows); row++)
        if (text_equal(row->scheme, p->scheme) && (row->actions & picked) &&
            deny_row(c->draft, row, p, e) < 0)
            return -1;
    return 0;
}
