/* The list of renames is on the disk, as JOURNAL, from before the first rename until after the last. Recovery
 * tells whether a rename was made by looking at the files themselves, so recovery can be interrupted and
 * repeated any number of times. */
#include "store/change.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"

#define JOURNAL CHANGE_FOLDER "/journal"

static const char *folder_of(const struct store *store, const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? arena_strndup(store->arena, path, (size_t)(slash - path)) : ".";
}

static int sync_folder_of(const struct store *store, const char *path, struct err *e) {
    AUTO_FD int fd = fd_open(store->home_fd, folder_of(store, path), O_RDONLY | O_DIRECTORY, 0, 0);
    return fd < 0 || fsync(fd) < 0 ? err_sys(e, "cannot write '%s' to the disk", path) : 0;
}

/* Returns 1 with the inode, or 0 if nothing has that name. */
static int look(const struct store *store, const char *path, uint64_t *inode, struct err *e) {
    struct stat st;
    if (fstatat(store->home_fd, path, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : err_sys(e, "cannot read '%s'", path);
    *inode = st.st_ino;
    return 1;
}

static int make_folder_of(const struct store *store, const char *path, struct err *e) {
    const char *folder = folder_of(store, path);
    uint64_t inode = 0;
    int found = look(store, folder, &inode, e);
    if (found != 0)
        return found < 0 ? -1 : 0;
    if (make_folder_of(store, folder, e) < 0)
        return -1;
    if (mkdirat(store->home_fd, folder, 0700) < 0)
        return err_sys(e, "cannot create '%s'", folder);
    return sync_folder_of(store, folder, e);
}

static bool is_exchange(const struct change *c, size_t index) {
    return c->exchanged_inode && index == c->switch_index;
}

static int is_made(const struct change *c, size_t index, struct err *e) {
    const struct move *move = &c->moves.items[index];
    uint64_t inode = 0;
    int found = look(c->store, is_exchange(c, index) ? move->to : move->from, &inode, e);
    if (found < 0)
        return -1;
    return is_exchange(c, index) ? inode == c->exchanged_inode : !found;
}

static int rename_in(const struct store *store, const char *from, const char *to, unsigned flags,
                     struct err *e) {
    if (renameat2(store->home_fd, from, store->home_fd, to, flags) < 0)
        return err_sys(e, "cannot move '%s' to '%s'", from, to);
    return 0;
}

/* Syncs the folder at whichever end of the move is outside CHANGE_FOLDER. */
static int sync_move(const struct store *store, const struct move *move, struct err *e) {
    bool arrives = strncmp(move->from, CHANGE_FOLDER "/", sizeof CHANGE_FOLDER) == 0;
    return sync_folder_of(store, arrives ? move->to : move->from, e);
}

static int advance(const struct change *c, size_t first, size_t end, struct err *e) {
    for (size_t i = first; i < end; i++) {
        const struct move *move = &c->moves.items[i];
        int made = is_made(c, i, e);
        if (made < 0 ||
            (!made &&
             rename_in(c->store, move->from, move->to, is_exchange(c, i) ? RENAME_EXCHANGE : 0, e) < 0) ||
            sync_move(c->store, move, e) < 0)
            return -1;
    }
    return 0;
}

static int retreat(const struct change *c, struct err *e) {
    for (size_t i = c->switch_index; i-- > 0;) {
        const struct move *move = &c->moves.items[i];
        int made = is_made(c, i, e);
        if (made < 0 || (made && rename_in(c->store, move->to, move->from, 0, e) < 0) ||
            sync_move(c->store, move, e) < 0)
            return -1;
    }
    return 0;
}

/* Recovery takes a missing file in CHANGE_FOLDER to mean that its rename was made. So the journal's removal
 * must be on the disk before those files are removed. */
static int clear(const struct store *store, struct err *e) {
    if (dir_remove(store->home_fd, JOURNAL, e) < 0 || sync_folder_of(store, JOURNAL, e) < 0)
        return -1;
    return dir_remove(store->home_fd, CHANGE_FOLDER, e);
}

static int save_journal(const struct change *c, struct err *e) {
    json_t *moves = json_array();
    VEC_FOR (move, &c->moves)
        json_array_append_new(moves, json_pack("[ss]", move->from, move->to));
    AUTO_JSON json_t *journal = json_pack("{so sI sI}", "moves", moves, "switch", (json_int_t)c->switch_index,
                                          "inode", (json_int_t)c->exchanged_inode);
    AUTO_FREE char *text = json_dumps(journal, 0);
    if (!text || json_array_size(moves) != c->moves.len)
        return err_set(e, "a path in the store is not UTF-8");
    if (change_write(c, JOURNAL ".new", text, strlen(text), e) < 0 ||
        sync_folder_of(c->store, JOURNAL, e) < 0 || rename_in(c->store, JOURNAL ".new", JOURNAL, 0, e) < 0)
        return -1;
    return sync_folder_of(c->store, JOURNAL, e) < 0 ? -1 : sync_folder_of(c->store, CHANGE_FOLDER, e);
}

static bool parse_journal(const struct buf *text, struct change *c) {
    AUTO_JSON json_t *journal = json_loadb(buf_text(text), text->len, 0, NULL);
    json_t *moves = NULL;
    json_int_t index = 0;
    json_int_t inode = 0;
    if (json_unpack(journal, "{so sI sI}", "moves", &moves, "switch", &index, "inode", &inode) < 0)
        return false;
    for (size_t i = 0; i < json_array_size(moves); i++) {
        struct move move;
        struct payload_path relative;
        struct err ignored;
        if (json_unpack(json_array_get(moves, i), "[ss]", &move.from, &move.to) < 0 ||
            payload_path_parse(move.from, &relative, &ignored) < 0 ||
            payload_path_parse(move.to, &relative, &ignored) < 0)
            return false;
        change_move(c, arena_strdup(c->store->arena, move.from), arena_strdup(c->store->arena, move.to));
    }
    c->switch_index = (size_t)index;
    c->exchanged_inode = (uint64_t)inode;
    return c->switch_index < c->moves.len;
}

int change_recover(const struct store *store, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    struct change c = { .store = store };
    uint64_t inode = 0;
    int found = look(store, CHANGE_FOLDER, &inode, e);
    if (found <= 0)
        return found;
    if (fd_read_file(store->home_fd, JOURNAL, MIB, &text, e) < 0)
        return e->code == ENOENT ? clear(store, e) : -1;
    if (!parse_journal(&text, &c)) {
        err_fill(e, EBADMSG, "'%s/" JOURNAL "' is damaged", store->path);
        return err_hint(e, "remove it, and run 'ambit audit'");
    }
    int switched = is_made(&c, c.switch_index, e);
    if (switched < 0 || (switched ? advance(&c, c.switch_index, c.moves.len, e) : retreat(&c, e)) < 0)
        return -1;
    return clear(store, e);
}

int change_begin(const struct store *store, struct change *out, struct err *e) {
    if (change_recover(store, e) < 0) /* an earlier one under this lock may have been left unfinished */
        return -1;
    if (mkdirat(store->home_fd, CHANGE_FOLDER, 0700) < 0)
        return err_sys(e, "cannot write to the store '%s'", store->path);
    *out = (struct change){ .store = store };
    return 0;
}

void change_done(struct change *change) {
    struct err e;
    if (change->store && change_recover(change->store, &e) < 0)
        err_say("%s; the next command that uses the store will tidy up", e.msg);
    change->store = NULL;
}

int change_write(const struct change *change, const char *path, const char *bytes, size_t len,
                 struct err *e) {
    AUTO_FD int fd = fd_open(change->store->home_fd, path, O_WRONLY | O_CREAT | O_EXCL, 0600, 0);
    if (fd >= 0 && bytes && fd_write_all(fd, bytes, len, e) < 0)
        return err_wrap(e, "in the store '%s'", change->store->path);
    return fd < 0 || fsync(fd) < 0 ? err_sys(e, "cannot write to the store '%s'", change->store->path) : 0;
}

void change_move(struct change *change, const char *from, const char *to) {
    VEC_PUSH(change->store->arena, &change->moves, (struct move){ from, to });
}

void change_switch(struct change *change, const char *from, const char *to) {
    change->switch_index = change->moves.len;
    change_move(change, from, to);
}

void change_exchange(struct change *change, const char *from, const char *to, uint64_t inode_of_from) {
    change->exchanged_inode = inode_of_from;
    change_switch(change, from, to);
}

int change_commit(struct change *c, struct err *e) {
    struct payload_path relative;
    VEC_FOR (move, &c->moves)
        if (payload_path_parse(move->from, &relative, e) < 0 ||
            payload_path_parse(move->to, &relative, e) < 0 || make_folder_of(c->store, move->to, e) < 0)
            return -1;
    const struct move *turn = &c->moves.items[c->switch_index];
    if (save_journal(c, e) < 0 || advance(c, 0, c->switch_index, e) < 0 ||
        rename_in(c->store, turn->from, turn->to, c->exchanged_inode ? RENAME_EXCHANGE : 0, e) < 0)
        return -1;
    change_done(c); /* the rest is what recovery would do */
    return 0;
}
