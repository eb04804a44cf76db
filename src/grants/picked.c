#include "grants/picked.h"

#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"

enum { MAX_PICKS = 512 };

struct object {
    const char *host, *name;
    struct stat st;
    struct holding *holding;
};

static bool program_can_write(const struct grants *grants, const char *host) {
    for (const struct holding *holding = grants->holdings; holding; holding = holding->next)
        if (holding->is_writable && path_within(host, holding->host))
            return true;
    for (const struct node *node = grants->plan->paths.view.root; node; node = node_after(node))
        if (node_is_writable(node) && path_within(host, node->host))
            return true;
    return false;
}

/* The path goes into JSON, and onto a line of its own. */
static const char *plain_name(struct arena *a, const char *path) {
    char *name = arena_strdup(a, path_name(path));
    for (char *at = name; *at;) {
        uint32_t code = 0;
        size_t len = text_decode(at, strlen(at), &code);
        if (len == 0 || code < ' ' || code == 0x7f)
            *at = '_';
        at += len ? len : 1;
    }
    return name;
}

static int locate(const struct grants *grants, struct arena *a, const char *path, bool is_folder,
                  bool is_writable, struct object *out, struct err *e) {
    const struct host_object found = host_find(a, path);
    VEC_FOR (link, &found.links) {
        if (program_can_write(grants, link->path)) {
            err_fill(e, ELOOP, "'%s' is a link that the program could have made", link->path);
            return err_hint(e, "if you mean '%s', give that", found.real);
        }
    }
    *out = (struct object){ .host = found.real, .name = plain_name(a, path) };
    AUTO_FD int fd = grants_check(grants, found.real, is_writable ? CHECK_WRITE : 0, &out->st, e);
    if (fd < 0)
        return -1;
    if (S_ISDIR(out->st.st_mode) != is_folder)
        return err_set(e, "the request is for a %s, and '%s' is not one", is_folder ? "folder" : "file",
                       path);
    return 0;
}

static struct object *locate_all(const struct grants *grants, struct arena *a, const struct wish *wish,
                                 const struct choice *choice, struct err *e) {
    size_t count = choice->paths.len;
    size_t most = wish->is_multiple ? PICK_MAX_OBJECTS : 1;
    if (count == 0 || count > most) {
        err_fill(e, 0, "the request takes %s%zu path%s", most > 1 ? "1 to " : "", most, most > 1 ? "s" : "");
        return NULL;
    }
    if (grants->picks + count > MAX_PICKS) {
        err_fill(e, 0, "a run can be given at most %d files and folders", MAX_PICKS);
        return NULL;
    }
    struct object *objects = arena_alloc(a, count, sizeof *objects);
    for (size_t i = 0; i < count; i++)
        if (locate(grants, a, choice->paths.items[i], wish->is_folder,
                   wish->is_writable && !choice->is_read_only, &objects[i], e) < 0)
            return NULL;
    return objects;
}

int picked_check(const struct grants *grants, const struct wish *wish, const struct choice *choice,
                 struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    return locate_all(grants, &a, wish, choice, e) ? 0 : -1;
}

/* A lease on the file must not hold up the supervisor. */
static int open_beneath(int folder, const char *path, bool is_folder, bool is_writable) {
    int flags = is_folder ? O_RDONLY | O_DIRECTORY : is_writable ? O_RDWR : O_RDONLY;
    AUTO_FD int fd = fd_open(folder, path, flags | O_NONBLOCK | O_NOCTTY, 0, RESOLVE_NO_SYMLINKS);
    return fd < 0 || fcntl(fd, F_SETFL, 0) < 0 ? -1 : fd_move(&fd);
}

/* The program may be running, and has an object from the moment that it is mounted. So what can be foreseen
 * to fail is tried on all of them first. */
static int try_opening(const struct object *object, bool is_writable, struct err *e) {
    AUTO_FD int fd = open_beneath(AT_FDCWD, object->host, S_ISDIR(object->st.st_mode), is_writable);
    if (fd >= 0)
        return 0;
    err_fill_errno(e, "the program's user cannot open '%s'%s", object->host, is_writable ? " to write" : "");
    return err_hint(e,
                    is_writable ? "give it read-only, or change its permissions" : "change its permissions");
}

/* The descriptor comes through the sandbox's own mount, so it leads nowhere that the path does not. */
static int show(struct grants *grants, struct arena *a, struct object *object, bool is_writable,
                struct err *e) {
    bool is_folder = S_ISDIR(object->st.st_mode);
    const char *guest = arena_printf(a, "%s/%zu/%s", is_writable ? PLAN_PICKED_WRITE : PLAN_PICKED_READ,
                                     ++grants->picks, object->name);
    AUTO_FD int tree = sandbox_copy_tree(object->host, &object->st, is_writable, e);
    if (tree < 0)
        return -1;
    errno = -sandbox_attach(grants->sandbox, tree, guest, is_folder);
    if (errno)
        return err_sys(e, "cannot show '%s' in the sandbox", object->host);
    object->holding = grants_hold(grants, guest, object->host, is_writable);
    events_grant(grants->events, "pick", guest, object->host, is_writable);
    int fd = open_beneath(grants->sandbox->root, guest + 1, is_folder, is_writable);
    return fd < 0 ? err_sys(e, "cannot open '%s'", object->host) : fd;
}

void picked_done(struct picked *picked) {
    while (picked->paths.len > 0)
        fd_drop(&picked->fds[--picked->paths.len]);
}

int picked_give(struct grants *grants, struct arena *a, const struct wish *wish, const struct choice *choice,
                struct picked *out, struct err *e) {
    bool is_writable = wish->is_writable && !choice->is_read_only;
    struct object *objects = locate_all(grants, a, wish, choice, e);
    for (size_t i = 0; objects && i < choice->paths.len; i++)
        if (try_opening(&objects[i], is_writable, e) < 0)
            return -1;
    for (size_t i = 0; objects && i < choice->paths.len; i++) {
        out->fds[i] = show(grants, a, &objects[i], is_writable, e);
        if (out->fds[i] < 0) {
            picked_done(out);
            for (size_t made = 0; made <= i && objects[made].holding; made++)
                grants_release(grants, objects[made].holding);
            return -1;
        }
        VEC_PUSH(a, &out->paths, objects[i].holding->guest);
    }
    return objects ? 0 : -1;
}
