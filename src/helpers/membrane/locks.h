/* Locks are taken on the host's file, so they hold against the host and other capsules. */
#pragma once

#include "helpers/membrane/files.h"

/* SQLite maps the index of a write-ahead log, NAME-shm, into memory. Such a map is coherent only within this
 * mount, so SQLite outside must not use the index at the same time. The mount therefore reserves the index,
 * by holding the lock that SQLite takes to mean "being rebuilt". The locks of the mount's own users go on a
 * separate file in memory. Returns whether `handle` shares in the reservation. If it does not, it must not be
 * mapped. */
bool locks_reserve_wal_index(struct handle *handle);

void locks_release(struct handle *handle);
