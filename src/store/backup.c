/* New contents are made in a spare folder beside the owner's, and the two folders are then exchanged. The old
 * contents never enter CHANGE_FOLDER, because a program wrote them, and the code that empties CHANGE_FOLDER
 * is not safe on hostile trees. */
#include "store/backup.h"

#include <errno.h>
#include <limits.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/walk.h"
#include "store/chain.h"
#include "store/home.h"
#include "store/tar.h"

struct packing {
    struct tar tar;
    const char *top;
    json_t *linked; /* by inode: where in `paths` its first name is */
    string_vec paths;
    struct arena *arena;
};

static const char *folder_for(struct arena *a, const char *place) {
    AUTO_BUF struct buf name = { 0 };
    while (*++place) {
        if (*place == '/' || *place == '%')
            buf_printf(&name, "%%%02X", *place);
        else
            buf_add(&name, place, 1);
    }
    return arena_strdup(a, buf_text(&name));
}

/* The name under which this file is in the archive already, or NULL if `path` is its first. */
static const char *first_name(struct packing *p, const struct stat *st, const char *path) {
    if (st->st_nlink < 2)
        return NULL;
    const char *key = arena_printf(p->arena, "%ju", (uintmax_t)st->st_ino);
    const json_t *index = json_object_get(p->linked, key);
    if (index)
        return p->paths.items[json_integer_value(index)];
    json_object_set_new(p->linked, key, json_integer((json_int_t)p->paths.len));
    VEC_PUSH(p->arena, &p->paths, arena_strdup(p->arena, path));
    return NULL;
}

static int pack_entry(const struct walk_entry *found, void *context, struct err *e) {
    struct packing *p = context;
    const struct stat *st = &found->st;
    AUTO_BUF struct buf path = { 0 };
    AUTO_FD int contents = -1;
    char link[PATH_MAX + 1] = "";
    buf_printf(&path, "%s/%s%s", p->top, found->path, S_ISDIR(st->st_mode) && found->path[0] ? "/" : "");
    struct tar_entry entry = { DIRTYPE, path.data, link, st->st_mode & 01777, .modified = st->st_mtim };
    if ((S_ISREG(st->st_mode) && (contents = walk_open_file(found)) < 0) ||
        (S_ISLNK(st->st_mode) && readlinkat(found->folder, found->name, link, PATH_MAX) < 0))
        return errno == ENOENT ? 0 : err_sys(e, "cannot read '%s'", path.data);
    if (S_ISREG(st->st_mode)) {
        const char *first = first_name(p, st, path.data);
        entry.type = first ? LNKTYPE : REGTYPE;
        entry.link = first ? first : "";
        entry.size = first ? 0 : (uint64_t)st->st_size;
    } else if (S_ISLNK(st->st_mode) || S_ISFIFO(st->st_mode)) {
        entry.type = S_ISLNK(st->st_mode) ? SYMTYPE : FIFOTYPE;
    } else if (!S_ISDIR(st->st_mode)) {
        return 0; /* a socket holds nothing */
    }
    return tar_write(&p->tar, &entry, contents, e) < 0 ? err_wrap(e, "'%.200s'", path.data) : 0;
}

int backup_write(const struct appdata *data, int fd, struct err *e) {
    AUTO_JSON json_t *linked = json_object();
    struct packing p = { .tar.fd = fd, .linked = linked, .arena = data->arena };
    const struct walk walk = { .before = pack_entry, .context = &p };
    for (size_t i = 0; i < appdata_count(data); i++) {
        p.top = folder_for(data->arena, appdata_place(data, i));
        json_object_clear(linked);
        if (walk_tree(data->fd, appdata_area(data, i), &walk, e) < 0)
            return -1;
    }
    return tar_finish(&p.tar, e);
}

static const char *spare_name(const struct appdata *data) {
    return arena_printf(data->arena, "%s.spare", data->id);
}

/* Returns the new spare folder, locked, so that no run starts in it before this command is over. */
static int make_spare(const struct appdata *data, struct err *e) {
    const char *name = spare_name(data);
    if (walk_remove(data->all_fd, name, e) < 0)
        return err_wrap(e, "while removing what an interrupted command left");
    AUTO_FD int fd = mkdirat(data->all_fd, name, 0700) < 0
                         ? -1
                         : fd_open(data->all_fd, name, O_RDONLY | O_DIRECTORY, 0, RESOLVE_STRICT);
    if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) < 0)
        return err_sys(e, "cannot create '%s.spare'", data->path);
    return fd_move(&fd);
}

static int exchange(const struct appdata *data, int spare, const char *kind, const string_vec *places,
                    struct err *e) {
    struct arena *a = data->arena;
    AUTO_STORE struct store store = STORE_NONE;
    AUTO_CHANGE struct change change = { 0 };
    AUTO_JSON json_t *body =
        json_pack("{ss sO? so}", "id", data->id, "owner", appdata_owner(data), "areas", json_texts(places));
    const char *capsule = json_string_value(json_object_get(appdata_owner(data), "capsule"));
    struct name name;
    struct stat st;
    if (fstat(spare, &st) < 0)
        return err_sys(e, "cannot read '%s.spare'", data->path);
    if ((capsule && name_parse(capsule, &name, e) < 0) || store_lock(a, &store, e) < 0 ||
        change_begin(&store, &change, e) < 0)
        return -1;
    change_exchange(&change, arena_printf(a, HOME_APPDATA "/%s", spare_name(data)),
                    arena_printf(a, HOME_APPDATA "/%s", data->id), st.st_ino);
    return chain_commit(&change, &(struct event){ kind, capsule ? &name : NULL, body }, e);
}

/* Removes the spare folder, which by now holds either the old data or a failed attempt. Also removes the
 * owner's folder if it is empty. */
static int tidy(const struct appdata *data, int result, struct err *e) {
    struct err trouble;
    if (walk_remove(data->all_fd, spare_name(data), &trouble) < 0 && result == 0) {
        *e = trouble;
        return err_wrap(e, "the change is made, but some old data is left in '%s.spare'", data->path);
    }
    unlinkat(data->all_fd, data->id, AT_REMOVEDIR);
    return result;
}

static int fill_spare(struct appdata *data, const struct owner *owner, int fd, const string_vec *places,
                      int spare, struct err *e) {
    string_vec areas = { 0 };
    appdata_assign(data, owner, places, &areas);
    if (backup_unpack(fd, places, &areas, spare, e) < 0 || appdata_save(data, spare, e) < 0)
        return -1;
    return syncfs(spare) < 0 ? err_sys(e, "cannot write to '%s.spare'", data->path) : 0;
}

int backup_restore(struct appdata *data, const struct owner *owner, int fd, const string_vec *places,
                   struct err *e) {
    AUTO_FD int spare = make_spare(data, e);
    if (spare < 0 || fill_spare(data, owner, fd, places, spare, e) < 0)
        return tidy(data, -1, e);
    return tidy(data, exchange(data, spare, "appdata_restore", places, e), e);
}

int backup_discard(struct appdata *data, struct err *e) {
    string_vec places = { 0 };
    for (size_t i = 0; i < appdata_count(data); i++)
        VEC_PUSH(data->arena, &places, appdata_place(data, i));
    AUTO_FD int spare = make_spare(data, e);
    return tidy(data, spare < 0 ? -1 : exchange(data, spare, "appdata_remove", &places, e), e);
}
