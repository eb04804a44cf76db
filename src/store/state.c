#include "store/state.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/fd.h"
#include "base/path.h"
#include "store/home.h"

#define MAX_STATE_BYTES (8 * MIB) /* a manifest, with every byte escaped */

int state_read(struct arena *a, const char *name, struct buf *out, const char **path, struct err *e) {
    const char *home = NULL;
    struct stat st;
    if (home_path(a, &home, e) < 0)
        return 0;
    *path = path_join(a, home, name);
    /* Mostly there is none, and then nothing need be created or checked. A dangling link is not "none". */
    if (lstat(*path, &st) < 0 && (errno == ENOENT || errno == ENOTDIR))
        return 0;
    AUTO_FD int checked = home_open(a, NULL, e);
    return checked < 0 || fd_read_file(AT_FDCWD, *path, MAX_STATE_BYTES, out, e) < 0 ? -1 : 1;
}

int state_damaged(const char *name, struct err *e) {
    err_fill(e, EBADMSG, "'%s' in the state folder is damaged", name);
    return err_hint(e, "restore it from a backup, or remove it; 'ambit audit' shows what else has changed");
}

int state_read_json(struct arena *a, const char *name, json_t **out, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    const char *path = NULL;
    int found = state_read(a, name, &text, &path, e);
    if (found <= 0)
        return found;
    *out = json_loadb(buf_text(&text), text.len, JSON_REJECT_DUPLICATES, NULL);
    return json_is_object(*out) ? 1 : state_damaged(name, e);
}

int state_put_json(const struct store *store, const char *name, json_t *object, const struct event *event,
                   struct err *e) {
    AUTO_JSON json_t *owned = object;
    AUTO_FREE char *text = object ? json_dumps(object, JSON_INDENT(2) | JSON_SORT_KEYS) : NULL;
    if (object && !text)
        return err_set(e, "cannot encode '%s'", name);
    return store_put(store, name, text, text ? strlen(text) : 0, event, e);
}
