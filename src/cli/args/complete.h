/* ambit --complete WORD...: what the scripts in packaging/completion ask. */
#pragma once

#include "cli/args/args.h"

/* `words` follow "ambit" on a command line, and the last is the one being typed. Prints what the shell should
 * offer by itself ("files", "folders", "programs" or "nothing"), then a line for each candidate, with any
 * description after a tab. For "--flag=VALUE" the candidates are values. Both lists end with NULL. */
void complete_print(const struct command *const *commands, char **words);
