#include "scratch_capsule.h"

#include <signal.h>
#include <sys/file.h>
#include <sys/wait.h>

#include "base/text.h"
#include "store/cache.h"
#include "store/home.h"

#define LARGE_BYTES (5 * MIB)

static int large_capsule(void) {
    struct payload_item large = { "lib/large", S_IFREG, .bytes = arena_alloc(&arena, LARGE_BYTES, 1),
                                  .size = LARGE_BYTES };
    setenv("AMBIT_HOME", "home", 1);
    return pack_items("a.capsule", &large, 1, (struct pack_options){ 0 });
}

static int open_cached(int fd, struct cache_entry *entry) {
    struct stat st;
    return fstat(fd, &st) < 0 ? -1 : cache_open(&arena, fd, &st, NULL, NULL, entry, &e);
}

/* Returns the tree, no longer held. */
static const char *use(int fd) {
    struct cache_entry entry = { .lock_fd = -1 };
    assert_succeeds(open_cached(fd, &entry), &e);
    assert_string_equal(entry.manifest_text, MANIFEST);
    fd_drop(&entry.lock_fd);
    return entry.tree;
}

static uint64_t bytes_read(void) {
    AUTO_BUF struct buf text = { 0 };
    if (fd_read_file(AT_FDCWD, "/proc/self/io", KIB, &text, &e) < 0)
        skip();
    return strtoull(text_after(text.data, "rchar:"), NULL, 10);
}

static mode_t mode_of(const char *folder, const char *name) {
    struct stat st;
    assert_int_equal(stat(arena_printf(&arena, "%s/%s", folder, name), &st), 0);
    return st.st_mode & ALLPERMS;
}

TEST(a_fresh_capsule_is_remembered_by_its_first_use) {
    AUTO_FD int fd = large_capsule();
    for (int round = 0; round < 5; round++) {
        assert_int_equal(futimens(fd, NULL), 0);
        uint64_t start = bytes_read();
        use(fd);
        uint64_t middle = bytes_read();
        use(fd);
        assert_in_range(middle - start, LARGE_BYTES, LARGE_BYTES + MIB);
        assert_in_range(bytes_read() - middle, 0, KIB);
    }
}

TEST(a_change_right_after_use_is_refused_even_with_the_old_mtime) {
    AUTO_FD int fd = large_capsule();
    struct cache_entry entry;
    struct stat st;
    for (int round = 0; round < 10; round++) {
        use(fd);
        assert_int_equal(fstat(fd, &st), 0);
        flip(fd, MIB, 1);
        assert_int_equal(futimens(fd, (struct timespec[]){ st.st_atim, st.st_mtim }), 0);
        assert_fails(open_cached(fd, &entry), &e, "file hash");
        flip(fd, MIB, 1);
    }
}

TEST(a_refused_capsule_leaves_nothing) {
    AUTO_FD int fd = large_capsule();
    struct cache_entry entry;
    flip(fd, 0, 1);
    assert_fails(open_cached(fd, &entry), &e, "signature");
    assert_int_equal(access("home", F_OK), -1);
    flip(fd, 0, 1);
    flip(fd, MIB, 1);
    assert_fails(open_cached(fd, &entry), &e, "file hash");
    assert_int_equal(count_names("home/cache"), 0);
}

TEST(the_tree_is_world_readable_in_a_private_home) {
    AUTO_FD int fd = large_capsule();
    umask(077);
    const char *tree = use(fd);
    assert_int_equal(umask(022), 077);
    assert_int_equal(mode_of("home", "."), 0700);
    assert_int_equal(mode_of(tree, "."), 0755);
    assert_int_equal(mode_of(tree, "lib"), 0755);
    assert_int_equal(mode_of(tree, "lib/large"), 0644);
}

TEST(an_entry_in_use_is_locked) {
    AUTO_FD int fd = large_capsule();
    for (int round = 0; round < 2; round++) {
        struct cache_entry entry = { .lock_fd = -1 };
        assert_succeeds(open_cached(fd, &entry), &e);
        AUTO_FD int other =
            fd_open(AT_FDCWD, arena_printf(&arena, "%s/../manifest", entry.tree), O_RDONLY, 0, 0);
        assert_int_equal(flock(other, LOCK_EX | LOCK_NB), -1);
        fd_drop(&entry.lock_fd);
        assert_int_equal(flock(other, LOCK_EX | LOCK_NB), 0);
    }
}

/* The child exits with 0 if it got a whole tree. */
static pid_t start_use(int fd) {
    pid_t child = fork();
    assert_true(child >= 0);
    if (child > 0)
        return child;
    struct cache_entry entry;
    struct stat st;
    bool whole = open_cached(fd, &entry) == 0 &&
                 stat(arena_printf(&arena, "%s/lib/large", entry.tree), &st) == 0 &&
                 st.st_size == LARGE_BYTES;
    _exit(!whole);
}

static int finish(pid_t child) {
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

TEST(many_first_uses_at_once_share_one_entry) {
    AUTO_FD int fd = large_capsule();
    pid_t children[12];
    for (size_t i = 0; i < COUNT(children); i++)
        children[i] = start_use(fd);
    for (size_t i = 0; i < COUNT(children); i++)
        assert_int_equal(finish(children[i]), 0);
    assert_int_equal(count_names("home/cache"), 1);
}

TEST(a_killed_first_use_needs_no_repair) {
    AUTO_FD int fd = large_capsule();
    for (useconds_t delay = 0; delay < 20000; delay += 1500) {
        assert_succeeds(dir_remove(AT_FDCWD, "home", &e), &e);
        pid_t child = start_use(fd);
        usleep(delay);
        kill(child, SIGKILL);
        finish(child);
        assert_int_equal(finish(start_use(fd)), 0);
        assert_int_equal(count_names("home/cache"), 1);
    }
}

TEST(a_half_removed_entry_is_made_again) {
    AUTO_FD int fd = large_capsule();
    AUTO_FD int entry = fd_open(AT_FDCWD, arena_printf(&arena, "%s/..", use(fd)), O_PATH, 0, 0);
    static const char *const removed[] = { "seen", "manifest", "tree/lib" };
    for (size_t i = 0; i < COUNT(removed); i++)
        assert_succeeds(dir_remove(entry, removed[i], &e), &e);
    assert_int_equal(finish(start_use(fd)), 0);
}

TEST(the_home_comes_from_the_environment) {
    const char *path = NULL;
    bool root = geteuid() == 0;
    setenv("AMBIT_HOME", "", 1);
    setenv("HOME", "/home/u/", 1);
    setenv("XDG_DATA_HOME", "relative", 1);
    assert_succeeds(home_path(&arena, &path, &e), &e);
    assert_string_equal(path, root ? "/var/lib/ambit" : "/home/u/.local/share/ambit");
    setenv("XDG_DATA_HOME", "/data", 1);
    assert_succeeds(home_path(&arena, &path, &e), &e);
    assert_string_equal(path, root ? "/var/lib/ambit" : "/data/ambit");
    setenv("AMBIT_HOME", "/a//b/", 1);
    assert_succeeds(home_path(&arena, &path, &e), &e);
    assert_string_equal(path, "/a/b");
}

TEST(the_home_is_real_and_private) {
    const char *path = NULL;
    assert_int_equal(mkdir("real", 0700), 0);
    assert_int_equal(symlink("real", "link"), 0);
    setenv("AMBIT_HOME", "link/state", 1);
    AUTO_FD int fd = home_open(&arena, &path, &e);
    assert_succeeds(fd, &e);
    assert_true(path[0] == '/' && text_ends_with(path, "/real/state"));
    assert_int_equal(fchmod(fd, 0770), 0);
    assert_fails(home_open(&arena, NULL, &e), &e, "other users may write");
    if (fchown(fd, geteuid() + 1, (gid_t)-1) == 0)
        assert_fails(home_open(&arena, NULL, &e), &e, "belongs to another user");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_fresh_capsule_is_remembered_by_its_first_use),
        SCRATCH_TEST(a_change_right_after_use_is_refused_even_with_the_old_mtime),
        SCRATCH_TEST(a_refused_capsule_leaves_nothing),
        SCRATCH_TEST(the_tree_is_world_readable_in_a_private_home),
        SCRATCH_TEST(an_entry_in_use_is_locked),
        SCRATCH_TEST(many_first_uses_at_once_share_one_entry),
        SCRATCH_TEST(a_killed_first_use_needs_no_repair),
        SCRATCH_TEST(a_half_removed_entry_is_made_again),
        SCRATCH_TEST(the_home_comes_from_the_environment),
        SCRATCH_TEST(the_home_is_real_and_private),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
