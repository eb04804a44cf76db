/* Goes by segments and relocations, as the loader does: a stripped file need not have sections, and nothing
 * else says how many symbols there are. */
#include "learn/elf_image.h"

#include <elf.h>
#include <errno.h>
#include <sys/param.h>

#include "base/text.h"

enum { IMPORT_LIMIT = 1 << 20, SYMBOL_BYTES = 4096 };

struct layout {
    struct cursor file, segments;
    uint64_t tags[DT_NUM];
};

static bool slice(struct cursor whole, uint64_t offset, uint64_t len, struct cursor *out) {
    return cursor_split(&whole, offset, out) && cursor_split(&whole, len, out);
}

static bool slice_loaded(const struct layout *l, uint64_t address, uint64_t len, struct cursor *out) {
    Elf64_Phdr segment;
    for (struct cursor c = l->segments; cursor_copy(&c, &segment, sizeof segment);)
        if (segment.p_type == PT_LOAD && address >= segment.p_vaddr &&
            address - segment.p_vaddr < segment.p_filesz)
            return slice(l->file, segment.p_offset, segment.p_filesz, out) &&
                   slice(*out, address - segment.p_vaddr, len, out);
    return false;
}

static void read_dynamic(struct layout *l, struct cursor c, struct elf_image *out) {
    for (Elf64_Dyn entry; cursor_copy(&c, &entry, sizeof entry) && entry.d_tag != DT_NULL;) {
        uint64_t value = entry.d_un.d_val;
        if (entry.d_tag > 0 && entry.d_tag < DT_NUM)
            l->tags[entry.d_tag] = value;
        out->binds_now |= entry.d_tag == DT_BIND_NOW || (entry.d_tag == DT_FLAGS && (value & DF_BIND_NOW)) ||
                          (entry.d_tag == DT_FLAGS_1 && (value & DF_1_NOW));
    }
}

static bool read_segments(struct layout *l, struct elf_image *out) {
    Elf64_Phdr segment;
    for (struct cursor c = l->segments, part; cursor_copy(&c, &segment, sizeof segment);) {
        out->has_relro |= segment.p_type == PT_GNU_RELRO;
        if (segment.p_type == PT_GNU_STACK)
            out->has_safe_stack = !(segment.p_flags & PF_X);
        if (segment.p_type != PT_DYNAMIC && segment.p_type != PT_LOAD)
            continue;
        if (segment.p_filesz && !slice(l->file, segment.p_offset, segment.p_filesz, &part))
            return false;
        if (segment.p_filesz && segment.p_type == PT_DYNAMIC)
            read_dynamic(l, part, out);
    }
    return true;
}

static bool read_import(struct arena *a, const struct layout *l, uint64_t index, string_vec *imports) {
    struct cursor c;
    struct cursor names;
    struct cursor before;
    Elf64_Sym symbol;
    if (!slice_loaded(l, l->tags[DT_SYMTAB] + index * sizeof symbol, sizeof symbol, &c) ||
        !cursor_copy(&c, &symbol, sizeof symbol) ||
        !slice_loaded(l, l->tags[DT_STRTAB], l->tags[DT_STRSZ], &names) ||
        !cursor_split(&names, symbol.st_name, &before))
        return false;
    if (symbol.st_shndx == SHN_UNDEF && memchr(names.at, '\0', MIN(names.left, (size_t)SYMBOL_BYTES)))
        VEC_PUSH(a, imports, (const char *)names.at);
    return true;
}

static bool read_imports(struct arena *a, const struct layout *l, int table, int size, string_vec *imports) {
    struct cursor c = { 0 };
    if (l->tags[size] && !slice_loaded(l, l->tags[table], l->tags[size], &c))
        return false;
    size_t count = 0;
    for (Elf64_Rela entry; cursor_copy(&c, &entry, sizeof entry);)
        if (ELF64_R_SYM(entry.r_info) &&
            (++count > IMPORT_LIMIT || !read_import(a, l, ELF64_R_SYM(entry.r_info), imports)))
            return false;
    return true;
}

int elf_image_read(struct arena *a, struct cursor file, struct elf_image *out, struct err *e) {
    struct layout l = { .file = file };
    struct elf_image image = { 0 };
    Elf64_Ehdr header;
    if (!cursor_copy(&file, &header, sizeof header) ||
        !slice(l.file, header.e_phoff, header.e_phnum * sizeof(Elf64_Phdr), &l.segments) ||
        !read_segments(&l, &image))
        return err_code(e, ENOEXEC, "the ELF file is damaged or cut short (its segments)");
    if (!read_imports(a, &l, DT_JMPREL, DT_PLTRELSZ, &image.imports) ||
        !read_imports(a, &l, DT_RELA, DT_RELASZ, &image.imports))
        return err_code(e, ENOEXEC, "the ELF file is damaged or cut short (its symbols)");
    image.is_relocatable = header.e_type == ET_DYN;
    *out = image;
    return 0;
}

const char *elf_image_imports(const struct elf_image *image, const char *const *names) {
    for (; *names; names++)
        VEC_FOR (import, &image->imports)
            if (text_equal(*import, *names))
                return *names;
    return NULL;
}
