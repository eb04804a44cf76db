/* The steps of folding, and what they share. Private to fold.c and its parts. */
#pragma once

#include "learn/fold.h"

/* How the program will find the files around it. */
enum layout {
    LAYOUT_PAYLOAD,  /* the manifest's folder is only read, and moves to entry.root */
    LAYOUT_PWD,      /* it works in that folder, wherever that is */
    LAYOUT_ABSOLUTE, /* everything stays where it was */
};

struct folding {
    struct arena *arena;
    const struct observations *observations;
    const struct fold_setting *setting;
    struct draft *draft;
    struct anchors anchors;
    string_vec devices;
    const char *root;
    enum layout layout;
    bool moves_command; /* it runs from the payload, whatever the layout */

    struct buf arguments, texts; /* see evidence_collect() */
    string_vec variables;
};

/* fold.c */

/* Adds a rule unless earlier ones allow it. One that no manifest can hold becomes a note. */
void fold_allow(struct folding *f, struct rule rule, const char *comment);
void fold_note(struct folding *f, const char *format, ...) PRINTF(2, 3);

/* places.c. Paths are normal. */

bool place_is_furnished(const struct folding *f, const char *path); /* every sandbox has its own */
bool place_is_private(const char *path);                            /* /tmp or /dev/shm itself */
bool place_is_payload(const struct folding *f, const char *path);

/* Did the run use it in a way that the runtime, the sandbox and harmless probes do not account for? */
bool place_matters(const struct folding *f, const struct observed_file *file);

/* The nearest folder above `path` that the run neither made nor removed. */
const char *place_lasting_parent(const struct folding *f, const char *path);

/* Is it neither a home nor a place for secrets, as a tree, and would it leave /tmp private? */
bool place_may_be_tree(const struct folding *f, const char *path);
bool place_is_shared(const struct folding *f, const char *path); /* many programs keep their folders in it */

/* `path` as a rule should spell it. */
struct path_target place_target(const struct folding *f, const char *path, bool tree);

/* evidence.c */

/* Fills `variables`, `arguments` and `texts`: the program's own files, as far as they were read. */
void evidence_collect(struct folding *f);

/* Does `word`, a host name or an address, stand in the arguments or the texts? */
bool evidence_names(const struct folding *f, const char *word);

/* The first place in `text` where the path `folder` starts a path, or NULL. */
const char *evidence_find_folder(const char *text, const char *folder);

/* The other steps, each in the file of its name. */
void layout_choose(struct folding *f);
void spawns_fold(struct folding *f);
void trees_fold(struct folding *f);
void peers_fold(struct folding *f);
