/* What `build` and `import` share. Both have the flags --output and --key. */
#pragma once

#include "base/json.h"
#include "capsule/pack.h"
#include "cli/args/args.h"

/* The file to write. */
NEVER_NULL const char *packing_output(const struct args *args, const struct manifest *manifest);

/* What must not be packed: the private key, and `output` unless that is NULL. */
string_vec packing_left_out(const struct args *args, const char *output);

/* Fails if `output` is either half of the key, or one of `inputs`, which may hold NULLs. */
MUST_USE int packing_check_output(const struct args *args, const char *output, const char *const *inputs,
                                  size_t count, struct err *e);

/* {"file", "name", "version", "hash", "signer"}, for the caller to release. */
json_t *packing_json(struct arena *a, const char *output, const struct manifest *manifest,
                     const struct pkgar_header *header);
