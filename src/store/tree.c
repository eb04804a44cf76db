#include "store/tree.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "capsule/payload.h"

#define BLOCK_BYTES (128 * KIB)

struct walk {
    struct arena *arena; /* of `faults` */
    string_vec *faults;
    const char *label; /* the tree's path from the home */
    struct meter *meter;
    entry_vec entries;
    bool *seen; /* by entry */
    size_t visited;
    char *block;
};

static void report(const struct walk *w, const char *path, const char *what) {
    VEC_PUSH(w->arena, w->faults,
             arena_printf(w->arena, "'%s%s%s' %s", w->label, *path ? "/" : "", path, what));
}

static void report_unreadable(const struct walk *w, const char *path, int code) {
    report(w, path, arena_printf(w->arena, "cannot be read: %s", strerror(code)));
}

/* A folder inherits the setgid bit from the home, if that has it. */
static void check_mode(const struct walk *w, const char *path, mode_t mode, uint32_t stored) {
    mode_t found = mode & ALLPERMS & ~(mode_t)(S_ISDIR(mode) ? S_ISGID : 0);
    mode_t expected = payload_normal_mode(stored) & ALLPERMS;
    if (found != expected)
        report(w, path, arena_printf(w->arena, "has mode %04o instead of %04o", found, expected));
}

static void check_content(const struct walk *w, int dir_fd, const char *name, const struct entry *entry) {
    blake3_hasher hasher;
    blake3_hasher_init(&hasher);
    ssize_t len = -1;
    if (S_ISLNK(entry->mode)) {
        len = readlinkat(dir_fd, name, w->block, BLOCK_BYTES);
        blake3_hasher_update(&hasher, w->block, len < 0 ? 0 : (size_t)len);
    } else {
        AUTO_FD int fd = fd_open(dir_fd, name, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0, RESOLVE_STRICT);
        while (fd >= 0 && (len = TEMP_FAILURE_RETRY(read(fd, w->block, BLOCK_BYTES))) > 0)
            blake3_hasher_update(&hasher, w->block, (size_t)len);
    }
    struct digest hash = digest_finish(&hasher);
    if (len < 0)
        report_unreadable(w, entry->path, errno);
    else if (!digest_equal(&hash, &entry->hash))
        report(w, entry->path, "was edited");
}

static void walk_folder(struct walk *w, int parent_fd, const char *name, const char *path);

static void visit(struct walk *w, int dir_fd, const char *name, const char *path) {
    const struct entry *entry = listing_find(&w->entries, path);
    struct stat st;
    if (entry) {
        w->seen[entry - w->entries.items] = true;
        meter_show(w->meter, w->visited++, w->entries.len);
    }
    if (fstatat(dir_fd, name, &st, AT_SYMLINK_NOFOLLOW) < 0) {
        report_unreadable(w, path, errno);
    } else if (S_ISDIR(st.st_mode) && listing_has_folder(&w->entries, path)) {
        walk_folder(w, dir_fd, name, path);
    } else if (!entry) {
        report(w, path, "was added");
    } else if ((st.st_mode & S_IFMT) != (entry->mode & S_IFMT)) {
        report(w, path, "was replaced by another kind of file");
    } else {
        check_mode(w, path, st.st_mode, entry->mode);
        check_content(w, dir_fd, name, entry);
    }
}

static void walk_folder(struct walk *w, int parent_fd, const char *name, const char *path) {
    AUTO_FD int fd = fd_open(parent_fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW, 0, 0);
    AUTO_ARENA struct arena scratch = { 0 };
    string_vec names = { 0 };
    struct stat st;
    struct err e;
    if (fd < 0 || fstat(fd, &st) < 0) {
        report_unreadable(w, path, errno);
        return;
    }
    check_mode(w, path, st.st_mode, S_IFDIR);
    if (dir_list(&scratch, fd, ".", &names, &e) < 0)
        report_unreadable(w, path, e.code);
    VEC_FOR (child, &names)
        visit(w, fd, *child, *path ? arena_printf(&scratch, "%s/%s", path, *child) : *child);
}

void tree_check(struct arena *a, const struct installed *installed, struct meter *meter, string_vec *faults) {
    AUTO_ARENA struct arena scratch = { 0 };
    const struct manifest *m = &installed->manifest;
    struct walk w = { a, faults, installed_path(&scratch, &m->name, "versions", &m->version),
                      .meter = meter };
    struct err e;
    if (installed_entries(&scratch, installed, &w.entries, &e) < 0) {
        VEC_PUSH(a, faults,
                 arena_printf(a, "'%s' is damaged: %s", installed_path(a, &m->name, "signed", &m->version),
                              e.msg));
        return;
    }
    w.seen = arena_alloc(&scratch, w.entries.len, sizeof *w.seen);
    w.block = arena_alloc(&scratch, BLOCK_BYTES, 1);
    walk_folder(&w, AT_FDCWD, installed->tree, "");
    for (size_t i = 0; i < w.entries.len; i++)
        if (!w.seen[i])
            report(&w, w.entries.items[i].path, "is missing");
    meter_show(meter, w.entries.len, w.entries.len);
}

int tree_require_intact(const struct installed *installed, struct meter *meter, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    string_vec faults = { 0 };
    tree_check(&a, installed, meter, &faults);
    if (faults.len == 0)
        return 0;
    err_fill(e, EBADMSG, "%s %s is damaged: %s", installed->manifest.name.text,
             installed->manifest.version.text, faults.items[0]);
    return err_hint(e, "'ambit audit' lists all damage; installing its capsule with --replace mends it");
}
