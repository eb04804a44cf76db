/* What the monitor and its workers say to each other.
 *
 * A worker is a confined process that parses what a program sends. The program may find a bug there and take
 * the worker over, so the monitor trusts nothing in a request. Each request is a fixed-size struct of plain
 * integers and character arrays, and monitor/requests.c says which worker may make it.
 *
 * A worker has two channels. On WORKER_REQUESTS it sends requests and reads their replies. On WORKER_ORDERS
 * it hears from the monitor. An order that needs an answer gets it as a REQUEST_ANSWER. */
#pragma once

#include <limits.h>
#include <netinet/in.h>
#include <stdalign.h>
#include <stddef.h>

#include "base/err.h"
#include "net/dns.h"
#include "net/peer.h"

#define WORKER_PROGRAM "ambit-worker" /* as argv[0]; then come its job, and the number of its descriptors */

/* Descriptor numbers. Those of the job follow each other from WORKER_FIRST_FD. */
enum { WORKER_REQUESTS = 0, WORKER_ORDERS = 1, WORKER_FIRST_FD = 3, WORKER_MAX_FDS = 5 };

/* Beside each job are its descriptors. */
enum worker_job {
    JOB_CONTROL,   /* none */
    JOB_RESOLVER,  /* the name server's UDP socket, and its TCP listener */
    JOB_RELAY,     /* none */
    JOB_PORTAL,    /* its listener, a memfd with the CapSet's JSON, and perhaps the link to a spawner */
    JOB_NOTICES,   /* the socket behind NOTIFY_SOCKET */
    JOB_SPAWNER,   /* the socket on which a spawning program sends signals for this one */
    JOB_LOG,       /* the FIFO, the log's two files, and perhaps the copy that the program can read */
    JOB_OUTPUT,    /* a service's standard output and standard error, and the log's two files */
    JOB_EXPLAINER, /* a memfd from explainer_setup_make(), and the sandbox's root */
    JOB_COUNT
};

static inline const char *worker_job_name(enum worker_job job) {
    static const char *const names[JOB_COUNT] = { "control", "resolver", "relay",  "portal",   "notices",
                                                  "spawner", "log",      "output", "explainer" };
    return names[job];
}

enum {
    DATAGRAM_BYTES = 65536,
    RELAY_MAX_FLOWS = 1024,
    RELAY_MAX_PORTS = 256,
    RESOLVER_MAX_LOOKUPS = 256,
    CONTROL_BYTES = 4096,
    PICK_MAX_OBJECTS = 64,
    WORD_BYTES = 256,       /* for a name. One that is cut to fit is still too long to be valid */
    DENIAL_TEXT_BYTES = 520 /* a little more than an event keeps */
};

/* The control data of a sendmsg(), taken apart. */
struct control_data {
    uint32_t fd_count, has_credentials, option_count;
    int32_t fds[253]; /* the program's numbers; the kernel takes no more than this many */
    struct control_option {
        int32_t level, type;
        uint32_t len, offset; /* of its data, within the bytes that were taken apart */
    } options[CONTROL_BYTES / sizeof(struct cmsghdr)];
};

/* One of the monitor's connected UDP sockets. The relay chooses both numbers. */
struct flow_id {
    uint32_t slot;
    uint32_t serial; /* tells it from an earlier one in the same slot */
};

/* Where a datagram to a listening port came from. The monitor seals it, so the relay can answer only those
 * who have called. */
struct return_address {
    alignas(struct cmsghdr) char called[CMSG_SPACE(sizeof(struct in6_pktinfo))]; /* as control data */
    struct sockaddr_in6 caller;
    uint32_t called_len, caller_len;
    uint32_t port; /* counts the monitor's listening sockets */
    uint8_t seal[8];
};

enum request_kind {
    REQUEST_ANSWER,
    REQUEST_LOOK_UP,
    REQUEST_STAND_IN,
    REQUEST_OPEN_FLOW,
    REQUEST_CLOSE_FLOW,
    REQUEST_SEND,
    REQUEST_SEND_BACK,
    REQUEST_READ_ONLY_FILE,
    REQUEST_READ_ONLY_FOLDER,
    REQUEST_PACK,
    REQUEST_UNPACK,
    REQUEST_DROP,
    REQUEST_FETCH,
    REQUEST_PICK,
    REQUEST_WITHDRAW_PICK,
    REQUEST_OFFER,
    REQUEST_REVOKE,
    REQUEST_SPAWN,
    REQUEST_READY,
    REQUEST_SIGNAL,
    REQUEST_INSPECT,
    REQUEST_DENIAL,
    REQUEST_GIVE_UP,
    REQUEST_KINDS
};

enum inspection { INSPECT_FOLDER, INSPECT_FILE, INSPECT_TCP, INSPECT_TCP6 };

/* A request is its kind and the one member that the kind uses. Only a datagram follows with more bytes, which
 * the monitor passes on unread. */
struct request {
    uint32_t kind;
    union {
        struct worker_answer {
            int32_t result; /* 0, or a negative errno value */
            union {
                struct control_data control;
                char last_lines[2560];
            };
        } answer;
        struct {
            uint32_t ticket, type;
            char name[WORD_BYTES];
        } look_up;
        struct {
            struct flow_id id;
            struct sockaddr_in6 peer; /* an IPv4 address is mapped */
        } flow;                       /* also for a stand-in, which has no id */
        struct {
            struct flow_id id;
            struct return_address to; /* for REQUEST_SEND_BACK, in place of the id */
            char bytes[DATAGRAM_BYTES];
        } datagram;
        struct {
            uint32_t ticket, is_folder, is_multiple, is_writable;
            char purpose[204];
        } pick;
        struct {
            uint32_t seconds; /* 0 for no expiry */
            char with[WORD_BYTES], label[WORD_BYTES], role[WORD_BYTES];
            char path[PATH_MAX];
        } offer;
        struct {
            int32_t tid, what;
            int32_t fd; /* the thread's descriptor, or AT_FDCWD */
        } inspect;
        struct {
            int32_t tid, call; /* 0 for the thread, if no call is to blame */
            uint64_t ip;
            char rule[DENIAL_TEXT_BYTES], deny[DENIAL_TEXT_BYTES], target[DENIAL_TEXT_BYTES];
            char policy[WORD_BYTES], detail[WORD_BYTES], no_remedy[WORD_BYTES];
        } denial;
        char word[WORD_BYTES]; /* a capsule's name, a share's id, the path of a held folder, or why it gives
                                  up */
        uint32_t number;       /* a signal, a flow's slot, or the ticket of a pick */
    };
};

#define REQUEST_SIZE(member) (offsetof(struct request, member) + sizeof(((struct request *)0)->member))
#define REQUEST_BARE_SIZE sizeof(uint32_t)
#define REQUEST_DATAGRAM_SIZE offsetof(struct request, datagram.bytes)

enum { REQUEST_MAX_FDS = 4, REPLY_MAX_FDS = 2 };

/* The memfd of a REQUEST_SPAWN, which follows its three streams, holds strings that each end with a NUL. The
 * first character says what the rest is. */
enum { SPAWN_ARGUMENT = 'a', SPAWN_RULE = 'r', SPAWN_HAS_RULES = 'R' };
#define SPAWN_MAX_BYTES (256 * KIB)

struct reply {
    int32_t result; /* negative on failure; `error` may then say more */
    struct err error;
    char text[PATH_MAX];
};

enum order_kind {
    ORDER_START,         /* is answered once the explainer watches the program */
    ORDER_FINISH,        /* is answered once the worker has passed on all that it holds */
    ORDER_PARSE_CONTROL, /* is answered with the parts */
    ORDER_AIM,           /* the program is about to send to `peer`; is answered with that call's result */
    ORDER_LISTEN,        /* is answered when it has been noted */
    ORDER_USES_PORT,     /* is answered with 1 if a stand-in has the port of `peer`, and otherwise 0 */
    ORDER_DATAGRAM,      /* from a flow's peer */
    ORDER_CALL,          /* a datagram at a listening port */
    ORDER_ADDRESSES,     /* the end of a look-up */
    ORDER_PICKED,        /* the end of a pick, with a descriptor for each path; with none, it was refused */
};

struct order {
    enum order_kind kind;
    union {
        struct {
            size_t len;
            alignas(struct cmsghdr) char bytes[CONTROL_BYTES];
        } control;
        struct {
            struct peer peer;
            uint16_t own_port;
            bool is_allowed;
            int route; /* if it is allowed: 0, or why the host cannot send there */
        } aim;
        struct {
            uint32_t port;      /* as in a return address */
            struct peer inside; /* where the program's socket is bound */
            bool takes_ipv4;
        } listen;
        struct {
            struct flow_id id;
            struct return_address from;
            char bytes[DATAGRAM_BYTES];
        } datagram;
        struct {
            uint32_t ticket, count;
            struct address items[DNS_MAX_ANSWERS];
        } addresses;
        struct {
            uint32_t ticket, count;
            char paths[PICK_MAX_OBJECTS][320];
        } picked;
    };
};

#define ORDER_SIZE(member) (offsetof(struct order, member) + sizeof(((struct order *)0)->member))
#define ORDER_BARE_SIZE sizeof(enum order_kind)
#define ORDER_DATAGRAM_SIZE offsetof(struct order, datagram.bytes)
