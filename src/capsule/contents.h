/* Hashes, and perhaps writes, the content of every entry, on a few threads. Private to the verifier. */
#pragma once

#include "capsule/archive.h"
#include "capsule/capsule.h"

/* `to` is NULL, or has its folders already. Unless `thorough`, stops at the first fault. Returns -1 only if
 * input or output failed. No thread is left on return. */
MUST_USE int contents_check(struct archive *archive, const struct destination *to, bool thorough,
                            struct findings *findings, struct err *e);
