/* One program for all the targets. $AMBIT_FUZZ_TARGET chooses. */
#include "fuzz.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len);

static const char *target(void) {
    const char *name = getenv("AMBIT_FUZZ_TARGET");
    return name ? name : "";
}

/* libFuzzer calls this before it starts a thread. */
int LLVMFuzzerInitialize(UNUSED const int *argc, UNUSED char ***argv) {
    if (!fuzz_prepare(target()))
        exit(EXIT_SUCCESS);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len) {
    fuzz_run(target(), bytes, len);
    return 0;
}
