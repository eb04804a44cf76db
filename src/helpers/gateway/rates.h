/* Counts requests against a rate, in constant memory. No stretch of one period ever holds more than the rate
 * allows; the price is that a request may be refused up to a sixtieth of a period too long. */
#pragma once

#include "policy/rule.h"

enum { RATE_SLICES = 64 };

/* Ready when zeroed. */
struct rate_window {
    uint64_t newest, total;
    uint32_t counts[RATE_SLICES + 1];
};

/* Counts one request and returns 0, or returns the milliseconds until there is room. Time must not go back.
 */
uint64_t rate_admit(struct rate_window *window, struct rate rate, uint64_t now_ms);
