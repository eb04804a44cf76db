/* ambit requests, grant and refuse: the powerbox, from another terminal. */
#include <errno.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "grants/powerbox.h"
#include "store/running.h"

static void tell_if_silent(const char *address, const struct err *e) {
    if (e->code == ETIMEDOUT)
        err_say("a run of %s does not answer: it may be stopped", path_name(address));
}

static void print(struct buf *out, json_t *request) {
    const char *id = NULL;
    const char *capsule = NULL;
    const char *kind = NULL;
    int multiple = 0;
    int writes = 0;
    const char *purpose = json_string_value(json_object_get(request, "purpose"));
    if (json_unpack(request, "{ss ss ss sb sb}", "id", &id, "capsule", &capsule, "kind", &kind, "multiple",
                    &multiple, "write", &writes) < 0)
        return;
    text_printf(out, "%s  %s asks to %s %s %s%s\n", id, capsule, writes ? "read and write" : "read",
                multiple ? "some" : "a", text_equal(kind, "dir") ? "folder" : "file", multiple ? "s" : "");
    if (purpose)
        text_printf(out, "    it says: \"%s\"\n", purpose);
}

static int run_requests(const struct args *args, struct err *e) {
    AUTO_JSON json_t *list = json_array();
    AUTO_BUF struct buf text = { 0 };
    const string_vec runs = running_list(args->arena, NULL);
    VEC_FOR (address, &runs) {
        AUTO_JSON json_t *reply = running_ask(*address, REQUESTS_INTERFACE ".List", NULL, NULL, e);
        if (reply)
            json_array_extend(list, json_object_get(reply, "requests"));
        else
            tell_if_silent(*address, e);
    }
    for (size_t i = 0; i < json_array_size(list); i++)
        print(&text, json_array_get(list, i));
    if (args_has(args, "json"))
        json_print(json_incref(list));
    else if (text.len > 0)
        report_print(&text);
    else
        err_say("no request is waiting");
    return EXIT_SUCCESS;
}

static bool lists(json_t *reply, const char *id) {
    json_t *list = json_object_get(reply, "requests");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *listed = json_string_value(json_object_get(json_array_get(list, i), "id"));
        if (listed && text_equal(listed, id))
            return true;
    }
    return false;
}

/* A stopped run would act on an answer whenever it woke, perhaps much later. So the answer is sent only to a
 * run that has just listed the request. */
static int answer(const struct args *args, json_t *paths, bool is_read_only, struct err *e) {
    const char *id = args->operands.items[0];
    const string_vec runs = running_list(args->arena, NULL);
    VEC_FOR (address, &runs) {
        AUTO_JSON json_t *waiting = running_ask(*address, REQUESTS_INTERFACE ".List", NULL, NULL, e);
        if (!waiting)
            tell_if_silent(*address, e);
        if (!lists(waiting, id))
            continue;
        AUTO_JSON json_t *reply = running_ask(
            *address, REQUESTS_INTERFACE ".Answer",
            json_pack("{ss sO? sb}", "id", id, "paths", paths, "read_only", is_read_only), NULL, e);
        if (!reply)
            return -1;
        if (json_is_true(json_object_get(reply, "found")))
            return EXIT_SUCCESS;
    }
    err_fill(e, ENOENT, "no request '%s' is waiting", id);
    return err_hint(e, "'ambit requests' lists those that are");
}

static int run_grant(const struct args *args, struct err *e) {
    AUTO_JSON json_t *paths = json_array();
    AUTO_FREE char *cwd = getcwd(NULL, 0);
    for (size_t i = 1; i < args->operands.len; i++) {
        const char *typed = args->operands.items[i];
        if (!*typed)
            return err_set(e, "a path cannot be empty");
        if (*typed != '/' && !cwd)
            return err_set(e, "'%s' is relative, and the working directory cannot be found", typed);
        if (json_array_append_new(paths, json_string(path_resolve(args->arena, cwd ? cwd : "/", typed))) <
            0) {
            err_fill(e, EILSEQ, "the path of '%s' is not UTF-8", typed);
            return err_hint(e, "make a link to it, and grant that");
        }
    }
    return answer(args, paths, args_has(args, "read-only"), e);
}

static int run_refuse(const struct args *args, struct err *e) {
    return answer(args, NULL, false, e);
}

const struct command command_requests = {
    .name = "requests",
    .usage = "[FLAGS]",
    .summary = "List the files and folders that running programs are asking for",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .run = run_requests,
};

const struct command command_grant = {
    .name = "grant",
    .usage = "ID PATH... [--read-only]",
    .summary = "Answer a request with files or folders, for the rest of that run",
    .flags =
        (const struct flag[]){ { .name = "read-only", .help = "even if the program asked to write" }, { 0 } },
    .min_operands = 2,
    .max_operands = SIZE_MAX,
    .run = run_grant,
};

const struct command command_refuse = {
    .name = "refuse",
    .usage = "ID",
    .summary = "Answer a request with nothing",
    .min_operands = 1,
    .max_operands = 1,
    .run = run_refuse,
};
