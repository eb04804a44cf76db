#include "target/target.h"

#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "capsule/payload.h"
#include "capsule/progress.h"
#include "store/cache.h"
#include "store/settings.h"
#include "target/foreign.h"

void target_done(struct target *target) {
    if (target->is_locked)
        fd_drop(&target->lock_fd);
    target->is_locked = false;
}

bool target_may_be_foreign(const char *path) {
    return !text_ends_with(path, ".capsule");
}

int target_open_file(struct arena *a, const char *path, struct err *e) {
    int fd = fd_open_regular(AT_FDCWD, path, 0, e);
    if (fd >= 0 || (e->code != EISDIR && e->code != ENOENT))
        return fd;
    if (e->code == EISDIR)
        return err_hint(e, "'ambit %s' makes a capsule file of it",
                        foreign_format_of(path) ? "import" : "build");
    const installed_name_vec all = installed_peek(a);
    VEC_FOR (installed, &all)
        if (text_equal(installed->name.text, path))
            return err_hint(e, "this command takes a capsule file; 'ambit inspect' and 'ambit audit' take an "
                               "installed name");
    return err_hint(e,
                    "give the path of a capsule file, such as 'ambit build' makes; Ambit downloads nothing");
}

static int open_folder(struct arena *a, const char *path, struct target *out, struct err *e) {
    AUTO_FREE char *real = realpath(path, NULL);
    AUTO_FD int fd = real ? fd_open(AT_FDCWD, real, O_PATH | O_DIRECTORY, 0, RESOLVE_NO_SYMLINKS) : -1;
    if (fd < 0)
        return err_sys(e, "cannot open '%s'", path);
    AUTO_BUF struct buf text = { 0 };
    if (payload_read_manifest(a, fd, path, &text, &out->manifest, e) < 0)
        return -1;
    struct digest hash = digest_of(text.data, text.len);
    out->kind = TARGET_FOLDER;
    out->manifest_text = arena_strndup(a, text.data, text.len);
    out->manifest_len = text.len;
    out->payload = out->folder = arena_strdup(a, real);
    out->hash = digest_text(a, &hash);
    return 0;
}

static void identify(struct arena *a, const struct pkgar_header *header, struct target *out) {
    out->kind = TARGET_CAPSULE;
    out->header = *header;
    out->is_signed = pkgar_is_signed(header);
    out->signer = header->signer;
    out->hash = digest_text(a, &header->table_hash);
}

static int open_packed(struct arena *a, int fd, const struct verify_options *options, struct target *out,
                       struct err *e) {
    if (capsule_verify(a, fd, options, &out->capsule, e) < 0)
        return -1;
    identify(a, capsule_header(out->capsule), out);
    const struct manifest *manifest = capsule_manifest(out->capsule);
    if (manifest)
        out->manifest = *manifest;
    out->manifest_text = capsule_manifest_text(out->capsule, &out->manifest_len);
    return 0;
}

static int open_unpacked(struct arena *a, int fd, const struct stat *st, const struct capsule_limits *limits,
                         struct target *out, struct err *e) {
    AUTO_PROGRESS struct progress progress = progress_new("unpacking");
    struct cache_entry entry;
    if (cache_open(a, fd, st, limits, &progress.meter, &entry, e) < 0)
        return -1;
    AUTO_FD int lock_fd = entry.lock_fd;
    if (manifest_parse(a, MANIFEST_FILE, entry.manifest_text, entry.manifest_len, &out->manifest, e) < 0)
        return -1;
    identify(a, &entry.header, out);
    out->manifest_text = entry.manifest_text;
    out->manifest_len = entry.manifest_len;
    out->payload = entry.tree;
    out->lock_fd = fd_move(&lock_fd);
    out->is_locked = true;
    return 0;
}

int target_preview(struct arena *a, int fd, const struct capsule_limits *limits, struct target *out,
                   struct err *e) {
    struct capsule_preview preview;
    if (capsule_preview(a, fd, limits, &preview, e) < 0)
        return -1;
    *out = (struct target){ .manifest = preview.manifest,
                            .manifest_text = preview.manifest_text,
                            .manifest_len = preview.manifest_len };
    identify(a, &preview.header, out);
    return 0;
}

void target_describe_installed(struct arena *a, const struct installed *installed, struct target *out) {
    *out = (struct target){ .manifest = installed->manifest,
                            .manifest_text = installed->manifest_text,
                            .manifest_len = installed->manifest_len,
                            .payload = installed->tree };
    identify(a, &installed->header, out);
    out->kind = TARGET_INSTALLED;
}

/* The table of a compressed capsule does not hold the sizes. */
static int list_installed(struct arena *a, const struct installed *installed, entry_vec *out, struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, installed->tree, O_PATH | O_DIRECTORY, 0, 0);
    struct stat st;
    if (installed_entries(a, installed, out, e) < 0)
        return -1;
    VEC_FOR (file, out)
        if (!file->size && !S_ISDIR(file->mode) && fstatat(fd, file->path, &st, AT_SYMLINK_NOFOLLOW) == 0)
            file->size = (uint64_t)st.st_size;
    return 0;
}

int target_open_installed(struct arena *a, const struct name *name, const struct version *version,
                          unsigned flags, struct target *out, struct err *e) {
    AUTO_INSTALLED struct installed installed = INSTALLED_NONE;
    entry_vec files = { 0 };
    int found = installed_open(a, name, version, &installed, e);
    if (found == 0)
        return 0;
    if (found < 0 || (flags & TARGET_FILES && list_installed(a, &installed, &files, e) < 0)) {
        if (e->code == EBADMSG || e->code == ENOENT)
            err_fill_hint(e, "the store is damaged: run 'ambit uninstall %s', and install it again",
                          name->text);
        return -1;
    }
    target_describe_installed(a, &installed, out);
    out->files = files;
    out->is_locked = flags & TARGET_UNPACK;
    out->lock_fd = out->is_locked ? fd_move(&installed.record_fd) : -1;
    return 1;
}

static int open_foreign(struct arena *a, const struct foreign_request *request, unsigned flags,
                        const struct capsule_limits *limits, struct target *out, struct err *e) {
    AUTO_FOREIGN struct foreign foreign = { 0 };
    if (foreign_convert(a, request, &foreign, e) < 0)
        return -1;
    AUTO_FD int fd = foreign_pack(&foreign, e);
    struct stat st;
    if (fd >= 0 && fstat(fd, &st) < 0)
        return err_sys(e, "cannot convert '%s'", request->path);
    if (fd < 0 || (flags & TARGET_UNPACK
                       ? open_unpacked(a, fd, &st, limits, out, e)
                       : open_packed(a, fd, &(struct verify_options){ .limits = limits }, out, e)) < 0)
        return err_wrap(e, "'%s'", request->path);
    out->origin = foreign.origin;
    out->folder = foreign.folder;
    origin_say(a, request->path, &out->origin);
    return 0;
}

static int open_path(struct arena *a, const char *word, unsigned flags, const struct capsule_limits *limits,
                     struct target *out, struct err *e) {
    static const char what_it_is[] =
        "a target is a capsule file, a folder with an " MANIFEST_FILE ", or an installed name";
    AUTO_FD int fd = fd_open(AT_FDCWD, word, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0, 0);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0) {
        err_fill_errno(e, "cannot open '%s'", word);
        return e->code == ENOENT && !installed_suggest(word, e) ? err_hint(e, what_it_is) : -1;
    }
    struct foreign_request foreign = { word, .format = foreign_format_by_name(word) };
    if (S_ISDIR(st.st_mode)) {
        if (open_folder(a, word, out, e) == 0)
            return 0;
        foreign.format = e->code == ENOENT ? foreign_format_of_folder(fd) : IMPORT_NONE;
        if (!foreign.format)
            return -1;
    }
    if (foreign.format)
        return open_foreign(a, &foreign, flags, limits, out, e);
    if (!S_ISREG(st.st_mode)) {
        err_fill(e, EINVAL, "'%s' is not a regular file or a folder", word);
        return err_hint(e, what_it_is);
    }
    if (text_equal(path_name(word), MANIFEST_FILE))
        return open_folder(a, path_parent(a, word), out, e);
    AUTO_PROGRESS struct progress progress = progress_new("verifying");
    struct verify_options options = { limits, .meter = &progress.meter,
                                      .accept_foreign =
                                          flags & TARGET_FOREIGN && target_may_be_foreign(word) };
    int result = flags & TARGET_UNPACK ? open_unpacked(a, fd, &st, limits, out, e)
                                       : open_packed(a, fd, &options, out, e);
    return result < 0 ? err_wrap(e, "'%s'", word) : 0;
}

/* Words such as "app.capsule" and "ambit.toml" are valid capsule names too. An installed capsule must not be
 * able to pose as such a file, so the file wins if it exists. */
static bool is_usual_file(const char *word) {
    struct stat st;
    return (text_ends_with(word, ".capsule") || text_equal(word, MANIFEST_FILE) ||
            foreign_format_by_name(word)) &&
           lstat(word, &st) == 0;
}

int target_open(struct arena *a, const char *word, unsigned flags, const struct capsule_limits *limits,
                struct target *out, struct err *e) {
    struct name name;
    *out = (struct target){ 0 };
    bool may_be_name = name_parse(word, &name, e) == 0 && !is_usual_file(word);
    int found = may_be_name ? target_open_installed(a, &name, NULL, flags, out, e) : 0;
    if (found != 0)
        return found < 0 ? -1 : 0;
    struct capsule_limits loaded;
    if (!limits && settings_load_limits(a, &loaded, e) < 0)
        return -1;
    return open_path(a, word, flags, limits ? limits : &loaded, out, e);
}

struct author target_author(const struct target *target) {
    return (struct author){ target->is_signed, target->signer };
}

struct owner target_owner(const struct target *target) {
    if (target->folder)
        return (struct owner){ .folder = target->folder };
    return (struct owner){ .capsule = target->manifest.name.text, .author = target_author(target) };
}
