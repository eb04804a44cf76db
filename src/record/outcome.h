/* How a run ended. */
#pragma once

#include "record/capture.h"
#include "sandbox/sandbox.h"

struct outcome {
    enum ending ending;
    int status;       /* as from waitpid() */
    struct err error; /* of an ENDING_FAILURE. ENTRY_NOT_FOUND or ENTRY_NOT_EXECUTABLE blames the program. */
    time_t started;
    string_vec enforced;   /* what held the program, as a receipt names it; empty if it never started */
    string_vec unenforced; /* the limits that it ran without */
    struct usage usage;
    struct captured output[2]; /* standard output and error, where the manifest audits them */
};

static inline void outcome_done(struct outcome *outcome) {
    for (size_t i = 0; i < COUNT(outcome->output); i++)
        buf_done(&outcome->output[i].kept);
}
#define AUTO_OUTCOME CLEANUP(outcome_done)
