/* ambit.toml, parsed and checked. One parse feeds display, comparison and enforcement. */
#pragma once

#include "policy/authority.h"

#define MANIFEST_FILE "ambit.toml"

/* Zero means no limit. */
struct resources {
    uint64_t memory_bytes, processes, open_files, cpu_millicores, timeout_ms;
};

/* These keep the stricter of two limits. */
void limit_lower(uint64_t *limit, uint64_t other);
void resources_lower(struct resources *resources, const struct resources *other);

struct manifest {
    struct name name;
    struct version version;
    const char *description, *license; /* "" if absent */
    string_vec authors;

    struct {
        struct guest_path cmd, root;
        struct path_target cwd; /* never a tree */
        string_vec args;
        string_vec env; /* NAME=VALUE */
    } entry;

    struct authority authority;
    struct resources resources;

    struct {
        bool signed_by_same, rollback, confirm_expansion;
    } update;

    struct {
        bool files, standard_output, standard_error;
    } audit;
};

/* Everything in *out lives in `a`. Errors start with "LABEL:LINE:COLUMN: ". */
MUST_USE int manifest_parse(struct arena *a, const char *label, const char *bytes, size_t len,
                            struct manifest *out, struct err *e);

/* The PATH that entry.env sets, or else `otherwise`. */
const char *manifest_search_path(const struct manifest *manifest, const char *otherwise);
