/* Parses a command line by the command's table of flags, and prints the help from the same table. */
#include "cli/args/args.h"

#include <stdio.h>

#include "base/text.h"

static size_t count_flags(const struct command *command) {
    size_t count = 0;
    while (command->flags && command->flags[count].name)
        count++;
    return count;
}

const struct flag *args_find_flag(const struct command *command, const char *spelled, struct err *e) {
    const char *name = spelled + strspn(spelled, "-");
    struct text_guess guess = { .typed = name };
    for (size_t i = 0; i < count_flags(command); i++) {
        const struct flag *flag = &command->flags[i];
        bool is_letter = flag->letter && name[0] == flag->letter && !name[1];
        if (spelled[1] == '-' ? text_equal(spelled + 2, flag->name) : is_letter)
            return flag;
        text_guess_offer(&guess, flag->name);
    }
    err_fill(e, 0, "%s has no flag '%s'", command->name, spelled);
    if (text_guess_is_close(&guess))
        err_fill_hint(e, "did you mean '--%s'?", guess.best);
    else if (command->takes_rest)
        err_fill_hint(e, "a program's own arguments go after '--'; Ambit's are in 'ambit %s --help'",
                      command->name);
    return NULL;
}

/* Takes the flag at **words, and its value, and leaves *words at the last word used. */
static int take_flag(struct args *args, char ***words, struct err *e) {
    const char *word = **words;
    size_t len = strcspn(word, "=");
    const char *value = word[len] ? word + len + 1 : NULL;
    const struct flag *flag = args_find_flag(args->command, arena_strndup(args->arena, word, len), e);
    if (!flag)
        return -1;
    if (value && !flag->value)
        return err_set(e, "--%s takes no value", flag->name);
    if (!value && flag->value) {
        value = *++*words;
        if (!value)
            return err_set(e, "--%s needs a value: %s", flag->name, flag->value);
    }
    string_vec *values = &args->values[flag - args->command->flags];
    if (values->len > 0 && flag->value && !flag->repeats)
        return err_set(e, "--%s is given twice", flag->name);
    VEC_PUSH(args->arena, values, value ? value : "");
    return 0;
}

/* Whether an extra operand may be part of a rule that was typed without its quotes. */
static bool has_split_rule(const struct args *args) {
    for (size_t i = 0; i < count_flags(args->command); i++) {
        const char *kind = args->command->flags[i].value;
        VEC_FOR (value, &args->values[i])
            if (kind && text_equal(kind, "RULE") && !strchr(*value, ' '))
                return true;
    }
    return strstr(args->command->usage, " RULE") != NULL;
}

/* A hint must fit on one line, so the forms of the usage are joined with semicolons. */
static int hint_usage(const struct command *command, struct err *e) {
    AUTO_BUF struct buf forms = { 0 };
    for (const char *form = command->usage; *form; form += strspn(form, "\n ")) {
        size_t len = strcspn(form, "\n");
        buf_printf(&forms, "%s%.*s", forms.len ? "; " : "", (int)len, form);
        form += len;
    }
    return err_hint(e, "usage: ambit %s %s", command->name, buf_text(&forms));
}

static int check_operands(const struct args *args, struct err *e) {
    const struct command *command = args->command;
    if (args->operands.len < command->min_operands) {
        err_fill(e, 0, "%s needs more arguments", command->name);
        return hint_usage(command, e);
    }
    if (args->operands.len <= command->max_operands)
        return 0;
    err_fill(e, 0, "unexpected argument '%s'", args->operands.items[command->max_operands]);
    if (has_split_rule(args))
        return err_hint(e, "a rule is one argument, so put it in quotes: 'file read ./data/**'");
    if (command->takes_rest)
        return err_hint(e, "a command, or a program's own arguments, go after '--'; see 'ambit %s --help'",
                        command->name);
    return hint_usage(command, e);
}

int args_parse(struct args *args, char **words, struct err *e) {
    const struct command *command = args->command;
    args->values = arena_alloc(args->arena, count_flags(command), sizeof *args->values);
    for (; *words && !text_equal(*words, "--"); words++) {
        if (text_equal(*words, "--help") || text_equal(*words, "-h"))
            return 1;
        if ((*words)[0] != '-' || !(*words)[1])
            VEC_PUSH(args->arena, &args->operands, *words);
        else if (take_flag(args, &words, e) < 0)
            return -1;
    }
    string_vec *after = command->takes_rest ? &args->rest : &args->operands;
    while (*words && *++words)
        VEC_PUSH(args->arena, after, *words);

    return check_operands(args, e);
}

/* Explains those words in capitals, such as TARGET, that this command's help uses. */
static void print_terms(const struct command *command) {
    static const char *const terms[][2] = {
        { "TARGET", "A TARGET is a capsule file, a folder with an ambit.toml, or an installed name." },
        { "OLD", "OLD and NEW are each a capsule file, a folder with an ambit.toml, or an installed name." },
        { "STACK", "A STACK is a stack file, or a folder with a stack.toml." },
        { "PUB", "PUB is the file of a public key, such as the FILE.pub that 'ambit keygen' writes." },
        { "RULE", "A RULE is one argument, such as 'file read ./data/**' or 'tcp connect example.com:443'; "
                  "see ambit-rules(5)." },
    };
    const char *gap = "\n";
    for (size_t i = 0; i < COUNT(terms); i++) {
        bool is_used = strstr(command->usage, terms[i][0]);
        for (size_t j = 0; j < count_flags(command); j++)
            is_used |= command->flags[j].value && text_equal(command->flags[j].value, terms[i][0]);
        if (is_used) {
            printf("%s%s\n", gap, terms[i][1]);
            gap = "";
        }
    }
}

void args_print_help(const struct command *command) {
    printf("usage: ambit %s %s\n\n%s.\n", command->name, command->usage, command->summary);
    for (size_t i = 0; i < count_flags(command); i++) {
        const struct flag *flag = &command->flags[i];
        AUTO_BUF struct buf spelled = { 0 };
        if (flag->letter)
            buf_printf(&spelled, "-%c, ", flag->letter);
        buf_printf(&spelled, "--%s %s", flag->name, flag->value ? flag->value : "");
        printf("%s  %-22s%s%s\n", i == 0 ? "\n" : "", spelled.data, spelled.len > 22 ? "  " : " ",
               flag->help);
    }
    print_terms(command);
}

const string_vec *args_values(const struct args *args, const char *flag) {
    for (size_t i = 0; i < count_flags(args->command); i++)
        if (text_equal(args->command->flags[i].name, flag))
            return &args->values[i];
    abort();
}

bool args_repeats(const struct args *args, const char *flag) {
    return args->command->flags[args_values(args, flag) - args->values].repeats;
}

const char *args_value(const struct args *args, const char *flag) {
    const string_vec *values = args_values(args, flag);
    return values->len ? values->items[0] : NULL;
}

bool args_has(const struct args *args, const char *flag) {
    return args_values(args, flag)->len > 0;
}

int args_misuse(const struct args *args, struct err *e) {
    if (!e->hint[0])
        err_fill_hint(e, "see 'ambit %s --help'", args->command->name);
    err_print(e);
    return EXIT_USAGE;
}
