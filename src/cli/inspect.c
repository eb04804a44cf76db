/* ambit inspect: what a capsule or a project is, what it asks for, and what it holds. */
#include <inttypes.h>
#include <unistd.h>

#include "admission/consent.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/destinations.h"
#include "cli/print/report.h"
#include "target/anchors.h"
#include "target/project.h"
#include "target/target.h"

struct inspected {
    struct arena *arena;
    const char *kind, *hash;
    const struct manifest *manifest;   /* NULL for a foreign package */
    const struct pkgar_header *header; /* NULL for a folder */
    const struct public_key *signer;
    entry_vec files; /* of a folder, those that `build` would pack, without hashes */
    struct anchors anchors;
    const struct origin *origin;
};

static int list_folder(struct inspected *s, const char *folder, struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, folder, O_PATH | O_DIRECTORY, 0, 0);
    struct payload payload;
    if (fd < 0)
        return err_sys(e, "cannot open '%s'", folder);
    if (payload_open(s->arena, fd, folder, &payload, e) < 0 ||
        project_scan(s->arena, &payload, &(string_vec){ 0 }, e) < 0)
        return -1;
    VEC_FOR (item, &payload.items)
        VEC_PUSH(s->arena, &s->files,
                 (struct entry){ item->path, .size = item->size, .mode = payload_normal_mode(item->mode) });
    listing_sort(&s->files);
    return 0;
}

static void take_capsule(struct inspected *s, const struct capsule *capsule) {
    s->manifest = capsule_manifest(capsule);
    s->kind = s->manifest ? "capsule" : "pkgar";
    s->header = capsule_header(capsule);
    s->signer = pkgar_is_signed(s->header) ? &s->header->signer : NULL;
    s->hash = digest_text(s->arena, &s->header->table_hash);
    s->files = *capsule_entries(capsule);
}

static int open_inspected(const char *word, struct target *target, struct inspected *s, struct err *e) {
    if (target_open(s->arena, word, TARGET_FOREIGN | TARGET_FILES, NULL, target, e) < 0)
        return -1;
    s->origin = &target->origin;
    if (target->capsule) {
        take_capsule(s, target->capsule);
        return 0;
    }
    s->hash = target->hash;
    s->manifest = &target->manifest;
    if (target->kind == TARGET_INSTALLED) {
        s->kind = "installed";
        s->header = &target->header;
        s->signer = target->is_signed ? &target->signer : NULL;
        s->files = target->files;
        return 0;
    }
    s->kind = "folder";
    /* A folder that cannot be listed can still be run, so the report goes on to show its authority. */
    if (list_folder(s, target->payload, e) < 0)
        err_say("its files cannot be listed: %s", e->msg);
    return 0;
}

static const char *type_name(uint32_t mode) {
    return S_ISDIR(mode) ? "folder" : S_ISLNK(mode) ? "link" : "file";
}

static json_t *files_json(const struct inspected *s) {
    json_t *files = json_array();
    VEC_FOR (file, &s->files) {
        const char *hash = s->header && !S_ISDIR(file->mode) ? digest_text(s->arena, &file->hash) : NULL;
        json_array_append_new(files, json_pack("{so ss ss sI ss?}", "path", json_text(file->path), "type",
                                               type_name(file->mode), "mode",
                                               arena_printf(s->arena, "%04o", file->mode & ALLPERMS), "size",
                                               (json_int_t)file->size, "hash", hash));
    }
    return files;
}

static json_t *limit_json(uint64_t value) {
    return value ? json_integer((json_int_t)value) : json_null();
}

static json_t *manifest_json(const struct inspected *s) {
    const struct manifest *m = s->manifest;
    const struct resources *r = &m->resources;
    json_t *entry =
        json_pack("{so so so so so}", "cmd", json_text(m->entry.cmd.text), "args", json_texts(&m->entry.args),
                  "root", json_text(m->entry.root.text), "cwd",
                  json_text(path_target_text(s->arena, &m->entry.cwd)), "env", json_texts(&m->entry.env));
    json_t *resources =
        json_pack("{so so so so so}", "memory_bytes", limit_json(r->memory_bytes), "processes",
                  limit_json(r->processes), "open_files", limit_json(r->open_files), "cpu_millicores",
                  limit_json(r->cpu_millicores), "timeout_ms", limit_json(r->timeout_ms));
    return json_pack("{ss ss so so so so so so so ss}", "name", m->name.text, "version", m->version.text,
                     "description", json_text(m->description), "authors", json_texts(&m->authors), "license",
                     json_text(m->license), "entry", entry, "authority",
                     report_authority_json(m, &s->anchors), "secrets", destinations_json(&m->authority),
                     "resources", resources, "permission_hash", consent_permission_hash(s->arena, m));
}

static void print_json(const struct inspected *s) {
    json_t *report = s->manifest ? manifest_json(s) : json_object();
    json_object_update_new(report, json_pack("{ss ss so sb so}", "kind", s->kind, "hash", s->hash, "signer",
                                             public_key_json(s->signer), "compressed",
                                             s->header && s->header->packaging == PKGAR_LZMA2, "files",
                                             files_json(s)));
    json_object_set_new(report, "origin", origin_json(s->arena, s->origin));
    json_print(report);
}

static void add_field(struct buf *out, const char *label, const char *value) {
    if (value[0])
        text_printf(out, "  %-12s %s\n", label, value);
}

static void add_identity(struct buf *out, const struct inspected *s) {
    const struct manifest *m = s->manifest;
    if (m) {
        text_printf(out, "%s %s (%s)\n", m->name.text, m->version.text, s->kind);
        add_field(out, "description", m->description);
        VEC_FOR (author, &m->authors)
            add_field(out, "author", *author);
        add_field(out, "license", m->license);
    } else {
        buf_puts(out, "A pkgar package with no manifest, which cannot be run\n");
    }
    add_field(out, "hash", s->hash);
    if (m)
        add_field(out, "permissions", consent_permission_hash(s->arena, m));
    if (!s->header)
        return;
    add_field(out, "signer", s->signer ? public_key_fingerprint(s->arena, s->signer) : "none (unsigned)");
    add_field(out, "packaging", s->header->packaging == PKGAR_LZMA2 ? "LZMA2" : "plain");
    if (s->header->architecture)
        add_field(out, "architecture", pkgar_architecture_name(s->header->architecture));
}

static void add_entry(struct buf *out, const struct inspected *s) {
    const struct manifest *m = s->manifest;
    buf_puts(out, "\nEntry:\n");
    add_field(out, "cmd", m->entry.cmd.text);
    VEC_FOR (arg, &m->entry.args)
        add_field(out, "arg", (*arg)[0] ? *arg : "\"\"");
    add_field(out, "root", m->entry.root.text);
    add_field(out, "cwd", path_target_text(s->arena, &m->entry.cwd));
    VEC_FOR (variable, &m->entry.env)
        add_field(out, "env", *variable);
}

static void add_limits(struct buf *out, struct arena *a, const struct resources *r) {
    buf_puts(out, "\nLimits:\n");
    size_t before = out->len;
    add_field(out, "memory", r->memory_bytes ? report_size(a, r->memory_bytes) : "");
    add_field(out, "processes", r->processes ? arena_printf(a, "%" PRIu64, r->processes) : "");
    add_field(out, "open_files", r->open_files ? arena_printf(a, "%" PRIu64, r->open_files) : "");
    add_field(out, "cpu", r->cpu_millicores ? arena_printf(a, "%g", (double)r->cpu_millicores / 1000) : "");
    add_field(out, "timeout", r->timeout_ms ? arena_printf(a, "%.10g s", (double)r->timeout_ms / 1000) : "");
    if (out->len == before)
        buf_puts(out, "  none\n");
}

static void print_text(const struct inspected *s) {
    AUTO_BUF struct buf out = { 0 };
    add_identity(&out, s);
    if (s->manifest) {
        add_entry(&out, s);
        buf_puts(&out, "\nAuthority:\n");
        report_authority(&out, STDOUT_FILENO, s->manifest, &s->anchors);
        destinations_print(&out, &s->manifest->authority, "\n", "");
        add_limits(&out, s->arena, &s->manifest->resources);
    }
    if (s->origin->format) {
        buf_puts(&out, "\n");
        origin_print(s->arena, s->origin, &out);
    }
    uint64_t total = 0;
    VEC_FOR (file, &s->files)
        total += file->size;
    if (s->files.len)
        buf_printf(&out, "\nFiles (%zu, %s):\n", s->files.len, report_size(s->arena, total));
    report_print(&out);
    VEC_FOR (file, &s->files) {
        text_printf(&out, "  %-6s %04o %10" PRIu64 "  %s\n", type_name(file->mode), file->mode & ALLPERMS,
                    file->size, file->path);
        report_print(&out);
    }
}

static int inspect(const struct args *args, struct err *e) {
    AUTO_TARGET struct target target = { 0 };
    struct inspected inspected = { .arena = args->arena, .anchors = anchors_of_caller(args->arena) };
    if (open_inspected(args->operands.items[0], &target, &inspected, e) < 0)
        return -1;
    (args_has(args, "json") ? print_json : print_text)(&inspected);
    return 0;
}

const struct command command_inspect = {
    .name = "inspect",
    .usage = "TARGET",
    .summary = "Show a capsule's identity, signer, authority and files",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = inspect,
};
