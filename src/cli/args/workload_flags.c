#include "cli/args/workload_flags.h"

#include "base/text.h"
#include "sandbox/sandbox.h"
#include "target/anchors.h"

static int parse_rules(const struct args *args, const char *flag, const char *cwd, rule_vec *into,
                       struct err *e) {
    VEC_FOR (text, args_values(args, flag)) {
        struct rule rule;
        if (rule_parse(args->arena, *text, cwd, &rule, e) < 0 ||
            (text_equal(flag, "deny") && rule_check_deny(&rule, e) < 0))
            return err_wrap(e, "--%s '%s'", flag, *text);
        VEC_PUSH(args->arena, into, rule);
    }
    return 0;
}

int workload_flags_parse(const struct args *args, struct workload *out, struct err *e) {
    out->is_bare = args->operands.len == 0;
    out->request.anchors = anchors_of_caller(args->arena);
    if (out->is_bare && args->rest.len == 0) {
        err_fill(e, 0, "name a capsule or a folder, or put a command after '--'");
        return err_hint(e, "for example: ambit %s -- ls /", args->command->name);
    }
    const char *timeout = args_value(args, "timeout");
    if (timeout && duration_parse(timeout, &out->typed_resources.timeout_ms, e) < 0)
        return err_wrap(e, "--timeout");
    const char *memory = args_value(args, "memory");
    if (memory && size_parse(memory, &out->typed_resources.memory_bytes, e) < 0)
        return err_wrap(e, "--memory");
    const char *cwd = out->request.anchors.pwd;
    if (parse_rules(args, "allow", cwd, &out->typed.allow, e) < 0)
        return -1;
    return parse_rules(args, "deny", cwd, &out->typed.deny, e);
}

int workload_flags_open(const struct args *args, struct workload *workload, struct err *e) {
    workload->request.terminal = streams_terminal(args->arena);
    if (workload->is_bare)
        return workload_open_command(args->arena, &args->rest, workload, e);
    workload->request.args = args->rest;
    return workload_open_target(args->arena, args->operands.items[0], workload, e);
}
