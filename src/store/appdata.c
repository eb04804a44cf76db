#include "store/appdata.h"

#include <errno.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "base/walk.h"
#include "store/home.h"

enum { ID_DIGITS = 64 };

void appdata_done(struct appdata *data) {
    fd_drop(&data->fd);
    fd_drop(&data->all_fd);
    json_decref(data->record);
    data->record = NULL;
}

static int open_folder(int dir_fd, const char *name, bool creates) {
    int fd = fd_open(dir_fd, name, O_RDONLY | O_DIRECTORY, 0, RESOLVE_STRICT);
    if (fd >= 0 || errno != ENOENT || !creates || (mkdirat(dir_fd, name, 0700) < 0 && errno != EEXIST))
        return fd;
    return fd_open(dir_fd, name, O_RDONLY | O_DIRECTORY, 0, RESOLVE_STRICT);
}

/* Sets `all_fd` if there is such a folder, and `path` to where it would be. */
static int open_all(struct appdata *data, bool creates, struct err *e) {
    const char *home = NULL;
    if (home_path(data->arena, &home, e) < 0)
        return -1;
    bool has_home = creates || access(home, F_OK) == 0;
    AUTO_FD int home_fd = has_home ? home_open(data->arena, &home, e) : -1;
    data->path = path_join(data->arena, home, HOME_APPDATA);
    if (home_fd < 0)
        return has_home ? -1 : 0;
    data->all_fd = open_folder(home_fd, HOME_APPDATA, creates);
    return data->all_fd < 0 && (creates || errno != ENOENT) ? err_sys(e, "cannot open '%s'", data->path) : 0;
}

/* Returns 1, or 0 if the folder was replaced before the lock came. */
static int lock(const struct appdata *data, enum appdata_intent intent, struct err *e) {
    struct stat held;
    struct stat named;
    int result = flock(data->fd, (intent == APPDATA_ALONE ? LOCK_EX : LOCK_SH) | LOCK_NB);
    if (result < 0 && errno == EWOULDBLOCK) {
        if (intent == APPDATA_ALONE) {
            err_fill(e, EBUSY, "the AppData is in use: its capsule is running, or another command has it");
            return err_hint(e, "stop that first");
        }
        if (isatty(STDERR_FILENO))
            err_say("waiting for another command to finish with the AppData");
        result = (int)TEMP_FAILURE_RETRY(flock(data->fd, LOCK_SH));
    }
    if (result < 0 || fstat(data->fd, &held) < 0)
        return err_sys(e, "cannot lock '%s'", data->path);
    return fstatat(data->all_fd, data->id, &named, AT_SYMLINK_NOFOLLOW) == 0 && named.st_ino == held.st_ino;
}

static json_t *places_of(const struct appdata *data, size_t index) {
    return json_array_get(json_object_get(data->record, "areas"), index);
}

static bool is_sound(const struct appdata *data) {
    json_t *owner = NULL;
    const char *text = NULL;
    json_t *areas = NULL;
    json_int_t lone = 0;
    if (json_unpack(data->record, "{so ss so sI}", "owner", &owner, "owner_text", &text, "areas", &areas,
                    "lone", &lone) < 0)
        return false;
    for (size_t i = 0; i < appdata_count(data); i++)
        if (appdata_place(data, i)[0] != '/')
            return false;
    return json_is_array(areas) && lone >= 0 && (size_t)lone <= appdata_count(data);
}

static int load(struct appdata *data, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    json_decref(data->record);
    data->record = NULL;
    if (fd_read_file(data->fd, APPDATA_RECORD, 16 * MIB, &text, e) < 0)
        return e->code == ENOENT ? 0 : err_wrap(e, "in '%s'", data->path);
    data->record = json_loadb(buf_text(&text), text.len, 0, NULL);
    if (is_sound(data))
        return 0;
    json_decref(data->record);
    data->record = NULL;
    err_fill(e, EBADMSG, "'%s/" APPDATA_RECORD "' is damaged", data->path);
    return err_hint(e, "copy out what you need from that folder; then 'ambit appdata restore' or 'remove'");
}

int appdata_open(struct arena *a, const char *id, enum appdata_intent intent, struct appdata *out,
                 struct err *e) {
    bool locks = intent != APPDATA_LOOK;
    out->arena = a;
    out->id = id;
    if (open_all(out, locks, e) < 0)
        return -1;
    out->path = path_join(a, out->path, id);
    if (out->all_fd < 0)
        return 0;
    int is_held = 0;
    while (is_held == 0) {
        fd_drop(&out->fd);
        out->fd = open_folder(out->all_fd, id, locks);
        if (out->fd < 0)
            return !locks && errno == ENOENT ? 0 : err_sys(e, "cannot open '%s'", out->path);
        is_held = locks ? lock(out, intent, e) : 1;
    }
    return is_held < 0 ? -1 : load(out, e);
}

int appdata_ids(struct arena *a, string_vec *out, struct err *e) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    string_vec names = { 0 };
    data.arena = a;
    if (open_all(&data, false, e) < 0 || (data.all_fd >= 0 && dir_list(a, data.all_fd, ".", &names, e) < 0))
        return -1;
    VEC_FOR (name, &names)
        if (strlen(*name) == ID_DIGITS)
            VEC_PUSH(a, out, *name);
    return 0;
}

const char *appdata_owner_text(const struct appdata *data) {
    const char *text = json_string_value(json_object_get(data->record, "owner_text"));
    return text ? text : data->id;
}

json_t *appdata_owner(const struct appdata *data) {
    return json_object_get(data->record, "owner");
}

size_t appdata_count(const struct appdata *data) {
    return json_array_size(json_object_get(data->record, "areas"));
}

const char *appdata_area(const struct appdata *data, size_t index) {
    return arena_printf(data->arena, "%zu", index + 1);
}

const char *appdata_place(const struct appdata *data, size_t index) {
    const char *place = json_string_value(json_array_get(places_of(data, index), 0));
    return place ? place : "";
}

/* Each area lists its places, latest first, and no place is listed twice. Returns the index of the area,
 * or else the count of them. */
static size_t find_place(const struct appdata *data, const char *place, size_t *age) {
    AUTO_JSON json_t *wanted = json_text(place);
    size_t index = 0;
    for (; index < appdata_count(data); index++)
        for (*age = 0; *age < json_array_size(places_of(data, index)); ++*age)
            if (json_equal(json_array_get(places_of(data, index), *age), wanted))
                return index;
    return index;
}

/* Has area number `index` been shown at another of `places` more recently than `age`? Then that other place
 * keeps the area. */
static bool is_outranked(const struct appdata *data, const string_vec *places, size_t index, size_t age) {
    size_t other_age = 0;
    VEC_FOR (other, places)
        if (find_place(data, *other, &other_age) == index && other_age < age)
            return true;
    return false;
}

static size_t assign(struct appdata *data, const string_vec *places, const char *place) {
    size_t age = 0;
    size_t count = appdata_count(data);
    size_t index = find_place(data, place, &age);
    size_t lone = (size_t)json_integer_value(json_object_get(data->record, "lone"));
    if (index < count) {
        bool leaves = is_outranked(data, places, index, age);
        json_array_remove(places_of(data, index), age);
        index = leaves ? count : index;
    } else if (places->len == 1 && lone) {
        index = lone - 1;
    }
    if (index == count)
        json_array_append_new(json_object_get(data->record, "areas"), json_array());
    json_array_insert_new(places_of(data, index), 0, json_text(place));
    if (places->len == 1)
        json_object_set_new(data->record, "lone", json_integer((json_int_t)index + 1));
    return index;
}

void appdata_assign(struct appdata *data, const struct owner *owner, const string_vec *places,
                    string_vec *areas) {
    if (!data->record)
        data->record = json_pack("{so so s[] si}", "owner", owner_json(data->arena, owner), "owner_text",
                                 json_text(owner_text(data->arena, owner)), "areas", "lone", 0);
    VEC_FOR (place, places)
        VEC_PUSH(data->arena, areas, appdata_area(data, assign(data, places, *place)));
}

int appdata_save(const struct appdata *data, int folder, struct err *e) {
    AUTO_FD int fd =
        fd_open(folder, APPDATA_RECORD ".new", O_WRONLY | O_CREAT | O_TRUNC, 0600, RESOLVE_STRICT);
    if (fd < 0 || json_dumpfd(data->record, fd, JSON_COMPACT) < 0 || fsync(fd) < 0 ||
        renameat(folder, APPDATA_RECORD ".new", folder, APPDATA_RECORD) < 0 || fsync(folder) < 0)
        return err_sys(e, "cannot write to '%s'", data->path);
    return 0;
}

static int give(const struct walk_entry *entry, void *context, struct err *e) {
    const struct stat *to = context;
    if (fchownat(entry->folder, entry->name, to->st_uid, to->st_gid, AT_SYMLINK_NOFOLLOW) < 0)
        return err_sys(e, "cannot give '%s' to user %u", entry->name, to->st_uid);
    return 0;
}

/* Gives the area and its contents to another user. The top folder changes owner last, so the next run sees an
 * interrupted change and repeats it. */
static int hand_over(const struct appdata *data, const char *area, uid_t uid, gid_t gid, struct err *e) {
    struct stat to = { .st_uid = uid, .st_gid = gid };
    if (flock(data->fd, LOCK_EX | LOCK_NB) < 0) {
        err_fill(e, EBUSY, "the AppData is another user's, and in use");
        return err_hint(e, "run with the same --user, or wait until the other run has ended");
    }
    if (walk_tree(data->fd, area, &(struct walk){ .after = give, .context = &to }, e) < 0)
        return err_wrap(e, "in '%s'", data->path);
    return flock(data->fd, LOCK_SH) < 0 ? err_sys(e, "cannot lock '%s'", data->path) : 0;
}

/* A program may have changed the mode of its area, but cannot have replaced it. */
static int prepare(const struct appdata *data, const char *area, uid_t uid, gid_t gid, struct err *e) {
    struct stat st;
    if ((mkdirat(data->fd, area, 0700) < 0 && errno != EEXIST) ||
        fstatat(data->fd, area, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return err_sys(e, "cannot create '%s/%s'", data->path, area);
    if (!S_ISDIR(st.st_mode))
        return err_code(e, ENOTDIR, "'%s/%s' is not a folder", data->path, area);
    if ((st.st_mode & ALLPERMS) != S_IRWXU && fchmodat(data->fd, area, S_IRWXU, 0) < 0)
        return err_sys(e, "cannot make '%s/%s' private", data->path, area);
    return st.st_uid == uid ? 0 : hand_over(data, area, uid, gid, e);
}

/* Runs of one owner may start together, so they take turns with the record. */
static int assign_for_good(struct appdata *data, const struct owner *owner, const string_vec *places,
                           string_vec *areas, struct err *e) {
    AUTO_FD int turn = fd_open(data->fd, "lock", O_RDWR | O_CREAT, 0600, RESOLVE_STRICT);
    if (turn < 0 || TEMP_FAILURE_RETRY(flock(turn, LOCK_EX)) < 0)
        return err_sys(e, "cannot lock '%s'", data->path);
    if (load(data, e) < 0)
        return -1;
    AUTO_JSON json_t *before = json_deep_copy(data->record);
    appdata_assign(data, owner, places, areas);
    return json_equal(before, data->record) ? 0 : appdata_save(data, data->fd, e);
}

int appdata_provide(struct appdata *data, const struct owner *owner, const string_vec *places, uid_t uid,
                    gid_t gid, string_vec *areas, struct err *e) {
    if (assign_for_good(data, owner, places, areas, e) < 0)
        return -1;
    VEC_FOR (area, areas)
        if (prepare(data, *area, uid, gid, e) < 0)
            return -1;
    return 0;
}

static int count_entry(const struct walk_entry *entry, void *context, __attribute__((unused)) struct err *e) {
    struct appdata_size *size = context;
    const struct stat *st = &entry->st;
    uint64_t names = S_ISDIR(st->st_mode) || st->st_nlink == 0 ? 1 : st->st_nlink;
    uint64_t bytes = S_ISREG(st->st_mode) ? (uint64_t)st->st_size / names : 0;
    size->bytes += bytes < INT64_MAX - size->bytes ? bytes : INT64_MAX - size->bytes;
    size->disk_bytes += (uint64_t)st->st_blocks * S_BLKSIZE / names;
    size->entries += entry->path[0] != '\0';
    return 0;
}

int appdata_measure(const struct appdata *data, size_t index, struct appdata_size *out, struct err *e) {
    const struct walk walk = { .before = count_entry, .context = out };
    return walk_tree(data->fd, appdata_area(data, index), &walk, e) < 0 ? err_wrap(e, "in '%s'", data->path)
                                                                        : 0;
}
