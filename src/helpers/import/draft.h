/* The capsule that a foreign package is becoming, and the notes on what became of each of its keys. */
#pragma once

#include "base/json.h"
#include "capsule/conversion.h"
#include "capsule/file_list.h"
#include "toml/schema.h"

/* Ready when zeroed but for `arena`. Its files may borrow from the input. */
struct draft {
    struct arena *arena;
    struct import_answer answer;
    file_list files;
    struct buf manifest;
    string_vec allow, deny;
    json_t *notes;
};

void draft_done(struct draft *d);
#define AUTO_DRAFT CLEANUP(draft_done)

void draft_note(struct draft *d, const char *outcome, const char *key, const char *format, ...) PRINTF(4, 5);

/* Adds the rule `text`, and notes it under `key`. An allow that is not a rule is noted as withheld. */
void draft_allow(struct draft *d, const char *outcome, const char *key, const char *text);
MUST_USE int draft_deny(struct draft *d, const char *outcome, const char *key, const char *text,
                        struct err *e);

/* These spell foreign text as a rule's target, so that it cannot be read as an option or anything else. They
 * return NULL if Ambit has no such target. */
const char *draft_path(struct draft *d, const char *path);
const char *draft_word(const char *word);

/* These append to the manifest. */
void draft_put_identity(struct draft *d, const struct toml_value *table); /* starts [capsule] */
void draft_put_string(struct draft *d, const char *key, const char *text);
void draft_put_strings(struct draft *d, const char *key, const string_vec *texts);
void draft_put_authority(struct draft *d);

/* Makes it executable, and grants the runtime if it cannot start without. */
void draft_take_entry(struct draft *d, struct payload_item *program);

bool draft_looks_runnable(const struct payload_item *file); /* a script or an ELF file */
