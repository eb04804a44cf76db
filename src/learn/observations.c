#include "learn/observations.h"

#include "base/cursor.h"
#include "base/path.h"
#include "base/text.h"
#include "net/dns.h"

static size_t *slot_of(const struct observations *o, const char *path) {
    uint64_t hash = 0xcbf29ce484222325; /* FNV-1a */
    for (const char *c = path; *c; c++)
        hash = (hash ^ (uint8_t)*c) * 0x100000001b3;
    size_t at = hash % o->index.size;
    while (o->index.slots[at] && !text_equal(o->files.items[o->index.slots[at] - 1].path, path))
        at = (at + 1) % o->index.size;
    return &o->index.slots[at];
}

static void make_room(struct observations *o) {
    if (o->files.len * 2 < o->index.size)
        return;
    o->index.size = o->index.size * 4 + 61;
    o->index.slots = arena_alloc(o->arena, o->index.size, sizeof(size_t));
    for (size_t i = 0; i < o->files.len; i++)
        *slot_of(o, o->files.items[i].path) = i + 1;
}

/* After a link, ".." leads somewhere else than the text suggests. */
static const char *normal_path(struct arena *a, const char *path) {
    const char *rest = NULL;
    for (const char *at = path; (at = strstr(at, "/..")); at += 3)
        if (at[3] == '/' || at[3] == '\0')
            rest = at + 3;
    AUTO_FREE char *real = rest ? realpath(arena_strndup(a, path, (size_t)(rest - path)), NULL) : NULL;
    return real ? path_resolve(a, real, rest + strspn(rest, "/")) : path_resolve(a, "/", path);
}

void observations_add_file(struct observations *o, const char *path, enum file_use use) {
    AUTO_ARENA struct arena scratch = { 0 };
    const char *from_cwd = o->cwd ? text_after(path, o->cwd) : NULL;
    path = normal_path(&scratch, path);
    make_room(o);
    size_t *slot = slot_of(o, path);
    if (!*slot) {
        VEC_PUSH(o->arena, &o->files,
                 (struct observed_file){ .path = arena_strdup(o->arena, path), .is_new = use == USE_CREATE });
        *slot = o->files.len;
    }
    struct observed_file *file = &o->files.items[*slot - 1];
    file->climbs |= from_cwd && strstr(from_cwd, "/..");
    if (use == USE_EXECUTE && !(file->uses & USE_BIT(use)))
        VEC_PUSH(o->arena, &o->programs, file->path);
    if (use == USE_EXECUTE && !o->command)
        o->command = file->path;
    file->uses |= use == USE_READ_WRITE ? USE_BIT(USE_READ) | USE_BIT(USE_WRITE) : USE_BIT(use);
}

const struct observed_file *observations_find_file(const struct observations *o, const char *path) {
    size_t position = o->index.size ? *slot_of(o, path) : 0;
    return position ? &o->files.items[position - 1] : NULL;
}

void observations_add_network(struct observations *o, enum scheme scheme, enum action action,
                              const struct address *address, uint16_t port) {
    VEC_FOR (known, &o->network)
        if (known->scheme == scheme && known->action == action && known->port == port &&
            address_equal(&known->address, address))
            return;
    VEC_PUSH(o->arena, &o->network, (struct observed_endpoint){ scheme, action, *address, port });
}

void observations_add_socket(struct observations *o, enum action action, const char *path) {
    AUTO_ARENA struct arena scratch = { 0 };
    if (path[0] == '/')
        path = normal_path(&scratch, path);
    VEC_FOR (known, &o->sockets)
        if (known->action == action && text_equal(known->path, path))
            return;
    VEC_PUSH(o->arena, &o->sockets, (struct observed_socket){ action, arena_strdup(o->arena, path) });
}

/* What is not a host name is ignored. */
static void add_name(struct observations *o, const char *name, const struct address *address) {
    struct observed_name seen = { .address = *address };
    struct err ignored;
    if (host_name_parse(name, strlen(name), &seen.name, &ignored) < 0)
        return;
    VEC_FOR (known, &o->names)
        if (text_equal(known->name.text, seen.name.text) && address_equal(&known->address, address))
            return;
    VEC_PUSH(o->arena, &o->names, seen);
}

/* Reads labels up to the root or to a pointer, which it does not follow. */
static bool read_dns_name(struct cursor *c, struct buf *out) {
    for (uint64_t len; cursor_big(c, 1, &len);) {
        struct cursor label;
        if (len == 0 || len >= 0xc0)
            return len == 0 || cursor_split(c, 1, &label);
        if (!cursor_split(c, len, &label) || memchr(label.at, '\0', len) || memchr(label.at, '.', len))
            return false;
        buf_add(out, label.at, len);
        buf_puts(out, ".");
    }
    return false;
}

void observations_add_dns_reply(struct observations *o, const uint8_t *bytes, size_t len) {
    enum { IS_REPLY = 0x8000, CODE = 0xf };
    struct cursor c = { bytes, len };
    struct cursor skipped;
    struct cursor data;
    AUTO_BUF struct buf name = { 0 };
    AUTO_BUF struct buf owners = { 0 };
    uint64_t flags = 0;
    uint64_t questions = 0;
    uint64_t answers = 0;
    uint64_t type = 0;
    uint64_t size = 0;

    if (!cursor_split(&c, 2, &skipped) || !cursor_big(&c, 2, &flags) || !cursor_big(&c, 2, &questions) ||
        !cursor_big(&c, 2, &answers) || !cursor_split(&c, 4, &skipped) || !read_dns_name(&c, &name) ||
        !cursor_split(&c, 4, &skipped) || (flags & (IS_REPLY | CODE)) != IS_REPLY || questions != 1)
        return;
    while (answers-- && read_dns_name(&c, &owners) && cursor_big(&c, 2, &type) &&
           cursor_split(&c, 6, &skipped) && cursor_big(&c, 2, &size) && cursor_split(&c, size, &data)) {
        if (!(type == DNS_A && size == 4) && !(type == DNS_AAAA && size == 16))
            continue;
        struct address address = type == DNS_A ? address_from_ipv4(data.at) : address_from_ipv6(data.at);
        add_name(o, buf_text(&name), &address);
    }
}

void observations_add_call(struct observations *o, int number) {
    if (number >= 0 && number < SYSCALL_LIMIT)
        o->calls[number] = true;
}
