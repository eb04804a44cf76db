/* The reports of `ambit plan` for the systems that are compiled for and not run. */
#pragma once

#include "base/buf.h"
#include "base/json.h"
#include "cli/args/args.h"
#include "plan/sel4.h"

/* Each compiles a plan from plan_make_portable(), and prints it as the flags ask. */
MUST_USE int plan_report_redox(const struct args *args, const struct plan *plan, struct err *e);
MUST_USE int plan_report_sel4(const struct args *args, const struct plan *plan, struct err *e);

void plan_write_capdl(struct arena *a, struct buf *out, const struct sel4 *sel4);

/* The fields that both have; the caller owns the result. */
json_t *plan_cross_json(struct arena *a, const char *target, const struct cross *cross);

NEVER_NULL const char *plan_cross_status(struct arena *a, const struct cross *cross);
void plan_print_head(struct arena *a, struct buf *out, const struct cross *cross);
void plan_print_rules(struct arena *a, struct buf *out, const char *indent, const struct authority *rules);
/* The limits, then the notes. Every line starts with `margin`. */
void plan_print_tail(struct arena *a, struct buf *out, const char *margin, const struct cross *cross);
