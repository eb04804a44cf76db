/* What the user picks: checks it, and mounts it in the sandbox. */
#pragma once

#include "grants/grants.h"
#include "workers/protocol.h"

/* What a program asks for. */
struct wish {
    char id[9];
    const char *asker; /* the capsule's name, or a bare command's */
    bool is_folder, is_multiple, is_writable;
    char purpose[204]; /* the program's own words: any bytes, not yet escaped. May be empty */
};

/* The user's answer. */
struct choice {
    string_vec paths; /* normal, and may lead through links */
    bool is_read_only;
};

/* The errors are for the user, never for the program. */
MUST_USE int picked_check(const struct grants *grants, const struct wish *wish, const struct choice *choice,
                          struct err *e);

/* What the program has been given. Empty when zeroed. */
struct picked {
    string_vec paths;          /* in the sandbox; borrowed from the run's holdings */
    int fds[PICK_MAX_OBJECTS]; /* one for each */
};
void picked_done(struct picked *picked);

/* Mounts all or nothing. Call picked_done() even after a failure. */
MUST_USE int picked_give(struct grants *grants, struct arena *a, const struct wish *wish,
                         const struct choice *choice, struct picked *out, struct err *e);
