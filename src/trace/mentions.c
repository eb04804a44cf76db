#include "trace/mentions.h"

#include "base/text.h"
#include "policy/ambient.h"
#include "policy/ascii.h"

#define NAME_LETTERS ASCII_ALNUM "_"

static bool is_one_of(const char *text, const char *const *words) {
    while (*words && !text_equal(text, *words))
        words++;
    return *words != NULL;
}

bool mentions_word(const char *bytes, size_t len, const char *word, const char *letters) {
    size_t size = strlen(word);
    const char *end = bytes + len;
    for (const char *at = bytes; size && (at = memmem(at, (size_t)(end - at), word, size)); at++)
        if ((at == bytes || !ascii_in(at[-1], letters)) && (at + size == end || !ascii_in(at[size], letters)))
            return true;
    return false;
}

bool mentions_variable(const char *bytes, size_t len, const char *name) {
    static const char *const set_inside[] = { "HOME", "PWD", "OLDPWD", "SHLVL", "_", NULL };
    const struct rule rule = { .scheme = SCHEME_ENV, .actions = ACTION_READ, .word = name };
    return ascii_only(name, NAME_LETTERS) && !is_one_of(name, set_inside) && !mentions_is_search_path(name) &&
           ambient_share_of(&rule) != AMBIENT_WHOLE && mentions_word(bytes, len, name, NAME_LETTERS);
}

bool mentions_is_search_path(const char *name) {
    static const char *const names[] = { "PATH",      "LD_LIBRARY_PATH", "PYTHONPATH", "NODE_PATH",
                                         "CLASSPATH", "PERL5LIB",        "RUBYLIB",    NULL };
    return is_one_of(name, names);
}

bool mentions_is_script(const char *path) {
    static const char *const endings[] = { ".py",   ".js", ".mjs",  ".cjs", ".ts",  ".sh",
                                           ".bash", ".rb", ".pl",   ".pm",  ".php", ".lua",
                                           ".tcl",  ".R",  ".java", ".awk", ".mk",  NULL };
    const char *ending = strrchr(path, '.');
    return (ending && is_one_of(ending, endings)) || text_ends_with(path, "Makefile");
}
