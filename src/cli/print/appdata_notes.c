#include "cli/print/appdata_notes.h"

#include "base/text.h"
#include "cli/print/report.h"
#include "target/data_owner.h"

const char *appdata_notes_summary(const struct appdata *data) {
    AUTO_BUF struct buf places = { 0 };
    struct appdata_size size = { 0 };
    struct err unreadable;
    bool is_whole = true;
    for (size_t i = 0; i < appdata_count(data); i++) {
        is_whole &= appdata_measure(data, i, &size, &unreadable) == 0;
        buf_printf(&places, "%s%s", i ? ", " : " at ", appdata_place(data, i));
    }
    return arena_printf(data->arena, "%s%s%s", is_whole ? "" : "at least ",
                        report_size(data->arena, size.bytes), buf_text(&places));
}

void appdata_notes_tell_kept(struct arena *a, const char *name, const char *but) {
    string_vec ids = { 0 };
    struct err e;
    if (appdata_ids(a, &ids, &e) < 0)
        return;
    VEC_FOR (id, &ids) {
        AUTO_APPDATA struct appdata data = APPDATA_NONE;
        if ((but && text_equal(*id, but)) || appdata_open(a, *id, APPDATA_LOOK, &data, &e) < 0 ||
            !data_owner_has(&data, "capsule", name))
            continue;
        err_fill(&e, 0, "the AppData of %s is kept%s", appdata_owner_text(&data),
                 but ? ", and this capsule does not get it" : "");
        if (but)
            err_fill_hint(
                &e, "to carry it over: ambit appdata backup %.*s -o FILE; ambit appdata restore %s FILE",
                DATA_OWNER_SHORT_ID, *id, name);
        else
            err_fill_hint(&e, "to reclaim it: ambit appdata remove %.*s", DATA_OWNER_SHORT_ID, *id);
        err_print_notice(&e);
    }
}
