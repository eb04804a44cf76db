/* Other systems' packages. */
#include "fuzz.h"

#include "helpers/import/formats.h"

/* Compression and hashes would stop a fuzzer at the door, so a sample that is not gzip is tried as each
 * stage's input. */
bool fuzz_cocoon(const struct sample *s) {
    static const char script[] = "#!/bin/sh\n";
    AUTO_DRAFT struct draft d = { .arena = s->arena };
    struct err e;
    if (s->len > 0 && s->input.at[0] == 0x1f)
        return cocoon_read_bundle(&d, s->input, &e) == 0;
    VEC_PUSH(s->arena, &d.files,
             (struct payload_item){ "bin/run", S_IFREG | 0644, .bytes = script, .size = sizeof script - 1 });
    if (*s->text != '{')
        return cocoon_translate(&d, s->input, &e) == 0;
    size_t first = strlen(s->text);
    size_t rest = first + (first < s->len);
    VEC_PUSH(s->arena, &d.files,
             (struct payload_item){ "manifest/hashes.json", S_IFREG, .bytes = s->text, .size = first });
    VEC_PUSH(s->arena, &d.files,
             (struct payload_item){ "manifest/signature.json", S_IFREG, .bytes = s->text + rest,
                                    .size = s->len - rest });
    return cocoon_check_seal(&d, &e) == 0;
}

bool fuzz_zerok(const struct sample *s) {
    AUTO_DRAFT struct draft d = { .arena = s->arena };
    struct err e;
    return zerok_read_package(&d, s->input, NULL, (struct cursor){ 0 }, &e) == 0;
}
