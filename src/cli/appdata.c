/* ambit appdata: lists, backs up, restores and removes what capsules have stored. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "capsule/output.h"
#include "cli/command.h"
#include "cli/print/appdata_notes.h"
#include "cli/print/prompt.h"
#include "cli/print/report.h"
#include "store/backup.h"
#include "target/data_owner.h"

static json_t *size_json(const struct appdata_size *size) {
    return json_pack("{sI sI sI}", "bytes", (json_int_t)size->bytes, "disk_bytes",
                     (json_int_t)size->disk_bytes, "entries", (json_int_t)size->entries);
}

static int describe(const struct appdata *data, json_t *report, struct buf *text, struct err *e) {
    AUTO_JSON json_t *areas = json_array();
    struct appdata_size all = { 0 };
    text_printf(text, "%.*s  %s\n", DATA_OWNER_SHORT_ID, data->id, appdata_owner_text(data));
    for (size_t i = 0; i < appdata_count(data); i++) {
        struct appdata_size size = { 0 };
        if (appdata_measure(data, i, &size, e) < 0)
            return -1;
        json_t *area = json_pack("{so}", "path", json_text(appdata_place(data, i)));
        json_object_update_new(area, size_json(&size));
        json_array_append_new(areas, area);
        text_printf(text, "%12s  %s\n", report_size(data->arena, size.bytes), appdata_place(data, i));
        all.bytes += size.bytes < INT64_MAX - all.bytes ? size.bytes : INT64_MAX - all.bytes;
        all.disk_bytes += size.disk_bytes;
        all.entries += size.entries;
    }
    json_t *item =
        json_pack("{so sO sO}", "id", json_text(data->id), "owner", appdata_owner(data), "areas", areas);
    json_object_update_new(item, size_json(&all));
    json_array_append_new(report, item);
    return 0;
}

static int list(const struct args *args, struct err *e) {
    AUTO_JSON json_t *report = json_array();
    AUTO_BUF struct buf text = { 0 };
    string_vec ids = { 0 };
    int status = EXIT_SUCCESS;
    if (appdata_ids(args->arena, &ids, e) < 0)
        return -1;
    VEC_FOR (id, &ids) {
        AUTO_APPDATA struct appdata data = APPDATA_NONE;
        if (appdata_open(args->arena, *id, APPDATA_LOOK, &data, e) < 0 ||
            (data.record && describe(&data, report, &text, e) < 0)) {
            err_print(e);
            status = EXIT_FAILURE;
        }
    }
    if (args_has(args, "json"))
        json_print(json_incref(report));
    else if (text.len > 0 || status != EXIT_SUCCESS)
        report_print(&text);
    else
        err_say("no capsule has stored anything");
    return status;
}

/* For the commands that need something to be there. A damaged record counts. */
static int find_stored(const struct args *args, struct data_owner *whose, struct err *e) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    if (data_owner_find(args->arena, args->operands.items[1], whose, e) < 0 ||
        (appdata_open(args->arena, whose->id, APPDATA_LOOK, &data, e) < 0 && e->code != EBADMSG))
        return -1;
    if (data.fd >= 0)
        return 0;
    err_fill(e, ENOENT, "%s has no AppData", owner_text(args->arena, &whose->owner));
    return err_hint(e, "'ambit appdata list' shows who has");
}

/* Alone if it can be, so that no run starts meanwhile. */
static int open_to_copy(struct arena *a, const char *id, struct appdata *data, struct err *e) {
    if (appdata_open(a, id, APPDATA_ALONE, data, e) == 0)
        return 0;
    if (e->code != EBUSY)
        return -1;
    appdata_done(data);
    err_say("warning: the capsule is running, so files that it changes meanwhile may not fit together");
    return appdata_open(a, id, APPDATA_SHARE, data, e);
}

static int backup(const struct args *args, struct err *e) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    AUTO_OUTPUT struct output output = OUTPUT_INIT;
    const char *path = args_value(args, "output");
    struct data_owner whose;
    if (find_stored(args, &whose, e) < 0 || open_to_copy(args->arena, whose.id, &data, e) < 0)
        return -1;
    if (!data.record)
        return err_code(e, ENOENT, "'%s' has no AppData", args->operands.items[1]);
    umask(077);
    if (output_open(args->arena, path, &output, e) < 0)
        return err_hint(e, "give -o a file, in a folder that you can write");
    if (backup_write(&data, output.fd, e) < 0 || output_commit(&output, e) < 0)
        return err_wrap(e, "no backup was made");
    err_say("the AppData of %s is backed up in '%s'", appdata_owner_text(&data), path);
    return EXIT_SUCCESS;
}

static bool may_replace(const struct args *args, const struct appdata *data) {
    if (args_has(args, "yes"))
        return true;
    err_say("this replaces all the AppData of %s: %s", appdata_owner_text(data), appdata_notes_summary(data));
    if (prompt_is_possible())
        return prompt_confirm("Replace it?");
    err_say("there is no terminal to ask on; to agree, add --yes");
    return false;
}

static int restore(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    const char *path = args->operands.items[2];
    string_vec places = { 0 };
    struct data_owner whose;
    if (data_owner_find(a, args->operands.items[1], &whose, e) < 0)
        return -1;
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, 0, e);
    if (fd < 0 || backup_survey(a, fd, &places, e) < 0)
        return err_wrap(e, "cannot restore '%s'", path);
    bool is_damaged = appdata_open(a, whose.id, APPDATA_ALONE, &data, e) < 0;
    if (is_damaged && e->code != EBADMSG)
        return -1;
    if (!data.record && owner_is_general(&whose.owner)) {
        err_fill(e, ENOENT, "nothing tells whose data '%s' is", args->operands.items[1]);
        return err_hint(e, "give an installed name, a capsule file or a folder");
    }
    if ((data.record || is_damaged) && !may_replace(args, &data))
        return EXIT_CONFIRM;
    if (backup_restore(&data, &whose.owner, fd, &places, e) < 0)
        return err_wrap(e, "cannot restore '%s'", path);
    err_say("the AppData of %s is restored", appdata_owner_text(&data));
    return EXIT_SUCCESS;
}

static int discard(const struct args *args, struct err *e) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    struct data_owner whose;
    if (find_stored(args, &whose, e) < 0 ||
        (appdata_open(args->arena, whose.id, APPDATA_ALONE, &data, e) < 0 && e->code != EBADMSG) ||
        backup_discard(&data, e) < 0)
        return -1;
    err_say("the AppData of %s is removed", appdata_owner_text(&data));
    return EXIT_SUCCESS;
}

static int run(const struct args *args, struct err *e) {
    static const struct {
        const char *word;
        size_t operands;
        bool has_output;
        int (*run)(const struct args *, struct err *);
    } verbs[] = {
        { "list", 1, false, list },
        { "backup", 2, true, backup },
        { "restore", 3, false, restore },
        { "remove", 2, false, discard },
    };
    for (size_t i = 0; i < COUNT(verbs); i++)
        if (text_equal(args->operands.items[0], verbs[i].word) && args->operands.len == verbs[i].operands &&
            args_has(args, "output") == verbs[i].has_output)
            return verbs[i].run(args, e);
    err_fill(e, 0, "appdata takes 'list', 'backup TARGET -o FILE', 'restore TARGET FILE' or 'remove TARGET'");
    return args_misuse(args, e);
}

const struct command command_appdata = {
    .name = "appdata",
    .usage = "list\n       ambit appdata backup TARGET -o FILE\n       ambit appdata restore TARGET FILE\n"
             "       ambit appdata remove TARGET",
    .summary = "List, back up, restore or remove what capsules have stored",
    .flags =
        (const struct flag[]){
            { .name = "output", .letter = 'o', .value = "FILE", .help = "the tar file to write" },
            { .name = "yes", .letter = 'y', .help = "replace data without asking" },
            FLAG_JSON,
            { 0 } },
    .min_operands = 1,
    .max_operands = 3,
    .run = run,
};
