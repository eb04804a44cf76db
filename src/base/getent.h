/* Asks the host about users and names. A static program cannot load the name service modules that the host
 * is set up with, so it runs getent(1), which can. */
#pragma once

#include <sys/types.h>

#include "base/err.h"

/* Starts "getent DATABASE -- KEY". Returns a pipe with its output; the caller reaps *pid. A host name with a
 * dot in it is asked for as it stands, without the host's search domains. */
MUST_USE int getent_start(const char *database, const char *key, pid_t *pid, struct err *e);
