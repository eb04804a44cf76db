/* ambit build: packs a project folder into a capsule. */
#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "capsule/bundle.h"
#include "capsule/pack.h"
#include "cli/command.h"
#include "cli/report.h"
#include "store/home.h"

/* With ssh-agent, --key names the public half, and the private one usually lies beside it. */
static const char *private_key_path(struct arena *a, const char *key) {
    return text_ends_with(key, ".pub") ? arena_strndup(a, key, strlen(key) - strlen(".pub")) : key;
}

static bool is_same_file(const char *a, const char *b) {
    struct stat first;
    struct stat second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

static int gather(const struct args *args, const char *folder, const char *output, struct payload *payload,
                  struct err *e) {
    struct arena *a = args->arena;
    const char *key = args_value(args, "key");
    const char *secret = key ? private_key_path(a, key) : NULL;
    if (is_same_file(output, path_join(a, folder, MANIFEST_FILE)) ||
        (key && (is_same_file(output, key) || is_same_file(output, secret)))) {
        err_fill(e, 0, "writing '%s' would destroy the manifest or the key", output);
        return err_hint(e, "give -o another name");
    }
    string_vec left_out = { 0 };
    VEC_PUSH(a, &left_out, output);
    struct stat st;
    if (secret && stat(secret, &st) == 0 && S_ISREG(st.st_mode))
        VEC_PUSH(a, &left_out, secret);
    const char *home = NULL;
    if (home_path(a, &home, e) == 0) /* it holds secrets, and may have been put in the project */
        VEC_PUSH(a, &left_out, home);
    if (payload_scan(a, payload, &left_out, e) < 0)
        return -1;
    return args_has(args, "bundle-libs") ? bundle_add(a, folder, payload, e) : 0;
}

static void report(const struct args *args, const struct payload *payload, const char *output,
                   const struct pkgar_header *header) {
    const struct manifest *manifest = &payload->manifest;
    const struct public_key *signer = pkgar_is_signed(header) ? &header->signer : NULL;
    if (args_has(args, "json")) {
        json_print(json_pack("{so ss ss ss so}", "file", json_text(output), "name", manifest->name.text,
                             "version", manifest->version.text, "hash",
                             digest_text(args->arena, &header->table_hash), "signer",
                             report_signer_json(signer)));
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
    if (dir_fd < 0)
        return err_sys(e, "cannot open the folder '%s'", folder);
    struct payload payload;
    if (payload_open(args->arena, dir_fd, folder, &payload, e) < 0)
        return -1;
    const char *output = args_value(args, "output");
    if (!output)
        output = arena_printf(args->arena, "%s-%s.capsule", payload.manifest.name.text,
                              payload.manifest.version.text);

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
