#include "cli/common/remote.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/varlink.h"
#include "stack/control.h"
#include "stack/file.h"

json_t *remote_ask(const struct args *args, const char *method, json_t *parameters, struct err *e) {
    const char *path = stack_file_locate(args->arena, args->operands.items[0]);
    AUTO_FD int socket = control_connect(path, e);
    if (socket >= 0)
        return varlink_ask(socket, arena_printf(args->arena, CONTROL_INTERFACE ".%s", method), parameters,
                           NULL, e);
    json_decref(parameters);
    /* A stack can still be up after its file was removed, so the file is looked for only after connecting
     * failed. */
    if (e->code == ENOENT && access(path, F_OK) < 0) {
        err_fill(e, ENOENT, "there is no stack file '%s', and no such stack is up", path);
        err_fill_hint(e, "name a stack file, or a folder that holds " STACK_FILE);
    }
    return NULL;
}
