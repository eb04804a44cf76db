/* The fuzz targets. Each is a function here, a line in targets.def, and a folder of corpus/. */
#pragma once

#include <stdlib.h>

#include "base/cursor.h"
#include "base/mem.h"

struct sample {
    struct arena *arena;
    struct cursor input; /* in a block of exactly its size */
    const char *text;    /* a copy, with a NUL after it */
    size_t len;
};

/* Returns whether the parser accepted it. */
#define TARGET(name) bool fuzz_##name(const struct sample *s);
#include "targets.def"
#undef TARGET

/* Of something that must hold for every input. */
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* The name of a file in memory that holds the bytes, and its descriptor. The next call reuses both. */
const char *fuzz_file(const void *bytes, size_t len, int *fd);

/* Call once, before fuzz_run() and while the process has one thread. A target that uses sockets is moved into
 * namespaces of its own. Returns false, having said why, if this host cannot run the target. */
bool fuzz_prepare(const char *target);

/* Aborts if there is no such target. */
bool fuzz_run(const char *target, const uint8_t *bytes, size_t len);
