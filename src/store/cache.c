/* An entry is renamed into place only after all of it is on the disk, so an entry that has a manifest is
 * whole. What runs is always a tree that was verified as it was written. The records in seen/ only decide
 * whether a capsule file must be read again to learn that it still matches that tree. */
#include "store/cache.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "capsule/capsule.h"
#include "policy/limits.h"
#include "store/home.h"

enum { MOST_REMEMBERED = 64, MOST_TRIES = 100 };
#define MILLISECOND_NS 1000000L
#define SECOND_NS 1000000000L

struct slot {
    struct arena *arena;
    int home_fd, capsule_fd;
    const struct stat *st;
    const struct pkgar_header *header;
    const struct capsule_limits *limits;
    struct meter *meter;
    const char *path; /* of the entry, from the home */
};

static const char *within(const struct slot *s, const char *name) {
    return arena_printf(s->arena, "%s/%s", s->path, name);
}

/* The path of the record that says this very file has passed. Its name covers the file's change time. Any
 * later write alters that time, provided that the clock has moved on: see wait_past_ctime(). */
static const char *seen_path(const struct slot *s, const struct stat *st) {
    struct {
        struct pkgar_header header;
        struct capsule_limits limits;
        uint64_t device, inode;
        int64_t size, times[4];
    } identity = {
        *s->header,  *s->limits,
        st->st_dev,  st->st_ino,
        st->st_size, { st->st_mtim.tv_sec, st->st_mtim.tv_nsec, st->st_ctim.tv_sec, st->st_ctim.tv_nsec }
    };
    struct digest digest = digest_of(&identity, sizeof identity);
    return arena_printf(s->arena, "%s/seen/%s", s->path, digest_hex(s->arena, &digest));
}

/* Locks and reads the manifest through one of its names. Returns 1, or 0 if it is not there. */
static int hold(const struct slot *s, const char *name, struct cache_entry *out, struct err *e) {
    AUTO_FD int fd = fd_open(s->home_fd, name, O_RDONLY, 0, 0);
    struct stat st;
    if (fd < 0 && errno == ENOENT)
        return 0;
    if (fd < 0 || TEMP_FAILURE_RETRY(flock(fd, LOCK_SH)) < 0 || fstat(fd, &st) < 0)
        return err_sys(e, "cannot open '%s' in the state folder", name);
    if (st.st_nlink == 0) /* removed while we waited */
        return 0;
    if ((uint64_t)st.st_size > LIMIT_MANIFEST_BYTES)
        return err_set(e, "'%s' in the state folder is damaged", name);
    char *text = arena_alloc(s->arena, (size_t)st.st_size + 1, 1);
    if (fd_read_at(fd, text, (size_t)st.st_size, 0, e) < 0)
        return -1;
    out->manifest_text = text;
    out->manifest_len = (size_t)st.st_size;
    out->lock_fd = fd_move(&fd);
    return 1;
}

/* Waits until a further change to the file would show in its change time. File times come from the coarse
 * clock, and some file systems round them further. Returns false if the time is too far ahead to wait for. */
static bool wait_past_ctime(const struct timespec *changed) {
    long step = changed->tv_nsec == 0                      ? 2 * SECOND_NS
                : changed->tv_nsec % (10 * MILLISECOND_NS) ? 1
                                                           : 10 * MILLISECOND_NS;
    for (struct timespec now; clock_gettime(CLOCK_REALTIME_COARSE, &now) == 0;) {
        if (changed->tv_sec < now.tv_sec - 3)
            return true;
        if (changed->tv_sec > now.tv_sec + 1)
            return false;
        long age = (now.tv_sec - changed->tv_sec) * SECOND_NS + now.tv_nsec - changed->tv_nsec;
        if (age >= step)
            return true;
        if (age < -50 * MILLISECOND_NS)
            return false;
        nanosleep(&(struct timespec){ .tv_nsec = MILLISECOND_NS }, NULL);
    }
    return false;
}

/* Records in seen/ that the file has passed. Failures are ignored, since the file is then only verified
 * again. */
static void remember(const struct slot *s) {
    const char *seen = seen_path(s, s->st);
    struct stat now;
    if (fstat(s->capsule_fd, &now) < 0 || strcmp(seen, seen_path(s, &now)) != 0)
        return;
    struct err ignored;
    string_vec names = { 0 };
    AUTO_FD int fd = dir_ensure(s->home_fd, within(s, "seen"), 0700, &ignored);
    if (fd < 0 || dir_list(s->arena, fd, ".", &names, &ignored) < 0)
        return;
    if (names.len >= MOST_REMEMBERED)
        unlinkat(fd, names.items[0], 0);
    if (linkat(s->home_fd, within(s, "manifest"), s->home_fd, seen, 0) < 0)
        return;
}

static int verify(const struct slot *s, struct arena *a, const struct destination *to,
                  const struct capsule **out, struct err *e) {
    struct verify_options options = { s->limits, .unpack_to = to, .meter = s->meter, .expected = s->header };
    return capsule_verify(a, s->capsule_fd, &options, out, e);
}

static int fill(const struct slot *s, int stage_fd, struct err *e) {
    if (dir_remove(stage_fd, "manifest", e) < 0 || dir_remove(stage_fd, "tree", e) < 0) /* left by a crash */
        return -1;
    AUTO_FD int tree_fd = dir_ensure(stage_fd, "tree", 0755, e);
    if (tree_fd < 0)
        return -1;
    if (fchmod(tree_fd, 0755) < 0)
        return err_sys(e, "cannot write to the cache");
    AUTO_ARENA struct arena scratch = { 0 };
    const struct capsule *capsule = NULL;
    if (verify(s, &scratch, &(struct destination){ tree_fd, .world_readable = true, .durable = true },
               &capsule, e) < 0)
        return -1;
    size_t len = 0;
    const char *text = capsule_manifest_text(capsule, &len);
    AUTO_FD int fd = fd_open(stage_fd, "manifest", O_WRONLY | O_CREAT | O_EXCL, 0600, 0);
    if (fd >= 0 && fd_write_all(fd, text, len, e) < 0)
        return err_wrap(e, "in the cache");
    return fd < 0 || fsync(fd) < 0 || fsync(stage_fd) < 0 ? err_sys(e, "cannot write to the cache") : 0;
}

/* Returns the staging folder, locked, or -1 with code ESTALE if its last holder moved or removed it. */
static int lock_stage(const struct slot *s, const char *stage, struct err *e) {
    AUTO_FD int fd = dir_ensure(s->home_fd, stage, 0700, e);
    struct stat held;
    struct stat named;
    if (fd < 0)
        return e->code == ENOENT ? err_code(e, ESTALE, "the cache keeps changing") : -1;
    if (TEMP_FAILURE_RETRY(flock(fd, LOCK_EX)) < 0 || fstat(fd, &held) < 0)
        return err_sys(e, "cannot lock the cache");
    if (fstatat(s->home_fd, stage, &named, 0) < 0 || named.st_ino != held.st_ino)
        return err_code(e, ESTALE, "the cache keeps changing");
    return fd_move(&fd);
}

static int publish(const struct slot *s, const char *stage, int stage_fd, struct err *e) {
    if (fill(s, stage_fd, e) < 0 || dir_remove(s->home_fd, s->path, e) < 0) /* one that was half removed */
        return -1;
    return renameat(s->home_fd, stage, s->home_fd, s->path) < 0 ? err_sys(e, "cannot write to the cache") : 0;
}

/* Returns 1 if it verified and unpacked the file, and 0 if another process came first. */
static int create(const struct slot *s, struct err *e) {
    const char *stage = arena_printf(s->arena, "%s.new", s->path);
    AUTO_FD int stage_fd = lock_stage(s, stage, e);
    if (stage_fd < 0)
        return e->code == ESTALE ? 0 : -1;
    bool exists = faccessat(s->home_fd, within(s, "manifest"), F_OK, 0) == 0;
    if (!exists && publish(s, stage, stage_fd, e) == 0)
        return 1;
    struct err leftover;
    if (dir_remove(s->home_fd, stage, &leftover) < 0)
        err_print(&leftover);
    return exists ? 0 : -1;
}

static int admit(const struct slot *s, struct cache_entry *out, struct err *e) {
    bool can_remember = wait_past_ctime(&s->st->st_ctim);
    int verified = 0;
    int held = 0;
    for (int tries = 0; (held = hold(s, within(s, "manifest"), out, e)) == 0; tries++) {
        if (tries == MOST_TRIES)
            return err_set(e, "the cache keeps changing");
        verified = create(s, e);
        if (verified < 0)
            return -1;
    }
    if (held < 0)
        return -1;
    AUTO_ARENA struct arena scratch = { 0 };
    const struct capsule *capsule = NULL;
    bool passed = verified || faccessat(s->home_fd, seen_path(s, s->st), F_OK, 0) == 0;
    if (!passed && verify(s, &scratch, NULL, &capsule, e) < 0) {
        fd_drop(&out->lock_fd);
        return -1;
    }
    if (can_remember)
        remember(s);
    return 0;
}

/* Runs the verifier just to get its error, so that a bad file gets the same message from every command. */
static int refuse(struct arena *a, int fd, struct err *e) {
    const struct capsule *capsule = NULL;
    if (capsule_verify(a, fd, &(struct verify_options){ 0 }, &capsule, e) < 0)
        return -1;
    return err_set(e, "the file changed while it was being read");
}

int cache_open(struct arena *a, int fd, const struct stat *st, const struct capsule_limits *limits,
               struct meter *meter, struct cache_entry *out, struct err *e) {
    struct cache_entry entry = { .lock_fd = -1 };
    if (pkgar_read_header(fd, &entry.header, e) < 0 || pkgar_check_signature(&entry.header, e) < 0)
        return refuse(a, fd, e);
    const char *home = NULL;
    AUTO_FD int home_fd = home_open(a, &home, e);
    if (home_fd < 0)
        return -1;
    struct slot s = { a,
                      home_fd,
                      fd,
                      st,
                      &entry.header,
                      limits ? limits : &capsule_default_limits,
                      meter,
                      arena_printf(a, "cache/%s", digest_hex(a, &entry.header.table_hash)) };
    int found = hold(&s, seen_path(&s, st), &entry, e);
    if (found == 0) {
        found = admit(&s, &entry, e);
        malloc_trim(0); /* this process may now supervise a sandbox for a long time */
    }
    if (found < 0)
        return -1;
    entry.tree = path_join(a, home, within(&s, "tree"));
    *out = entry;
    return 0;
}
