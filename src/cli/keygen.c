/* `ambit keygen`: makes a signing key. */
#include <stdio.h>

#include "base/json.h"
#include "base/text.h"
#include "capsule/key.h"
#include "cli/command.h"

static int run_keygen(const struct args *args, struct err *e) {
    const char *path = args_value(args, "output");
    if (!path || !*path) {
        err_fill(e, 0, "keygen needs a file to write: -o FILE");
        return args_misuse(args, e);
    }
    struct public_key key;
    if (keypair_create(path, &key, e) < 0)
        return -1;
    const char *public_path = arena_printf(args->arena, "%s.pub", path);
    const char *fingerprint = public_key_fingerprint(args->arena, &key);
    if (args_has(args, "json")) {
        json_print(json_pack("{so so ss ss}", "private_file", json_text(path), "public_file",
                             json_text(public_path), "public_key", public_key_text(args->arena, &key),
                             "fingerprint", fingerprint));
        return EXIT_SUCCESS;
    }
    AUTO_BUF struct buf out = { 0 };
    text_printf(&out, "Private key: %s\n", path);
    text_printf(&out, "Public key:  %s\n", public_path);
    text_printf(&out, "Fingerprint: %s\n", fingerprint);
    (void)fputs(buf_text(&out), stdout);
    return EXIT_SUCCESS;
}

const struct command command_keygen = {
    .name = "keygen",
    .usage = "-o FILE",
    .summary = "Make a signing key, in OpenSSH's format",
    .flags =
        (const struct flag[]){
            { .name = "output", .letter = 'o', .value = "FILE", .help = "write FILE and FILE.pub" },
            FLAG_JSON,
            { 0 },
        },
    .run = run_keygen,
};
