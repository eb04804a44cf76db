/* This folder alone decides what path rules mean. It turns an authority, its anchors and the host's links
 * into a table of host object, place in the sandbox and access. The sandbox mounts that table, `why` reads
 * it, and consent compares two of them (reach.h). Nothing in this folder makes a system call.
 *
 * The table has two parts. Its view says what each place shows. Its rows say which objects each rule turned
 * out to grant or deny. */
#pragma once

#include "paths/view.h"
#include "policy/authority.h"

#define TABLE_SYSTEM_PATH "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
#define TABLE_COMMAND "/run/ambit/bin/ambit"

struct data_area {
    const struct rule *rule; /* the appdata rule that decides, and so has the quota */
    const char *host;        /* a real path, which only a run creates */
    bool has_quota;          /* and so is served by a membrane */
    struct node *node;       /* set in the table */
};
typedef VEC(struct data_area) data_area_vec;

/* Where, and for whom, the rules are to hold. */
struct path_setting {
    const struct path_resolver *resolver;
    struct anchors anchors;
    const char *payload;        /* the real path of the capsule's tree, or NULL */
    bool payload_is_verified;   /* it is an unpacked capsule, not somebody's folder */
    string_vec protected_paths; /* Ambit's own state, which no rule reaches */
    rule_vec once_writable;     /* what earlier versions could write */
    const char *terminal;       /* the device behind a standard stream, or NULL */
};

struct path_request {
    struct path_setting setting;
    struct authority authority;
    const char *cmd, *root;  /* of [entry]; either may be NULL */
    const char *search_path; /* the program's PATH */
    data_area_vec areas;
    const char *command; /* the host's program to show as TABLE_COMMAND, or NULL */
    bool is_module;      /* `cmd` is WebAssembly: it is shown, and not executed */
    bool skips_missing;  /* as if each rule whose path the host lacks were optional */
    /* For comparisons: a rule gets its rows even if a run would refuse it because of where it leads. */
    bool counts_refused;
    bool is_silent; /* nobody will read the error, so skip formatting `wanted_by` */
    long budget;    /* the most steps to take, or 0 for any number */
};

/* A rule about a path, and what that path is on the host. */
struct resolved_rule {
    const struct rule *rule; /* NULL for Ambit's own state */
    const char *path;        /* as written, with its anchor expanded */
    const char *wanted_by;   /* names the rule in messages */
    struct host_object object;
    unsigned actions; /* for a grant, the actions that the denies leave */
};
typedef VEC(struct resolved_rule) resolved_rule_vec;

/* A rule may have several rows: a deny has one for each object that its path can mean. */
struct path_row {
    enum row_kind {
        ROW_SHOWN,   /* a grant. The view says what the denies left of it */
        ROW_UNSHOWN, /* a grant with no node: of sockets, of a missing path, or one that stops the run */
        ROW_DENY,    /* holds for the object and all beneath it, in every place, whether or not it exists */
        ROW_CANCEL,  /* a deny that only keeps a rule from granting the object at this place */
    } kind;
    const struct rule *rule; /* NULL for the entry program, and for Ambit's own state */
    const char *object;      /* as from node_object() */
    const char *place;       /* may be NULL */
    unsigned actions;
    bool is_tree;
    bool is_implied; /* an interpreter or a loader, which the rule does not name */
};

/* Stands for the right to make a child process, which any spawn rule gives. */
#define OBJECT_CHILDREN "\3"

struct path_table {
    struct view view;
    VEC(struct path_row) rows;
    resolved_rule_vec
        grants;          /* the file, device and sys rules that show something, and the runtime's parts */
    data_area_vec areas; /* those that have a place */
    /* The host's links that lead to something denied, which a program must not change. */
    string_vec kept_links;
    bool may_spawn, has_runtime;
    bool is_bundled;      /* the payload brings its own libraries */
    bool entry_is_module; /* so a run needs another table, made with `is_module` */
    bool gave_up;         /* the budget ran out, so the other fields mean nothing */
};

/* Fails if no run may start with these rules. *out is complete even then, so that it can be compared. It
 * lives in `a`, and borrows from the request. If the entry program is the trouble, the error has one of the
 * codes below. */
int table_make(struct arena *a, const struct path_request *request, struct path_table *out, struct err *e);
enum { ENTRY_NOT_FOUND = -1, ENTRY_NOT_EXECUTABLE = -2 };

static inline bool row_grants(const struct path_row *row) {
    return row->kind == ROW_SHOWN || row->kind == ROW_UNSHOWN;
}

/* Does the table depend on this rule? */
static inline bool rule_shapes_table(const struct rule *rule) {
    return rule_names_path(rule) || rule->scheme == SCHEME_SYSTEM || rule->scheme == SCHEME_APPDATA;
}

/* Something that a program may try. */
struct path_use {
    const char *object;
    const char *place; /* may be NULL */
    unsigned actions;
    bool is_tree;
};

/* The row of the first deny that touches any part of `use`, or NULL. A rule is preferred to Ambit's own
 * state. */
const struct path_row *table_denial(const struct path_table *table, struct path_use use);

/* The row of the grant that best explains `use`, whatever the denies say, or NULL. */
const struct path_row *table_grant(const struct path_table *table, struct path_use use);

/* Which scheme can grant this real path: file, device or sys. */
enum scheme table_scheme_of(const char *real);
