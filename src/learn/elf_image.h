/* What an ELF file imports and how it is protected. Private to the learner. */
#pragma once

#include "base/cursor.h"
#include "base/err.h"
#include "base/mem.h"

struct elf_image {
    string_vec imports; /* the undefined symbols that relocations use; they point into the file's bytes */
    bool is_relocatable, has_relro, binds_now, has_safe_stack;
};

/* `file` is all of what program_read() took for a PROGRAM_ELF. */
MUST_USE int elf_image_read(struct arena *a, struct cursor file, struct elf_image *out, struct err *e);

/* `names` ends with NULL. Returns the first of them that is imported, or NULL. */
const char *elf_image_imports(const struct elf_image *image, const char *const *names);
