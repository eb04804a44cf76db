/* Checks an installed tree against its signed table. */
#pragma once

#include "store/installed.h"

/* Appends a sentence that names each file that was edited, added, removed or given another mode. */
void tree_check(struct arena *a, const struct installed *installed, struct meter *meter, string_vec *faults);

/* Fails with the first fault that tree_check() finds. */
MUST_USE int tree_require_intact(const struct installed *installed, struct meter *meter, struct err *e);
