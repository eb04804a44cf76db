#include "base/secret_mem.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

enum { RED_ZONE_BYTES = 16, USED_STACK_BYTES = 8 * 1024 }; /* libsodium signs in less than half of that */

void secret_mem_forbid_dumps(void) {
    if (prctl(PR_SET_DUMPABLE, 0) < 0)
        abort();
}

void *secret_mem_alloc(size_t size) {
    size_t mapped = size + RED_ZONE_BYTES;
    secret_mem_forbid_dumps();
    char *bytes = mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (bytes == MAP_FAILED || madvise(bytes, mapped, MADV_DONTFORK) < 0 ||
        madvise(bytes, mapped, MADV_DONTDUMP) < 0) {
        (void)fputs("ambit: out of memory\n", stderr);
        abort();
    }
    ASAN_POISON_MEMORY_REGION(bytes + size, RED_ZONE_BYTES);
    return bytes;
}

void secret_mem_free(void *bytes, size_t size) {
    if (!bytes)
        return;
    explicit_bzero(bytes, size);
    ASAN_UNPOISON_MEMORY_REGION(bytes, size + RED_ZONE_BYTES);
    munmap(bytes, size + RED_ZONE_BYTES);
}

/* AddressSanitizer would move the array off the real stack. */
__attribute__((noinline, no_sanitize_address)) void secret_mem_wipe_stack(void) {
    char used[USED_STACK_BYTES];
    explicit_bzero(used, sizeof used);
}
