#include "target/data_owner.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "target/anchors.h"
#include "target/target.h"

bool data_owner_has(const struct appdata *data, const char *member, const char *value) {
    const char *text = json_string_value(json_object_get(appdata_owner(data), member));
    return text && text_equal(text, value);
}

static bool is_called(struct arena *a, const char *id, const char *word) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    const char *cwd = anchors_of_caller(a).pwd;
    struct err unreadable;
    if (strlen(word) >= DATA_OWNER_SHORT_ID && text_after(id, word))
        return true;
    return appdata_open(a, id, APPDATA_LOOK, &data, &unreadable) == 0 &&
           (data_owner_has(&data, "capsule", word) ||
            data_owner_has(&data, "folder", path_resolve(a, cwd ? cwd : "/", word)));
}

int data_owner_find(struct arena *a, const char *word, struct data_owner *out, struct err *e) {
    struct target *target = ARENA_NEW(a, struct target);
    string_vec ids = { 0 };
    *out = (struct data_owner){ 0 };
    if (target_open(a, word, 0, NULL, target, e) == 0) {
        out->owner = target_owner(target);
        out->id = owner_id(a, &out->owner);
        return 0;
    }
    if (appdata_ids(a, &ids, e) < 0)
        return -1;
    VEC_FOR (id, &ids) {
        if (!is_called(a, *id, word))
            continue;
        if (out->id) {
            err_fill(e, EEXIST, "several owners of AppData are called '%s'", word);
            return err_hint(e, "give the id that 'ambit appdata list' shows");
        }
        out->id = *id;
    }
    return out->id ? 0 : -1; /* `e` still says why `word` is not a TARGET */
}
