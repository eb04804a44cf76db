/* The flags with which a user answers admission in advance. */
#pragma once

#include "admission/consent.h"
#include "cli/args/args.h"

#define FLAGS_ADMISSION FLAGS_ADMISSION_OF(false)
#define FLAGS_ADMISSION_OF(several)                                                                          \
    { .name = "yes", .letter = 'y', .help = "agree to the authority that it asks for" },                     \
        { .name = "accept",                                                                                  \
          .value = "HASH",                                                                                   \
          .repeats = (several),                                                                              \
          .help = "agree to exactly the authority with this hash" },                                         \
        { .name = "strict", .help = "require a trusted signer" }, {                                          \
        .name = "new-signer", .help = "accept another signer than the one pinned to the name"                \
    }

/* For a command that has those flags. Whatever they leave open is asked on the terminal. Borrows from `args`.
 */
struct answers admission_flags_read(const struct args *args);
