/* Asks something of the running stack that a command's first operand names. */
#pragma once

#include "base/json.h"
#include "cli/args/args.h"

/* Takes `parameters`, which may be NULL. Returns the reply's parameters, or NULL on failure. */
json_t *remote_ask(const struct args *args, const char *method, json_t *parameters, struct err *e);
