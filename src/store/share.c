/* One share's record. */
#include "store/shares.h"

#include <stdio.h>
#include <sys/pidfd.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

enum { FORMAT = 1, START_TIME_FIELD = 22 };

int share_parse_terms(const char *label, const char *role, struct share *out, struct err *e) {
    if (!text_equal(role, "reader") && !text_equal(role, "writer")) {
        err_fill(e, 0, "there is no role '%s'", role);
        return err_hint(e, "choose reader or writer");
    }
    out->is_writable = text_equal(role, "writer");
    size_t len = strspn(label, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-");
    if (len == 0 || label[len] || len >= sizeof out->label.text || *label == '.' || *label == '-') {
        err_fill(e, 0, "'%s' cannot be a label", label);
        return err_hint(e,
                        "use up to 64 letters, digits, '.', '_' and '-', starting with none of '.' and '-'");
    }
    memcpy(out->label.text, label, len + 1);
    return 0;
}

int64_t share_expiry(uint64_t from_now_ms) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec + (int64_t)(((uint64_t)now.tv_nsec / 1000000 + from_now_ms + 999) / 1000);
}

/* Process ids are reused. So this reads the boot's id and the tick at which the process began, which together
 * with the pid name one process for good. */
static bool read_birth(pid_t pid, char *out, size_t size) {
    AUTO_BUF struct buf boot = { 0 };
    AUTO_BUF struct buf stat = { 0 };
    struct err gone;
    (void)snprintf(out, size, "/proc/%d/stat", pid);
    if (fd_read_file(AT_FDCWD, out, 4 * KIB, &stat, &gone) < 0 ||
        fd_read_file(AT_FDCWD, "/proc/sys/kernel/random/boot_id", KIB, &boot, &gone) < 0)
        return false;
    const char *field = strrchr(buf_text(&stat), ')');
    if (!field || text_after(field, ") Z"))
        return false;
    for (int number = 2; field && number < START_TIME_FIELD; number++)
        field = strchr(field + 1, ' ');
    return field && snprintf(out, size, "%.36s/%llu", buf_text(&boot), strtoull(field, NULL, 10)) > 0;
}

int share_tie_to_self(struct share *share, struct err *e) {
    static char birth[64];
    share->source.pid = getpid();
    share->source.birth = birth;
    return read_birth(getpid(), birth, sizeof birth) ? 0 : err_set(e, "cannot tell when this process began");
}

int share_open_source(const struct share *share) {
    char birth[64];
    AUTO_FD int fd = pidfd_open(share->source.pid, 0);
    return fd >= 0 && read_birth(share->source.pid, birth, sizeof birth) &&
                   text_equal(birth, share->source.birth)
               ? fd_move(&fd)
               : -1;
}

bool share_is_live(const struct share *share) {
    AUTO_FD int source = share->source.pid ? share_open_source(share) : -1;
    return (!share->expires_s || time(NULL) < share->expires_s) && (!share->source.pid || source >= 0);
}

json_t *share_json(const struct share *s) {
    return json_pack("{si ss ss ss ss ss so ss so ss? ss? ss? sI so}", "format", FORMAT, "id", s->id, "path",
                     s->path, "label", s->label.text, "with", s->with.text, "owner", s->owner_id, "recipient",
                     json_text(s->with_text), "role", s->is_writable ? "writer" : "reader", "expires",
                     s->expires_s ? json_integer(s->expires_s) : json_null(), "offered_by", s->offerer,
                     "offerer", s->offerer_id, "parent", s->parent, "inode", (json_int_t)s->inode, "source",
                     s->source.pid ? json_pack("{si ss}", "pid", s->source.pid, "birth", s->source.birth)
                                   : json_null());
}

static const char *text_at(struct arena *a, const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));
    return text ? arena_strdup(a, text) : NULL;
}

static int parse(struct arena *a, const json_t *json, struct share *out, struct err *e) {
    const json_t *source = json_object_get(json, "source");
    const char *label = text_at(a, json, "label");
    const char *role = text_at(a, json, "role");
    const char *with = text_at(a, json, "with");
    *out = (struct share){ .id = text_at(a, json, "id"),
                           .path = text_at(a, json, "path"),
                           .owner_id = text_at(a, json, "owner"),
                           .with_text = text_at(a, json, "recipient"),
                           .expires_s = json_integer_value(json_object_get(json, "expires")),
                           .offerer = text_at(a, json, "offered_by"),
                           .offerer_id = text_at(a, json, "offerer"),
                           .inode = (uint64_t)json_integer_value(json_object_get(json, "inode")),
                           .parent = text_at(a, json, "parent"),
                           .source = { (pid_t)json_integer_value(json_object_get(source, "pid")),
                                       text_at(a, source, "birth") } };
    if (json_integer_value(json_object_get(json, "format")) != FORMAT || !out->id || !out->path ||
        *out->path != '/' || !out->owner_id || !out->with_text || !label || !role || !with ||
        (out->source.pid && !out->source.birth))
        return err_set(e, "a share's record is damaged, or from a later version of Ambit");
    return share_parse_terms(label, role, out, e) < 0 ? -1 : name_parse(with, &out->with, e);
}

int share_read(struct arena *a, int fd, struct share *out, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    if (fd_read_all(fd, 64 * KIB, &text, e) < 0)
        return -1;
    AUTO_JSON json_t *json = json_loadb(buf_text(&text), text.len, 0, NULL);
    return parse(a, json, out, e);
}

struct share *share_copy(struct arena *a, const struct share *share) {
    struct share *copy = ARENA_NEW(a, struct share);
    AUTO_JSON json_t *json = share_json(share);
    struct err impossible;
    if (parse(a, json, copy, &impossible) < 0)
        abort();
    return copy;
}
