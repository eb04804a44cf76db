#include "learn/facts.h"

#include "base/cursor.h"
#include "base/path.h"
#include "base/text.h"
#include "net/dns.h"

static size_t *slot_of(const struct facts *f, const char *path) {
    uint64_t hash = 0xcbf29ce484222325; /* FNV-1a */
    for (const char *c = path; *c; c++)
        hash = (hash ^ (uint8_t)*c) * 0x100000001b3;
    size_t at = hash % f->index.size;
    while (f->index.slots[at] && !text_equal(f->files.items[f->index.slots[at] - 1].path, path))
        at = (at + 1) % f->index.size;
    return &f->index.slots[at];
}

static void make_room(struct facts *f) {
    if (f->files.len * 2 < f->index.size)
        return;
    f->index.size = f->index.size * 4 + 61;
    f->index.slots = arena_alloc(f->arena, f->index.size, sizeof(size_t));
    for (size_t i = 0; i < f->files.len; i++)
        *slot_of(f, f->files.items[i].path) = i + 1;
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

void facts_add_file(struct facts *f, const char *path, enum file_use use) {
    AUTO_ARENA struct arena scratch = { 0 };
    const char *from_cwd = f->cwd ? text_after(path, f->cwd) : NULL;
    path = normal_path(&scratch, path);
    make_room(f);
    size_t *slot = slot_of(f, path);
    if (!*slot) {
        VEC_PUSH(f->arena, &f->files,
                 (struct file_fact){ .path = arena_strdup(f->arena, path), .is_new = use == USE_CREATE });
        *slot = f->files.len;
    }
    struct file_fact *file = &f->files.items[*slot - 1];
    file->climbs |= from_cwd && strstr(from_cwd, "/..");
    if (use == USE_EXECUTE && !(file->uses & USE_BIT(use)))
        VEC_PUSH(f->arena, &f->programs, file->path);
    if (use == USE_EXECUTE && !f->command)
        f->command = file->path;
    file->uses |= use == USE_READ_WRITE ? USE_BIT(USE_READ) | USE_BIT(USE_WRITE) : USE_BIT(use);
}

const struct file_fact *facts_find_file(const struct facts *f, const char *path) {
    size_t position = f->index.size ? *slot_of(f, path) : 0;
    return position ? &f->files.items[position - 1] : NULL;
}

void facts_add_network(struct facts *f, enum scheme scheme, enum action action, const struct address *address,
                       uint16_t port) {
    VEC_FOR (known, &f->network)
        if (known->scheme == scheme && known->action == action && known->port == port &&
            address_equal(&known->address, address))
            return;
    VEC_PUSH(f->arena, &f->network, (struct net_fact){ scheme, action, *address, port });
}

void facts_add_socket(struct facts *f, enum action action, const char *path) {
    AUTO_ARENA struct arena scratch = { 0 };
    if (path[0] == '/')
        path = normal_path(&scratch, path);
    VEC_FOR (known, &f->sockets)
        if (known->action == action && text_equal(known->path, path))
            return;
    VEC_PUSH(f->arena, &f->sockets, (struct unix_fact){ action, arena_strdup(f->arena, path) });
}

/* What is not a host name is ignored. */
static void add_name(struct facts *f, const char *name, const struct address *address) {
    struct name_fact fact = { .address = *address };
    struct err ignored;
    if (host_name_parse(name, strlen(name), &fact.name, &ignored) < 0)
        return;
    VEC_FOR (known, &f->names)
        if (text_equal(known->name.text, fact.name.text) && address_equal(&known->address, address))
            return;
    VEC_PUSH(f->arena, &f->names, fact);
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

void facts_add_dns_reply(struct facts *f, const uint8_t *bytes, size_t len) {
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
        add_name(f, buf_text(&name), &address);
    }
}

void facts_add_call(struct facts *f, int number) {
    if (number >= 0 && number < SYSCALL_LIMIT)
        f->calls[number] = true;
}
