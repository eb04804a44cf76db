#include "capsule/payload.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "capsule/ignore.h"
#include "policy/limits.h"

struct walk {
    struct arena *arena;
    struct payload *payload;
    ignore_list ignored;
    VEC(struct stat) left_out;
    string_vec components; /* of the path being visited */
};

int payload_read_manifest(struct arena *a, int dir_fd, const char *label, struct buf *text,
                          struct manifest *out, struct err *e) {
    if (fd_read_file(dir_fd, MANIFEST_FILE, LIMIT_MANIFEST_BYTES, text, e) < 0) {
        if (e->code != ENOENT)
            return err_wrap(e, "in '%s'", label);
        err_fill(e, ENOENT, "there is no " MANIFEST_FILE " in '%s'", label);
        return err_hint(e, "'ambit init' writes one to start from");
    }
    const char *file = text_equal(label, ".") ? MANIFEST_FILE
                                              : arena_printf(a, "%s%s" MANIFEST_FILE, label,
                                                             text_ends_with(label, "/") ? "" : "/");
    return manifest_parse(a, file, buf_text(text), text->len, out, e);
}

int payload_open(struct arena *a, int dir_fd, const char *label, struct payload *out, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    *out = (struct payload){ .dir_fd = dir_fd };
    if (payload_read_manifest(a, dir_fd, label, &text, &out->manifest, e) < 0)
        return -1;
    const char *bytes = arena_strndup(a, text.data, text.len);
    VEC_PUSH(a, &out->items,
             (struct payload_item){ MANIFEST_FILE, S_IFREG, .bytes = bytes, .size = text.len });
    return 0;
}

static bool is_earlier_output(const struct walk *w, const char *name) {
    const char *rest = text_after(name, w->payload->manifest.name.text);
    return rest && rest[0] == '-' && text_ends_with(rest, ".capsule");
}

static bool is_left_out(const struct walk *w, const char *name, const struct stat *st) {
    bool is_folder = S_ISDIR(st->st_mode);
    if (w->components.len == 1 && !is_folder &&
        (text_equal(name, MANIFEST_FILE) || is_earlier_output(w, name)))
        return true;
    VEC_FOR (other, &w->left_out)
        if (other->st_dev == st->st_dev && other->st_ino == st->st_ino)
            return true;
    return text_equal(name, ".git") || ignore_matches(&w->ignored, &w->components, is_folder);
}

static int read_target(struct arena *a, int dir_fd, const char *name, struct payload_item *item,
                       struct err *e) {
    char target[PATH_MAX];
    ssize_t len = readlinkat(dir_fd, name, target, sizeof target);
    if (len < 0)
        return err_sys(e, "cannot read the link '%s'", item->path);
    item->size = (size_t)len;
    item->bytes = arena_strndup(a, target, item->size);
    return 0;
}

static int walk_folder(struct walk *w, const char *folder, struct err *e);

static int visit(struct walk *w, int dir_fd, const char *folder, const char *name, struct err *e) {
    const char *path = folder ? arena_printf(w->arena, "%s/%s", folder, name) : arena_strdup(w->arena, name);
    struct stat st;
    if (fstatat(dir_fd, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return err_sys(e, "cannot read '%s'", path);
    if (is_left_out(w, name, &st))
        return 0;
    if (w->components.len > LIMIT_PATH_COMPONENTS)
        return err_set(e, "'%s' passes the limit of %d path components", path, LIMIT_PATH_COMPONENTS);
    if (w->payload->items.len >= LIMIT_ENTRIES)
        return err_set(e, "the project passes the limit of %d entries", LIMIT_ENTRIES);

    struct payload_item item = { .path = path, .mode = st.st_mode };
    size_t before = w->payload->items.len;
    if (S_ISREG(st.st_mode)) {
        item.size = (uint64_t)st.st_size;
    } else if (!S_ISLNK(st.st_mode) && !S_ISDIR(st.st_mode)) {
        err_fill(e, 0, "'%s' is a special file (a socket, FIFO or device), which a capsule cannot hold",
                 path);
        return err_hint(e, "remove it, or name it in " IGNORE_FILE);
    } else if ((S_ISLNK(st.st_mode) ? read_target(w->arena, dir_fd, name, &item, e)
                                    : walk_folder(w, path, e)) < 0) {
        return -1;
    }
    if (w->payload->items.len == before) /* a folder needs an item only if nothing is in it */
        VEC_PUSH(w->arena, &w->payload->items, item);
    return 0;
}

/* `folder` is NULL for the root. */
static int walk_folder(struct walk *w, const char *folder, struct err *e) {
    const char *path = folder ? folder : ".";
    AUTO_FD int fd = fd_open(w->payload->dir_fd, path, O_PATH | O_DIRECTORY, 0, RESOLVE_STRICT);
    if (fd < 0)
        return err_sys(e, "cannot open '%s'", path);
    AUTO_ARENA struct arena scratch = { 0 };
    string_vec names = { 0 };
    if (dir_list(&scratch, fd, ".", &names, e) < 0)
        return err_wrap(e, "in '%s'", path);
    VEC_FOR (name, &names) {
        VEC_PUSH(w->arena, &w->components, *name);
        int result = visit(w, fd, folder, *name, e);
        w->components.len--;
        if (result < 0)
            return -1;
    }
    return 0;
}

int payload_scan(struct arena *a, struct payload *payload, const string_vec *left_out, struct err *e) {
    struct walk w = { .arena = a, .payload = payload };
    struct stat st;
    VEC_FOR (path, left_out) {
        if (lstat(*path, &st) == 0 && S_ISLNK(st.st_mode))
            VEC_PUSH(a, &w.left_out, st);
        if (stat(*path, &st) == 0)
            VEC_PUSH(a, &w.left_out, st);
    }
    AUTO_BUF struct buf text = { 0 };
    if (fstatat(payload->dir_fd, IGNORE_FILE, &st, AT_SYMLINK_NOFOLLOW) == 0 &&
        fd_read_file(payload->dir_fd, IGNORE_FILE, MIB, &text, e) < 0)
        return -1;
    return ignore_parse(a, buf_text(&text), text.len, &w.ignored, e) < 0 ? -1 : walk_folder(&w, NULL, e);
}

int payload_open_item(const struct payload *payload, const struct payload_item *item, struct err *e) {
    if (item->host_path)
        return fd_open_regular(AT_FDCWD, item->host_path, 0, e);
    return fd_open_regular(payload->dir_fd, item->path, RESOLVE_STRICT, e);
}

uint32_t payload_normal_mode(uint32_t mode) {
    if (S_ISLNK(mode))
        return S_IFLNK | 0777;
    if (S_ISDIR(mode))
        return S_IFDIR | 0755;
    return S_IFREG | (mode & S_IXUSR ? 0755 : 0644);
}
