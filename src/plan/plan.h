/* Turns authority into a plan: plain data that says everything about a sandbox. Planning reads the host's
 * tree but changes nothing, and whatever cannot be enforced is refused here. */
#pragma once

#include "limits/limits.h"
#include "paths/table.h"
#include "plan/host.h"
#include "plan/logs.h"
#include "plan/syscalls.h"
#include "plan/wasi.h"
#include "policy/manifest.h"

#define PLAN_SECRETS "/run/secrets"
#define PLAN_RESOLVER "127.0.0.53"
#define PLAN_SHARED "/shared"
#define PLAN_OWN "/run/ambit"
#define PLAN_PORTAL "/run/ambit/portal"
#define PLAN_COMMANDS "/run/ambit/bin"
#define PLAN_PICKED_READ "/run/ambit/picked/read"
#define PLAN_PICKED_WRITE "/run/ambit/picked/write"
#define PLAN_HELD_READ "/run/ambit/held/read"
#define PLAN_HELD_WRITE "/run/ambit/held/write"
#define PLAN_ENDPOINTS "/run/ambit/serve"
#define PLAN_CALLS "/run/ambit/call"
#define PLAN_CALLERS "/run/ambit/callers"
#define PLAN_NOTICES "/run/ambit/notify"
/* Where distributions keep the certificate authorities that the host trusts. */
#define PLAN_HOST_BUNDLES "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/cert.pem", "/etc/ssl/cert.pem"

/* What makes a program trust the gateway: its certificate alone, and with the host's as PEM and for Java. */
enum trust_file { TRUST_AUTHORITY, TRUST_BUNDLE, TRUST_KEYSTORE, TRUST_FILES };

struct plan_request {
    const struct manifest *manifest; /* its authority includes what was typed on the command line */
    const char *payload;             /* the real path of the capsule's tree; NULL for a bare command */
    bool payload_is_verified;        /* it is an unpacked capsule, not somebody's folder */
    const char *program;             /* argv[0] */
    string_vec args;                 /* follow entry.args */
    struct anchors anchors;
    const struct limits *limits; /* NULL for none */
    string_vec protected_paths;  /* Ambit's own state, which no rule reaches */
    data_area_vec areas;         /* one for each place that appdata rules give */
    rule_vec once_writable;      /* what earlier versions could write */
    char *const *environment;    /* the caller's */
    bool skips_missing;          /* for a report: as if every missing path were optional */
    bool explains;               /* denied file access is to be reported */
    const char *terminal;        /* the device behind a standard stream, or NULL */
    bool is_helper;              /* one of Ambit's own */
    bool is_spawned;             /* by another capsule */
    const char *callers;         /* the text of PLAN_CALLERS; NULL unless it is a service of a stack */
};

/* A secret that a rule uses. No plan holds its value: the file is empty until the run hands that over.
 */
struct plan_secret {
    const char *name;
    struct node *file; /* under "secret read"; otherwise NULL */
    bool is_sent;      /* under auth= */
};

struct plan {
    const struct manifest *manifest;
    const struct limits *limits;
    struct path_table paths;
    string_vec proc_covers; /* files of /proc that are covered, if this kernel has them */

    const char *cmd, *cwd;
    string_vec argv, envp;  /* each followed by NULL */
    struct plan_wasi *wasi; /* NULL unless `cmd` is a WebAssembly module */

    const char *payload;
    bool explains;
    bool has_terminal;
    bool shows_host_sockets; /* some host socket may be within reach, so addressed sends need checking */
    bool has_peers;          /* another sandbox can pass it descriptors */
    bool has_tcp, has_udp, has_gateway, has_low_port;
    VEC(struct plan_trust {
        enum trust_file content;
        struct node *file; /* empty: the run hands over what the gateway has made */
    }) trust;
    bool shares_roots;         /* those files hold the host's authorities too */
    rule_vec listeners;        /* those that it gets as descriptors */
    rule_vec endpoints, calls; /* its ipc rules */
    bool has_ipc_ports, is_service;

    bool is_spawned;
    bool has_portal;       /* it has the socket PLAN_PORTAL */
    bool may_freeze;       /* init can be asked to hold the program still, while the user picks a file */
    bool takes_shares;     /* PLAN_SHARED is free to appear */
    bool takes_mounts;     /* of any kind, after its root is built */
    bool waits_for_mounts; /* some must be there before the program starts */

    VEC(struct plan_secret) secrets; /* each name once */

    plan_log_vec logs;

    struct syscall_table syscalls;
};

/* Everything in *out lives in `a`, and borrows from the request's manifest. If the entry program is the
 * trouble, the error's code is ENTRY_NOT_FOUND or ENTRY_NOT_EXECUTABLE. */
MUST_USE int plan_make(struct arena *a, const struct plan_request *request, struct plan *out, struct err *e);

/* The part of the request on which the meaning of path rules depends. */
struct path_setting plan_setting(const struct plan_request *request);

/* The same plan, by only those steps that hold on any system. Its view has the payload and nothing else of
 * this host's, its environment is entry.env, and its working directory is as written. It cannot be run. */
MUST_USE int plan_make_portable(struct arena *a, const struct plan_request *request, struct plan *out,
                                struct err *e);

/* Do these rules bring the `ambit` command into the sandbox? */
bool portal_has_command(const struct authority *authority);

/* The secret whose file `node` is, or NULL. */
const struct plan_secret *plan_secret_at(const struct plan *plan, const struct node *node);

/* Finds a bare command's program as a shell would, preferring one that the rules already show. */
MUST_USE int plan_find_command(struct arena *a, const struct plan_request *request, const char *word,
                               const char **cmd, struct err *e);

/* What a user or group id becomes inside. Programs that see 0 expect to change owners and identities, which
 * nothing in a sandbox can. */
static inline unsigned plan_inner_id(unsigned host_id) {
    return host_id ? host_id : 1000;
}

/* The value of `name` in an environment, or NULL. */
const char *environment_get(char *const *environment, const char *name);
