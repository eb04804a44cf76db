/* The values of the secrets that one run uses. */
#pragma once

#include "admission/workload.h"
#include "launch/supervisor.h"
#include "store/secrets.h"

struct secret_value {
    const char *name;
    const char *command;      /* that sets it */
    struct buf value, header; /* as stored, and as sent */
};

/* Empty when zeroed. */
struct secret_values {
    VEC(struct secret_value) items;
};

/* For a workload that has passed admission. Call secret_values_done() even after a failure. */
MUST_USE int secret_values_load(struct arena *a, const struct workload *workload, struct secret_values *out,
                                struct err *e);

/* Lends each value to where its rules send it: a file in the sandbox, or the gateway. */
void secret_values_hand_over(struct arena *a, const struct secret_values *secrets, struct supervision *run);

/* Wipes the values. May be called twice. */
void secret_values_done(struct secret_values *secrets);
#define AUTO_SECRET_VALUES CLEANUP(secret_values_done)
