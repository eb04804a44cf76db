/* Reads a backup, which anybody may have made. Every path is opened a component at a time, through no link,
 * and nothing that exists is replaced. */
#include "store/backup.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "store/tar.h"

enum { MAX_AREAS = 1024, SAFE_MODES = 01777 };

/* A path of the archive, taken apart. */
struct member {
    const char *place; /* NULL for the archive's own top */
    string_vec names;  /* beneath its area */
};

struct folder {
    const char *path; /* as the archive has it */
    unsigned mode;
    struct timespec modified;
};

struct unpacking {
    struct arena arena;
    struct tar tar;
    const string_vec *places, *areas;
    int top;
    VEC(struct folder) folders; /* their modes are set last, since a mode may forbid writing */
};

static const char *place_for(struct arena *a, const char *name) {
    AUTO_BUF struct buf place = { 0 };
    buf_puts(&place, "/");
    while (*name) {
        const char *escaped = text_after(name, "%2F") ? "/" : text_after(name, "%25") ? "%" : NULL;
        buf_add(&place, escaped ? escaped : name, 1);
        name += escaped ? 3 : 1;
    }
    return path_resolve(a, "/", place.data);
}

static int parse_member(struct arena *a, const char *path, struct member *out, struct err *e) {
    *out = (struct member){ 0 };
    if (*path == '/')
        return err_set(e, "an absolute path is not allowed");
    while (*(path += strspn(path, "/"))) {
        const char *name = arena_strndup(a, path, strcspn(path, "/"));
        path += strlen(name);
        if (text_equal(name, ".."))
            return err_set(e, "'..' is not allowed in a path");
        if (text_equal(name, "."))
            continue;
        if (out->place)
            VEC_PUSH(a, &out->names, name);
        else
            out->place = place_for(a, name);
    }
    return 0;
}

static int parse_entry(struct arena *a, const struct tar_entry *entry, struct member *out, struct err *e) {
    static const char types[] = { REGTYPE, DIRTYPE, SYMTYPE, LNKTYPE, FIFOTYPE };
    if (parse_member(a, entry->path, out, e) < 0)
        return -1;
    if (!memchr(types, entry->type, sizeof types))
        return err_set(e, "it is not a file, a folder, a link or a FIFO");
    if (out->names.len > 0 || entry->type == DIRTYPE)
        return 0;
    err_fill(e, 0, "it is outside any area");
    return err_hint(e, "a backup has a folder for each area, such as 'data' for /data");
}

static size_t index_of(const string_vec *places, const char *place) {
    size_t i = 0;
    while (i < places->len && !text_equal(places->items[i], place))
        i++;
    return i;
}

int backup_survey(struct arena *a, int fd, string_vec *places, struct err *e) {
    for (struct tar tar = { fd, 0 };;) {
        AUTO_ARENA struct arena scratch = { 0 };
        struct tar_entry entry;
        struct member member;
        int found = tar_read(&scratch, &tar, &entry, e);
        if (found <= 0)
            return found == 0 && places->len == 0 ? err_set(e, "it holds no area") : found;
        if (parse_entry(&scratch, &entry, &member, e) < 0)
            return err_wrap(e, "'%.200s'", entry.path);
        if (member.place && text_equal(member.place, "/"))
            return err_set(e, "'%.200s' names no place", entry.path);
        if (member.place && index_of(places, member.place) == places->len)
            VEC_PUSH(a, places, arena_strdup(a, member.place));
        if (places->len > MAX_AREAS || (member.place && strlen(member.place) >= 4 * KIB))
            return err_set(e, "it holds more than %d areas, or one with too long a name", MAX_AREAS);
    }
}

/* Opens the folder that the member's first `depth` names lead to, making what is missing. */
static int open_folder(const struct unpacking *u, const struct member *member, size_t depth, struct err *e) {
    size_t index = index_of(u->places, member->place);
    if (index == u->places->len)
        return err_set(e, "the archive changed while it was read");
    AUTO_FD int at = -1;
    for (size_t i = 0; i <= depth; i++) {
        const char *name = i ? member->names.items[i - 1] : u->areas->items[index];
        int from = i ? at : u->top;
        int next = fd_open(from, name, O_RDONLY | O_DIRECTORY, 0, RESOLVE_STRICT);
        if (next < 0 && errno == ENOENT && mkdirat(from, name, 0700) == 0)
            next = fd_open(from, name, O_RDONLY | O_DIRECTORY, 0, RESOLVE_STRICT);
        if (next < 0)
            return errno == ELOOP ? err_set(e, "it leads through the link '%s'", name)
                                  : err_sys(e, "cannot enter '%s'", name);
        fd_drop(&at);
        at = next;
    }
    return fd_move(&at);
}

static const char *last_name(const struct member *member) {
    return member->names.items[member->names.len - 1];
}

static int make_hard_link(struct arena *a, const struct unpacking *u, const char *to,
                          const struct member *member, int folder, struct err *e) {
    struct member target;
    if (parse_member(a, to, &target, e) < 0)
        return -1;
    if (target.names.len == 0 || !text_equal(target.place, member->place))
        return err_set(e, "it is a hard link to something outside its area");
    AUTO_FD int from = open_folder(u, &target, target.names.len - 1, e);
    if (from < 0)
        return -1;
    return linkat(from, last_name(&target), folder, last_name(member), 0) < 0 ? err_sys(e, "cannot link") : 0;
}

static int make_leaf(const struct unpacking *u, const struct tar_entry *entry, int folder, const char *name,
                     struct err *e) {
    const struct timespec times[] = { entry->modified, entry->modified };
    AUTO_FD int fd = -1;
    int result = 0;
    if (entry->type == REGTYPE)
        result = fd = fd_open(folder, name, O_WRONLY | O_CREAT | O_EXCL, 0600, RESOLVE_STRICT);
    else
        result = entry->type == SYMTYPE ? symlinkat(entry->link, folder, name) : mkfifoat(folder, name, 0600);
    if (result < 0)
        return err_sys(e, "cannot create it");
    if (fd >= 0 && tar_extract(&u->tar, entry, fd, e) < 0)
        return -1;
    if ((entry->type != SYMTYPE && fchmodat(folder, name, entry->mode & SAFE_MODES, 0) < 0) ||
        utimensat(folder, name, times, AT_SYMLINK_NOFOLLOW) < 0)
        return err_sys(e, "cannot set its mode and time");
    return 0;
}

static int unpack_entry(struct arena *a, struct unpacking *u, const struct tar_entry *entry, struct err *e) {
    struct member member;
    if (parse_entry(a, entry, &member, e) < 0)
        return -1;
    if (!member.place)
        return 0;
    AUTO_FD int folder = open_folder(u, &member, member.names.len - (entry->type != DIRTYPE), e);
    if (folder < 0)
        return -1;
    if (entry->type == LNKTYPE)
        return make_hard_link(a, u, entry->link, &member, folder, e);
    if (entry->type != DIRTYPE)
        return make_leaf(u, entry, folder, last_name(&member), e);
    VEC_PUSH(&u->arena, &u->folders,
             (struct folder){ arena_strdup(&u->arena, entry->path),
                              member.names.len ? entry->mode & SAFE_MODES : S_IRWXU, entry->modified });
    return 0;
}

static int finish_folder(const struct unpacking *u, const struct folder *folder, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct timespec times[] = { folder->modified, folder->modified };
    struct member member;
    AUTO_FD int fd =
        parse_member(&a, folder->path, &member, e) < 0 ? -1 : open_folder(u, &member, member.names.len, e);
    if (fd < 0)
        return -1;
    return fchmod(fd, folder->mode) < 0 || futimens(fd, times) < 0
               ? err_sys(e, "cannot set its mode and time")
               : 0;
}

static int unpack_all(struct unpacking *u, struct err *e) {
    for (int found = 1; found;) {
        AUTO_ARENA struct arena a = { 0 };
        struct tar_entry entry;
        found = tar_read(&a, &u->tar, &entry, e);
        if (found < 0)
            return -1;
        if (found && unpack_entry(&a, u, &entry, e) < 0)
            return err_wrap(e, "'%.200s'", entry.path);
    }
    for (size_t i = u->folders.len; i-- > 0;)
        if (finish_folder(u, &u->folders.items[i], e) < 0)
            return err_wrap(e, "'%.200s'", u->folders.items[i].path);
    return 0;
}

int backup_unpack(int fd, const string_vec *places, const string_vec *areas, int folder, struct err *e) {
    struct unpacking u = { .tar.fd = fd, .places = places, .areas = areas, .top = folder };
    int result = unpack_all(&u, e);
    arena_done(&u.arena);
    return result;
}
