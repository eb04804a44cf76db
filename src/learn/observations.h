/* What a run used. Observations come from a watched run (watch.h), a log of strace (strace.h) or an ELF file
 * (elf.h). Report only calls that succeeded (a connect that is in progress counts), in the order in which
 * they happened. The functions copy what they keep and ignore repeats. fold.h decides what needs a rule, so
 * report everything. */
#pragma once

#include <sys/socket.h>

#include "plan/syscalls.h"
#include "trace/filecalls.h"

#define USE_BIT(use) (1U << (use))

enum { OBSERVATIONS_DNS_PORT = 53 };

struct observed_file {
    const char *path; /* a normal path */
    unsigned uses;    /* USE_BITs; USE_READ_WRITE is kept as its two halves */
    bool is_new;      /* the run made it, or may have, before any other use */
    bool climbs;      /* it was reached from the working directory through ".." */
};

struct observed_endpoint {
    enum scheme scheme; /* SCHEME_TCP or SCHEME_UDP */
    enum action action; /* ACTION_CONNECT (also for a datagram sent) or ACTION_LISTEN (for UDP, a bind) */
    struct address address;
    uint16_t port; /* 0 for a listener whose port the kernel chose */
};

struct observed_name {
    struct host_name name;
    struct address address;
};

struct observed_socket {
    enum action action;
    const char *path; /* a normal path, or "@NAME" for an abstract socket */
};

/* Zero it and set `arena`, which owns all the rest. Plain fields are set directly. */
struct observations {
    struct arena *arena;

    const char *command; /* absolute; if it is left NULL, the first program executed sets it */
    string_vec args;     /* without argv[0] */
    const char *cwd;     /* the normal path where the run started; NULL if unknown */

    bool forks;                 /* it made a process, not just a thread */
    uint64_t peak_memory_bytes; /* 0 if unknown */
    uint64_t peak_processes;    /* with threads; 0 if unknown */
    string_vec notes;           /* for the reader of the manifest; any bytes */

    VEC(struct observed_file) files;
    string_vec programs; /* normal paths, in the order of their first execution */
    VEC(struct observed_endpoint) network;
    VEC(struct observed_name) names;
    VEC(struct observed_socket) sockets;
    bool calls[SYSCALL_LIMIT];

    struct {
        size_t *slots, size; /* positions in `files`, from 1 */
    } index;
};

/* `path` is absolute, and need not be normal. For an open with O_CREAT, report USE_CREATE first, unless the
 * file is known to have been there. USE_EXECUTE also adds to `programs`. */
void observations_add_file(struct observations *o, const char *path, enum file_use use);

/* NULL if the run did not use this normal path. Borrowed until the next addition. */
const struct observed_file *observations_find_file(const struct observations *o, const char *path);

void observations_add_network(struct observations *o, enum scheme scheme, enum action action,
                              const struct address *address, uint16_t port);

/* `path` is absolute, or "@NAME". For ACTION_LISTEN, report the bind. */
void observations_add_socket(struct observations *o, enum action action, const char *path);

/* Any bytes, which may be cut short. The addresses in a reply count for the name in its question. */
void observations_add_dns_reply(struct observations *o, const uint8_t *bytes, size_t len);

/* Any system call, by this machine's number. Those on the default list come to nothing. */
void observations_add_call(struct observations *o, int number);
