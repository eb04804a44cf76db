/* What Ambit and ambit-import say to each other. The order comes with three files in memory: the input, its
 * companion (a signature or a manifest; may be empty) and the output. The output becomes a file list
 * (file_list.h) of the notes, as a JSON array of {key, outcome, text}, then ambit.toml, then the payload. */
#pragma once

#include "capsule/digest.h"
#include "capsule/key.h"

#define IMPORT_PROGRAM "ambit-import"
#define COCOON_MANIFEST "Cocoon.toml"
#define ZEROK_MANIFEST ".kpkg.toml"

#define IMPORT_INPUT_BYTES (256 * MIB)
#define IMPORT_PAYLOAD_BYTES (512 * MIB)
#define IMPORT_OUTPUT_BYTES (640 * MIB)
#define IMPORT_MEMORY_BYTES (2 * GIB)
enum { IMPORT_SECONDS = 60 };

enum { IMPORT_FD_INPUT, IMPORT_FD_COMPANION, IMPORT_FD_OUTPUT, IMPORT_FD_COUNT };

/* For a folder, the input is a file list. */
enum import_format {
    IMPORT_NONE,
    IMPORT_COCOON,
    IMPORT_COCOON_FOLDER,
    IMPORT_KPKG,
    IMPORT_KPKG_FOLDER,
    IMPORT_PKGAR,
};

struct import_order {
    char version[32];
    enum import_format format;
    bool has_signer;
    struct public_key signer; /* who must have signed */
    char manifest_name[256];  /* in a zerok folder, or of a pkgar's companion */
};

/* The flags are bytes and not bools, because the importer is not trusted to send only 0 or 1. */
struct import_answer {
    uint8_t failed, is_signed, has_hash;
    struct public_key signer;
    struct digest hash; /* of what the format's signature covers */
    struct err error;
};

/* The outcomes of a note. */
#define NOTE_KEPT "kept"         /* means the same in Ambit */
#define NOTE_IMPLIED "implied"   /* holds without a rule */
#define NOTE_CHANGED "changed"   /* has a near equivalent, with no more reach */
#define NOTE_ADDED "added"       /* Linux needs it */
#define NOTE_WITHHELD "withheld" /* is not granted, or not packed */
