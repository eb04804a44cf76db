#include "cli/common/packing.h"

#include "base/text.h"

const char *packing_output(const struct args *args, const struct manifest *manifest) {
    const char *output = args_value(args, "output");
    return output ? output
                  : arena_printf(args->arena, "%s-%s.capsule", manifest->name.text, manifest->version.text);
}

/* With ssh-agent, --key names the public half, and the private one usually lies beside it. */
static const char *private_key_path(const struct args *args) {
    const char *key = args_value(args, "key");
    return key && text_ends_with(key, ".pub") ? arena_strndup(args->arena, key, strlen(key) - strlen(".pub"))
                                              : key;
}

string_vec packing_left_out(const struct args *args, const char *output) {
    const char *secret = private_key_path(args);
    string_vec paths = { 0 };
    struct stat st;
    if (output)
        VEC_PUSH(args->arena, &paths, output);
    if (secret && stat(secret, &st) == 0 && S_ISREG(st.st_mode))
        VEC_PUSH(args->arena, &paths, secret);
    return paths;
}

static int check_apart(const char *output, const char *input, struct err *e) {
    struct stat out;
    struct stat in;
    if (!input || stat(output, &out) < 0 || stat(input, &in) < 0 || in.st_dev != out.st_dev ||
        in.st_ino != out.st_ino)
        return 0;
    err_fill(e, 0, "writing '%s' would destroy an input", output);
    return err_hint(e, "give -o another name");
}

int packing_check_output(const struct args *args, const char *output, const char *const *inputs, size_t count,
                         struct err *e) {
    for (size_t i = 0; i < count; i++)
        if (check_apart(output, inputs[i], e) < 0)
            return -1;
    return check_apart(output, args_value(args, "key"), e) < 0
               ? -1
               : check_apart(output, private_key_path(args), e);
}

json_t *packing_json(struct arena *a, const char *output, const struct manifest *manifest,
                     const struct pkgar_header *header) {
    return json_pack("{so ss ss ss so}", "file", json_text(output), "name", manifest->name.text, "version",
                     manifest->version.text, "hash", digest_text(a, &header->table_hash), "signer",
                     public_key_json(pkgar_is_signed(header) ? &header->signer : NULL));
}
