#include "target/foreign.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/text.h"
#include "capsule/pack.h"
#include "helper_control/helper.h"
#include "store/trust.h"
#include "target/foreign_input.h"

/* Runs ambit-import in a sandbox with no rules at all. Its input and output are descriptors. */
static int run_importer(const struct foreign_input *input, struct import_answer *answer, struct err *e) {
    CLEANUP(helper_done) struct helper helper = { 0 };
    if (helper_start(IMPORT_PROGRAM, &(struct authority){ 0 }, &helper, e) < 0)
        return -1;
    if (message_send(helper.channel, &input->order, sizeof input->order, input->fds, COUNT(input->fds)) < 0)
        return err_sys(e, "cannot start " IMPORT_PROGRAM);
    if (!helper_await(&helper, POLLIN, IMPORT_SECONDS * 1000))
        return err_set(e, "reading it took longer than the limit of %d seconds", IMPORT_SECONDS);
    if (message_receive(helper.channel, answer, sizeof *answer, NULL, 0) < 0) {
        err_fill(e, 0, IMPORT_PROGRAM " ended without an answer");
        return err_hint(e,
                        "the package may need more than the limit of %" PRIu64 " GiB of memory; "
                        "'ambit doctor' shows whether this host can start a sandbox",
                        IMPORT_MEMORY_BYTES / GIB);
    }
    if (!answer->failed)
        return 0;
    err_fill(e, EBADMSG, "%.*s", (int)sizeof e->msg - 1, answer->error.msg);
    return err_hint(e, "%.*s", (int)sizeof e->hint - 1, answer->error.hint);
}

static int check_signer(struct arena *a, const struct public_key *expected, struct origin *origin,
                        struct err *e) {
    struct trust trust = { 0 };
    if (origin->is_signed && trust_load(a, &origin->signer, &trust, e) < 0)
        return -1;
    if (trust.is_revoked)
        return err_code(e, EBADMSG, "it is signed by the revoked key %s", public_key_hex(a, &origin->signer));
    if (!expected)
        return 0;
    if (!origin->is_signed)
        return err_code(e, EBADMSG, "it is unsigned, but a signer is required");
    if (memcmp(expected, &origin->signer, sizeof *expected) != 0)
        return err_code(e, EBADMSG, "its signer is %s, not the key that was given",
                        public_key_hex(a, &origin->signer));
    origin->is_checked = true;
    return 0;
}

/* The packer checks paths, sizes and the entry point, as it does for any project. */
static int take_output(struct arena *a, int fd, struct foreign *out, struct err *e) {
    file_list items = { 0 };
    if (fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE) < 0)
        return err_sys(e, "cannot seal what " IMPORT_PROGRAM " wrote");
    if (file_list_map(fd, IMPORT_OUTPUT_BYTES, &out->mapped, e) < 0 ||
        file_list_parse(a, out->mapped, &items, e) < 0)
        return -1;
    if (items.len < 2)
        return err_set(e, IMPORT_PROGRAM " wrote no manifest");
    const struct payload_item manifest = { MANIFEST_FILE, S_IFREG, .bytes = items.items[1].bytes,
                                           .size = items.items[1].size };
    out->payload.dir_fd = -1;
    if (origin_read_notes(a, items.items[0].bytes, items.items[0].size, &out->origin, e) < 0 ||
        manifest_parse(a, "the translated " MANIFEST_FILE, manifest.bytes, manifest.size,
                       &out->payload.manifest, e) < 0)
        return -1;
    const char *record = origin_record(a, &out->origin);
    VEC_PUSH(a, &out->payload.items, manifest);
    VEC_PUSH(a, &out->payload.items,
             (struct payload_item){ ORIGIN_PATH, S_IFREG, .bytes = record, .size = strlen(record) });
    for (size_t i = 2; i < items.len; i++) {
        if (text_equal(items.items[i].path, MANIFEST_FILE) || text_equal(items.items[i].path, ORIGIN_PATH))
            return err_code(e, EBADMSG, "'%s' is in a place reserved for Ambit", items.items[i].path);
        VEC_PUSH(a, &out->payload.items, items.items[i]);
    }
    return 0;
}

int foreign_convert(struct arena *a, const struct foreign_request *request, struct foreign *out,
                    struct err *e) {
    CLEANUP(foreign_input_done) struct foreign_input input = FOREIGN_INPUT_NONE;
    struct import_answer answer;
    if (foreign_input_open(a, request, &input, e) < 0 || run_importer(&input, &answer, e) < 0)
        return err_wrap(e, "'%s'", request->path);
    out->folder = input.folder;
    out->origin = (struct origin){ .format = request->format,
                                   .hash = answer.has_hash ? digest_text(a, &answer.hash) : NULL,
                                   .is_signed = answer.is_signed != 0,
                                   .signer = answer.signer };
    if (check_signer(a, request->signer, &out->origin, e) < 0 ||
        take_output(a, input.fds[IMPORT_FD_OUTPUT], out, e) < 0)
        return err_wrap(e, "'%s'", request->path);
    return 0;
}

int foreign_pack(struct foreign *foreign, struct err *e) {
    AUTO_FD int fd = foreign_scratch_file(e);
    return fd < 0 || pack_write_to(&foreign->payload, fd, e) < 0 ? -1 : fd_move(&fd);
}

void foreign_done(struct foreign *foreign) {
    file_list_unmap(&foreign->mapped);
}
