/* Wires as the stack file has them, and the order that they put the services in. wiring.c checks them against
 * the capsules. */
#include "base/text.h"
#include "policy/target.h"
#include "stack/links.h"

#define CYCLE_TEXT_BYTES 700 /* leaves room in an error for its place and for the cycle's end */

struct wires {
    struct arena *arena;
    struct stack_file *file;
    const struct stack_service **by_name;
    enum visit { UNSEEN, OPEN, PLACED } * visits;
    size_t *next; /* for an open service, the one that it is waiting for */
};

static int compare_services(const void *a, const void *b) {
    return strcmp((*(const struct stack_service *const *)a)->name.text,
                  (*(const struct stack_service *const *)b)->name.text);
}

static int compare_name(const void *name, const void *service) {
    return strcmp(name, (*(const struct stack_service *const *)service)->name.text);
}

static const struct stack_service *find_service(const struct wires *w, const char *text, size_t len) {
    struct name name = { 0 };
    if (len >= sizeof name.text)
        return NULL;
    memcpy(name.text, text, len);
    const struct stack_service **found = bsearch(name.text, w->by_name, w->file->services.len,
                                                 sizeof(const struct stack_service *), compare_name);
    return found ? *found : NULL;
}

static int refuse_unknown(const struct wires *w, const char *text, struct err *e) {
    if (!strchr(text, '.') || find_service(w, text, strlen(text))) {
        err_fill(e, 0, "'%s' names no endpoint", text);
        return err_hint(e,
                        "write \"SERVICE.ENDPOINT\", where that service has the rule \"ipc serve ENDPOINT\"");
    }
    struct text_guess nearest = { 0 };
    const char *rest = "";
    for (const char *dot = strchr(text, '.'); dot && dot < text + sizeof(struct name);
         dot = strchr(dot + 1, '.')) {
        struct text_guess guess = { .typed = arena_strndup(w->arena, text, (size_t)(dot - text)) };
        VEC_FOR (service, &w->file->services)
            text_guess_offer(&guess, service->name.text);
        if (text_guess_is_close(&guess) && (!nearest.best || guess.distance <= nearest.distance)) {
            nearest = guess;
            rest = dot;
        }
    }
    err_fill(e, 0, "'%s' does not start with a service of this stack", text);
    if (nearest.best)
        return err_hint(e, "did you mean \"%s%s\"?", nearest.best, rest);
    return err_hint(e, "name one of the [service.NAME] tables before the dot, or add one");
}

static int split_wire(const struct wires *w, const char *text, struct stack_wire *wire, struct err *e) {
    const struct stack_service *server = NULL;
    for (const char *dot = strchr(text, '.'); dot; dot = strchr(dot + 1, '.')) {
        const struct stack_service *found = find_service(w, text, (size_t)(dot - text));
        if (!found)
            continue;
        if (server) {
            err_fill(e, 0, "'%s' is ambiguous: it may lead to the service '%s' or to '%s'", text,
                     server->name.text, found->name.text);
            return err_hint(e, "rename one of the two services");
        }
        server = found;
        wire->endpoint = dot + 1;
    }
    if (!server)
        return refuse_unknown(w, text, e);
    wire->server = (size_t)(server - w->file->services.items);
    return target_check_label(wire->endpoint, e);
}

static int read_wires(const struct wires *w, struct stack_service *service, struct err *e) {
    const struct toml_value *table = toml_get(service->source, "wire");
    for (size_t i = 0; table && i < table->children.len; i++) {
        const struct toml_value *source = table->children.items[i];
        struct stack_wire wire = { .call = source->key.text, .source = source };
        if (target_check_label(wire.call, e) < 0)
            return toml_blame_key(source, e);
        if (split_wire(w, source->string.text, &wire, e) < 0)
            return toml_blame(source, e);
        VEC_PUSH(w->arena, &service->wires, wire);
    }
    return 0;
}

static void add_caller(struct arena *a, struct stack_service *server, size_t caller) {
    if (!server->callers.len || server->callers.items[server->callers.len - 1] != caller)
        VEC_PUSH(a, &server->callers, caller);
}

static void list_callers(const struct wires *w) {
    struct stack_service *services = w->file->services.items;
    for (size_t i = 0; i < w->file->services.len; i++) {
        add_caller(w->arena, &services[i], i);
        VEC_FOR (wire, &services[i].wires)
            add_caller(w->arena, &services[wire->server], i);
    }
}

static int refuse_cycle(const struct wires *w, size_t caller, const struct stack_wire *wire, struct err *e) {
    const struct stack_service *services = w->file->services.items;
    AUTO_BUF struct buf cycle = { 0 };
    size_t left_out = 0;
    for (size_t at = wire->server; at != caller; at = w->next[at]) {
        if (cycle.len < CYCLE_TEXT_BYTES)
            buf_printf(&cycle, "%s -> ", services[at].name.text);
        else
            left_out++;
    }
    if (left_out)
        buf_printf(&cycle, "(%zu more) -> ", left_out);
    const char *name = services[caller].name.text;
    err_fill(e, 0, "the wires form a cycle: %s -> %s%s", name, buf_text(&cycle), name);
    err_fill_hint(e, "a service starts after all that it calls, so remove one of these wires, and deny its "
                     "\"ipc call\"");
    return toml_blame(wire->source, e);
}

/* Recurses no deeper than STACK_MAX_SERVICES. */
static int place(const struct wires *w, size_t index, struct err *e) {
    if (w->visits[index] == PLACED)
        return 0;
    w->visits[index] = OPEN;
    VEC_FOR (wire, &w->file->services.items[index].wires) {
        if (w->visits[wire->server] == OPEN)
            return refuse_cycle(w, index, wire, e);
        w->next[index] = wire->server;
        if (place(w, wire->server, e) < 0)
            return -1;
    }
    w->visits[index] = PLACED;
    VEC_PUSH(w->arena, &w->file->order, index);
    return 0;
}

int links_read_wires(struct arena *a, struct stack_file *file, struct err *e) {
    size_t count = file->services.len;
    struct wires w = { .arena = a, .file = file };
    w.by_name = arena_alloc(a, count, sizeof(const struct stack_service *));
    w.visits = arena_alloc(a, count, sizeof *w.visits);
    w.next = arena_alloc(a, count, sizeof *w.next);
    for (size_t i = 0; i < count; i++)
        w.by_name[i] = &file->services.items[i];
    qsort(w.by_name, count, sizeof(const struct stack_service *), compare_services);

    VEC_FOR (service, &file->services)
        if (read_wires(&w, service, e) < 0)
            return -1;
    list_callers(&w);
    for (size_t i = 0; i < count; i++)
        if (place(&w, i, e) < 0)
            return -1;
    return 0;
}
