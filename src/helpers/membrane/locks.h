/* Locks are taken on the host's file, so they hold against the host and other capsules. */
#pragma once

#include "helpers/membrane/files.h"

/* SQLite maps a write-ahead log's index, NAME-shm, which is coherent only within this mount. So the mount
 * claims it, by holding the lock that SQLite outside takes for "being rebuilt", and keeps its own users'
 * locks apart. Returns whether `handle` has a part in that claim; if not, it must not be mapped. */
bool locks_reserve_wal_index(struct handle *handle);

void locks_release(struct handle *handle);
