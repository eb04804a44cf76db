/* The commands of the `ambit` program. Each lives in a file of its name and is listed in commands.def. */
#pragma once

#include "cli/args/args.h"

#define COMMAND(name) extern const struct command command_##name;
#define HEADING(text)
#include "cli/commands.def"
#undef HEADING
#undef COMMAND
