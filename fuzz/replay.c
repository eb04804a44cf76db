/* usage: replay CORPUS
 * Runs each target on its folder. A file whose name starts with "good" must be accepted, so that the fuzzer
 * starts from inside the format, and any other must be refused. */
#include "fuzz.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"

static bool replay(const char *corpus, const char *target) {
    AUTO_ARENA struct arena a = { 0 };
    /* Opened first: in a user namespace, root can no longer pass through another user's private folder. */
    AUTO_FD int folder = fd_open(AT_FDCWD, arena_printf(&a, "%s/%s", corpus, target), O_PATH, 0, 0);
    string_vec names = { 0 };
    struct err e;
    bool passes = dir_list(&a, folder, ".", &names, &e) == 0 && names.len > 0;
    if (!fuzz_prepare(target))
        return passes;
    VEC_FOR (name, &names) {
        AUTO_BUF struct buf file = { 0 };
        REQUIRE(fd_read_file(folder, *name, MIB, &file, &e) == 0);
        AUTO_FREE uint8_t *exact = memcpy(mem_alloc(file.len, 1), buf_text(&file), file.len);
        bool is_right = fuzz_run(target, exact, file.len) == (text_after(*name, "good") != NULL);
        dprintf(STDOUT_FILENO, "%s/%s: %s\n", target, *name, is_right ? "ok" : "WRONG");
        passes &= is_right;
    }
    return passes;
}

/* A target may change its process for good. */
static bool replay_in_child(const char *corpus, const char *target) {
    int status = 0;
    pid_t child = fork();
    if (child == 0)
        exit(replay(corpus, target) ? EXIT_SUCCESS : EXIT_FAILURE);
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
    if (status != 0)
        dprintf(STDOUT_FILENO, "%s: FAILED\n", target);
    return status == 0;
}

int main(int argc, char **argv) {
    bool passes = true;
    REQUIRE(argc == 2);
#define TARGET(name) passes &= replay_in_child(argv[1], #name);
#include "targets.def"
#undef TARGET
    return passes ? EXIT_SUCCESS : EXIT_FAILURE;
}
