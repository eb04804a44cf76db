/* What stat() shows, and changing it. There are no extended attributes. */
#pragma once

#include "helpers/membrane/nodes.h"

#define MODE_BITS (ACCESSPERMS | S_ISVTX) /* never setuid or setgid */

/* Turns the host's attributes into those that are shown. Returns the seconds for which they may be cached. */
double attributes_present(struct stat *st);
