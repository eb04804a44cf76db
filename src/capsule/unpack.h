/* Making the folders, files and links of a checked listing. Every path is resolved beneath one descriptor
 * and through no link. Private to the verifier. */
#pragma once

#include "capsule/capsule.h"

/* Checks for room, then makes every folder. */
MUST_USE int unpack_prepare(const struct destination *to, const entry_vec *entries, struct err *e);

/* Returns a descriptor to write the new file through. */
MUST_USE int unpack_file(const struct destination *to, const struct entry *entry, struct err *e);
MUST_USE int unpack_link(const struct destination *to, const struct entry *entry, const char *target,
                         struct err *e);

/* Waits until all is on the disk. */
MUST_USE int unpack_sync(const struct destination *to, const entry_vec *entries, struct err *e);

/* Empties the destination again, as far as it can. */
void unpack_undo(const struct destination *to);
