/* Stored logs. Each is two files, its halves, which take turns: when one is full the other is emptied.
 *
 *   logs/CAPSULE@OWNER@NAME.0           of a `log` rule, and likewise .1
 *   logs/CAPSULE@OWNER@SERVICE@STACK.0  a service's output
 *
 * Rotation thus needs only the two descriptors, and goes on after the writer has given up its identity. The
 * first half's flock orders writers and readers; a shared one on the second tells gc that the log is open.
 * A line is "TIME STREAM TEXT". Nothing waits for the disk. */
#pragma once

#include "base/buf.h"
#include "store/owner.h"

#define LOG_FOLDER "logs"
#define LOG_HALF_BYTES MIB
#define LOG_BATCH_BYTES (64 * KIB) /* the most that one append may hold */
enum { LOG_HALVES = 2, LOG_MAX_PER_OWNER = 64 };
enum { LOG_TIME_LEN = sizeof "2026-12-20T12:34:56.123456Z" - 1 };

struct log_id {
    const char *capsule;
    const char *owner; /* from owner_id() */
    const char *name;  /* the rule's, or the service's */
    const char *stack; /* from log_stack_id(); NULL for a rule's log */
};
typedef VEC(struct log_id) log_id_vec;

NEVER_NULL const char *log_stack_id(struct arena *a, const char *stack_path);
NEVER_NULL const char *log_file(struct arena *a, const struct log_id *id, size_t half);

/* Takes the name of either half. Returns whether it is one. */
bool log_id_parse(struct arena *a, const char *file, struct log_id *out);

/* Opens LOG_FOLDER, making it if need be. */
MUST_USE int log_folder_open(struct arena *a, struct err *e);
MUST_USE int log_list(struct arena *a, int folder, log_id_vec *out, struct err *e);

struct log {
    int halves[LOG_HALVES];
};

#define LOG_NONE                                                                                             \
    {                                                                                                        \
        { -1, -1 }                                                                                           \
    }

/* Only `to_write` creates. Returns 1, or 0 if there is no such log. Call log_done() even after a failure. */
MUST_USE int log_open(int folder, const struct log_id *id, bool to_write, struct log *out, struct err *e);
void log_done(struct log *log);
#define AUTO_LOG CLEANUP(log_done)

/* Opens a log that is open to write anew, so that whoever gets its descriptors cannot read the earlier lines.
 */
MUST_USE int log_forbid_reading(struct log *log, struct err *e);

/* Stores whole lines: all of them, or none. */
MUST_USE int log_append(const struct log *log, const struct buf *lines, struct err *e);

/* How far a reader has come. Zeroed, it is at the start. */
struct log_place {
    struct log_mark {
        char first_time[LOG_TIME_LEN]; /* changes when the half is emptied */
        uint64_t offset;
    } halves[LOG_HALVES];
};

/* Appends the whole lines that were stored since `place`, oldest first, and moves it on. */
MUST_USE int log_read(const struct log *log, struct log_place *place, struct buf *out, struct err *e);
