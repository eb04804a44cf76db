/* What a log has shown of each living thread: its working directory and its descriptors. Private to the
 * reader of logs. Everything here is on the heap, so that memory follows what is alive and not the log's
 * length. */
#pragma once

#include "learn/observations.h"

enum socket_kind { SOCKET_UNKNOWN, SOCKET_STREAM, SOCKET_DATAGRAM, SOCKET_OTHER };

struct strace_peer {
    struct address address; /* FAMILY_NONE if unknown */
    uint16_t port;
};

struct descriptor {
    long number;
    char *path; /* NULL for a socket */
    enum socket_kind kind;
    struct strace_peer local, remote;
};

/* Threads share these. */
struct task_folder {
    size_t users;
    char *path; /* NULL if unknown */
};

struct task_descriptors {
    size_t users, count;
    struct descriptor *items;
};

struct task {
    struct task *next;
    long pid;                   /* 0 until the log names it */
    struct task_folder *folder; /* this and the next are NULL until task_inherit() */
    struct task_descriptors *descriptors;
    bool is_orphan;        /* the log does not show who started it */
    struct buf unfinished; /* the first half of a call */
    struct buf held;       /* "LINE TEXT" and a NUL for each call that it made before its parent was known */
};

struct task *task_find(struct task *list, long pid);
NEVER_NULL struct task *task_add(struct task **list, long pid);
void task_remove(struct task **list, struct task *task);

/* `parent` may be NULL. */
void task_inherit(struct task *task, const struct task *parent, bool shares_folder, bool shares_descriptors);
void task_set_folder(struct task *task, const char *path);

/* NULL if unknown. Borrowed until the next change. */
struct descriptor *task_descriptor(const struct task *task, long number);

/* Copies `what`, or forgets the descriptor if that is NULL. */
void task_set_descriptor(struct task *task, long number, const struct descriptor *what);
