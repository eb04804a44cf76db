#include "unit.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "launch/transcript.h"
#include "store/log.h"
#include "workers/worker.h"

#define STACK "/srv/shop/stack.toml"
enum { WRITERS = 2, LINES = 500, ROUNDS = 6, WIDTH = 500 };

static char home[] = "/tmp/ambit-output-XXXXXX";
static const struct owner owner = { .folder = "/srv/shop/web" };
static const struct name capsule = { "app" };

/* A worker is this very program, started under another name. */
__attribute__((constructor)) static void be_a_worker_if_asked(int argc, char **argv) {
    if (argc > 0 && strcmp(argv[0], WORKER_PROGRAM) == 0)
        worker_main(argv + 1);
}

static struct transcript *start(const struct name *service) {
    struct transcript *output = NULL;
    struct err e;
    assert_succeeds(transcript_start(&owner, &capsule, STACK, service, &output, &e), &e);
    return output;
}

static void read_news(const struct name *service, struct log_place *place, struct buf *out) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_LOG struct log log = LOG_NONE;
    struct err e;
    AUTO_FD int folder = log_folder_open(&a, &e);
    const struct log_id id = { capsule.text, owner_id(&a, &owner), service->text, log_stack_id(&a, STACK) };
    assert_int_equal(log_open(folder, &id, false, &log, &e), 1);
    assert_succeeds(log_read(&log, place, out, &e), &e);
}

TEST(both_streams_and_the_last_lines) {
    const struct name service = { "web" };
    AUTO_BUF struct buf last = { 0 };
    AUTO_BUF struct buf stored = { 0 };
    struct transcript *output = start(&service);
    dprintf(STDOUT_FILENO, "out\n");
    dprintf(STDERR_FILENO, "1\n2\n3\n4\n5\nunfinished");
    AUTO_FD int lingering = dup(STDERR_FILENO); /* must not hold up the end */
    transcript_finish(output, &last);
    assert_string_equal(buf_text(&last), "2\n3\n4\n5\nunfinished\n");
    read_news(&service, &(struct log_place){ 0 }, &stored);
    assert_contains(buf_text(&stored), "Z stdout out\n");
    assert_contains(buf_text(&stored), "Z stderr unfinished\n");
}

static _Noreturn void write_lines(const struct name *service, int writer) {
    struct transcript *output = start(service);
    for (int i = 0; i < LINES; i++) {
        dprintf(STDOUT_FILENO, "%d %0*d\n", writer, WIDTH, i);
        if (i ==
            0) /* as when a program ends before the loop has seen its output; the rest overfills the pipe */
            transcript_detach(output);
    }
    transcript_finish(output, NULL);
    _exit(EXIT_SUCCESS);
}

TEST(two_writers_lose_nothing_across_rotation) {
    const struct name service = { "db" };
    struct log_place place = { 0 };
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_BUF struct buf news = { 0 };
        long next[WRITERS] = { 0 };
        for (int writer = 0; writer < WRITERS; writer++)
            if (fork() == 0)
                write_lines(&service, writer);
        for (int status = 0; wait(&status) > 0;)
            assert_int_equal(status, 0);
        read_news(&service, &place, &news);
        for (char *at = news.data; *at; at++) {
            long writer = strtol(at + LOG_TIME_LEN + strlen(" stdout "), &at, 10);
            assert_in_range(writer, 0, WRITERS - 1);
            assert_int_equal(strtol(at, &at, 10), next[writer]++);
        }
        for (int writer = 0; writer < WRITERS; writer++)
            assert_int_equal(next[writer], LINES);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_streams_and_the_last_lines),
        cmocka_unit_test(two_writers_lose_nothing_across_rotation),
    };
    struct err e;
    if (!mkdtemp(home) || setenv("AMBIT_HOME", home, 1) < 0 || setvbuf(stdout, NULL, _IONBF, 0) != 0)
        return EXIT_FAILURE;
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    return dir_remove(AT_FDCWD, home, &e) < 0 ? EXIT_FAILURE : failed;
}
