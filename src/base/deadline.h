/* Waiting outside the loop. The monitor's tick interrupts a poll, so a wait that started afresh each time
 * would never run out. */
#pragma once

#include "base/macros.h"

/* Is `fd` ready for `events`, or closed, by that time of loop_now_ms()? It looks at least once. */
bool deadline_await(int fd, short events, uint64_t deadline_ms);
