#pragma once

#include <pthread.h>

#include "base/err.h"

/* Starts a thread with every signal blocked, so that signals keep going where they went before. */
MUST_USE int thread_start(pthread_t *thread, void *(*run)(void *), void *context, struct err *e);
