#include "fuzz.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "harness.h"

static char path[] = "/dev/shm/ambit-fuzz-XXXXXX";

/* On standard output, because tools/fuzz discards standard error. */
_Noreturn void fuzz_fail(const char *file, int line, const char *condition) {
    dprintf(STDOUT_FILENO, "%s:%d: this does not hold: %s\n", file, line, condition);
    abort();
}

static void remove_file(void) {
    unlink(path);
}

const char *fuzz_file(const void *bytes, size_t len, int *fd) {
    static int file = -1;
    if (file < 0) {
        file = mkostemp(path, O_CLOEXEC);
        REQUIRE(atexit(remove_file) == 0);
    }
    REQUIRE(pwrite(file, bytes, len, 0) == (ssize_t)len && ftruncate(file, (off_t)len) == 0);
    *fd = file;
    return path;
}

bool fuzz_prepare(const char *target) {
    struct err e;
    bool is_monitor = text_equal(target, "monitor");
    if (!is_monitor && !text_equal(target, "portal") && !text_equal(target, "workers"))
        return true;
    if (harness_isolate(&e) == 0 && (!is_monitor || monitor_target_prepare(&e) == 0))
        return true;
    dprintf(STDOUT_FILENO, "%s: skipped: %s\n", target, e.msg);
    return false;
}

bool fuzz_run(const char *target, const uint8_t *bytes, size_t len) {
    static const struct {
        const char *name;
        bool (*run)(const struct sample *);
    } targets[] = {
#define TARGET(name) { #name, fuzz_##name },
#include "targets.def"
#undef TARGET
    };
    AUTO_ARENA struct arena a = { 0 };
    const struct sample sample = { &a, { bytes, len }, arena_strndup(&a, (const char *)bytes, len), len };
    for (size_t i = 0; i < COUNT(targets); i++)
        if (text_equal(targets[i].name, target))
            return targets[i].run(&sample);
    abort();
}
