/* Chooses where the program will find its files, and writes [entry] to match. */
#include "learn/folding.h"

#include "base/fd.h"
#include "base/path.h"
#include "base/program.h"
#include "base/text.h"
#include "policy/ambient.h"
#include "policy/ascii.h"

enum { CHANGES = USE_BIT(USE_WRITE) | USE_BIT(USE_CREATE) | USE_BIT(USE_REMOVE) };

struct survey {
    bool changes_folder, uses_cwd;
    bool uses_neighbours; /* which "../x" would no longer find once the folder has moved */
};

static struct survey survey(const struct folding *f) {
    const char *folder = f->setting->folder;
    const char *cwd = f->observations->cwd;
    const char *parent = path_parent(f->arena, folder);
    bool climbs = strstr(buf_text(&f->arguments), "..") || strstr(buf_text(&f->texts), "..");
    struct survey s = { 0 };
    VEC_FOR (file, &f->observations->files) {
        if (!place_matters(f, file)) {
            s.uses_cwd |= cwd && place_is_private(cwd) && path_within(file->path, cwd);
            continue;
        }
        bool inside = path_within(file->path, folder);
        bool leaves_cwd = file->climbs && file->path != f->observations->command;
        s.uses_cwd |= leaves_cwd;
        s.uses_neighbours |= leaves_cwd && !inside;
        s.changes_folder |= inside && file->uses & CHANGES;
        s.uses_cwd |= cwd && path_within(file->path, cwd) && file->path != f->observations->command &&
                      (file->uses != USE_BIT(USE_LOOK) || !text_equal(file->path, cwd));
        s.uses_neighbours |=
            climbs && !inside && path_within(file->path, parent) && !path_within(folder, file->path);
    }
    VEC_FOR (socket, &f->observations->sockets) {
        s.changes_folder |= path_within(socket->path, folder) != NULL;
        s.uses_cwd |= cwd && path_within(socket->path, cwd);
    }
    s.uses_cwd |= s.uses_neighbours;
    return s;
}

static enum layout choose(const struct folding *f, const struct survey *s) {
    const char *folder = f->setting->folder;
    const char *cwd = f->observations->cwd;
    const struct manifest *old = f->setting->old;
    bool starts_inside = cwd && path_within(cwd, folder);
    bool is_named = evidence_find_folder(buf_text(&f->texts), folder);
    if (cwd && old && old->entry.cwd.anchor == ANCHOR_PWD)
        return LAYOUT_PWD;
    if (!is_named && !s->changes_folder && !s->uses_neighbours && (starts_inside || !s->uses_cwd) &&
        place_may_be_tree(f, folder))
        return LAYOUT_PAYLOAD;
    struct err ignored;
    if (cwd && plain_text_check(cwd, &ignored) < 0) /* no manifest can spell it */
        return LAYOUT_PWD;
    is_named = is_named || evidence_find_folder(buf_text(&f->arguments), folder);
    return starts_inside && !is_named && cwd[1] ? LAYOUT_PWD : LAYOUT_ABSOLUTE;
}

/* TOML holds only UTF-8, and `plain` paths no control character or backslash either. */
static const char *spellable(struct folding *f, const char *text, bool plain) {
    char *copy = arena_strdup(f->arena, text);
    for (size_t at = 0, len = strlen(copy), width = 0; at < len; at += width ? width : 1) {
        uint32_t c = 0;
        width = text_decode(copy + at, len - at, &c);
        if (!width || (plain && (c < ' ' || c == '\\' || (c >= 0x7f && c <= 0x9f))))
            memset(copy + at, '?', width ? width : 1);
    }
    if (!text_equal(copy, text))
        fold_note(f, "a manifest cannot spell '%s': correct it in [entry]", text);
    return copy;
}

static void add_argument(struct folding *f, const char *text) {
    AUTO_BUF struct buf moved = { 0 };
    const char *folder = f->setting->folder;
    for (const char *at = NULL; f->layout == LAYOUT_PAYLOAD && (at = evidence_find_folder(text, folder));
         text = at + strlen(folder))
        buf_printf(&moved, "%.*s%s", (int)(at - text), text, f->root);
    buf_puts(&moved, text);
    VEC_PUSH(f->arena, &f->draft->args, spellable(f, buf_text(&moved), false));
}

/* entry.cmd cannot start at $PWD. A script would look beside itself in the read-only payload, so it is handed
 * to its interpreter by a relative path. */
static const char *choose_command(struct folding *f) {
    const char *command = f->observations->command;
    const char *in_folder = path_within(command, f->setting->folder);
    if (!in_folder || f->layout == LAYOUT_ABSOLUTE || ambient_is_runtime(command))
        return command;
    const char *in_pwd = f->layout == LAYOUT_PWD ? path_within(command, f->observations->cwd) : NULL;
    struct err ignored;
    struct program program;
    AUTO_FD int fd = in_pwd ? fd_open_regular(AT_FDCWD, command, 0, &ignored) : -1;
    if (fd >= 0 && program_read(f->arena, fd, &program, &ignored) == 0 && program.kind == PROGRAM_SCRIPT &&
        program.interpreter && program.interpreter[0] == '/') {
        if (program.argument)
            add_argument(f, program.argument);
        add_argument(f, arena_printf(f->arena, "./%s", in_pwd));
        return program.interpreter;
    }
    f->moves_command = true;
    return path_join(f->arena, f->root, in_folder);
}

static const char *choose_cwd(struct folding *f, const struct survey *s) {
    const char *cwd = f->observations->cwd;
    if (f->layout == LAYOUT_PWD)
        return "$PWD";
    if (cwd && place_is_payload(f, cwd) && !text_equal(cwd, f->setting->folder))
        return spellable(f, place_target(f, cwd, false).text, true);
    return cwd && f->layout == LAYOUT_ABSOLUTE && s->uses_cwd ? spellable(f, cwd, true) : NULL;
}

static void choose_name(const struct folding *f) {
    const char *command = f->observations->command;
    const char *choices[] = { path_name(ambient_is_runtime(command) ? f->setting->folder : command),
                              path_name(command), "app" };
    struct err ignored;
    for (size_t i = 0; i < COUNT(choices); i++) {
        char *text = arena_strdup(f->arena, choices[i]);
        for (char *c = text; *c; c++)
            *c = (char)(*c == ' ' ? '-' : ascii_lower(*c));
        if (name_parse(text, &f->draft->name, &ignored) == 0)
            return;
    }
}

void layout_choose(struct folding *f) {
    const struct survey s = survey(f);
    f->layout = choose(f, &s);
    choose_name(f);
    f->draft->cmd = spellable(f, choose_command(f), true);
    f->draft->cwd = choose_cwd(f, &s);
    VEC_FOR (argument, &f->observations->args)
        add_argument(f, *argument);
    if (!place_may_be_tree(f, f->setting->folder))
        fold_note(f, "the manifest's whole folder becomes the payload, and this one may hold secrets: "
                     "keep the manifest in a folder of its own");
}
