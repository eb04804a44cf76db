#include "store/log.h"

#include <errno.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "capsule/digest.h"
#include "store/home.h"

enum { STACK_ID_LEN = 32, LOCK_PAUSE_MS = 1, WRITER_PATIENCE_MS = 250, READER_PATIENCE_MS = 1000 };

const char *log_stack_id(struct arena *a, const char *stack_path) {
    struct digest hash = digest_of(stack_path, strlen(stack_path));
    return arena_strndup(a, digest_hex(a, &hash), STACK_ID_LEN);
}

const char *log_file(struct arena *a, const struct log_id *id, size_t half) {
    return arena_printf(a, "%s@%s@%s%s%s.%zu", id->capsule, id->owner, id->name, id->stack ? "@" : "",
                        id->stack ? id->stack : "", half);
}

bool log_id_parse(struct arena *a, const char *file, struct log_id *out) {
    if (!text_ends_with(file, ".0") && !text_ends_with(file, ".1"))
        return false;
    char *rest = arena_strndup(a, file, strlen(file) - strlen(".0"));
    const char **parts[] = { &out->capsule, &out->owner, &out->name, &out->stack };
    for (size_t i = 0; i < COUNT(parts); i++)
        *parts[i] = strsep(&rest, "@");
    return out->name && !rest;
}

int log_folder_open(struct arena *a, struct err *e) {
    AUTO_FD int home = home_open(a, NULL, e);
    return home < 0 ? -1 : dir_ensure(home, LOG_FOLDER, 0700, e);
}

int log_list(struct arena *a, int folder, log_id_vec *out, struct err *e) {
    string_vec files = { 0 };
    struct log_id id;
    if (dir_list(a, folder, ".", &files, e) < 0)
        return err_wrap(e, "the folder of logs");
    VEC_FOR (file, &files)
        if (text_ends_with(*file, ".0") && log_id_parse(a, *file, &id))
            VEC_PUSH(a, out, id);
    return 0;
}

/* The holder may have been stopped, and must not hold up anyone else for long. */
static bool lock(int fd, int kind, int patience_ms) {
    for (int waited_ms = 0; flock(fd, kind | LOCK_NB) < 0; waited_ms += LOCK_PAUSE_MS) {
        if (errno != EWOULDBLOCK || waited_ms >= patience_ms)
            return false;
        poll(NULL, 0, LOCK_PAUSE_MS);
    }
    return true;
}

/* A capsule could otherwise fill the disk by naming new logs in each version. */
static int check_room(struct arena *a, int folder, const struct log_id *id, struct err *e) {
    log_id_vec all = { 0 };
    size_t count = 0;
    if (id->stack || faccessat(folder, log_file(a, id, 0), F_OK, 0) == 0)
        return 0;
    if (log_list(a, folder, &all, e) < 0)
        return -1;
    VEC_FOR (other, &all)
        count += !other->stack && text_equal(other->owner, id->owner);
    if (count < LOG_MAX_PER_OWNER)
        return 0;
    err_fill(e, EDQUOT, "cannot start the log '%s': its owner has %d already", id->name, LOG_MAX_PER_OWNER);
    return err_hint(e, "use one of those, or remove some of " LOG_FOLDER "/*@%s@* from the state folder",
                    id->owner);
}

/* The second half is claimed before the first is opened, since gc holds it while it removes both. */
static int open_to_write(struct arena *a, int folder, const struct log_id *id, struct log *out) {
    const int flags = O_RDWR | O_APPEND | O_CREAT | O_NONBLOCK;
    for (struct stat st = { 0 }; st.st_nlink == 0;) {
        fd_drop(&out->halves[1]);
        out->halves[1] = fd_open(folder, log_file(a, id, 1), flags, 0600, RESOLVE_STRICT);
        if (out->halves[1] < 0 || !lock(out->halves[1], LOCK_SH, READER_PATIENCE_MS) ||
            fstat(out->halves[1], &st) < 0)
            return -1;
    }
    out->halves[0] = fd_open(folder, log_file(a, id, 0), flags, 0600, RESOLVE_STRICT);
    return out->halves[0] < 0 ? -1 : futimens(out->halves[0], NULL); /* gc goes by the last run */
}

int log_open(int folder, const struct log_id *id, bool to_write, struct log *out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    if (to_write && check_room(&a, folder, id, e) < 0)
        return -1;
    if (to_write)
        return open_to_write(&a, folder, id, out) < 0 ? err_sys(e, "cannot open the log '%s'", id->name) : 1;
    for (size_t i = 0; i < LOG_HALVES; i++) {
        out->halves[i] = fd_open_regular(folder, log_file(&a, id, i), RESOLVE_STRICT, e);
        if (out->halves[i] < 0)
            return e->code == ENOENT ? 0 : -1;
    }
    return 1;
}

void log_done(struct log *log) {
    for (size_t i = 0; i < LOG_HALVES; i++)
        fd_drop(&log->halves[i]);
}

/* Returns the half that is being written: of those with room, the one that has been begun. */
static int find_newer(const struct log *log, uint64_t sizes[LOG_HALVES], struct err *e) {
    for (size_t i = 0; i < LOG_HALVES; i++) {
        struct stat st;
        if (fstat(log->halves[i], &st) < 0)
            return err_sys(e, "cannot examine a log");
        sizes[i] = (uint64_t)st.st_size;
    }
    return sizes[0] >= LOG_HALF_BYTES || (sizes[1] < LOG_HALF_BYTES && sizes[1] > sizes[0]);
}

static int append_locked(const struct log *log, const struct buf *lines, struct err *e) {
    uint64_t sizes[LOG_HALVES];
    int half = find_newer(log, sizes, e);
    if (half < 0)
        return -1;
    int fd = log->halves[half];
    char last = '\n';
    /* A writer that was killed may have left part of a line. One that cannot read has looked when it began.
     */
    if (sizes[half] && fd_read_at(fd, &last, 1, sizes[half] - 1, e) < 0 && e->code != EBADF)
        return -1;
    size_t mend = last != '\n';
    /* Emptied first, so that a kill never leaves both full. */
    if (sizes[half] + mend + lines->len >= LOG_HALF_BYTES && ftruncate(log->halves[!half], 0) < 0)
        return err_sys(e, "cannot rotate a log");
    if (fd_write_all(fd, "\n", mend, e) == 0 && fd_write_all(fd, lines->data, lines->len, e) == 0)
        return 0;
    return ftruncate(fd, (off_t)sizes[half]) < 0 ? err_sys(e, "cannot mend a log") : -1;
}

int log_append(const struct log *log, const struct buf *lines, struct err *e) {
    if (!lock(log->halves[0], LOCK_EX, WRITER_PATIENCE_MS))
        return err_code(e, EBUSY, "another process keeps the log locked");
    int result = append_locked(log, lines, e);
    flock(log->halves[0], LOCK_UN);
    return result;
}

int log_forbid_reading(struct log *log, struct err *e) {
    AUTO_LOG struct log fresh = LOG_NONE;
    struct err busy;
    if (log_append(log, &(struct buf){ 0 }, &busy) < 0 &&
        busy.code != EBUSY) /* ends a line that was cut short */
        err_print(&busy);
    for (size_t i = 0; i < LOG_HALVES; i++)
        fresh.halves[i] =
            fd_open(AT_FDCWD, fd_path(log->halves[i]).text, O_WRONLY | O_APPEND | O_NONBLOCK, 0, 0);
    if (fresh.halves[0] < 0 || fresh.halves[1] < 0 || !lock(fresh.halves[1], LOCK_SH, READER_PATIENCE_MS))
        return err_sys(e, "cannot open a log");
    log_done(log);
    *log = (struct log){ { fd_move(&fresh.halves[0]), fd_move(&fresh.halves[1]) } };
    return 0;
}

static int read_half(int fd, uint64_t size, struct log_mark *mark, struct buf *out, struct err *e) {
    struct log_mark fresh = { 0 };
    if (size > 2 * LOG_HALF_BYTES)
        return err_code(e, EFBIG, "a log is larger than Ambit makes them");
    if (size >= LOG_TIME_LEN && fd_read_at(fd, fresh.first_time, LOG_TIME_LEN, 0, e) < 0)
        return -1;
    if (size < mark->offset || memcmp(fresh.first_time, mark->first_time, LOG_TIME_LEN) != 0)
        *mark = fresh;
    char *bytes = buf_reserve(out, size - mark->offset);
    if (fd_read_at(fd, bytes, size - mark->offset, mark->offset, e) < 0)
        return -1;
    const char *end = memrchr(bytes, '\n', size - mark->offset);
    size_t len = end ? (size_t)(end + 1 - bytes) : 0;
    buf_commit(out, len);
    mark->offset += len;
    return 0;
}

int log_read(const struct log *log, struct log_place *place, struct buf *out, struct err *e) {
    uint64_t sizes[LOG_HALVES];
    lock(log->halves[0], LOCK_SH, READER_PATIENCE_MS); /* a writer that is stopped changes nothing */
    int newer = find_newer(log, sizes, e);
    int result = newer < 0 ? -1 : 0;
    for (int i = 0, half = !newer; result == 0 && i < LOG_HALVES; i++, half = !half)
        result = read_half(log->halves[half], sizes[half], &place->halves[half], out, e);
    flock(log->halves[0], LOCK_UN);
    return result;
}
