/* Seeded choices for property tests: the same on every run and every C library. */
#pragma once

#include "base/macros.h"

static inline unsigned dice_roll(uint64_t *seed, size_t sides) {
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((*seed >> 33) % sides);
}

#define DICE_PICK(seed, array) ((array)[dice_roll(seed, COUNT(array))])
