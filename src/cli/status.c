/* ambit status: what a stack's services are doing. */
#include <sys/param.h>
#include <unistd.h>

#include "base/color.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/common/remote.h"
#include "cli/print/report.h"
#include "stack/usage.h"

static const char *text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static json_int_t number_at(const json_t *object, const char *key) {
    return json_integer_value(json_object_get(object, key));
}

static enum color color_of(const char *state) {
    static const struct {
        const char *state;
        enum color color;
    } colors[] = {
        { "running", COLOR_GOOD },
        { "idle", COLOR_NOTE },
        { "stopped", COLOR_NONE },
        { "failed", COLOR_BAD },
    };
    for (size_t i = 0; i < COUNT(colors); i++)
        if (text_equal(colors[i].state, state))
            return colors[i].color;
    return COLOR_WARNING; /* any other state is a passing one */
}

static void print_text(struct arena *a, const json_t *services) {
    AUTO_BUF struct buf text = { 0 };
    int width = (int)strlen("SERVICE");
    for (size_t i = 0; i < json_array_size(services); i++)
        width = MAX(width, (int)strlen(text_at(json_array_get(services, i), "name")));
    text_printf(&text, "%-*s  %-8s  %7s  %8s  %10s  %7s  %s\n", width, "SERVICE", "STATE", "PID", "RESTARTS",
                "MEMORY", "DENIALS", "CAPSULE");
    for (size_t i = 0; i < json_array_size(services); i++) {
        const json_t *s = json_array_get(services, i);
        const char *last = text_at(s, "last_exit");
        json_int_t pid = number_at(s, "pid");
        text_printf(&text, "%-*s  ", width, text_at(s, "name"));
        color_printf(&text, STDOUT_FILENO, color_of(text_at(s, "state")), "%-8s", text_at(s, "state"));
        text_printf(&text, "  %7s  %8lld  %10s  %7lld  %s %s%s\n", pid ? arena_printf(a, "%lld", pid) : "-",
                    number_at(s, "restarts"), pid ? report_size(a, (uint64_t)number_at(s, "memory")) : "-",
                    number_at(s, "denials"), text_at(s, "capsule"), text_at(s, "version"),
                    *last && !pid ? arena_printf(a, " (%s)", last) : "");
    }
    report_print(&text);
}

static int status(const struct args *args, struct err *e) {
    AUTO_JSON json_t *reply = remote_ask(args, "Status", NULL, e);
    if (!reply)
        return -1;
    const json_t *services = json_object_get(reply, "services");
    const struct census census = census_take(args->arena);
    for (size_t i = 0; i < json_array_size(services); i++) {
        json_t *service = json_array_get(services, i);
        const struct service_usage used = census_usage(&census, (pid_t)number_at(service, "supervisor"));
        json_object_set_new(service, "pid", used.program ? json_integer(used.program) : json_null());
        json_object_set_new(service, "memory", json_integer((json_int_t)used.memory_bytes));
    }
    if (args_has(args, "json"))
        json_print(json_incref(reply));
    else
        print_text(args->arena, services);
    return EXIT_SUCCESS;
}

const struct command command_status = {
    .name = "status",
    .usage = "[FLAGS] STACK",
    .summary = "Show the state, restarts, memory and denials of a stack's services",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = status,
};
