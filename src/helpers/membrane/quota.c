/* The tally file holds the number of bytes in use, as one native 64-bit number. Every membrane that uses it
 * holds a shared flock on it. Each also holds read locks on single bytes: BYTE_OF_USERS, and one byte for
 * each file that it has open. Other membranes can test those locks without disturbing them. A file counts
 * against the quota while it has a name, or is open in any run. */
#include "helpers/membrane/quota.h"

#include <search.h>
#include <sys/file.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"

#define BLOCK (4 * KIB)

enum { BYTE_OF_MUTEX, BYTE_OF_USERS, BYTES_OF_FILES };
enum { MAX_DEPTH = 2048 };

static int tally = -1;
static uint64_t used, stored; /* valid only between enter() and leave() */
static unsigned entries;
static uint64_t lingering; /* at most this much was given back for files that nodes still pin */

static int lock_byte(off_t byte, short type) {
    struct flock lock = { .l_type = type, .l_start = byte, .l_len = 1 };
    return (int)TEMP_FAILURE_RETRY(fcntl(tally, F_OFD_SETLKW, &lock));
}

static bool is_locked_elsewhere(off_t byte) {
    struct flock other = { .l_type = F_WRLCK, .l_start = byte, .l_len = 1 };
    return fcntl(tally, F_OFD_GETLK, &other) < 0 || other.l_type != F_UNLCK;
}

static off_t byte_of(ino_t file) {
    return BYTES_OF_FILES + (off_t)(file % (INT64_MAX / 2));
}

static int enter(void) {
    if (entries == 0) {
        if (lock_byte(BYTE_OF_MUTEX, F_WRLCK) < 0)
            return -1;
        if (pread(tally, &stored, sizeof stored, 0) != sizeof stored)
            stored = UINT64_MAX;
        used = stored == UINT64_MAX ? membrane.order.quota_bytes : stored;
    }
    entries++;
    return 0;
}

static int leave(void) {
    if (--entries > 0)
        return 0;
    bool is_stored = used == stored || pwrite(tally, &used, sizeof used, 0) == sizeof used;
    return lock_byte(BYTE_OF_MUTEX, F_UNLCK) == 0 && is_stored ? 0 : -1;
}

static uint64_t in_blocks(uint64_t length) {
    return (length + BLOCK - 1) / BLOCK * BLOCK;
}

static uint64_t cost(const struct stat *st) {
    return BLOCK + in_blocks((uint64_t)st->st_size);
}

static uint64_t less(uint64_t from, uint64_t amount) {
    return from - MIN(from, amount);
}

static int by_number(const void *a, const void *b) {
    return (*(const ino_t *)a > *(const ino_t *)b) - (*(const ino_t *)a < *(const ino_t *)b);
}

static bool is_counted(void **linked, const struct stat *st) {
    if (S_ISDIR(st->st_mode) || st->st_nlink < 2)
        return false;
    if (tfind(&st->st_ino, linked, by_number))
        return true;
    ino_t *number = mem_alloc(1, sizeof *number);
    *number = st->st_ino;
    if (!tsearch(number, linked, by_number))
        abort();
    return false;
}

/* The program may have taken away its own right to read a folder, so the mode is changed for the count and
 * then put back. walk_tree() cannot be used, because a sandbox has no openat2(). */
static int count(int parent, const char *name, unsigned depth, void **linked, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    string_vec names = { 0 };
    struct stat st;
    AUTO_FD int fd = openat(parent, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &st) < 0)
        return errno == ENOENT ? 0 : err_sys(e, "cannot measure '%s'", name);
    used += is_counted(linked, &st) ? 0 : cost(&st);
    if (!S_ISDIR(st.st_mode))
        return 0;
    if (depth > MAX_DEPTH) {
        err_fill(e, 0, "its folders are nested more than %d deep", MAX_DEPTH);
        return err_hint(e, "flatten them in a run without quota=, or use 'ambit appdata remove'");
    }
    bool was_closed = (~st.st_mode & (S_IRUSR | S_IXUSR)) && chmod(fd_path(fd).text, S_IRWXU) == 0;
    int result = dir_list(&a, fd, ".", &names, e);
    for (size_t i = 0; result == 0 && i < names.len; i++)
        result = count(fd, names.items[i], depth + 1, linked, e);
    if (was_closed)
        chmod(fd_path(fd).text, st.st_mode & ACCESSPERMS);
    return result;
}

static int recount(struct err *e) {
    void *linked = NULL;
    used = 0;
    int result = count(AT_FDCWD, MEMBRANE_OBJECT, 0, &linked, e);
    tdestroy(linked, free);
    used = less(used, 2 * BLOCK); /* the empty folder is free */
    return result;
}

int quota_init(int fd, struct err *e) {
    tally = fd;
    if (enter() < 0)
        return err_sys(e, "cannot lock the quota's tally");
    if ((flock(tally, LOCK_EX | LOCK_NB) == 0 || stored == UINT64_MAX) && recount(e) < 0)
        return err_wrap(e, "cannot count what the AppData holds");
    if (flock(tally, LOCK_SH) < 0 || lock_byte(BYTE_OF_USERS, F_RDLCK) < 0 || leave() < 0)
        return err_sys(e, "cannot keep the quota's tally");
    return nodes_start_expiry(e);
}

bool quota_is_private(void) {
    return tally >= 0 && !is_locked_elsewhere(BYTE_OF_USERS);
}

static uint64_t room(void) {
    return less(membrane.order.quota_bytes, used);
}

void quota_show(struct statvfs *st) {
    if (tally < 0 || enter() < 0)
        return;
    st->f_bfree = st->f_ffree = st->f_favail = room() / BLOCK;
    st->f_bavail = MIN(room(), st->f_bavail * st->f_frsize) / BLOCK;
    st->f_blocks = st->f_files = membrane.order.quota_bytes / BLOCK;
    st->f_bsize = st->f_frsize = BLOCK;
    leave();
}

static uint64_t charge(const struct stat *st) {
    if (st->st_nlink > 0)
        return cost(st);
    const struct node *node = node_find(st);
    return (node && node->is_held) || is_locked_elsewhere(byte_of(st->st_ino)) ? cost(st) : 0;
}

int change_watch(struct change *change, int fd) {
    if (fd < 0 || tally < 0)
        return fd < 0 ? -1 : 0;
    if (!change->has_begun && enter() < 0)
        return -1;
    change->has_begun = true;
    struct watched *file = &change->files[change->count];
    file->fd = fd;
    if (fstat(fd, &file->before) < 0)
        return -1;
    file->paid = charge(&file->before);
    change->count++;
    return 0;
}

static int allow(uint64_t bytes) {
    if (bytes + lingering > room()) {
        nodes_shed_orphans();
        lingering = 0;
    }
    return bytes > room() ? fail_with(EDQUOT) : 0;
}

int change_allow_length(const struct change *change, uint64_t length) {
    const struct stat *st = &change->files[0].before;
    uint64_t growth = less(in_blocks(length), in_blocks((uint64_t)st->st_size));
    return change->has_begun && growth ? allow(growth) : 0;
}

int change_allow_name(const struct change *change) {
    return change->has_begun ? allow(BLOCK) : 0;
}

int change_allow_file(const struct change *change, mode_t type) {
    return change->has_begun ? allow(type == S_IFDIR || type == S_IFLNK ? 3 * BLOCK : 2 * BLOCK) : 0;
}

void change_add_file(const struct stat *st) {
    used += cost(st);
}

static void settle(const struct watched *file) {
    struct stat after;
    if (fstat(file->fd, &after) < 0)
        return;
    uint64_t due = charge(&after);
    used = less(used + due, file->paid);
    lingering += due ? 0 : file->paid;
}

void change_done(struct change *change) {
    int saved = errno;
    for (size_t i = 0; i < change->count; i++)
        settle(&change->files[i]);
    if (change->has_begun)
        leave();
    errno = saved;
}

/* The file may have been deleted since it was looked up, and its room used again. ESTALE then makes the
 * kernel look the name up again. */
int quota_hold(struct node *node) {
    AUTO_CHANGE struct change change = { 0 };
    if (tally < 0 || node->is_held || node->type != S_IFREG)
        return 0;
    if (change_watch(&change, node->fd) < 0)
        return -1;
    if (!change.files[0].paid && cost(&change.files[0].before) > room())
        return fail_with(ESTALE);
    node->is_held = lock_byte(byte_of(node->ino), F_RDLCK) == 0;
    return node->is_held ? 0 : -1;
}

void quota_let_go(struct node *node) {
    AUTO_CHANGE struct change change = { 0 };
    if (node->is_held && change_watch(&change, node->fd) == 0)
        node->is_held = lock_byte(byte_of(node->ino), F_UNLCK) < 0;
}
