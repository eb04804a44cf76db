#include "plan/syscalls.h"

#include <errno.h>
#include <sys/syscall.h>

#include "base/text.h"

/* Newer than Debian 12's headers. Their numbers are the same on every architecture. */
#ifndef SYS_fchmodat2
#define SYS_fchmodat2 452
#endif

static const char names[SYSCALL_LIMIT][28] = {
#include "plan/syscall_names.h"
};

#define ALLOW(name) [SYS_##name] = CALL_ALLOW,
#define TREAT(name, treatment) [SYS_##name] = CALL_##treatment,
static const struct syscall_table defaults = { {
#include "policy/syscalls.def"
} };

enum treatment syscalls_default(int number) {
    return defaults.treatment[number];
}

const char *syscall_name(int number) {
    return number >= 0 && number < SYSCALL_LIMIT && names[number][0] ? names[number] : NULL;
}

static int find_number(const struct rule *rule, struct err *e) {
    struct text_guess guess = { .typed = rule->word };
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        if (text_equal(names[number], rule->word))
            return number;
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        if (names[number][0])
            text_guess_offer(&guess, names[number]);
    err_fill(e, ENOSYS, "\"kernel call %s\": this machine has no such system call", rule->word);
    return text_guess_is_close(&guess) ? err_hint(e, "did you mean '%s'?", guess.best) : -1;
}

/* A rule lifts the checks that keep a program from kernel features, but none that enforce another scheme. */
static bool yields_to_rule(enum treatment treatment) {
    return treatment == CALL_DENY || treatment == CALL_ABSENT || treatment == CALL_UNSHARE ||
           treatment == CALL_PERSONALITY;
}

int syscalls_choose(const struct authority *authority, struct syscall_table *out, struct err *e) {
    *out = defaults;
    for (size_t number = 0; number < SYSCALL_LIMIT; number++)
        if (!names[number][0] && out->treatment[number] == CALL_DENY)
            out->treatment[number] = CALL_ABSENT;
    VEC_FOR (rule, &authority->allow) {
        if (rule->scheme != SCHEME_KERNEL)
            continue;
        int number = find_number(rule, e);
        if (number < 0)
            return -1;
        if (yields_to_rule(out->treatment[number]))
            out->treatment[number] = CALL_ALLOW;
    }
    VEC_FOR (rule, &authority->deny) {
        if (rule->scheme != SCHEME_KERNEL)
            continue;
        int number = find_number(rule, e);
        if (number < 0)
            return -1;
        if (number == SYS_execve || number == SYS_exit)
            return err_set(e, "no program can start with \"kernel call %s\" denied", rule->word);
        out->treatment[number] = defaults.treatment[number] == CALL_ABSENT ? CALL_ABSENT : CALL_DENY;
    }
    return 0;
}
