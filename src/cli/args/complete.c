/* Completion follows from the tables that parse a command line and print its help, so a new command needs
 * nothing here. */
#include "cli/args/complete.h"

#include <ctype.h>
#include <stdio.h>

#include "base/text.h"
#include "store/installed.h"

enum { OFFER_NAMES = 1, OFFER_FILES = 2, OFFER_FOLDERS = 4, OFFER_PROGRAMS = 8 };

/* What a word in capitals stands for. The first row that fits counts, and any other word is a file. */
static const struct {
    const char *words;
    unsigned offers;
    const char *only_for; /* the one flag or command that the row is for, or NULL */
} placeholders[] = {
    { "NAME", 0, "secret" },
    { "NAME", 0, "log" },
    { "NAME", 0, "user" },
    { "NAME", OFFER_NAMES | OFFER_FILES, "with" },
    { "CAPSULE", OFFER_NAMES | OFFER_FILES, "for" },
    { "NAME", OFFER_NAMES, NULL },
    { "TARGET OLD NEW", OFFER_NAMES | OFFER_FILES, NULL },
    { "DIR", OFFER_FOLDERS, NULL },
    { "HASH HEAD ID LABEL N REF RULE SERVICE SIZE TIME VERSION", 0, NULL },
};

struct completion {
    struct arena *arena;
    const char *typed;
    unsigned offers;
    struct buf lines;
};

static string_vec split(struct arena *a, const char *text, const char *separators) {
    string_vec words = { 0 };
    char *rest = arena_strdup(a, text);
    for (const char *word = NULL; (word = strsep(&rest, separators));)
        if (*word)
            VEC_PUSH(a, &words, word);
    return words;
}

static bool lists(struct arena *a, const char *list, const char *wanted) {
    const string_vec words = split(a, list, " |");
    VEC_FOR (word, &words)
        if (text_equal(*word, wanted))
            return true;
    return false;
}

static void offer(struct completion *c, const char *word, const char *description) {
    if (text_after(word, c->typed))
        buf_printf(&c->lines, "%s%s%s\n", word, description ? "\t" : "", description ? description : "");
}

static void offer_each(struct completion *c, const char *list) {
    const string_vec words = split(c->arena, list, "|, ");
    VEC_FOR (word, &words)
        if (!text_equal(*word, "or"))
            offer(c, *word, NULL);
}

static void offer_placeholder(struct completion *c, const char *word, const char *owner) {
    for (size_t i = 0; i < COUNT(placeholders); i++) {
        if (lists(c->arena, placeholders[i].words, word) &&
            (!placeholders[i].only_for || text_equal(placeholders[i].only_for, owner))) {
            c->offers |= placeholders[i].offers;
            return;
        }
    }
    c->offers |= OFFER_FILES;
}

static void offer_names(struct completion *c) {
    const installed_name_vec all = installed_peek(c->arena);
    VEC_FOR (installed, &all)
        offer(c, installed->name.text, installed->current.text);
}

/* Whether a flag's help lists its values, as "text, dot or mermaid" does. */
static bool is_list_of_choices(struct arena *a, const char *help) {
    const string_vec words = split(a, help, " ");
    for (size_t i = 0; i + 3 < words.len; i++)
        if (!text_ends_with(words.items[i], ","))
            return false;
    return words.len == 1 || (words.len >= 3 && text_equal(words.items[words.len - 2], "or"));
}

static void offer_value(struct completion *c, const struct flag *flag) {
    const char *lead = arena_strndup(c->arena, flag->help, strcspn(flag->help, ":;("));
    if (is_list_of_choices(c->arena, lead))
        offer_each(c, lead);
    else
        offer_placeholder(c, flag->value, flag->name);
}

/* The flag that `word` spells, with or without "=VALUE", if that flag takes a value. */
static const struct flag *flag_with_value(struct arena *a, const struct command *command, const char *word) {
    struct err ignored;
    const struct flag *flag =
        word[0] == '-' ? args_find_flag(command, arena_strndup(a, word, strcspn(word, "=")), &ignored) : NULL;
    return flag && flag->value ? flag : NULL;
}

/* The operands in one line of the usage. Of "A | B" it keeps A, as its caller does of "A|B". */
static string_vec operands_of(struct arena *a, const struct command *command, const char *line) {
    const string_vec words = split(a, line, " []()");
    string_vec operands = { 0 };
    size_t i = words.len && text_equal(words.items[0], "ambit") ? 2 : 0;
    for (; i < words.len && !text_equal(words.items[i], "--"); i++) {
        const char *word = words.items[i];
        if (text_equal(word, "|"))
            i += i + 1 < words.len && words.items[i + 1][0] != '-';
        else if (flag_with_value(a, command, word))
            i++;
        else if (word[0] != '-' && !text_equal(word, "FLAGS"))
            VEC_PUSH(a, &operands, word);
    }
    return operands;
}

static void offer_operand(struct completion *c, const struct command *command, const char *line,
                          const string_vec *given) {
    const string_vec wanted = operands_of(c->arena, command, line);
    for (size_t i = 0; i < given->len && i < wanted.len; i++)
        if (islower((unsigned char)wanted.items[i][0]) && !lists(c->arena, wanted.items[i], given->items[i]))
            return;
    const char *next = given->len < wanted.len ? wanted.items[given->len] : NULL;
    if (!next && wanted.len && text_ends_with(wanted.items[wanted.len - 1], "..."))
        next = wanted.items[wanted.len - 1];
    if (next && islower((unsigned char)next[0]))
        offer_each(c, next);
    else if (next)
        offer_placeholder(c, arena_strndup(c->arena, next, strcspn(next, ".|")), command->name);
}

static void offer_flags(struct completion *c, const struct command *command) {
    const struct flag *joined = strchr(c->typed, '=') ? flag_with_value(c->arena, command, c->typed) : NULL;
    if (joined) {
        c->typed = strchr(c->typed, '=') + 1;
        offer_value(c, joined);
        return;
    }
    for (const struct flag *flag = command->flags; flag && flag->name; flag++)
        offer(c, arena_printf(c->arena, "--%s", flag->name), flag->help);
    offer(c, "--help", "describe this command");
}

static void offer_arguments(struct completion *c, const struct command *command, char **words) {
    string_vec given = { 0 };
    bool takes_flags = true;
    for (; words[1]; words++) {
        const struct flag *flag = flag_with_value(c->arena, command, *words);
        if (!takes_flags || (*words)[0] != '-' || !(*words)[1]) {
            VEC_PUSH(c->arena, &given, *words);
        } else if (text_equal(*words, "--") && command->takes_rest) {
            c->offers = given.len == 0 && !words[2] ? OFFER_PROGRAMS : OFFER_FILES;
            return;
        } else if (text_equal(*words, "--")) {
            takes_flags = false;
        } else if (flag && !strchr(*words, '=')) {
            if (!(++words)[1]) {
                offer_value(c, flag);
                return;
            }
        }
    }
    if (takes_flags && c->typed[0] == '-') {
        offer_flags(c, command);
        return;
    }
    const string_vec lines = split(c->arena, command->usage, "\n");
    VEC_FOR (line, &lines)
        offer_operand(c, command, *line, &given);
}

void complete_print(const struct command *const *commands, char **words) {
    AUTO_ARENA struct arena a = { 0 };
    struct completion c = { .arena = &a, .typed = "" };
    size_t count = 0;
    while (words[count])
        c.typed = words[count++];
    bool wants_command = count < 2 || (count == 2 && text_equal(words[0], "help"));
    for (; *commands; commands++)
        if (wants_command)
            offer(&c, (*commands)->name, (*commands)->summary);
        else if (text_equal(words[0], (*commands)->name))
            offer_arguments(&c, *commands, words + 1);
    if (count == 1 && c.typed[0] == '-')
        offer_each(&c, "--help --version");
    if (c.offers & OFFER_NAMES)
        offer_names(&c);
    const char *own = c.offers & OFFER_FILES      ? "files"
                      : c.offers & OFFER_FOLDERS  ? "folders"
                      : c.offers & OFFER_PROGRAMS ? "programs"
                                                  : "nothing";
    printf("%s\n%s", own, buf_text(&c.lines));
    buf_done(&c.lines);
}
