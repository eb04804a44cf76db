/* Capsules, keys, backups and programs. */
#include "fuzz.h"

#include "base/program.h"
#include "base/wasm.h"
#include "capsule/capsule.h"
#include "capsule/keyfile.h"
#include "learn/elf.h"
#include "store/tar.h"

/* An attacker can make the hashes right, and a fuzzer cannot. */
static void mend_hashes(uint8_t *bytes, size_t len) {
    struct pkgar_header *header = (struct pkgar_header *)bytes;
    if (len < sizeof *header || pkgar_data_offset(header) > len)
        return;
    size_t start = pkgar_data_offset(header);
    struct pkgar_row *rows = (struct pkgar_row *)(header + 1);
    for (size_t i = 0; header->packaging == PKGAR_PLAIN && i < PKGAR_GET(header->row_count); i++) {
        uint64_t offset = PKGAR_GET(rows[i].offset);
        if (offset <= len - start && PKGAR_GET(rows[i].stored_bytes) <= len - start - offset)
            rows[i].hash = digest_of(bytes + start + offset, PKGAR_GET(rows[i].stored_bytes));
    }
    header->table_hash = digest_of(rows, start - sizeof *header);
}

bool fuzz_pkgar(const struct sample *s) {
    uint8_t *bytes = (uint8_t *)arena_strndup(s->arena, s->text, s->len);
    const struct capsule *capsule = NULL;
    struct findings findings = { .arena = s->arena };
    struct err e;
    int fd = -1;
    mend_hashes(bytes, s->len);
    fuzz_file(bytes, s->len, &fd);
    return capsule_verify(s->arena, fd,
                          &(struct verify_options){ .accept_foreign = true, .findings = &findings }, &capsule,
                          &e) == 0;
}

bool fuzz_keys(const struct sample *s) {
    AUTO_KEYFILE struct keyfile key = { 0 };
    struct err e;
    return keyfile_parse(s->text, s->len, &key, &e) == 0;
}

bool fuzz_tar(const struct sample *s) {
    struct tar tar = { 0 };
    struct tar_entry entry;
    struct err e;
    int found = 0;
    fuzz_file(s->input.at, s->len, &tar.fd);
    while ((found = tar_read(s->arena, &tar, &entry, &e)) > 0)
        REQUIRE(entry.offset <= s->len && entry.size <= s->len - entry.offset);
    return found == 0;
}

bool fuzz_elf(const struct sample *s) {
    AUTO_BUF struct buf hardening = { 0 };
    struct program program;
    struct program_links links;
    struct err e;
    int fd = -1;
    const char *path = fuzz_file(s->input.at, s->len, &fd);
    if (wasm_has_magic(s->text, s->len))
        return wasm_check(fd, &e) == 0;
    if (program_read(s->arena, fd, &program, &e) < 0 || program_read_links(s->arena, fd, &links, &e) < 0)
        return false;
    return program.kind == PROGRAM_SCRIPT || program.kind == PROGRAM_FOREIGN_ELF ||
           elf_learn(&(struct observations){ .arena = s->arena }, path, &hardening, &e) == 0;
}
