/* ambit build: packs a project folder into a capsule. */
#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "capsule/bundle.h"
#include "cli/command.h"
#include "cli/common/packing.h"
#include "cli/print/report.h"
#include "target/project.h"

static int gather(const struct args *args, const char *folder, const char *output, struct payload *payload,
                  struct err *e) {
    struct arena *a = args->arena;
    const char *manifest = path_join(a, folder, MANIFEST_FILE);
    const string_vec left_out = packing_left_out(args, output);
    if (packing_check_output(args, output, &manifest, 1, e) < 0 || project_scan(a, payload, &left_out, e) < 0)
        return -1;
    return args_has(args, "bundle-libs") ? bundle_add(a, folder, payload, e) : 0;
}

static void report(const struct args *args, const struct payload *payload, const char *output,
                   const struct pkgar_header *header) {
    const struct manifest *manifest = &payload->manifest;
    const struct public_key *signer = pkgar_is_signed(header) ? &header->signer : NULL;
    if (args_has(args, "json")) {
        json_print(packing_json(args->arena, output, manifest, header));
        return;
    }
    err_say("built %s %s, %s%s", manifest->name.text, manifest->version.text,
            signer ? "signed by " : "unsigned", signer ? public_key_fingerprint(args->arena, signer) : "");
    AUTO_BUF struct buf out = { 0 };
    text_printf(&out, "%s\n", output);
    report_print(&out);
}

static int build(const struct args *args, struct err *e) {
    const char *folder = args->operands.len ? args->operands.items[0] : ".";
    AUTO_FD int dir_fd = fd_open(AT_FDCWD, folder, O_PATH | O_DIRECTORY, 0, 0);
    if (dir_fd < 0 && errno == ENOTDIR && text_equal(path_name(folder), MANIFEST_FILE)) {
        folder = path_parent(args->arena, folder);
        dir_fd = fd_open(AT_FDCWD, folder, O_PATH | O_DIRECTORY, 0, 0);
    }
    if (dir_fd < 0) {
        err_fill_errno(e, "cannot open the folder '%s'", folder);
        return err_hint(e,
                        "name the folder that holds " MANIFEST_FILE "; the capsule's own name goes after -o");
    }
    struct payload payload;
    if (payload_open(args->arena, dir_fd, folder, &payload, e) < 0)
        return -1;
    const char *output = packing_output(args, &payload.manifest);

    CLEANUP(signer_drop) struct signer *signer = NULL;
    const char *key = args_value(args, "key");
    if ((key && signer_open(key, &signer, e) < 0) || gather(args, folder, output, &payload, e) < 0)
        return -1;
    struct pack_options options = { .compress = args_has(args, "compress"), .signer = signer };
    struct pkgar_header header;
    if (pack_write(&payload, &options, output, &header, e) < 0)
        return -1;
    report(args, &payload, output, &header);
    return 0;
}

static const struct flag flags[] = {
    { "output", 'o', "FILE", .help = "where to write (default: NAME-VERSION.capsule)" },
    { "key", 0, "FILE", .help = "sign with this private key; given a public key, through ssh-agent" },
    { "compress", .help = "compress each file with LZMA2" },
    { "bundle-libs", .help = "add the shared libraries and the loader that its ELF files need" },
    FLAG_JSON,
    { 0 },
};

const struct command command_build = {
    .name = "build",
    .usage = "[DIR] [-o FILE] [--key FILE] [--compress] [--bundle-libs]",
    .summary = "Pack a folder into a capsule",
    .flags = flags,
    .max_operands = 1,
    .run = build,
};
