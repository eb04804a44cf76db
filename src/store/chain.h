/* Receipts as a chain. Each is FOLDER/SEQUENCE-EVENT.json, where the folder is capsules/NAME/receipts, or
 * receipts for one about no capsule. It links to the one before it in its folder, and to the one before it in
 * the whole store. Nothing links to the last receipt, so it could be removed unseen. To prevent that, the
 * file CHAIN_HEAD names it, and is signed too. */
#pragma once

#include "store/change.h"

#define CHAIN_HEAD "head"
#define CHAIN_HINT_DAMAGED "'ambit audit' shows the damage; restore the store from a backup, or move it aside"

/* Adds the event's receipt to `change`, and commits that. */
MUST_USE int chain_commit(struct change *change, const struct event *event, struct err *e);

/* `name` is NULL or "" for no capsule. */
NEVER_NULL const char *chain_path(struct arena *a, const char *name, json_int_t sequence, const char *event);

/* Appends the paths of the files in one folder of receipts, in order. It need not exist. */
MUST_USE int chain_list(const struct store *store, const char *name, string_vec *paths, struct err *e);

/* The same for every folder. */
MUST_USE int chain_list_all(const struct store *store, string_vec *paths, struct err *e);
