/* Takes one order, converts its input, and answers as capsule/conversion.h says. */
#include <locale.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/message.h"
#include "helpers/import/formats.h"

enum { CHANNEL = STDIN_FILENO };

/* Hard limits, set before any input is read: nothing in the sandbox can raise them again. */
static int limit_self(struct err *e) {
    static const struct {
        __rlimit_resource_t resource;
        rlim_t most;
    } limits[] = {
#ifndef __SANITIZE_ADDRESS__ /* which reserves terabytes */
        { RLIMIT_AS, IMPORT_MEMORY_BYTES },
#endif
        { RLIMIT_FSIZE, IMPORT_OUTPUT_BYTES },
        { RLIMIT_CPU, IMPORT_SECONDS },
        { RLIMIT_CORE, 0 },
    };
    for (size_t i = 0; i < COUNT(limits); i++) {
        struct rlimit now;
        if (getrlimit(limits[i].resource, &now) < 0)
            return err_sys(e, "cannot read the limits of " IMPORT_PROGRAM);
        rlim_t most = now.rlim_cur < limits[i].most ? now.rlim_cur : limits[i].most;
        if (setrlimit(limits[i].resource, &(struct rlimit){ most, most }) < 0)
            return err_sys(e, "cannot limit " IMPORT_PROGRAM);
    }
    return 0;
}

static int convert(struct draft *d, const struct import_order *order, const int *fds, struct err *e) {
    struct cursor input;
    struct cursor companion;
    if (file_list_map(fds[IMPORT_FD_INPUT], IMPORT_OUTPUT_BYTES, &input, e) < 0 ||
        file_list_map(fds[IMPORT_FD_COMPANION], IMPORT_INPUT_BYTES, &companion, e) < 0)
        return -1;
    switch (order->format) {
    case IMPORT_COCOON:
        return cocoon_read_bundle(d, input, e);
    case IMPORT_COCOON_FOLDER:
        return cocoon_read_folder(d, input, e);
    case IMPORT_KPKG:
        return zerok_read_package(d, input, order->has_signer ? &order->signer : NULL, companion, e);
    case IMPORT_KPKG_FOLDER:
        return zerok_read_folder(d, input, order->manifest_name, e);
    case IMPORT_PKGAR:
        return redox_read_package(d, fds[IMPORT_FD_INPUT], order->manifest_name, companion, e);
    default:
        return err_set(e, "the format is unknown");
    }
}

static int deliver(const struct draft *d, int fd, struct err *e) {
    AUTO_FREE char *notes = json_dumps(d->notes, JSON_COMPACT);
    if (!notes)
        return err_set(e, "cannot write the report");
    const struct payload_item first[] = {
        { "notes", S_IFREG, .bytes = notes, .size = strlen(notes) },
        { MANIFEST_FILE, S_IFREG, .bytes = buf_text(&d->manifest), .size = d->manifest.len },
    };
    for (size_t i = 0; i < COUNT(first); i++)
        if (file_list_write(fd, &first[i], e) < 0)
            return -1;
    VEC_FOR (file, &d->files)
        if (file_list_write(fd, file, e) < 0)
            return -1;
    return 0;
}

static int serve(struct draft *d, struct err *e) {
    struct import_order order;
    int fds[IMPORT_FD_COUNT];
    if (message_receive(CHANNEL, &order, sizeof order, fds, COUNT(fds)) < 0 ||
        strncmp(order.version, AMBIT_VERSION, sizeof order.version) != 0)
        return err_set(e, IMPORT_PROGRAM " belongs to another version of Ambit");
    (void)setlocale(LC_CTYPE, "C.UTF-8"); /* for the names in pax headers */
    return limit_self(e) < 0 || convert(d, &order, fds, e) < 0 ? -1 : deliver(d, fds[IMPORT_FD_OUTPUT], e);
}

int main(void) {
    static struct arena arena;
    static struct draft draft = { .arena = &arena };
    draft.answer.failed = serve(&draft, &draft.answer.error) < 0;
    _exit(message_send(CHANNEL, &draft.answer, sizeof draft.answer, NULL, 0) < 0 ? EXIT_FAILURE
                                                                                 : EXIT_SUCCESS);
}
