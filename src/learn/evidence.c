/* Some uses make no system call: reading a variable, or knowing a folder by its full name. The program's own
 * files are the evidence for those. */
#include "learn/folding.h"

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "plan/host.h"
#include "policy/ambient.h"
#include "policy/ascii.h"
#include "policy/severity.h"
#include "trace/mentions.h"

#define PATH_LETTERS ASCII_ALNUM "_.-"
#define MAX_CODE_BYTES (256 * MIB)
#define MAX_TEXT_BYTES MIB
#define MAX_ALL_TEXTS (32 * MIB)

bool evidence_names(const struct folding *f, const char *word) {
    return mentions_word(buf_text(&f->arguments), f->arguments.len, word, PATH_LETTERS) ||
           mentions_word(buf_text(&f->texts), f->texts.len, word, PATH_LETTERS);
}

const char *evidence_find_folder(const char *text, const char *folder) {
    for (const char *at = text; (at = strstr(at, folder)); at++) {
        bool after_flag = at - text == 2 && text[0] == '-'; /* as in -I/folder */
        if ((at == text || after_flag || !ascii_in(at[-1], PATH_LETTERS)) &&
            !ascii_in(at[strlen(folder)], PATH_LETTERS))
            return at;
    }
    return NULL;
}

static const char *name_of(const struct folding *f, const char *assignment) {
    return arena_strndup(f->arena, assignment, strcspn(assignment, "="));
}

static void use_variable(struct folding *f, const char *assignment) {
    VEC_PUSH(f->arena, &f->variables, name_of(f, assignment));
    buf_printf(&f->texts, "%s\n", assignment); /* its value may name the folder */
}

/* Moves the variables that `code` names out of `unused`. */
static void find_variables(struct folding *f, string_vec *unused, const struct buf *code) {
    for (size_t i = unused->len; i-- > 0;) {
        if (!mentions_variable(buf_text(code), code->len, name_of(f, unused->items[i])))
            continue;
        use_variable(f, unused->items[i]);
        unused->items[i] = unused->items[--unused->len];
    }
}

static bool is_code(const struct observed_file *file) {
    const char *name = path_name(file->path);
    return file->uses & USE_BIT(USE_EXECUTE) || mentions_is_script(name) || text_ends_with(name, ".pyc") ||
           text_ends_with(name, ".so") || strstr(name, ".so.");
}

static void read_evidence(struct folding *f, const struct observed_file *file, string_vec *unused) {
    AUTO_BUF struct buf content = { 0 };
    struct err ignored;
    bool code = is_code(file);
    if (ambient_is_runtime(host_find(f->arena, file->path).real)) /* as a virtual environment's python is */
        return;
    if ((!code && f->texts.len > MAX_ALL_TEXTS) ||
        fd_read_file(AT_FDCWD, file->path, code ? MAX_CODE_BYTES : MAX_TEXT_BYTES, &content, &ignored) < 0)
        return;
    const char *text = buf_text(&content);
    if (code || text_after(text, "#!"))
        find_variables(f, unused, &content);
    if (text_ends_with(file->path, ".pyc")) /* it records where it was compiled, to no effect */
        return;
    /* A binary may record its build folder too. So a binary counts only if it names a path beneath the
     * folder. */
    const char *beneath = arena_printf(f->arena, "%s/", f->setting->folder);
    if (strlen(text) == content.len && f->texts.len <= MAX_ALL_TEXTS)
        buf_printf(&f->texts, "%s\n", text);
    else if (memmem(text, content.len, beneath, strlen(beneath)))
        buf_printf(&f->texts, "%s\n", beneath);
}

/* Did the run find something of its own through this list of folders? */
static bool led_somewhere(const struct folding *f, const char *folders, bool for_programs) {
    while (*folders) {
        size_t len = strcspn(folders, ":");
        const char *folder = path_resolve(f->arena, f->observations->cwd ? f->observations->cwd : "/",
                                          arena_strndup(f->arena, folders, len));
        folders += len + (folders[len] == ':');
        VEC_FOR (file, &f->observations->files) {
            bool found = for_programs
                             ? file->uses & USE_BIT(USE_EXECUTE) && file->path != f->observations->command
                             : file->uses & USE_BIT(USE_READ);
            if (found && path_within(file->path, folder) && !ambient_is_runtime(file->path))
                return true;
        }
    }
    return false;
}

static string_vec candidates(struct folding *f) {
    string_vec unused = { 0 };
    for (char *const *entry = f->setting->environment; entry && *entry; entry++) {
        const char *name = name_of(f, *entry);
        const char *value = strchr(*entry, '=');
        if (value && !mentions_is_search_path(name))
            VEC_PUSH(f->arena, &unused, *entry);
        else if (value && led_somewhere(f, value + 1, text_equal(name, "PATH")))
            use_variable(f, *entry);
    }
    return unused;
}

void evidence_collect(struct folding *f) {
    string_vec unused = candidates(f);
    VEC_FOR (argument, &f->observations->args)
        buf_printf(&f->arguments, "%s\n", *argument);
    find_variables(f, &unused, &f->arguments);
    VEC_FOR (file, &f->observations->files)
        if (file->uses & (USE_BIT(USE_READ) | USE_BIT(USE_EXECUTE)) && !file->is_new &&
            place_matters(f, file) && !path_within(file->path, "/sys") && !path_within(file->path, "/dev") &&
            !severity_reaches_secrets(file->path, false, &f->anchors))
            read_evidence(f, file, &unused);
    text_sort(&f->variables);
}
