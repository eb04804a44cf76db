/* Tries the state folder and /dev/fuse, and creates nothing that has a name. */
#include "doctor/checks.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "grants/membrane.h"
#include "store/home.h"

int check_fuse(struct trial *trial) {
    return membrane_check_host(&trial->error) < 0 ? -1 : trial_passed(trial, "/dev/fuse can be opened");
}

/* Some file systems have no nameless files, and then the kernel's word must do. */
static bool is_writable(const char *folder) {
    AUTO_FD int file = open(folder, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    if (file >= 0)
        return write(file, "", 1) == 1;
    return errno == EOPNOTSUPP && access(folder, W_OK | X_OK) == 0;
}

int check_state(struct trial *trial) {
    struct err *e = &trial->error;
    AUTO_ARENA struct arena a = { 0 };
    const char *path = NULL;
    if (home_path(&a, &path, e) < 0)
        return -1;
    const char *nearest = path;
    while (access(nearest, F_OK) < 0 && errno == ENOENT && !text_equal(nearest, "/"))
        nearest = path_parent(&a, nearest);
    bool exists = nearest == path;
    AUTO_FD int home = exists ? home_open(&a, NULL, e) : -1;
    if (exists && home < 0)
        return -1;
    if (is_writable(nearest))
        return trial_passed(trial, "%s%s", path, exists ? "" : " (made on first use)");
    err_fill_errno(e, "cannot %s '%s'", exists ? "write in" : "create", path);
    return err_hint(e, "set AMBIT_HOME to a folder of your own");
}
