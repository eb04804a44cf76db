#include "target/foreign_input.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/memfile.h"
#include "base/path.h"
#include "base/text.h"
#include "capsule/pack.h"
#include "policy/limits.h"
#include "target/project.h"

#define KEY_FILE_BYTES (32 * KIB)

enum import_format foreign_format_by_name(const char *path) {
    if (text_ends_with(path, ".cocoon"))
        return IMPORT_COCOON;
    if (text_ends_with(path, ".kpkg"))
        return IMPORT_KPKG;
    if (text_ends_with(path, ZEROK_MANIFEST))
        return IMPORT_KPKG_FOLDER;
    return text_equal(path_name(path), COCOON_MANIFEST) ? IMPORT_COCOON_FOLDER : IMPORT_NONE;
}

enum import_format foreign_format_of_folder(int dir_fd) {
    if (faccessat(dir_fd, COCOON_MANIFEST, F_OK, 0) == 0)
        return IMPORT_COCOON_FOLDER;
    return faccessat(dir_fd, ZEROK_MANIFEST, F_OK, 0) == 0 ? IMPORT_KPKG_FOLDER : IMPORT_NONE;
}

enum import_format foreign_format_of(const char *path) {
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_PATH | O_DIRECTORY, 0, 0);
    if (fd < 0)
        return foreign_format_by_name(path);
    return faccessat(fd, MANIFEST_FILE, F_OK, 0) == 0 ? IMPORT_NONE : foreign_format_of_folder(fd);
}

int foreign_load_key(const char *path, struct public_key *out, struct err *e) {
    AUTO_BUF struct buf file = { 0 };
    if (fd_read_file(AT_FDCWD, path, KEY_FILE_BYTES, &file, e) < 0)
        return -1;
    if (file.len == KEY_BYTES) {
        memcpy(out->bytes, file.data, KEY_BYTES);
        return 0;
    }
    const char *unmarked = text_after(buf_text(&file), "\xef\xbb\xbf");
    const char *text = unmarked ? unmarked : buf_text(&file);
    AUTO_JSON json_t *record = json_loads(text, JSON_REJECT_DUPLICATES, NULL);
    const char *field = json_string_value(json_object_get(record, "public_key"));
    text = field ? field : text + strspn(text, " \t\r\n");
    size_t len = strcspn(text, " \t\r\n");
    if ((!text[len + strspn(text + len, " \t\r\n")] && public_key_from_hex(text, len, out)) ||
        public_key_load(path, out, e) == 0)
        return 0;
    return err_hint(e, "give a public key as 64 hex digits, 32 raw bytes, JSON with public_key, "
                       "TOML with pkey, or an OpenSSH Ed25519 line");
}

int foreign_scratch_file(struct err *e) {
    int fd = memfd_create("ambit", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    return fd < 0 ? err_sys(e, "cannot make a file in memory") : fd;
}

static int too_large(struct err *e) {
    return err_code(e, EFBIG, "it is larger than the limit of %" PRIu64 " MiB for an import",
                    IMPORT_INPUT_BYTES / MIB);
}

/* A copy, so that what is checked is what is converted. */
static int copy_file(const char *path, uint64_t limit, struct err *e) {
    AUTO_BUF struct buf bytes = { 0 };
    if (path && fd_read_file(AT_FDCWD, path, limit, &bytes, e) < 0)
        return -1;
    return memfile_make(buf_text(&bytes), bytes.len, e);
}

static int add_item(int to_fd, const struct payload *payload, struct payload_item item, struct err *e) {
    AUTO_BUF struct buf content = { 0 };
    if (S_ISREG(item.mode)) {
        AUTO_FD int fd = payload_open_item(payload, &item, e);
        if (fd < 0 || fd_read_all(fd, item.size, &content, e) < 0)
            return err_wrap(e, "'%s'", item.path);
        if (pack_is_private_key(buf_text(&content))) {
            err_fill(e, 0, "'%s' is a private key, which anyone with the capsule could read", item.path);
            return err_hint(e, "move it out of the folder");
        }
    }
    if (!S_ISLNK(item.mode)) {
        item.bytes = buf_text(&content);
        item.size = content.len;
    }
    return file_list_write(to_fd, &item, e);
}

static bool is_earlier_output(const char *path) {
    return !strchr(path, '/') && (text_ends_with(path, ".capsule") || text_ends_with(path, ".cocoon"));
}

static int copy_folder(struct arena *a, const char *folder, const string_vec *unwanted, struct err *e) {
    AUTO_FD int dir_fd = fd_open(AT_FDCWD, folder, O_PATH | O_DIRECTORY, 0, 0);
    if (dir_fd < 0)
        return err_sys(e, "cannot open it");
    struct payload payload = { .dir_fd = dir_fd };
    AUTO_FD int fd = foreign_scratch_file(e);
    if (fd < 0 || project_scan(a, &payload, unwanted, e) < 0)
        return -1;
    uint64_t total = 0;
    VEC_FOR (item, &payload.items) {
        if (is_earlier_output(item->path))
            continue;
        total += item->size;
        if (total > IMPORT_INPUT_BYTES)
            return too_large(e);
        if (add_item(fd, &payload, *item, e) < 0)
            return -1;
    }
    return fd_move(&fd);
}

static int copy_input(struct arena *a, const struct foreign_request *r, struct foreign_input *out,
                      struct err *e) {
    struct stat st;
    if (stat(r->path, &st) < 0)
        return err_sys(e, "cannot open it");
    if (r->format != IMPORT_COCOON_FOLDER && r->format != IMPORT_KPKG_FOLDER)
        return (uint64_t)st.st_size > IMPORT_INPUT_BYTES ? too_large(e)
                                                         : copy_file(r->path, IMPORT_INPUT_BYTES, e);
    AUTO_FREE char *real = realpath(S_ISDIR(st.st_mode) ? r->path : path_parent(a, r->path), NULL);
    if (!real)
        return err_sys(e, "cannot open it");
    (void)snprintf(out->order.manifest_name, sizeof out->order.manifest_name, "%s",
                   S_ISDIR(st.st_mode) ? ZEROK_MANIFEST : path_name(r->path));
    out->folder = arena_strdup(a, real);
    return copy_folder(a, real, &r->left_out, e);
}

/* NAME.kpkg.sig or NAME.sig. */
static const char *signature_beside(struct arena *a, const char *path) {
    const char *whole = arena_printf(a, "%s.sig", path);
    if (access(whole, F_OK) == 0)
        return whole;
    size_t stem = strlen(path) - (text_ends_with(path, ".kpkg") ? strlen(".kpkg") : 0);
    const char *shorter = arena_printf(a, "%.*s.sig", (int)stem, path);
    return access(shorter, F_OK) == 0 ? shorter : NULL;
}

static int find_companion(struct arena *a, const struct foreign_request *r, const char **out, struct err *e) {
    if (r->signature && r->format != IMPORT_KPKG)
        return err_set(e, "--sig is only for a .kpkg file, whose signature is kept apart");
    if (r->manifest && r->format != IMPORT_PKGAR)
        return err_set(e, "--manifest is only for a pkgar package, which has none of its own");
    if (r->format == IMPORT_PKGAR && !r->manifest) {
        err_fill(e, 0, "a pkgar package has no manifest");
        return err_hint(e, "name an " MANIFEST_FILE " or a " COCOON_MANIFEST " with --manifest");
    }
    if (r->signature && !r->signer) {
        err_fill(e, 0, "a zerok signature does not name its signer, so it cannot be checked alone");
        return err_hint(e, "give the public key too");
    }
    *out = r->manifest;
    if (r->format != IMPORT_KPKG || !r->signer)
        return 0;
    *out = r->signature ? r->signature : signature_beside(a, r->path);
    if (*out)
        return 0;
    err_fill(e, 0, "there is no signature to check against that key");
    return err_hint(e, "name its file with --sig");
}

int foreign_input_open(struct arena *a, const struct foreign_request *r, struct foreign_input *out,
                       struct err *e) {
    const char *companion = NULL;
    out->order = (struct import_order){ AMBIT_VERSION, r->format, .has_signer = r->signer };
    if (r->signer)
        out->order.signer = *r->signer;
    if (r->manifest)
        (void)snprintf(out->order.manifest_name, sizeof out->order.manifest_name, "%s",
                       path_name(r->manifest));
    if (find_companion(a, r, &companion, e) < 0)
        return -1;
    out->fds[IMPORT_FD_INPUT] = copy_input(a, r, out, e);
    if (out->fds[IMPORT_FD_INPUT] < 0)
        return -1;
    out->fds[IMPORT_FD_COMPANION] = copy_file(companion, LIMIT_MANIFEST_BYTES, e);
    if (out->fds[IMPORT_FD_COMPANION] < 0)
        return -1;
    out->fds[IMPORT_FD_OUTPUT] = foreign_scratch_file(e);
    return out->fds[IMPORT_FD_OUTPUT] < 0 ? -1 : 0;
}

void foreign_input_done(struct foreign_input *input) {
    for (size_t i = 0; i < COUNT(input->fds); i++)
        fd_drop(&input->fds[i]);
}
