/* How a command describes its flags and operands, and the command line that is parsed by that description. */
#pragma once

#include "base/err.h"
#include "base/exit_status.h"
#include "base/mem.h"

struct flag {
    const char *name;  /* without the dashes; NULL ends a list */
    char letter;       /* the short form, or 0 */
    const char *value; /* what the help calls its value; NULL for a switch */
    const char *help;
    bool repeats;
};

#define FLAG_JSON                                                                                            \
    { .name = "json", .help = "print the report as JSON" }

/* A parsed command line. Flags may come before or after operands, up to a "--". */
struct args {
    struct arena *arena; /* lasts as long as the command */
    const struct command *command;
    string_vec operands;
    string_vec rest;    /* what follows "--", for a command that takes a program's arguments */
    string_vec *values; /* for each of the command's flags, the values given */
};

/* The help, the manual page and completion all come from this. In `usage`, a word in lower case is typed as
 * it is, and one in capitals stands for a value. A flag's help that starts "a, b or c" lists its values. */
struct command {
    const char *name;
    const char *usage;   /* what follows the name */
    const char *summary; /* one line */
    const struct flag *flags;
    size_t min_operands, max_operands;
    bool takes_rest; /* otherwise what follows "--" is more operands */

    /* Returns the exit status, or -1 with `e` filled, which is printed and gives status 1. */
    int (*run)(const struct args *args, struct err *e);
};

/* Returns 1 if the user asked for help. */
MUST_USE int args_parse(struct args *args, char **words, struct err *e);
void args_print_help(const struct command *command);

/* `spelled` is "--name" or "-n". Returns NULL, with `e` filled, if there is no such flag. */
const struct flag *args_find_flag(const struct command *command, const char *spelled, struct err *e);

/* Asking for a flag that the command does not declare is a bug, and aborts. */
const string_vec *args_values(const struct args *args, const char *flag);
const char *args_value(const struct args *args, const char *flag); /* NULL if absent */
bool args_repeats(const struct args *args, const char *flag);      /* whether it may be given twice */
bool args_has(const struct args *args, const char *flag);

/* Prints `e`, pointing to the help if it has no hint, and returns EXIT_USAGE. */
int args_misuse(const struct args *args, struct err *e);
