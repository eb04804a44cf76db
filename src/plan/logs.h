/* The logs that the rules let a program use. */
#pragma once

#include "paths/view.h"
#include "policy/authority.h"

#define PLAN_LOG_WRITE "/run/ambit/log"
#define PLAN_LOG_READ "/run/ambit/logs"
#define PLAN_LOG_LINES "lines" /* the file in each folder of PLAN_LOG_READ */
enum { PLAN_MAX_LOGS = 16 };

struct plan_log {
    const char *name;
    unsigned actions;
    struct node *fifo;  /* once planned, under "log write"; otherwise NULL */
    struct node *lines; /* likewise under "log read". Planning leaves it empty. */
};
typedef VEC(struct plan_log) plan_log_vec;

/* Appends each name once, in the order of the rules, less what is denied. */
MUST_USE int logs_used(struct arena *a, const struct authority *authority, plan_log_vec *out, struct err *e);
