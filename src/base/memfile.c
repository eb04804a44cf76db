#include "base/memfile.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/fd.h"

enum { SEALS = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE | F_SEAL_SEAL };

int memfile_new(struct err *e) {
    int fd = memfd_create("ambit", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    return fd < 0 ? err_sys(e, "cannot make a file in memory") : fd;
}

int memfile_seal(int fd, struct err *e) {
    return fcntl(fd, F_ADD_SEALS, SEALS) < 0 ? err_sys(e, "cannot seal a file in memory") : 0;
}

int memfile_make(const void *bytes, size_t len, struct err *e) {
    AUTO_FD int fd = memfile_new(e);
    if (fd >= 0 && fd_write_all(fd, bytes, len, e) < 0) {
        err_fill_context(e, "a file in memory, for another of Ambit's processes");
        return e->code == EFBIG ? err_hint(e, "raise the limit on file size, which 'ulimit -f' shows") : -1;
    }
    return fd < 0 || memfile_seal(fd, e) < 0 ? -1 : fd_move(&fd);
}

int memfile_read(int fd, size_t limit, struct buf *out, struct err *e) {
    struct stat st;
    int seals = fcntl(fd, F_GET_SEALS);
    if (seals < 0 || (seals & SEALS) != SEALS || fstat(fd, &st) < 0 || (size_t)st.st_size > limit)
        return err_set(e, "a file in memory is missing, unsealed or too large");
    size_t len = (size_t)st.st_size;
    if (fd_read_at(fd, buf_reserve(out, len), len, 0, e) < 0)
        return -1;
    buf_commit(out, len);
    return 0;
}
