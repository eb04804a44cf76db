#include "trace/filecalls.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include "base/path.h"
#include "plan/host.h"
#include "plan/syscalls.h"

#define AT(use)                                                                                              \
    {                                                                                                        \
        .operands = { { USE_##use, 1, 2 } }                                                                  \
    }
#define PLAIN(use)                                                                                           \
    {                                                                                                        \
        .operands = { { USE_##use, 0, 1 } }                                                                  \
    }

static const struct file_call calls[SYSCALL_LIMIT] = {
    [SYS_openat] = { .open_flags = 3, .operands = { { USE_READ, 1, 2 } } },
    [SYS_newfstatat] = { .empty_flags = 4, .operands = { { USE_LOOK, 1, 2 } } },
    [SYS_statx] = { .empty_flags = 3, .operands = { { USE_LOOK, 1, 2 } } },
    [SYS_faccessat] = AT(LOOK),
    [SYS_faccessat2] = AT(LOOK),
    [SYS_readlinkat] = AT(LOOK),
    [SYS_chdir] = PLAIN(LOOK),
    [SYS_statfs] = PLAIN(LOOK),
    [SYS_execve] = PLAIN(EXECUTE),
    [SYS_execveat] = AT(EXECUTE),
    [SYS_truncate] = PLAIN(WRITE),
    [SYS_fchmodat] = AT(WRITE),
    [SYS_fchownat] = AT(WRITE),
    [SYS_utimensat] = AT(WRITE),
    [SYS_mkdirat] = AT(CREATE),
    [SYS_mknodat] = AT(CREATE),
    [SYS_unlinkat] = AT(REMOVE),
    [SYS_symlinkat] = { .operands = { { USE_CREATE, 2, 3 } } },
    [SYS_linkat] = { .operands = { { USE_WRITE, 1, 2 }, { USE_CREATE, 3, 4 } } },
    [SYS_renameat] = { .operands = { { USE_REMOVE, 1, 2 }, { USE_CREATE, 3, 4 } } },
    [SYS_renameat2] = { .operands = { { USE_REMOVE, 1, 2 }, { USE_CREATE, 3, 4 } } },
#ifdef __x86_64__
    [SYS_open] = { .open_flags = 2, .operands = { { USE_READ, 0, 1 } } },
    [SYS_creat] = PLAIN(WRITE),
    [SYS_stat] = PLAIN(LOOK),
    [SYS_lstat] = PLAIN(LOOK),
    [SYS_access] = PLAIN(LOOK),
    [SYS_readlink] = PLAIN(LOOK),
    [SYS_chmod] = PLAIN(WRITE),
    [SYS_chown] = PLAIN(WRITE),
    [SYS_mkdir] = PLAIN(CREATE),
    [SYS_mknod] = PLAIN(CREATE),
    [SYS_unlink] = PLAIN(REMOVE),
    [SYS_rmdir] = PLAIN(REMOVE),
    [SYS_symlink] = { .operands = { { USE_CREATE, 0, 2 } } },
    [SYS_link] = { .operands = { { USE_WRITE, 0, 1 }, { USE_CREATE, 0, 2 } } },
    [SYS_rename] = { .operands = { { USE_REMOVE, 0, 1 }, { USE_CREATE, 0, 2 } } },
#endif
};

const struct file_call *file_call_of(int number) {
    return number >= 0 && number < SYSCALL_LIMIT && calls[number].operands[0].use ? &calls[number] : NULL;
}

enum file_use file_use_of_open(int flags) {
    if (flags & O_PATH)
        return USE_LOOK;
    if ((flags & O_ACCMODE) == O_WRONLY)
        return USE_WRITE;
    return (flags & O_ACCMODE) == O_RDONLY ? USE_READ : USE_READ_WRITE;
}

const char *file_call_folder(struct arena *a, pid_t tid, int fd) {
    return host_read_link(a, fd == AT_FDCWD ? arena_printf(a, "/proc/%d/cwd", tid)
                                            : arena_printf(a, "/proc/%d/fd/%d", tid, fd));
}

static const char *read_path(struct arena *a, const struct observed *call, folder_finder *find_folder,
                             const struct file_operand *operand) {
    const char *path = observed_string(a, call->tid, call->args[operand->path - 1]);
    if (!path || !path[0] || path[0] == '/')
        return path && path[0] ? path : NULL;
    int fd = operand->folder ? (int)call->args[operand->folder - 1] : AT_FDCWD;
    const char *folder = find_folder(a, call->tid, fd);
    return folder && folder[0] == '/' ? path_join(a, folder, path) : NULL;
}

size_t file_call_decode(struct arena *a, const struct observed *call, folder_finder *find_folder,
                        struct file_access out[2]) {
    const struct file_call *shape = file_call_of(call->number);
    size_t count = 0;
    for (size_t i = 0; shape && i < COUNT(shape->operands) && shape->operands[i].use; i++) {
        int flags = shape->open_flags ? (int)call->args[shape->open_flags - 1] : 0;
#ifdef __x86_64__
        flags |= call->number == SYS_creat ? O_CREAT : 0;
#endif
        out[count] =
            (struct file_access){ shape->open_flags ? file_use_of_open(flags) : shape->operands[i].use,
                                  flags & O_CREAT, read_path(a, call, find_folder, &shape->operands[i]) };
        count += out[count].path != NULL;
    }
    return count;
}
