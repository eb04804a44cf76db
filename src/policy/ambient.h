/* What the planner gives a program that no rule spells out, and that a deny can therefore take away. */
#pragma once

#include "policy/rule.h"

/* The paths that "system use runtime" shows, except those with a version in the name, such as
 * /etc/python3.11. */
string_vec ambient_runtime_paths(struct arena *a);

/* Is this name in /etc a part of the runtime that carries a version? */
bool ambient_is_versioned(const char *name);

/* The part of the runtime with a version in its name that holds `path`, or NULL. */
const char *ambient_versioned_path(struct arena *a, const char *path);

/* Does this normal path lie in any part of the runtime, versioned or not? */
bool ambient_is_runtime(const char *path);

string_vec ambient_devices(struct arena *a);

enum ambient_share { AMBIENT_NONE, AMBIENT_PART, AMBIENT_WHOLE };

/* How much of what an env or kernel rule grants does every program get by default? For other schemes,
 * AMBIENT_NONE. */
enum ambient_share ambient_share_of(const struct rule *rule);
