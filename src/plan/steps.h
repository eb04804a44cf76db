/* The steps of planning, for the files of this folder. plan.c has their order. */
#pragma once

#include "plan/plan.h"

#define WANTED_BY_ENGINE "the WebAssembly engine"

struct planner {
    struct arena *arena;
    const struct plan_request *request;
    const struct authority *authority;
    struct plan *plan;
    struct view *view;
    bool found_module; /* the entry is WebAssembly, so planning must start again */
};

/* Sets a variable of Ambit's own, unless the manifest does. */
void environment_offer(struct planner *p, const char *name, const char *value);
const char *environment_search_path(const struct plan_request *request);
/* The PATH that the program gets. */
const char *environment_path(const struct planner *p);

MUST_USE int furnish_identity(struct planner *p, struct err *e);
MUST_USE int furnish_proc(struct planner *p, struct err *e);
MUST_USE int appdata_check(struct planner *p, struct err *e);
MUST_USE int network_choose(struct planner *p, struct err *e);
MUST_USE int network_clear_names(struct planner *p, struct err *e);
MUST_USE int endpoints_choose(struct planner *p, struct err *e);
MUST_USE int endpoints_show(struct planner *p, struct err *e);
MUST_USE int portal_plan(struct planner *p, struct err *e);
MUST_USE int trust_show(struct planner *p, struct err *e);
MUST_USE int resources_show(struct planner *p, struct err *e);
MUST_USE int secrets_show(struct planner *p, struct err *e);
MUST_USE int logs_show(struct planner *p, struct err *e);
MUST_USE int environment_make(struct planner *p, struct err *e);

/* The first two do nothing unless the plan has `wasi`. The others are parts of the second. */
MUST_USE int wasi_choose_rules(struct planner *p, struct err *e);
MUST_USE int wasi_plan(struct planner *p, struct err *e);
MUST_USE int wasi_show_engine(struct planner *p, struct err *e);
MUST_USE int wasi_instruct_engine(struct planner *p, struct err *e);
