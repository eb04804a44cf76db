/* The system calls that name files, and what each does to them. */
#pragma once

#include "trace/observer.h"

enum file_use {
    USE_NONE,
    USE_LOOK, /* stat, access, readlink, chdir */
    USE_READ,
    USE_WRITE, /* its content, mode or times */
    USE_READ_WRITE,
    USE_CREATE, /* changes its folder, as does removing */
    USE_REMOVE,
    USE_EXECUTE,
};

/* Argument positions count from 1, and 0 means that there is none. */
struct file_call {
    uint8_t open_flags;  /* if set, these decide the use */
    uint8_t empty_flags; /* where AT_EMPTY_PATH would be */
    struct file_operand {
        uint8_t use, folder, path;
    } operands[2];
};

/* NULL if the call names no file. */
const struct file_call *file_call_of(int number);

/* USE_READ, USE_WRITE or USE_READ_WRITE; USE_LOOK for O_PATH. */
enum file_use file_use_of_open(int flags);

struct file_access {
    enum file_use use;
    bool may_create;  /* an open with O_CREAT */
    const char *path; /* absolute as the thread sees it, with links and ".." left as they were */
};

/* The path of a thread's descriptor, or for AT_FDCWD of its working directory. NULL if it cannot be told. */
typedef const char *folder_finder(struct arena *a, pid_t tid, int fd);
folder_finder file_call_folder; /* by /proc */

/* Reads the paths of a call from its stopped thread. Returns how many there are. */
size_t file_call_decode(struct arena *a, const struct observed *call, folder_finder *find_folder,
                        struct file_access out[2]);
