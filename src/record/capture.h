/* Keeps a copy of one of the program's output streams. The program writes to a pipe, and a thread passes that
 * on to the real stream, so a slow reader holds up the program and never its supervisor. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "capsule/digest.h"

struct captured {
    bool exists;
    uint64_t bytes;
    struct digest hash; /* of all those bytes */
    struct buf kept;    /* the first of them; the holder's to release */
    bool is_cut;        /* the program wrote more than is kept */
};

struct capture;

/* Returns the pipe's end for the program, which the caller closes. */
MUST_USE int capture_start(int stream, size_t keep_bytes, struct capture **out, struct err *e);

/* Call once the program is dead. Waits for the reader to take the rest: until a blocked signal asks the
 * supervisor to end or, unless `is_patient`, for a moment only. Accepts NULL. */
void capture_finish(struct capture *capture, bool is_patient, struct captured *out);
