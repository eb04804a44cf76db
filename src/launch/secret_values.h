/* The values of the secrets that one run uses. */
#pragma once

#include "admission/workload.h"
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

/* Gives the plan its secrets, which it borrows. */
void secret_values_fill(const struct secret_values *secrets, struct plan *plan);

/* Wipes the values. May be called twice. */
void secret_values_done(struct secret_values *secrets);
#define AUTO_SECRET_VALUES CLEANUP(secret_values_done)
