#include "base/getent.h"

#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"

#define GETENT "/usr/bin/getent"

int getent_start(const char *database, const char *key, pid_t *pid, struct err *e) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int output = ends[0];
    AUTO_FD int input = ends[1];
    const char *argv[] = { "getent", database, "--", key, NULL };
    CLEANUP(posix_spawn_file_actions_destroy) posix_spawn_file_actions_t actions;
    int error = posix_spawn_file_actions_init(&actions);
    if (!error)
        error = posix_spawn_file_actions_adddup2(&actions, input, STDOUT_FILENO);
    if (!error)
        error = posix_spawn(pid, GETENT, &actions, NULL, (char *const *)argv, environ);
    return error ? err_code(e, error, "cannot run " GETENT ": %s", strerror(error)) : fd_move(&output);
}
