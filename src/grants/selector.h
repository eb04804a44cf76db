/* Asks on the terminal, while the program is frozen. It runs from the supervisor's loop. */
#pragma once

#include "grants/picked.h"

/* `chosen` may free the selector, and `refused` and `failed` must. */
struct selector_hooks {
    int (*chosen)(void *context, const struct choice *choice, struct err *e); /* -1 has it ask again */
    void (*refused)(void *context);
    void (*failed)(void *context); /* the program cannot be frozen, or the terminal cannot be held */
    bool (*hold)(void *context, bool still); /* as in `struct asker` */
};

/* Borrows its arguments. Returns NULL if this run cannot ask there now. */
struct selector *selector_new(struct grants *grants, const struct wish *wish,
                              const struct selector_hooks *hooks, void *context);

void selector_redraw(const struct selector *selector);

/* Gives the terminal back, and thaws the program. Accepts NULL. */
void selector_free(struct selector *selector);
