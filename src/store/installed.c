/* Checking the manifest against the capsule's signed table would mean hashing all of that table at each
 * start. So that is done once, on install. The store's key then signs a record_message, which says that this
 * header covers this manifest. The signature is kept in a record_trailer, at the end of the version's
 * record. */
#include "store/installed.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "policy/limits.h"
#include "store/change.h"
#include "store/home.h"
#include "store/receipt.h"

enum { MOST_TRIES = 100 };

struct record_message {
    char purpose[16];
    struct pkgar_header header;
    struct digest manifest_hash;
};
#define RECORD_PURPOSE "ambit-record-1"

struct record_trailer {
    struct digest manifest_hash;
    uint8_t signature[SIGNATURE_BYTES]; /* of the record_message */
};

void installed_done(struct installed *installed) {
    fd_drop(&installed->record_fd);
}

const char *installed_path(struct arena *a, const struct name *name, const char *part,
                           const struct version *version) {
    return arena_printf(a, "capsules/%s/%s%s%s", name->text, part, version ? "/" : "",
                        version ? version->text : "");
}

const char *installed_waiting_record(struct arena *a, uint64_t inode) {
    return arena_printf(a, CHANGE_FOLDER "/record-%" PRIu64, inode);
}

int installed_names(struct arena *a, int home_fd, name_vec *out, struct err *e) {
    string_vec words = { 0 };
    struct name name;
    if (dir_list(a, home_fd, "capsules", &words, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (word, &words)
        if (name_parse(*word, &name, e) == 0)
            VEC_PUSH(a, out, name);
    return 0;
}

static int by_precedence(const void *a, const void *b) {
    return version_compare(a, b);
}

int installed_versions(struct arena *a, int home_fd, const struct name *name, version_vec *out,
                       struct err *e) {
    static const char *const parts[] = { "versions", "signed" };
    string_vec words = { 0 };
    struct version version;
    for (size_t i = 0; i < COUNT(parts); i++)
        if (dir_list(a, home_fd, installed_path(a, name, parts[i], NULL), &words, e) < 0 && e->code != ENOENT)
            return -1;
    VEC_FOR (word, &words)
        if ((word == words.items || !text_equal(word[-1], *word)) && version_parse(*word, &version, e) == 0)
            VEC_PUSH(a, out, version);
    if (out->len > 1)
        qsort(out->items, out->len, sizeof *out->items, by_precedence);
    return 0;
}

installed_name_vec installed_peek(struct arena *a) {
    installed_name_vec all = { 0 };
    name_vec names = { 0 };
    const char *home = NULL;
    struct err ignored;
    bool has_home = home_path(a, &home, &ignored) == 0 && access(home, F_OK) == 0;
    AUTO_FD int home_fd = has_home ? home_open(a, NULL, &ignored) : -1;
    if (home_fd < 0 || installed_names(a, home_fd, &names, &ignored) < 0)
        return all;
    VEC_FOR (name, &names) {
        struct installed_name found = { .name = *name };
        if (installed_current(a, home_fd, name, &found.current, &ignored) > 0)
            VEC_PUSH(a, &all, found);
    }
    return all;
}

bool installed_suggest(const char *word, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const installed_name_vec all = installed_peek(&a);
    struct text_guess guess = { .typed = word };
    VEC_FOR (installed, &all)
        text_guess_offer(&guess, installed->name.text);
    if (!guess.best || !text_guess_is_close(&guess) || text_equal(guess.best, word))
        return false;
    err_fill_hint(e, "perhaps you meant the installed '%s'", guess.best);
    return true;
}

void installed_fill_missing(const struct name *name, struct err *e) {
    err_fill(e, ENOENT, "'%s' is not installed", name->text);
    if (!installed_suggest(name->text, e))
        err_fill_hint(e, "'ambit list' shows what is");
}

int installed_current(struct arena *a, int home_fd, const struct name *name, struct version *out,
                      struct err *e) {
    const char *path = installed_path(a, name, "current", NULL);
    char link[sizeof "versions/" + sizeof out->text] = "";
    if (readlinkat(home_fd, path, link, sizeof link - 1) < 0 && errno != EINVAL)
        return errno == ENOENT || errno == ENOTDIR ? 0 : err_sys(e, "cannot read '%s'", path);
    const char *version = text_after(link, "versions/");
    if (!version || version_parse(version, out, e) < 0)
        return err_code(e, EBADMSG, "'%s' is not a link to a version", path);
    return 1;
}

struct opening {
    struct arena *arena;
    const char *home;
    int home_fd;
    const struct name *name;
    struct version version;
    struct stat record;
};

/* Returns 1 with the record locked and the tree open, or 0 if the tree was exchanged or removed meanwhile. */
static int hold(struct opening *o, int *tree_fd, int *record_fd, struct err *e) {
    const char *tree = installed_path(o->arena, o->name, "versions", &o->version);
    const char *record = installed_path(o->arena, o->name, "signed", &o->version);
    struct stat before;
    struct stat after;
    *tree_fd = fd_open(o->home_fd, tree, O_PATH | O_DIRECTORY, 0, RESOLVE_STRICT);
    if (*tree_fd < 0 || fstat(*tree_fd, &before) < 0)
        return err_sys(e, "cannot open '%s'", tree);
    *record_fd = fd_open(o->home_fd, installed_waiting_record(o->arena, before.st_ino), O_RDONLY, 0, 0);
    if (*record_fd < 0)
        *record_fd = fd_open(o->home_fd, record, O_RDONLY | O_NONBLOCK, 0, RESOLVE_STRICT);
    if (*record_fd < 0 || TEMP_FAILURE_RETRY(flock(*record_fd, LOCK_SH)) < 0 ||
        fstat(*record_fd, &o->record) < 0)
        return err_sys(e, "cannot open '%s'", record);
    return fstatat(o->home_fd, tree, &after, AT_SYMLINK_NOFOLLOW) == 0 && after.st_ino == before.st_ino;
}

static int check_record(const struct opening *o, int fd, struct record_message *message, struct err *e) {
    struct record_trailer trailer;
    struct public_key key;
    if (receipt_key_public(o->arena, o->home, &key, e) < 0)
        return -1;
    if (pkgar_read_header(fd, &message->header, e) == 0 && pkgar_check_signature(&message->header, e) == 0 &&
        fd_read_at(fd, &trailer, sizeof trailer, (uint64_t)o->record.st_size - sizeof trailer, e) == 0) {
        message->manifest_hash = trailer.manifest_hash;
        if (public_key_verifies(&key, trailer.signature, message, sizeof *message))
            return 0;
    } else if (e->code != EBADMSG) {
        return -1;
    }
    return err_code(e, EBADMSG, "'%s' does not match its signature",
                    installed_path(o->arena, o->name, "signed", &o->version));
}

static int load(const struct opening *o, int tree_fd, int record_fd, struct installed *out, struct err *e) {
    struct arena *a = o->arena;
    const char *tree = installed_path(a, o->name, "versions", &o->version);
    struct record_message message = { .purpose = RECORD_PURPOSE };
    AUTO_BUF struct buf text = { 0 };
    if (check_record(o, record_fd, &message, e) < 0)
        return -1;
    if (fd_read_file(tree_fd, MANIFEST_FILE, LIMIT_MANIFEST_BYTES, &text, e) < 0)
        return err_wrap(e, "in '%s'", tree);
    struct digest hash = digest_of(buf_text(&text), text.len);
    if (!digest_equal(&hash, &message.manifest_hash))
        return err_code(e, EBADMSG, "'%s/" MANIFEST_FILE "' was edited", tree);
    out->header = message.header;
    out->manifest_text = arena_strndup(a, buf_text(&text), text.len);
    out->manifest_len = text.len;
    out->tree = path_join(a, o->home, tree);
    if (manifest_parse(a, MANIFEST_FILE, out->manifest_text, text.len, &out->manifest, e) < 0)
        return -1;
    if (!text_equal(out->manifest.name.text, o->name->text) ||
        !text_equal(out->manifest.version.text, o->version.text))
        return err_code(e, EBADMSG, "'%s' holds %s %s", tree, out->manifest.name.text,
                        out->manifest.version.text);
    return 1;
}

/* Opens the version once. Returns 1 on success, and 0 if the store changed meanwhile. In that case an error
 * means nothing either, and the caller tries again. */
static int attempt(struct opening *o, bool must_be_current, struct installed *out, struct err *e) {
    AUTO_FD int tree_fd = -1;
    AUTO_FD int record_fd = -1;
    struct version now = { "" };
    int held = hold(o, &tree_fd, &record_fd, e);
    if (must_be_current && installed_current(o->arena, o->home_fd, o->name, &now, e) < 0)
        return -1;
    if (must_be_current && !text_equal(now.text, o->version.text))
        return 0;
    if (held <= 0)
        return held;
    if (load(o, tree_fd, record_fd, out, e) < 0)
        return -1;
    out->record_fd = fd_move(&record_fd);
    return 1;
}

/* Most words that are looked up are paths, not installed names. Looking one up must neither create the state
 * folder nor fail because there is none. */
static bool may_exist(struct arena *a, const char *path) {
    const char *home = NULL;
    struct err none;
    struct stat st;
    return home_path(a, &home, &none) == 0 && (lstat(path_join(a, home, path), &st) == 0 ||
                                               (errno != ENOENT && errno != ENOTDIR && errno != EACCES));
}

int installed_open(struct arena *a, const struct name *name, const struct version *version,
                   struct installed *out, struct err *e) {
    if (!may_exist(a, installed_path(a, name, version ? "versions" : "current", version)))
        return 0;
    struct opening o = { .arena = a, .name = name };
    AUTO_FD int home_fd = home_open(a, &o.home, e);
    if (home_fd < 0)
        return -1;
    o.home_fd = home_fd;
    if (version)
        o.version = *version;
    for (int tries = 0; tries < MOST_TRIES; tries++) {
        int found = version ? 1 : installed_current(a, home_fd, name, &o.version, e);
        if (found <= 0)
            return found;
        found = attempt(&o, !version, out, e);
        if (found != 0)
            return found;
    }
    return err_set(e, "'%s' keeps changing", name->text);
}

int installed_entries(struct arena *a, const struct installed *installed, entry_vec *out, struct err *e) {
    struct stat st;
    if (fstat(installed->record_fd, &st) < 0)
        return err_sys(e, "cannot read");
    return capsule_load_table(a, installed->record_fd, (uint64_t)st.st_size - sizeof(struct record_trailer),
                              &installed->header, out, e);
}

int installed_write_record(const struct capsule *capsule, int capsule_fd, struct signer *store_key, int fd,
                           struct err *e) {
    size_t len = 0;
    const char *text = capsule_manifest_text(capsule, &len);
    struct record_message message = { RECORD_PURPOSE, *capsule_header(capsule), digest_of(text, len) };
    struct record_trailer trailer = { .manifest_hash = message.manifest_hash };
    if (signer_sign(store_key, &message, sizeof message, trailer.signature, e) < 0 ||
        capsule_save_table(capsule, capsule_fd, fd, e) < 0 ||
        fd_write_all(fd, &trailer, sizeof trailer, e) < 0)
        return -1;
    return fsync(fd) < 0 ? err_sys(e, "cannot write to the disk") : 0;
}
