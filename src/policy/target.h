/* The kinds of target that a rule can have. Private to the rule parser. */
#pragma once

#include "policy/rule.h"
#include "policy/token.h"

/* One word of a rule, with what is needed to read it. */
struct rule_input {
    struct arena *arena;
    const char *cwd; /* NULL in a manifest */
    struct token token;
};

/* Each fills its own fields of a rule whose scheme and actions are set. */
typedef int target_parser(const struct rule_input *in, struct rule *rule, struct err *e);

target_parser target_file, target_program, target_socket, target_device, target_sys, target_appdata;
target_parser target_endpoint, target_url;
target_parser target_runtime, target_pick, target_variable, target_syscall, target_label, target_capsule;

void target_format(struct buf *out, const struct rule *rule);

/* A place inside the sandbox. *tree tells whether it was written as one. */
MUST_USE int target_parse_guest(const struct rule_input *in, struct guest_path *out, bool *tree,
                                struct err *e);

/* The name of a secret, log, listener or ipc endpoint: safe as a file name. */
MUST_USE int target_check_label(const char *text, struct err *e);
