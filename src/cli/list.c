/* ambit list: the installed capsules. It takes no lock, so it does not wait for an install. */
#include <sys/param.h>

#include "base/fd.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/home.h"
#include "target/target.h"

struct row {
    const char *name;
    struct version version;
    string_vec versions;
    struct target target;
    const char *damage; /* if set, `target` is zeroed */
};
typedef VEC(struct row) row_vec;

static int add_row(struct arena *a, int home_fd, const struct name *name, row_vec *rows, struct err *e) {
    struct row row = { .name = name->text };
    version_vec versions = { 0 };
    int found = installed_current(a, home_fd, name, &row.version, e);
    if (found > 0)
        found = target_open_installed(a, name, NULL, 0, &row.target, e);
    if (found == 0)
        return 0;
    if (found < 0)
        row.damage = arena_strdup(a, e->msg);
    else
        row.version = row.target.manifest.version;
    if (installed_versions(a, home_fd, name, &versions, e) < 0)
        return -1;
    VEC_FOR (version, &versions)
        VEC_PUSH(a, &row.versions, version->text);
    VEC_PUSH(a, rows, row);
    return 0;
}

static void print_json(const row_vec *rows) {
    json_t *array = json_array();
    VEC_FOR (row, rows) {
        const struct target *t = &row->target;
        json_array_append_new(array,
                              json_pack("{ss ss so so ss? so so}", "name", row->name, "version",
                                        row->version.text, "versions", json_texts(&row->versions),
                                        "description", json_text(t->manifest.description), "hash", t->hash,
                                        "signer", public_key_json(t->is_signed ? &t->signer : NULL), "damage",
                                        json_text(row->damage)));
    }
    json_print(array);
}

static void print_text(struct arena *a, const row_vec *rows) {
    AUTO_BUF struct buf out = { 0 };
    int name_width = 0;
    int version_width = 0;
    VEC_FOR (row, rows) {
        name_width = MAX(name_width, (int)strlen(row->name));
        version_width = MAX(version_width, (int)strlen(row->version.text));
    }
    VEC_FOR (row, rows) {
        const char *signer =
            row->target.is_signed ? public_key_fingerprint(a, &row->target.signer) : "unsigned";
        text_printf(&out, "%-*s  %-*s  %s", name_width, row->name, version_width, row->version.text,
                    row->damage ? row->damage : signer);
        const char *lead = "  also kept: ";
        VEC_FOR (version, &row->versions) {
            if (text_equal(*version, row->version.text))
                continue;
            text_printf(&out, "%s%s", lead, *version);
            lead = ", ";
        }
        buf_puts(&out, "\n");
    }
    report_print(&out);
    if (rows->len == 0)
        err_say("nothing is installed");
}

static int list(const struct args *args, struct err *e) {
    AUTO_FD int home_fd = home_open(args->arena, NULL, e);
    name_vec names = { 0 };
    row_vec rows = { 0 };
    if (home_fd < 0 || installed_names(args->arena, home_fd, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (add_row(args->arena, home_fd, name, &rows, e) < 0)
            return -1;
    if (args_has(args, "json"))
        print_json(&rows);
    else
        print_text(args->arena, &rows);
    return EXIT_SUCCESS;
}

const struct command command_list = {
    .name = "list",
    .usage = "[FLAGS]",
    .summary = "Show the installed capsules",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .run = list,
};
