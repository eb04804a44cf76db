/* Turning another system's package into a capsule. ambit-import does the parsing, and is not trusted. All
 * that passes between the two is in memory, so a failure or a kill leaves nothing behind. */
#pragma once

#include "capsule/file_list.h"
#include "target/origin.h"

struct foreign_request {
    const char *path;
    enum import_format format;
    const struct public_key *signer;  /* who must have signed, or NULL */
    const char *signature, *manifest; /* paths, or NULL */
    string_vec left_out;              /* of a folder */
};

/* The format that a file's name suggests. Makes no system call. */
enum import_format foreign_format_by_name(const char *path);

/* Of an open folder: which foreign manifest it has, if any. */
enum import_format foreign_format_of_folder(int dir_fd);

/* The format of any file or folder. A folder that has an ambit.toml is never foreign. */
enum import_format foreign_format_of(const char *path);

/* A public key as Cocoon, zerok, pkgar or OpenSSH writes it. */
MUST_USE int foreign_load_key(const char *path, struct public_key *out, struct err *e);

struct foreign {
    struct origin origin;
    struct payload payload; /* ready to pack */
    const char *folder;     /* the real path, if it was one */
    struct cursor mapped;   /* what `payload` borrows from */
};

/* The rest of *out lives in `a`. Errors name the path. */
MUST_USE int foreign_convert(struct arena *a, const struct foreign_request *request, struct foreign *out,
                             struct err *e);

/* Returns a file in memory with the unsigned capsule. */
MUST_USE int foreign_pack(struct foreign *foreign, struct err *e);

void foreign_done(struct foreign *foreign); /* accepts a zeroed one */
#define AUTO_FOREIGN CLEANUP(foreign_done)
