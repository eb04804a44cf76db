/* Init and its steps, for the files of this folder. All of this runs inside the new namespaces. */
#pragma once

#include <limits.h>

#include "sandbox/sandbox.h"

#define HIDDEN_SHARED "proc/shared" /* in the bare tmpfs, until there is a share */

struct watched {
    int descriptor;
    const struct node *node;
};

/* A copy of a host mount, made before the place for it exists. */
struct early_copy {
    const struct node *node;
    int tree;
};

struct init {
    /* These come with the orders. */
    const struct plan *plan; /* only the parts that orders.c sends */
    size_t listener_count;
    sigset_t mask; /* the program's signal mask */
    bool has_shares;

    uid_t uid; /* on the host */
    gid_t gid;
    int reports, errands;
    int root;                        /* the sandbox's root folder */
    int bare;                        /* a second mount of the root's tmpfs: writable, with no mounts in it */
    int proc;                        /* the sandbox's /proc */
    int watch;                       /* inotify on the folders of pinned nodes, or -1 */
    int alarm;                       /* of the limits, or -1 */
    int entrances[CONTROLLER_COUNT]; /* of the cgroups */
    int ruleset;                     /* Landlock */
    int listener;                    /* seccomp */
    int children;                    /* a signalfd for SIGCHLD */
    int portal;
    int mount_table; /* open if there is a portal */
    bool has_mounts; /* that the program waits for */
    int notices;     /* of a service */
    int landlock_abi;
    bool guard_truncate; /* the program may hold a read-only file of a writable mount, and Landlock cannot
                            stop its truncation */
    uint64_t network_cookie;
    pid_t program;
    bool is_frozen;
    uint64_t mapped_bytes; /* the most that the program was seen to have */
    struct arena arena;
    VEC(struct early_copy) early_copies;
    VEC(struct watched) watched; /* the pinned nodes */
};

struct errand {
    enum {
        ERRAND_RELAY,
        ERRAND_SIGNAL_GROUP,
        ERRAND_FOREGROUND,
        ERRAND_SOCKET,
        ERRAND_BIND,
        ERRAND_WAITING,
        ERRAND_FREEZE,
        ERRAND_THAW,
        ERRAND_OPEN_FUSE,
        ERRAND_MAKE_FUSE,
        ERRAND_COPY,
        ERRAND_ATTACH,
        ERRAND_DETACH,
        ERRAND_MOUNTED
    } kind;
    int signal;
    int domain, type, protocol;
    mode_t mask;
    bool is_folder, is_untrusted;
    unsigned attributes;
    char cwd[PATH_MAX]; /* or a mount point */
    char path[sizeof((struct sockaddr_un *)0)->sun_path + 1];
};

/* The supervisor's halves of orders.c. The second follows the first with one descriptor, or with -1 for none.
 */
MUST_USE int orders_send(int channel, const struct plan *plan, const struct handover *handover,
                         struct err *e);
MUST_USE int orders_send_next(int channel, int fd, struct err *e);

/* Runs in the supervisor. `root` is the tmpfs that root_make_tmpfs() has sent. */
MUST_USE int made_files_create(int root, const struct view *view, const struct handover *handover,
                               struct err *e);

/* An empty folder or file to mount on. Returns -1 with errno set. */
int made_files_point(int root, const char *path, bool folder, mode_t mode);

/* A made file that lies over one in a host folder is kept here in the tmpfs. They count from 0, in the view's
 * order. */
struct hidden_path {
    char text[32];
};
struct hidden_path made_files_hidden_text(unsigned number);

/* Init's halves of orders.c. The second returns -1 with errno set, and `fd` may be NULL. */
MUST_USE int orders_receive(struct init *init, struct err *e);
MUST_USE int orders_receive_next(const struct init *init, int *fd);

/* Call in a new process, in new user and PID namespaces, with every signal blocked. */
_Noreturn void init_main(struct init *init);

MUST_USE int namespaces_unshare(struct init *init, struct err *e);
MUST_USE int namespaces_map_identity(struct init *init, struct err *e);
MUST_USE int namespaces_raise_loopback(struct init *init, struct err *e);
MUST_USE int namespaces_set_name(struct init *init, struct err *e);
MUST_USE int namespaces_explain(struct err *e); /* adds a hint to a failure to make or use them */
MUST_USE int privileges_empty_bounding_set(struct init *init, struct err *e);
MUST_USE int watch_start(struct init *init, struct err *e);
MUST_USE int root_make_tmpfs(struct init *init, struct err *e);
MUST_USE int root_make_proc(struct init *init, struct err *e);
MUST_USE int root_limit_tmpfs(struct init *init, struct err *e);
MUST_USE int root_copy_early(struct init *init, struct err *e);
MUST_USE int root_build(struct init *init, struct err *e);
MUST_USE int logs_hand_over(struct init *init, struct err *e);
MUST_USE int landlock_prepare(struct init *init, struct err *e);
MUST_USE int program_start(struct init *init, struct err *e);
MUST_USE int init_calls_restrict(struct init *init, struct err *e);

MUST_USE int mounts_prepare(struct init *init, struct err *e);
MUST_USE int mounts_await(struct init *init, struct err *e);

/* These return -1 with errno set. `options` holds pairs of key and value, and ends with NULL. */
int root_new_mount(const char *type, const char *const *options, unsigned attributes);
int root_copy_host(const struct node *node);
int mounts_open_fuse(const struct init *init, int device);
int mounts_make_fuse(const struct errand *errand, int fuse);
int mounts_copy(const struct init *init, const struct errand *errand, int fd);
int mounts_attach(const struct init *init, const struct errand *errand, int tree);
int mounts_detach(const struct init *init, const struct errand *errand);

/* Fails if a pinned node was moved, removed or replaced from outside. */
MUST_USE int watch_check(struct init *init, struct err *e);

/* Returns the milliseconds until it should look again, or -1 if the program is over its memory limit. */
int watchdog_check(const struct init *init);

/* A process or a thread of the program's. */
struct task {
    int proc;
    const char *folder; /* beneath `proc` */
    pid_t id;
};

typedef VEC(struct task) task_vec;

/* These append what they find, and return whether that is all. */
bool census_processes(const struct init *init, struct arena *a, task_vec *out);
bool census_threads_of(const struct task *process, struct arena *a, task_vec *out);
bool census_threads(const struct init *init, struct arena *a, task_vec *out);

/* The start of a file in the task's folder, or an empty text. */
const char *census_glance(const struct task *task, struct arena *a, const char *file);

/* The number of the system call that the thread sleeps in, or -1. */
long census_call(const struct task *thread, struct arena *a);

bool waiting_check(const struct init *init);

bool freezer_advance(struct init *init); /* is every thread still now? */
void freezer_thaw(struct init *init);

/* Did the freezer cause this stop that waitpid() reported? If so, and the thaw has come, the thread is let
 * go. */
bool freezer_caused_stop(const struct init *init, pid_t tid);

/* Serves one errand. Returns false once the supervisor is gone. */
bool errand_serve(struct init *init);

/* These give up capabilities, and forbid regaining them. */
MUST_USE int privileges_drop_for_program(struct err *e);
MUST_USE int privileges_drop_for_init(bool mounts, struct err *e);
MUST_USE int privileges_drop_for_supervisor(bool keep_low_ports, bool starts_helpers, struct err *e);
