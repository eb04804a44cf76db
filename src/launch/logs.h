/* The logs of one run's `log` rules, as its supervisor holds them. */
#pragma once

#include "monitor/logs.h"

/* Empty when zeroed. */
struct run_logs {
    VEC(struct run_log {
        struct log log;    /* until its worker takes it */
        struct buf stored; /* under "log read" */
        struct worker *worker;
    }) list; /* in the order of the plan's logs */
};

/* Call while the store is within reach. Costs nothing without a `log` rule. */
MUST_USE int run_logs_open(struct arena *a, const struct owner *owner, const struct manifest *manifest,
                           struct run_logs *out, struct err *e);

/* Adds the stored lines that the program may read. `plan` is made from the same manifest. */
void run_logs_hand_over(struct arena *a, const struct run_logs *logs, const struct plan *plan,
                        struct handover *handover);

/* Takes the descriptors of a REPORT_LOG. */
void run_logs_attach(struct run_logs *logs, struct monitor *monitor, const struct report *report);

/* Call once the program is dead, and while the monitor's loop exists: stores what is left. */
void run_logs_finish(struct run_logs *logs);

void run_logs_done(struct run_logs *logs); /* may be called twice */
