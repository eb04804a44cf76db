/* ambit sign: signs a capsule, or replaces its signature. It verifies a private copy and signs that, so that
 * nothing can be changed between the check and the signature. */
#include <sys/sendfile.h>

#include "base/fd.h"
#include "capsule/output.h"
#include "cli/command.h"
#include "store/settings.h"
#include "target/target.h"

static int copy(int from, int to, struct err *e) {
    struct stat st;
    ssize_t sent = 0;
    while ((sent = sendfile(to, from, NULL, GIB)) > 0)
        continue;
    if (sent < 0 || fstat(from, &st) < 0 || fchmod(to, st.st_mode & ACCESSPERMS) < 0)
        return err_sys(e, "cannot make a copy to sign");
    return 0;
}

static void report(const struct args *args, const struct pkgar_header *before,
                   const struct pkgar_header *after) {
    struct arena *a = args->arena;
    const char *path = args->operands.items[0];
    if (pkgar_is_signed(before) && memcmp(&before->signer, &after->signer, sizeof after->signer) != 0)
        err_say("replaced the signature of %s", public_key_fingerprint(a, &before->signer));
    if (args_has(args, "json"))
        json_print(json_pack("{so ss so}", "file", json_text(path), "hash",
                             digest_text(a, &after->table_hash), "signer", public_key_json(&after->signer)));
    else
        err_say("signed '%s' as %s", path, public_key_fingerprint(a, &after->signer));
}

static int sign(const struct args *args, struct err *e) {
    const char *path = args->operands.items[0];
    if (!args_has(args, "key")) {
        err_fill(e, 0, "sign needs --key FILE");
        return args_misuse(args, e);
    }
    CLEANUP(signer_drop) struct signer *signer = NULL;
    AUTO_OUTPUT struct output output = OUTPUT_INIT;
    struct capsule_limits limits;
    AUTO_FD int fd = target_open_file(args->arena, path, e);
    if (fd < 0 || settings_load_limits(args->arena, &limits, e) < 0 ||
        signer_open(args_value(args, "key"), &signer, e) < 0 ||
        output_open(args->arena, path, &output, e) < 0)
        return -1;
    const struct capsule *capsule = NULL;
    struct verify_options options = { &limits, .accept_foreign = target_may_be_foreign(path) };
    if (copy(fd, output.fd, e) < 0 || capsule_verify(args->arena, output.fd, &options, &capsule, e) < 0)
        return err_wrap(e, "'%s'", path);
    struct pkgar_header header = *capsule_header(capsule);
    if (pkgar_sign(&header, signer, e) < 0 || output_write_at(output.fd, &header, sizeof header, 0, e) < 0 ||
        output_commit(&output, e) < 0)
        return -1;
    report(args, capsule_header(capsule), &header);
    return 0;
}

static const struct flag flags[] = {
    { "key", 0, "FILE", .help = "a private key, or a public key that ssh-agent holds" },
    FLAG_JSON,
    { 0 },
};

const struct command command_sign = {
    .name = "sign",
    .usage = "CAPSULE --key FILE",
    .summary = "Verify a capsule, then sign it",
    .flags = flags,
    .min_operands = 1,
    .max_operands = 1,
    .run = sign,
};
