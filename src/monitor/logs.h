/* Stores what a program writes as a log, through a worker that reads it. The worker starts with the first
 * line. */
#pragma once

#include "monitor/core/worker.h"
#include "store/log.h"

/* These take every descriptor. `mirror` is a file to keep up to date with the stored lines, or -1.
 * The caller then attaches it to the monitor, with that number of inputs. */
enum { LOG_INPUTS = 1, OUTPUT_INPUTS = 2 };
NEVER_NULL struct worker *log_worker_new(int fifo, struct log *log, int mirror);
NEVER_NULL struct worker *output_worker_new(const int streams[OUTPUT_INPUTS], struct log *log);

/* Call when the monitor's loop ends, if the worker is to outlast it. */
void log_worker_detach(struct worker *worker);

/* Stores what its inputs hold now, and frees the worker, which may be NULL. Unless `last_lines` is NULL,
 * appends the starts of the last few lines that came, stored or not, each with a newline and not escaped. */
void log_worker_finish(struct worker *worker, struct buf *last_lines);
