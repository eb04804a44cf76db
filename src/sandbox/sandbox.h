/* A running sandbox, as its supervisor holds it. Init, its first process, builds it, starts the program,
 * reaps, and reports. It dies with the supervisor, and takes everything else with it. */
#pragma once

#include <signal.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "plan/plan.h"

enum ending {
    ENDING_PROGRAM, /* `status` says how */
    ENDING_TIMEOUT,
    ENDING_MEMORY,
    ENDING_FAILURE, /* `error` says why */
};

/* What the sandbox's processes used. */
struct usage {
    uint64_t max_rss_bytes; /* of the largest */
    uint64_t mapped_bytes;  /* of the entry program, as last sampled; at least max_rss_bytes */
    uint64_t cpu_ms;        /* of all */
};

/* What init tells the supervisor. */
struct report {
    enum {
        REPORT_LOG,      /* one for each log that the program may write */
        REPORT_TO_WATCH, /* only if the plan explains: the program waits for sandbox_proceed() */
        REPORT_TO_MOUNT, /* only if the plan waits for mounts: init serves errands until sandbox_mounted() */
        REPORT_STARTED,
        REPORT_STOPPED,
        REPORT_CONTINUED,
        REPORT_OVERDUE, /* its timeout has come while it is frozen */
        REPORT_ENDED    /* if init sent it, every other process is gone */
    } kind;
    enum ending ending;
    int status;    /* as from waitpid() */
    pid_t program; /* to watch, as the supervisor sees it */
    bool has_notices;
    int landlock_abi;
    uint64_t network_cookie; /* SO_NETNS_COOKIE of the sandbox's own sockets */
    struct usage usage;      /* at the end */
    struct err error;

    size_t log;              /* an index into the plan's */
    int log_fifo, log_lines; /* the receiver's to close; the second may be -1 */
};

struct sandbox {
    pid_t init; /* 0 if there is none, or once it has been reaped */
    int reports, errands;
    int listener; /* seccomp notifications; -1 until the program has started, like the rest */
    int root;     /* this one comes with REPORT_TO_WATCH already, if there is such a report */
    int portal;   /* the listener at PLAN_PORTAL, if the plan has it */
    int notices;  /* the socket at PLAN_NOTICES, for a service */
    int landlock_abi;
    uint64_t network_cookie;
};

#define SANDBOX_NONE                                                                                         \
    { .reports = -1, .errands = -1, .listener = -1, .root = -1, .notices = -1, .portal = -1 }

/* The signals that a supervisor passes on. It must block them before sandbox_start(). */
void sandbox_relayed_signals(sigset_t *set);

/* Forks init, which makes empty namespaces while the caller goes on. The caller must have no other thread,
 * which could hold a lock of malloc's that init would wait for. The caller becomes undumpable, because it
 * holds its own caller's environment, and may not change its ids afterwards. */
MUST_USE int sandbox_prepare(struct sandbox *sandbox, struct err *e);

/* What only a run knows, and so no plan holds. */
struct handover {
    sigset_t mask; /* the program's signal mask */
    VEC(struct file_content {
        const struct node *file; /* a NODE_TEXT that the plan leaves empty */
        const char *bytes;
        size_t size;
    }) contents;
    bool has_shares; /* some must be mounted before the program starts */
};

/* Sends init a copy of what it needs, and creates the view's made files. Init can read all of the plan's
 * view, so a secret belongs in `handover`. On success the caller has no capabilities left, but those that a
 * low port and later helpers need. */
MUST_USE int sandbox_start(struct sandbox *sandbox, const struct plan *plan, const struct handover *handover,
                           struct err *e);

/* Follows sandbox_start(): once for each of the plan's listeners, which the program gets from descriptor 3
 * up, then for its standard output and its standard error, each only if the manifest audits it, then for the
 * entrance of each cgroup, and last for the limits' alarm if they have one. */
MUST_USE int sandbox_pass(struct sandbox *sandbox, int fd, struct err *e);

MUST_USE int sandbox_proceed(struct sandbox *sandbox, struct err *e);

/* Blocks for the next report. If init died without one, that is an ENDING_FAILURE. */
void sandbox_read_report(struct sandbox *sandbox, struct report *out);

/* Lets the kernel begin to take the sandbox down, and does not wait for it. */
void sandbox_release(struct sandbox *sandbox);

/* Ends whatever still runs, and waits until it is gone. */
void sandbox_done(struct sandbox *sandbox);
#define AUTO_SANDBOX CLEANUP(sandbox_done)

/* Errands: what only a process inside can do. Each returns a negative errno value on failure. */

/* Gives the program a signal that the supervisor got, unless it was sent to a group that holds both. */
int sandbox_relay_signal(const struct sandbox *sandbox, int signal);

/* Returns a socket of the sandbox's network namespace. */
int sandbox_make_socket(const struct sandbox *sandbox, int domain, int type, int protocol);

/* Signals the sandbox's members of the supervisor's process group. */
int sandbox_signal_group(const struct sandbox *sandbox, int signal);

/* Whether the foreground of the supervisor's own terminal is a process group made inside: 1 or 0. */
int sandbox_has_foreground(const struct sandbox *sandbox, int terminal);

/* Whether any of its threads is asleep in accept(), poll() or their like: 1 or 0. */
int sandbox_is_waiting(const struct sandbox *sandbox);

/* Stops every thread, in a way that none can undo. Ask again until it gives 1, which it never does for a
 * program that has a tracer. Thaw whatever it gave; signals wait until then. */
int sandbox_freeze(const struct sandbox *sandbox);
int sandbox_thaw(const struct sandbox *sandbox);

/* Binds `socket` to a path in the sandbox's private storage, or with -1 just makes a socket file there. */
int sandbox_bind_private(const struct sandbox *sandbox, int socket, const char *cwd, const char *path,
                         mode_t mask);

/* For a plan that takes mounts. The first takes an O_PATH descriptor of the FUSE device, and opens it. The
 * second makes a mount from that, with MOUNT_ATTR_* `attributes`, which is not yet attached. */
int sandbox_open_fuse(const struct sandbox *sandbox, int device);
int sandbox_make_fuse(const struct sandbox *sandbox, int fuse, bool is_folder, unsigned attributes);

/* A new mount of what `fd` is in the sandbox, with all beneath it, where no device works and nothing can be
 * executed. For a file, the result is that file, open to read. */
int sandbox_copy_own(const struct sandbox *sandbox, int fd, bool is_folder, unsigned attributes);

/* `path` is a NODE_MOUNT, or lies beneath one, a made folder or PLAN_SHARED. What is missing of it is made.
 * The second is for a folder that the program supplied, and refuses one that is in the sandbox already.
 */
int sandbox_attach(const struct sandbox *sandbox, int tree, const char *path, bool is_folder);
int sandbox_adopt(const struct sandbox *sandbox, int tree, const char *path);
int sandbox_detach(const struct sandbox *sandbox, const char *path);
int sandbox_mounted(const struct sandbox *sandbox);

/* No errand: returns a mount to attach, from which nothing can be executed, of the real path `host`, if that
 * is still `st`. */
MUST_USE int sandbox_copy_tree(const char *host, const struct stat *st, bool is_writable, struct err *e);

/* Refuses standard streams that would carry more authority than a stream should. */
MUST_USE int streams_check(struct err *e);

/* Lets go of standard input and output once the program has them, so that their other ends notice when it
 * closes them. A terminal is kept. */
void streams_release(void);

/* The device behind the first standard stream that is a terminal, or NULL. */
const char *streams_terminal(struct arena *a);
