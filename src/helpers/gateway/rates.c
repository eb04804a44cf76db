#include "helpers/gateway/rates.h"

uint64_t rate_admit(struct rate_window *w, struct rate rate, uint64_t now_ms) {
    const uint64_t period_ms = (uint64_t)rate.period_s * 1000;
    const uint64_t slice = now_ms * RATE_SLICES / period_ms;
    const size_t slots = COUNT(w->counts);
    for (uint64_t next = w->newest + 1; next <= slice && next <= w->newest + slots; next++) {
        w->total -= w->counts[next % slots];
        w->counts[next % slots] = 0;
    }
    w->newest = slice;
    if (w->total < rate.count) {
        w->total++;
        w->counts[slice % slots]++;
        return 0;
    }
    uint64_t freed = slice + 1;
    while (w->counts[freed % slots] == 0)
        freed++;
    return (freed * period_ms + RATE_SLICES - 1) / RATE_SLICES - now_ms;
}
