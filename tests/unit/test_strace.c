#include "unit.h"

#include <sys/mman.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "learn/strace.h"

#define EXEC "execve(\"/bin/x\", [\"x\", \"a, b\"], 0x7ffc /* 3 vars */) = 0\n"
#define START "1 " EXEC "1 getcwd(\"/w\", 4096) = 3\n"

static int read_bytes(struct observations *f, const char *text, size_t len, struct err *e) {
    AUTO_FD int fd = memfd_create("log", MFD_CLOEXEC);
    assert_succeeds(fd_write_all(fd, text, len, e), e);
    return strace_read(f, arena_printf(f->arena, "/proc/self/fd/%d", fd), e);
}

static struct observations learn(struct arena *a, const char *text) {
    struct observations f = { .arena = a };
    struct err e;
    assert_succeeds(read_bytes(&f, text, strlen(text), &e), &e);
    return f;
}

static void assert_used(const struct observations *f, const char *path, enum file_use use) {
    const struct observed_file *file = observations_find_file(f, path);
    if (!file || !(file->uses & USE_BIT(use)))
        fail_msg("%s lacks use %d", path, use);
}

TEST(reads_every_prefix) {
    static const char *const prefixes[] = {
        "",
        "12    ",
        "[pid    12] ",
        "12:00:01 ",
        "12 12:00:01.000123 ",
        "1700000000.000123 ",
        "     0.000123 ",
        "12<sh> [00007f00aa] ",
        "[pid 12<a b>] 12:00:01 (+     0.000123) [  59] [????????] ",
        "\xef\xbb\xbf",
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(prefixes); i++) {
        const struct observations f = learn(
            &a,
            arena_printf(&a,
                         "%s" EXEC
                         "%sopenat(AT_FDCWD</w\\76 (>, \"\\303\\xa9\\\")\", O_RDWR) = 3</w> <0.000012>\r\n",
                         prefixes[i], prefixes[i]));
        assert_string_equal(f.command, "/bin/x");
        assert_string_equal(f.args.items[0], "a, b");
        assert_used(&f, "/w> (/é\")", USE_WRITE);
        assert_int_equal(f.notes.len, 0);
    }
}

TEST(gives_each_child_its_own_parents_folder) {
    AUTO_ARENA struct arena a = { 0 };
    const struct observations f =
        learn(&a, START "1 openat(AT_FDCWD, \"/d\", O_RDONLY|O_DIRECTORY) = 3\n"
                        "1 fcntl(3, F_DUPFD_CLOEXEC, 3) = 4\n"
                        "1 clone(child_stack=NULL, flags=SIGCHLD) = 2\n"
                        "2 chdir(\"sub\") = 0\n"
                        "1 vfork( <unfinished ...>\n"
                        "2 vfork( <unfinished ...>\n"
                        "3 mkdirat(AT_FDCWD, \"three\", 0777) = 0\n"
                        "4 mkdirat(AT_FDCWD, \"four\", 0777) = 0\n"
                        "4 unlinkat(4, \"gone\", 0) = 0\n"
                        "4 +++ exited with 0 +++\n"
                        "1 <... vfork resumed>) = 4\n"
                        "2 <... vfork resumed>) = 3\n"
                        "1 clone3({flags=CLONE_FS|CLONE_FILES|CLONE_THREAD} => {parent_tid=[5]}, 88) = 5\n"
                        "5 fchdir(3) = 0\n"
                        "1 openat(AT_FDCWD, \"shared\", O_WRONLY|O_CREAT, 0666) = 5\n"
                        "1 openat(AT_FDCWD, \"/failed\", O_RDONLY) = -1 ENOENT (No such file or directory)\n"
                        "5 execve(\"y\", [\"y\"], NULL <unfinished ...>\n"
                        "1 +++ superseded by execve in pid 5 +++\n"
                        "1 <... execve resumed>) = 0\n");
    assert_used(&f, "/w/sub/three", USE_CREATE);
    assert_used(&f, "/w/four", USE_CREATE);
    assert_used(&f, "/d/gone", USE_REMOVE);
    assert_used(&f, "/d/shared", USE_CREATE);
    assert_used(&f, "/d/y", USE_EXECUTE);
    assert_null(observations_find_file(&f, "/failed"));
    assert_true(f.forks);
    assert_int_equal(f.notes.len, 0);
}

#define NAMED_LOG                                                                                            \
    START                                                                                                    \
    "1 socket(AF_INET, SOCK_DGRAM, IPPROTO_IP) = 3\n"                                                        \
    "1 connect(3, {sa_family=AF_INET, sin_port=htons(53), sin_addr=inet_addr(\"127.0.0.53\")}, 16) = 0\n"    \
    "1 recvfrom(3,  <unfinished ...>\n"                                                                      \
    "1 <... recvfrom resumed>\"ab\\201\\200\\0\\1\\0\\1\\0\\0\\0\\0\\1a\\4test\\0\\0\\1\\0\\1\""             \
    ", 9, 0, NULL, NULL) = 24\n"                                                                             \
    "1 read(3, \"ab\\201\\200\\0\\1\\0\\1\\0\\0\\0\\0\\1a\\4test\\0\\0\\1\\0\\1"                             \
    "\\300\\f\\0\\1\\0\\1\\0\\0\\0<\\0\\4\\300\\0\\2\\7\", 99) = 40\n"                                       \
    "1 connect(4<TCPv6:[[::1]:1->[::1]:2]>, {sa_family=AF_INET6, sin6_port=htons(443), "                     \
    "inet_pton(AF_INET6, \"::ffff:192.0.2.7\", &sin6_addr)}, 28) = -1 EINPROGRESS (Operation now in "        \
    "progress)\n"                                                                                            \
    "1 bind(5, {sa_family=AF_UNIX, sun_path=\"s\"}, 4) = 0\n"

TEST(reads_sockets_and_dns_replies) {
    AUTO_ARENA struct arena a = { 0 };
    const struct observations f = learn(&a, NAMED_LOG);
    assert_int_equal(f.names.len, 1);
    assert_string_equal(f.names.items[0].name.text, "a.test");
    assert_int_equal(f.network.len, 2);
    assert_int_equal(f.network.items[1].scheme, SCHEME_TCP);
    assert_true(address_equal(&f.network.items[1].address, &f.names.items[0].address));
    assert_string_equal(f.sockets.items[0].path, "/w/s");
    assert_int_equal(f.notes.len, 0);
}

TEST(reports_what_it_skips) {
    static const char *const lines[] = {
        "1 openat(AT_FDCWD, \"/etc/pa",
        "hello",
        "1 openat(7, \"x\", O_RDONLY) = 3",
        "1 <... read resumed>) = 0",
        "1 unlinkat(AT_FDCWD, \"/cut\"..., 0) = 0",
        "1 nonesuch(1) = 0",
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(lines); i++) {
        const struct observations f = learn(&a, arena_printf(&a, START "%s", lines[i]));
        assert_int_equal(f.files.len, 1);
        assert_int_equal(f.notes.len, 1);
        assert_contains(f.notes.items[0], "line 3");
    }
    struct observations f = { .arena = &a };
    struct err e;
    assert_fails(read_bytes(&f, "\xff\xfex\0y\0", 6, &e), &e, "UTF-16");
    assert_fails(read_bytes(&f, "% time\n", 7, &e), &e, "strace -c");
    assert_fails(read_bytes(&f, "", 0, &e), &e, "no system calls");
}

TEST(survives_a_cut_anywhere) {
    static const char log[] = NAMED_LOG;
    AUTO_FD int terminal = dup(STDERR_FILENO);
    AUTO_FD int sink = memfd_create("warnings", MFD_CLOEXEC);
    size_t accepted = 0;
    dup2(sink, STDERR_FILENO);
    for (size_t len = 0; len < sizeof log; len++) {
        AUTO_ARENA struct arena a = { 0 };
        struct err e;
        accepted += read_bytes(&(struct observations){ .arena = &a }, log, len, &e) == 0;
    }
    dup2(terminal, STDERR_FILENO);
    assert_int_equal(accepted, sizeof log - strlen("1 " EXEC) + 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_every_prefix),
        cmocka_unit_test(gives_each_child_its_own_parents_folder),
        cmocka_unit_test(reads_sockets_and_dns_replies),
        cmocka_unit_test(reports_what_it_skips),
        cmocka_unit_test(survives_a_cut_anywhere),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
