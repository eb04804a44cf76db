/* Someone who wants to know how far long work has come. */
#pragma once

#include "base/macros.h"

struct meter {
    void (*show)(struct meter *self, uint64_t done, uint64_t total); /* on any thread, one call at a time */
};

/* Accepts NULL. */
static inline void meter_show(struct meter *meter, uint64_t done, uint64_t total) {
    if (meter)
        meter->show(meter, done, total);
}
