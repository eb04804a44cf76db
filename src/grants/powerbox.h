/* `powerbox pick`: a program's requests for files, which wait until the user answers, on the terminal or with
 * the operator's commands. */
#pragma once

#include "grants/picked.h"

#define REQUESTS_INTERFACE "org.ambit.requests"

extern const struct varlink_interface requests_interface;

/* Who is told of the user's answer, later and from the loop. A refusal has no paths. */
struct asker {
    void (*answer)(void *context, uint32_t ticket, const struct picked *picked);
    /* The worker that asks may have been passed the terminal, so it must stand still while the program does.
     * This stops it or lets it go, and says whether it has stopped yet. */
    bool (*hold)(void *context, bool still);
    void *context;
    uint32_t ticket;
};

/* Takes a request that the rules allow. Of `wish`, the id and the asker are set here. Returns false if the
 * program has asked too often. */
MUST_USE bool powerbox_ask(struct grants *grants, const struct wish *wish, struct asker asker);
void powerbox_withdraw(struct grants *grants, uint32_t ticket);

/* The supervisor got this signal, or must act as if it had. One that ends or stops a job closes the selector,
 * since a frozen program cannot obey it. */
void powerbox_notice_signal(struct grants *grants, int signal);

void powerbox_stop(struct grants *grants); /* answers nobody */
