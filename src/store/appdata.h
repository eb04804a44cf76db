/* What capsules store. In HOME_APPDATA each owner has a folder, named by owner_id():
 *
 *   record.json   who it is, and the places at which each area has been shown
 *   N/            an area, numbered from 1. Only this is ever shown to a program, and it is hostile
 *   N.tally       for the membranes that hold it to a quota
 *
 * Every run holds a shared flock on that folder, and whoever replaces it an exclusive one. */
#pragma once

#include <sys/types.h>

#include "store/owner.h"

#define APPDATA_RECORD "record.json"
enum { APPDATA_MAX_AREAS = 64 }; /* of one manifest */

struct appdata {
    struct arena *arena;
    const char *id;
    const char *path; /* of the owner's folder, with no links in it */
    int all_fd, fd;   /* HOME_APPDATA and that folder; -1 if there is none */
    json_t *record;   /* NULL if nothing is stored */
};

#define APPDATA_NONE                                                                                         \
    { .all_fd = -1, .fd = -1 }

enum appdata_intent {
    APPDATA_LOOK,  /* creates nothing, and takes no lock */
    APPDATA_SHARE, /* takes a shared lock, waiting for an exclusive holder to finish */
    APPDATA_ALONE, /* fails with code EBUSY if it is in use */
};

/* `out` starts as APPDATA_NONE; call appdata_done() on it even after a failure. A damaged record is an error
 * with code EBADMSG, after which *out is whole but for `record`. */
MUST_USE int appdata_open(struct arena *a, const char *id, enum appdata_intent intent, struct appdata *out,
                          struct err *e);
void appdata_done(struct appdata *data); /* may be called twice */
#define AUTO_APPDATA CLEANUP(appdata_done)

/* Appends the ids that have a folder. */
MUST_USE int appdata_ids(struct arena *a, string_vec *out, struct err *e);

/* The record's owner: text for people, and as owner_json() gave it. Borrowed. */
NEVER_NULL const char *appdata_owner_text(const struct appdata *data);
json_t *appdata_owner(const struct appdata *data);

size_t appdata_count(const struct appdata *data);
NEVER_NULL const char *appdata_area(const struct appdata *data, size_t index);  /* its folder's name */
NEVER_NULL const char *appdata_place(const struct appdata *data, size_t index); /* the latest */

/* Gives each of `places`, which must all differ, an area of its own, and appends the names of the areas'
 * folders. A place gets the area that was last shown there. Failing that, a manifest's only place gets the
 * area that was last used as an only place. Otherwise the area is new. Nothing is written to disk. */
void appdata_assign(struct appdata *data, const struct owner *owner, const string_vec *places,
                    string_vec *areas);

/* As appdata_assign(), for a run that has opened `data` with APPDATA_SHARE. Also saves the record, creates
 * the areas and makes `uid` their owner. */
MUST_USE int appdata_provide(struct appdata *data, const struct owner *owner, const string_vec *places,
                             uid_t uid, gid_t gid, string_vec *areas, struct err *e);

/* Writes the record into `folder`, durably. */
MUST_USE int appdata_save(const struct appdata *data, int folder, struct err *e);

struct appdata_size {
    uint64_t bytes, disk_bytes, entries; /* `bytes` is the sum of the files' lengths */
};

/* Adds the area to *out. */
MUST_USE int appdata_measure(const struct appdata *data, size_t index, struct appdata_size *out,
                             struct err *e);
