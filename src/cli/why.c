/* ambit why: would a run allow this, and which rule decides. */
#include <errno.h>
#include <unistd.h>

#include "base/color.h"
#include "base/text.h"
#include "cli/args/workload_flags.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "plan/answer.h"

/* A manifest may be meant for another host, so a granted path that this one lacks is only worth a warning. */
static int make_plan(struct arena *a, struct workload *workload, struct plan *plan, struct err *e) {
    if (plan_make(a, &workload->request, plan, e) == 0)
        return 0;
    struct err again;
    workload->request.skips_missing = true;
    if (e->code != ENOENT || plan_make(a, &workload->request, plan, &again) < 0)
        return err_wrap(e, "no run would start");
    err_say("warning: no run would start on this host: %s", e->msg);
    return 0;
}

static bool lists(struct arena *a, const rule_vec *rules, const char *text) {
    VEC_FOR (rule, rules)
        if (text_equal(rule_text(a, rule), text))
            return true;
    return false;
}

static const char *source_of(struct arena *a, const struct workload *workload, const struct answer *answer) {
    const struct authority *own = &workload->target.manifest.authority;
    const char *text = rule_text(a, answer->rule);
    if (workload->is_bare && answer->allowed && !lists(a, &workload->typed.allow, text))
        return "bare command";
    if (lists(a, answer->allowed ? &own->allow : &own->deny, text))
        return "manifest";
    return lists(a, answer->allowed ? &workload->typed.allow : &workload->typed.deny, text)
               ? "command line"
               : "operator's policy";
}

static void print(struct arena *a, const struct workload *workload, const struct rule *question,
                  const struct answer *answer, const char *source) {
    AUTO_BUF struct buf out = { 0 };
    color_printf(&out, STDOUT_FILENO, answer->allowed ? COLOR_GOOD : COLOR_BAD,
                 "%s:", answer->allowed ? "allowed" : "denied");
    text_printf(&out, " %s\n", rule_text(a, question));
    if (answer->path)
        text_printf(&out, "  the path leads to %s\n", answer->path);
    if (answer->part &&
        !text_equal(answer->part, path_target_expand(a, &question->path, &workload->request.anchors)))
        text_printf(&out, "  not all of it is allowed: %s is not\n", answer->part);
    if (answer->rule)
        text_printf(&out, "  by %s \"%s\", from the %s\n", answer->allowed ? "allow" : "deny",
                    rule_text(a, answer->rule), source);
    if (answer->reason)
        text_printf(&out, "  %s\n", answer->reason);
    if (answer->remedy)
        text_printf(&out,
                    workload->is_bare ? "  %s, add --allow '%s'\n" : "  %s, add \"%s\" to authority.allow\n",
                    answer->allowed ? "for the caller's" : "no rule allows it; to permit it",
                    rule_text(a, answer->remedy));
    report_print(&out);
}

static json_t *rule_json(struct arena *a, const struct rule *rule) {
    return json_text(rule ? rule_text(a, rule) : NULL);
}

/* Takes RULE from among the words, and leaves the rest as `run` would have them. A "--" may come before any
 * operand, so a command follows it only where the one operand before it is a rule. */
static int take_question(struct args *args, const char **out, struct err *e) {
    static const char *any_command[] = { "sh" };
    struct rule rule;
    size_t count = args->operands.len + args->rest.len;
    if (args->operands.len == 1 &&
        (count != 2 || rule_parse(args->arena, args->operands.items[0], "/", &rule, e) == 0 ||
         rule_parse(args->arena, args->rest.items[0], "/", &rule, e) < 0)) {
        *out = args->operands.items[--args->operands.len];
        args->rest = args->rest.len ? args->rest : (string_vec){ any_command, 1, 0 };
        return 0;
    }
    if (count != 2)
        return err_set(e, "give a TARGET and a RULE, or a RULE and then a command after '--'");
    VEC_FOR (word, &args->rest)
        VEC_PUSH(args->arena, &args->operands, *word);
    args->rest.len = 0;
    *out = args->operands.items[--args->operands.len];
    return 0;
}

static int parse(struct args *args, struct workload *workload, struct rule *question, struct err *e) {
    const char *text = NULL;
    if (take_question(args, &text, e) < 0 || workload_flags_parse(args, workload, e) < 0)
        return -1;
    if (rule_parse(args->arena, text, workload->request.anchors.pwd, question, e) == 0)
        return 0;
    return workload->is_bare && !strchr(text, ' ') ? err_hint(e, "to ask about a TARGET, put a RULE after it")
                                                   : -1;
}

static int run(const struct args *typed, struct err *e) {
    struct args words = *typed;
    const struct args *args = &words;
    struct arena *a = args->arena;
    AUTO_WORKLOAD struct workload workload = { 0 };
    struct rule question;
    struct plan plan;
    struct answer answer;
    if (parse(&words, &workload, &question, e) < 0)
        return args_misuse(args, e);
    if (workload_flags_open(args, &workload, e) < 0)
        return -1;
    if (make_plan(a, &workload, &plan, e) < 0 ||
        answer_find(a, &workload.request, &plan, &question, &answer, e) < 0)
        return -1;
    const char *source = answer.rule ? source_of(a, &workload, &answer) : NULL;
    if (args_has(args, "json"))
        json_print(json_pack("{so sb so so so so so so so}", "request", rule_json(a, &question), "allowed",
                             answer.allowed, "rule", rule_json(a, answer.rule), "source", json_text(source),
                             "reason", json_text(answer.reason), "path", json_text(answer.path), "part",
                             json_text(answer.part), "seen_as", json_text(answer.seen_as), "allow",
                             rule_json(a, answer.remedy)));
    else
        print(a, &workload, &question, &answer, source);
    return answer.allowed ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_why = {
    .name = "why",
    .usage = "[FLAGS] TARGET RULE\n       ambit why [FLAGS] RULE [-- CMD]",
    .summary = "Say whether a run would allow something, and which rule decides",
    .flags = (const struct flag[]){ FLAGS_WORKLOAD, FLAG_JSON, { 0 } },
    .max_operands = 2,
    .takes_rest = true,
    .run = run,
};
