/* Reads ld.so.conf and not the cache made from it, whose format is private to glibc. */
#include "capsule/libpath.h"

#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"

#define BLANKS " \t\r"

enum { CONF_FILE_LIMIT = 1024 }; /* which also ends a loop of includes */

struct conf {
    struct arena *arena;
    string_vec *folders;
    size_t files_read;
};

static int read_conf(struct conf *conf, const char *path, struct err *e);

/* glob() cannot be linked statically, so only the last component may be a pattern. */
static int include(struct conf *conf, const char *pattern, struct err *e) {
    const char *folder = path_parent(conf->arena, pattern);
    string_vec names = { 0 };
    if (dir_list(conf->arena, AT_FDCWD, path_join(conf->arena, folder, "."), &names, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (name, &names)
        if (fnmatch(path_name(pattern), *name, FNM_PERIOD) == 0 &&
            read_conf(conf, path_join(conf->arena, folder, *name), e) < 0)
            return -1;
    return 0;
}

static int read_line(struct conf *conf, const char *path, const char *line, struct err *e) {
    struct arena *a = conf->arena;
    line += strspn(line, BLANKS);
    size_t len = strcspn(line, "#");
    while (len > 0 && strchr(BLANKS, line[len - 1]))
        len--;
    line = arena_strndup(a, line, len);
    if (line[0] == '/')
        VEC_PUSH(a, conf->folders, line);
    const char *rest = text_after(line, "include");
    if (!rest || !isblank((unsigned char)*rest))
        return 0;
    string_vec patterns = libpath_split(a, rest, BLANKS);
    VEC_FOR (pattern, &patterns)
        if (!text_equal(*pattern, ".") &&
            include(conf, path_resolve(a, path_parent(a, path), *pattern), e) < 0)
            return -1;
    return 0;
}

static int read_conf(struct conf *conf, const char *path, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    if (++conf->files_read > CONF_FILE_LIMIT)
        return err_set(e, "the loader's configuration includes itself, at '%s'", path);
    if (fd_read_file(AT_FDCWD, path, MIB, &text, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    string_vec lines = libpath_split(conf->arena, buf_text(&text), "\n");
    VEC_FOR (line, &lines)
        if (read_line(conf, path, *line, e) < 0)
            return -1;
    return 0;
}

int libpath_system(struct arena *a, const char *path, string_vec *folders, struct err *e) {
    static const char *const defaults[] = { "/lib64", "/usr/lib64", "/lib", "/usr/lib" };
    if (read_conf(&(struct conf){ .arena = a, .folders = folders }, path, e) < 0)
        return -1;
    for (size_t i = 0; i < COUNT(defaults); i++)
        VEC_PUSH(a, folders, defaults[i]);
    return 0;
}

string_vec libpath_split(struct arena *a, const char *list, const char *separators) {
    string_vec parts = { 0 };
    for (bool more = list && *list; more;) {
        size_t len = strcspn(list, separators);
        VEC_PUSH(a, &parts, len ? arena_strndup(a, list, len) : ".");
        more = list[len] != '\0';
        list += len + 1;
    }
    return parts;
}

static const char *after_origin(const char *text) {
    const char *rest = text_after(text, "$ORIGIN");
    return rest && !isalnum((unsigned char)*rest) && *rest != '_' ? rest : text_after(text, "${ORIGIN}");
}

const char *libpath_expand(struct arena *a, const char *text, const char *origin) {
    AUTO_BUF struct buf out = { 0 };
    while (*text) {
        const char *rest = after_origin(text);
        if (rest)
            buf_puts(&out, origin);
        else
            buf_add(&out, text, 1);
        text = rest ? rest : text + 1;
    }
    return arena_strdup(a, buf_text(&out));
}
