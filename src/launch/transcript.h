/* Keeps a service's output, and what Ambit says about it, as a log. */
#pragma once

#include "base/buf.h"
#include "store/owner.h"

struct transcript;
struct monitor;

/* Call once, before the sandbox is prepared and while the store is within reach. Replaces this process's
 * descriptors 1 and 2 with pipes, whose lines a worker stores. Borrows nothing. */
MUST_USE int transcript_start(const struct owner *owner, const struct name *capsule, const char *stack_path,
                              const struct name *service, struct transcript **out, struct err *e);

/* For as long as the monitor's loop exists, the first line starts the worker. At other times Ambit's own few
 * lines wait in the pipes. Both accept NULL. */
void transcript_attach(struct transcript *transcript, struct monitor *monitor);
void transcript_detach(struct transcript *transcript);

/* Call once the program is dead. Puts descriptors 1 and 2 back, stores what is left, and frees `transcript`,
 * which may be NULL. Unless `last_lines` is NULL, appends the last five lines, each cut to 500 bytes and
 * followed by a newline. They are not escaped. */
void transcript_finish(struct transcript *transcript, struct buf *last_lines);
