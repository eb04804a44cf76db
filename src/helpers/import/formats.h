/* The readers of foreign formats. Each works on memory alone, checks hashes and signatures before it reads
 * the manifest, and fills the draft. `input` must outlive the draft. */
#pragma once

#include "helpers/import/draft.h"

MUST_USE int cocoon_read_bundle(struct draft *d, struct cursor input, struct err *e);
MUST_USE int cocoon_read_folder(struct draft *d, struct cursor list_bytes, struct err *e);

/* The stages of reading a Cocoon package. The last two work on d->files. */
MUST_USE int cocoon_unpack(struct arena *a, struct cursor input, file_list *out, struct err *e);
MUST_USE int cocoon_check_seal(struct draft *d, struct err *e); /* and removes its two files */
MUST_USE int cocoon_translate(struct draft *d, struct cursor manifest, struct err *e);

/* `signer` is NULL if there is no signature to check. */
MUST_USE int zerok_read_package(struct draft *d, struct cursor input, const struct public_key *signer,
                                struct cursor signature, struct err *e);
MUST_USE int zerok_read_folder(struct draft *d, struct cursor list_bytes, const char *manifest_name,
                               struct err *e);

/* `fd` may be a file in memory. The manifest is Cocoon's if it has that name, and otherwise Ambit's. */
MUST_USE int redox_read_package(struct draft *d, int fd, const char *manifest_name, struct cursor manifest,
                                struct err *e);

static inline struct cursor item_content(const struct payload_item *item) {
    return (struct cursor){ (const uint8_t *)item->bytes, item->size };
}
