/* Reading a variable makes no system call. The nearest thing to seeing it is its name in a program's text. */
#pragma once

#include "base/macros.h"

/* Does `word` stand in the bytes with none of `letters` next to it? */
bool mentions_word(const char *bytes, size_t len, const char *word, const char *letters);

/* The same for a variable. False for those that the sandbox sets or passes anyway, and for search paths. */
bool mentions_variable(const char *bytes, size_t len, const char *name);

/* A list of folders in which programs or libraries are sought, such as PATH. */
bool mentions_is_search_path(const char *name);

bool mentions_is_script(const char *path); /* by its name alone */
