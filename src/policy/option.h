/* The options that may follow a rule's target. Private to the rule parser. */
#pragma once

#include "policy/target.h"

/* Reads all of `rest` into a rule whose target is set. */
MUST_USE int options_parse(struct arena *a, const char *rest, struct rule *rule, struct err *e);

/* Appends each option that the rule has, after a space, in one fixed order. */
void options_format(struct buf *out, const struct rule *rule);
