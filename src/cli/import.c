/* ambit import: makes a capsule of a Cocoon, zerok or pkgar package. */
#include "base/fd.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/common/packing.h"
#include "cli/print/report.h"
#include "target/foreign.h"
#include "target/target.h"

static int find_format(struct foreign_request *r, struct err *e) {
    AUTO_FD int dir_fd = fd_open(AT_FDCWD, r->path, O_PATH | O_DIRECTORY, 0, 0);
    if (dir_fd >= 0) {
        r->format = foreign_format_of_folder(dir_fd);
        if (r->format)
            return 0;
        err_fill(e, 0, "there is no " COCOON_MANIFEST " or " ZEROK_MANIFEST " in '%s'", r->path);
        return err_hint(e, "a folder with an " MANIFEST_FILE " needs no import: 'ambit build' packs it");
    }
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, r->path, 0, e);
    if (fd < 0)
        return -1;
    r->format = foreign_format_by_name(r->path);
    if (!r->format && (r->manifest || text_ends_with(r->path, ".pkgar")))
        r->format = IMPORT_PKGAR;
    char magic[4];
    if (!r->format && fd_read_at(fd, magic, sizeof magic, 0, e) == 0) {
        if (memcmp(magic, "KPKG", 4) == 0)
            r->format = IMPORT_KPKG;
        else if (memcmp(magic, "\x1f\x8b", 2) == 0)
            r->format = IMPORT_COCOON;
    }
    if (r->format)
        return 0;
    err_fill(e, 0, "'%s' is not a package that Ambit can import", r->path);
    if (!target_may_be_foreign(r->path))
        return err_hint(e, "a capsule needs no import: 'ambit run' and 'ambit install' take it as it is");
    return err_hint(e, "give a .cocoon, a .kpkg, the folder of either, or a pkgar package with --manifest");
}

static void report(const struct args *args, const struct foreign *foreign, const char *output,
                   const struct pkgar_header *header) {
    struct arena *a = args->arena;
    const struct manifest *manifest = &foreign->payload.manifest;
    const struct public_key *signer = pkgar_is_signed(header) ? &header->signer : NULL;
    if (args_has(args, "json")) {
        json_t *written = packing_json(a, output, manifest, header);
        json_object_set_new(written, "origin", origin_json(a, &foreign->origin));
        json_print(written);
        return;
    }
    AUTO_BUF struct buf out = { 0 };
    origin_print(a, &foreign->origin, &out);
    text_printf(&out, "Wrote %s: %s %s, %s%s\n", output, manifest->name.text, manifest->version.text,
                signer ? "signed by " : "with no Ambit signature",
                signer ? public_key_fingerprint(a, signer) : "");
    report_print(&out);
}

static int import(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    struct public_key expected;
    struct foreign_request request = { .path = args->operands.items[0],
                                       .signer = args_has(args, "signer") ? &expected : NULL,
                                       .signature = args_value(args, "sig"),
                                       .manifest = args_value(args, "manifest"),
                                       .left_out = packing_left_out(args, args_value(args, "output")) };
    const char *key = args_value(args, "key");
    CLEANUP(signer_drop) struct signer *signer = NULL;
    AUTO_FOREIGN struct foreign foreign = { 0 };
    if (find_format(&request, e) < 0 ||
        (request.signer && foreign_load_key(args_value(args, "signer"), &expected, e) < 0) ||
        foreign_convert(a, &request, &foreign, e) < 0 || (key && signer_open(key, &signer, e) < 0))
        return -1;
    const char *output = packing_output(args, &foreign.payload.manifest);
    const char *inputs[] = { request.path, args_value(args, "signer"), request.signature, request.manifest };
    const struct pack_options options = { .compress = args_has(args, "compress"), .signer = signer };
    struct pkgar_header header;
    if (packing_check_output(args, output, inputs, COUNT(inputs), e) < 0)
        return -1;
    if (pack_write(&foreign.payload, &options, output, &header, e) < 0)
        return err_wrap(e, "'%s'", request.path);
    report(args, &foreign, output, &header);
    return 0;
}

static const struct flag flags[] = {
    { "output", 'o', "CAPSULE", .help = "where to write (default: NAME-VERSION.capsule)" },
    { "signer", 0, "PUB", .help = "require the package to be signed by this key" },
    { "sig", 0, "FILE", .help = "the signature of a .kpkg (default: the .sig file beside it)" },
    { "manifest", 0, "FILE", .help = "the ambit.toml or Cocoon.toml for a pkgar package" },
    { "key", 0, "FILE", .help = "sign the capsule with this key" },
    { "compress", .help = "compress each file with LZMA2" },
    FLAG_JSON,
    { 0 },
};

const struct command command_import = {
    .name = "import",
    .usage = "FILE [-o CAPSULE] [--signer PUB] [--sig FILE] [--manifest FILE] [--key FILE]",
    .summary = "Make a capsule of a Cocoon, zerok or pkgar package",
    .flags = flags,
    .min_operands = 1,
    .max_operands = 1,
    .run = import,
};
