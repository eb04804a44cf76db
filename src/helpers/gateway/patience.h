/* How long a tunnel waits to connect, and for each handshake. */
#pragma once

#include "base/loop.h"

enum { PATIENCE_S = 10 };

static inline uint64_t patience_deadline_ms(void) {
    return loop_now_ms() + (uint64_t)PATIENCE_S * 1000;
}

static inline int patience_left_ms(uint64_t deadline_ms) {
    uint64_t now_ms = loop_now_ms();
    return deadline_ms > now_ms ? (int)(deadline_ms - now_ms) : 0;
}
