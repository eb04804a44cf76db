#include "grants/editor.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/path.h"
#include "base/text.h"

#define CONTROL(letter) ((letter)&0x1f)
enum { ESC = 0x1b, DEL = 0x7f };

static bool continues(char byte) {
    return (byte & 0xc0) == 0x80;
}

static size_t previous(const struct editor *editor) {
    size_t at = editor->cursor;
    while (at > 0 && continues(editor->line[--at]))
        continue;
    return at;
}

static size_t next(const struct editor *editor) {
    size_t at = editor->cursor;
    while (editor->line[at] && continues(editor->line[++at]))
        continue;
    return at;
}

static size_t previous_component(const struct editor *editor) {
    size_t at = previous(editor);
    while (at > 0 && editor->line[at - 1] != '/')
        at--;
    return at;
}

static void erase(struct editor *editor, size_t from, size_t to) {
    memmove(editor->line + from, editor->line + to, strlen(editor->line + to) + 1);
    editor->cursor = from;
}

static void insert(struct editor *editor, const char *bytes, size_t len) {
    char *at = editor->line + editor->cursor;
    if (strlen(editor->line) + len >= sizeof editor->line)
        return;
    memmove(at + len, at, strlen(at) + 1);
    memcpy(at, bytes, len);
    editor->cursor += len;
}

static const char *expand(struct arena *a, const char *typed) {
    const char *home = getenv("HOME");
    if (typed[0] == '~' && (!typed[1] || typed[1] == '/') && home && *home == '/')
        typed = arena_printf(a, "%s%s", home, typed + 1);
    AUTO_FREE char *cwd = getcwd(NULL, 0);
    return path_resolve(a, cwd ? cwd : "/", typed);
}

const char *editor_path(const struct editor *editor, struct arena *a) {
    return expand(a, editor->line);
}

static void find_candidates(struct editor *editor, const char *folder, const char *start) {
    struct arena *a = &editor->arena;
    string_vec names = { 0 };
    struct err unreadable;
    if (dir_list(a, AT_FDCWD, path_join(a, folder, "."), &names, &unreadable) < 0)
        return;
    VEC_FOR (name, &names) {
        struct stat st;
        if (!text_after(*name, start) || (**name == '.' && !*start))
            continue;
        if (stat(path_join(a, folder, *name), &st) == 0 && S_ISDIR(st.st_mode))
            VEC_PUSH(a, &editor->candidates, arena_printf(a, "%s/", *name));
        else if (!editor->wants_folder)
            VEC_PUSH(a, &editor->candidates, *name);
    }
}

static void complete(struct editor *editor) {
    struct arena *a = &editor->arena;
    const char *typed = arena_strndup(a, editor->line, editor->cursor);
    if (text_equal(typed, "~")) {
        insert(editor, "/", 1);
        return;
    }
    const char *slash = strrchr(typed, '/');
    const char *start = slash ? slash + 1 : typed;
    find_candidates(editor, expand(a, arena_strndup(a, typed, (size_t)(start - typed))), start);
    if (editor->candidates.len == 0)
        return;
    const char *first = editor->candidates.items[0];
    size_t known = strlen(start);
    size_t shared = strlen(first);
    VEC_FOR (other, &editor->candidates)
        while (strncmp(first, *other, shared) != 0 || (shared > known && continues(first[shared])))
            shared--;
    insert(editor, first + known, shared - known);
    if (editor->candidates.len == 1)
        editor->candidates.len = 0;
}

static void forget_candidates(struct editor *editor) {
    editor->candidates = (string_vec){ 0 };
    arena_done(&editor->arena);
}

static enum editor_event press(struct editor *editor, char key) {
    forget_candidates(editor);
    switch (key) {
    case '\r':
    case '\n':
        return EDITOR_ENTER;
    case CONTROL('C'):
        return EDITOR_CANCEL;
    case CONTROL('R'):
        return EDITOR_TOGGLE;
    case '\t':
        complete(editor);
        break;
    case CONTROL('A'):
        editor->cursor = 0;
        break;
    case CONTROL('E'):
        editor->cursor = strlen(editor->line);
        break;
    case CONTROL('B'):
        editor->cursor = previous(editor);
        break;
    case CONTROL('F'):
        editor->cursor = next(editor);
        break;
    case CONTROL('H'):
    case DEL:
        erase(editor, previous(editor), editor->cursor);
        break;
    case CONTROL('D'):
        erase(editor, editor->cursor, next(editor));
        break;
    case CONTROL('W'):
        erase(editor, previous_component(editor), editor->cursor);
        break;
    case CONTROL('U'):
        erase(editor, 0, editor->cursor);
        break;
    case CONTROL('K'):
        editor->line[editor->cursor] = '\0';
        break;
    default:
        if ((unsigned char)key >= ' ')
            insert(editor, &key, 1);
    }
    return EDITOR_NOTHING;
}

/* Any other sequence, such as a terminal's answer to a question, is dropped. */
static void continue_sequence(struct editor *editor, char byte) {
    static const struct {
        unsigned parameter;
        char last, key;
    } keys[] = { { 0, 'D', CONTROL('B') }, { 0, 'C', CONTROL('F') }, { 0, 'H', CONTROL('A') },
                 { 0, 'F', CONTROL('E') }, { 1, '~', CONTROL('A') }, { 4, '~', CONTROL('E') },
                 { 3, '~', CONTROL('D') } };
    if (byte >= '0' && byte <= '9')
        editor->parameter = editor->parameter * 10 + (unsigned)(byte - '0');
    if (byte < '@' || byte > '~')
        return;
    editor->state = EDITOR_TEXT;
    for (size_t i = 0; i < COUNT(keys); i++)
        if (keys[i].last == byte && keys[i].parameter == editor->parameter)
            press(editor, keys[i].key);
}

enum editor_event editor_feed(struct editor *editor, char byte) {
    switch (editor->state) {
    case EDITOR_TEXT:
        if (byte != ESC)
            return press(editor, byte);
        editor->state = EDITOR_ESCAPE;
        editor->parameter = 0;
        break;
    case EDITOR_ESCAPE:
        if (byte == '[' || byte == 'O')
            editor->state = EDITOR_SEQUENCE;
        else if (byte != ESC)
            editor->state = byte && strchr("]PX^_", byte) ? EDITOR_STRING : EDITOR_TEXT;
        break;
    case EDITOR_SEQUENCE:
        continue_sequence(editor, byte);
        break;
    case EDITOR_STRING:
    case EDITOR_STRING_ESCAPE:
        if (byte == '\a' || (byte == '\\' && editor->state == EDITOR_STRING_ESCAPE))
            editor->state = EDITOR_TEXT;
        else
            editor->state = byte == ESC ? EDITOR_STRING_ESCAPE : EDITOR_STRING;
        break;
    }
    return EDITOR_NOTHING;
}

enum editor_event editor_pause(struct editor *editor) {
    bool was_key = editor->state == EDITOR_ESCAPE;
    editor->state = EDITOR_TEXT;
    return was_key ? EDITOR_CANCEL : EDITOR_NOTHING;
}

void editor_clear(struct editor *editor) {
    forget_candidates(editor);
    editor->line[0] = '\0';
    editor->cursor = 0;
}
