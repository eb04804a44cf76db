#include "export/gather.h"

#include <errno.h>
#include <fnmatch.h>
#include <tar.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "base/walk.h"
#include "capsule/bundle.h"
#include "plan/host.h"
#include "policy/severity.h"

enum { KEY_SEARCH_BYTES = 16 * 1024, MAX_DEPTH = 128 };

/* A PEM or OpenSSH key, or pkgar's. Source code that only mentions one has no such whole line. */
static bool holds_key(const char *path) {
    static const char *const marks[] = { "-----BEGIN *PRIVATE KEY*-----", "skey = \"*\"" };
    char start[KEY_SEARCH_BYTES + 1];
    struct err unreadable;
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, 0, &unreadable);
    ssize_t len = fd < 0 ? 0 : read(fd, start, KEY_SEARCH_BYTES);
    start[len < 0 ? 0 : len] = '\0';
    char *rest = strstr(start, "PRIVATE KEY") || strstr(start, "skey") ? start : NULL;
    for (const char *line = NULL; (line = strsep(&rest, "\r\n"));)
        for (size_t i = 0; i < COUNT(marks); i++)
            if (fnmatch(marks[i], line, 0) == 0)
                return true;
    return false;
}

/* Why this file must stay out of an image, or NULL. */
static const char *objection_to(const struct gatherer *g, const struct host_object *object) {
    static const char *const live[] = { "/proc", "/sys", "/dev", "/run", CONTAINER_STATE };
    VEC_FOR (state, &g->container->protected_paths)
        if (path_within(object->real, host_find(g->arena, *state).real))
            return "it is Ambit's own state";
    for (size_t i = 0; i < COUNT(live); i++)
        if (path_within(object->real, live[i]))
            return "a container has its own";
    if (!S_ISREG(object->st.st_mode) && !S_ISDIR(object->st.st_mode))
        return "it is not a file or a folder";
    if (!(object->st.st_mode & S_IROTH))
        return "it is closed to other users";
    if (S_ISREG(object->st.st_mode) && holds_key(object->real))
        return "it holds a private key";
    return severity_reaches_secrets(object->real, false, &g->container->anchors) ? "secrets are kept there"
                                                                                 : NULL;
}

static int refuse(const char *path, const char *objection, struct err *e) {
    err_fill(e, EPERM, "'%s' cannot go in an image: %s", path, objection);
    return err_hint(e, "whoever pulls an image can read all of it, so mount this when the container starts");
}

/* The folder of installed software, or else the --include, that holds `real`; or NULL. */
static const char *offered_in(const struct gatherer *g, const char *real) {
    static const char *const installed[] = { "/usr", "/bin", "/sbin", "/lib", "/lib64" };
    const char *nearest = NULL;
    for (size_t i = 0; i < COUNT(installed); i++)
        nearest = path_within(real, installed[i]) ? installed[i] : nearest;
    VEC_FOR (path, &g->container->includes) {
        const char *included = host_find(g->arena, *path).real;
        if (path_within(real, included) && (!nearest || path_within(included, nearest)))
            nearest = included;
    }
    return nearest;
}

int gather_check_choice(const struct gatherer *g, const char *real, struct err *e) {
    const char *top = offered_in(g, real);
    if (!top) {
        err_fill(e, EPERM, "'%s' cannot go in an image unasked: it is not part of the system", real);
        return err_hint(
            e, "the capsule needs it. If whoever pulls the image may read it, add it with --include");
    }
    for (const char *way = real; !text_equal(way, top); way = path_parent(g->arena, way))
        if (!(host_find(g->arena, path_parent(g->arena, way)).st.st_mode & S_IXOTH))
            return refuse(real, "a folder above it is closed to other users", e);
    return 0;
}

static void put_links(struct gatherer *g, const struct host_object *object) {
    VEC_FOR (link, &object->links)
        rootfs_put(&g->root, (struct rootfs_item){ SYMTYPE, link->path, .text = link->text, .mode = 0777 });
}

static int put_library(struct gatherer *g, const char *path, const char *source, struct err *e) {
    const struct rootfs_item *there = rootfs_find(&g->root, path);
    if (there && there->source && !text_equal(there->source, source))
        return err_set(e, "two libraries are called '%s': '%s' and '%s'", path_name(path), there->source,
                       source);
    if (there && there->type == SYMTYPE && !there->source) /* the host's own, which leads to `source` */
        path = source;
    rootfs_put(&g->root, (struct rootfs_item){ REGTYPE, path, source, .mode = 0755 });
    return 0;
}

/* An ELF file can name any file as its loader or library, and so have it copied into the image. So libraries
 * are checked like other files. */
static int check_library(const struct gatherer *g, const char *real, bool is_capsules_choice, struct err *e) {
    const struct host_object object = host_find(g->arena, real);
    const char *objection = objection_to(g, &object);
    if (objection)
        return refuse(real, objection, e);
    return is_capsules_choice ? gather_check_choice(g, real, e) : 0;
}

/* An image has no ld.so.cache, so libraries go beside the loader, where it looks unasked. */
static int add_libraries(struct gatherer *g, const char *folder, struct payload *files,
                         bool is_capsules_choice, struct err *e) {
    const char *home = "/usr/lib";
    size_t own = files->items.len;
    if (bundle_add(g->arena, folder, files, e) < 0)
        return -1;
    for (size_t i = own; i < files->items.len; i++)
        if (check_library(g, files->items.items[i].host_path, is_capsules_choice, e) < 0)
            return -1;
    for (size_t i = own; i < files->items.len; i++) {
        const char *path = text_after(files->items.items[i].path, BUNDLE_LOADERS);
        if (!path)
            continue;
        const struct host_object loader = host_find(g->arena, path);
        put_links(g, &loader);
        home = path_parent(g->arena, loader.real);
        if (put_library(g, loader.real, loader.real, e) < 0)
            return -1;
    }
    for (size_t i = own; i < files->items.len; i++) {
        const struct payload_item *item = &files->items.items[i];
        const char *name = text_after(item->path, BUNDLE_LIBRARIES "/");
        if (name && put_library(g, path_join(g->arena, home, name), item->host_path, e) < 0)
            return -1;
    }
    return 0;
}

static int add_libraries_of(struct gatherer *g, const char *real, struct err *e) {
    struct payload files = { .dir_fd = -1 };
    char magic[4] = { 0 };
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, real, 0, e);
    if (fd < 0)
        return -1;
    if (read(fd, magic, sizeof magic) != sizeof magic || memcmp(magic, "\177ELF", sizeof magic) != 0)
        return 0;
    VEC_PUSH(g->arena, &files.items, (struct payload_item){ .path = path_name(real), .mode = S_IFREG });
    return add_libraries(g, path_parent(g->arena, real), &files, false, e);
}

static bool is_unwanted(const char *name, const char *const *unwanted) {
    for (; unwanted && *unwanted; unwanted++)
        if (fnmatch(*unwanted, name, 0) == 0)
            return true;
    return false;
}

static int add(struct gatherer *g, const char *path, const char *const *unwanted, int depth, struct err *e);

/* A link in a tree could lead anywhere. So its target is copied only if that is a regular file under /usr. */
static int add_member(struct gatherer *g, const char *path, const char *const *unwanted, int depth,
                      struct err *e) {
    const char *text = host_read_link(g->arena, path);
    if (text) {
        const struct host_object target = host_find(g->arena, path);
        rootfs_put(&g->root, (struct rootfs_item){ SYMTYPE, path, .text = text, .mode = 0777 });
        if (target.missing || !S_ISREG(target.st.st_mode) || !path_within(target.real, "/usr"))
            return 0;
    }
    return add(g, path, unwanted, depth, e);
}

static int add(struct gatherer *g, const char *path, const char *const *unwanted, int depth, struct err *e) {
    const struct host_object object = host_find(g->arena, path);
    string_vec names = { 0 };
    if (object.missing)
        return err_code(e, object.missing, "cannot open '%s': %s", path, strerror(object.missing));
    const char *objection = depth > MAX_DEPTH ? "it lies too deep" : objection_to(g, &object);
    if (objection)
        return refuse(path, objection, e);
    put_links(g, &object);
    if (S_ISREG(object.st.st_mode)) {
        const struct rootfs_item file = { REGTYPE, object.real, object.real,
                                          .mode = object.st.st_mode & S_IXUSR ? 0755 : 0644 };
        return rootfs_put(&g->root, file) ? add_libraries_of(g, object.real, e) : 0;
    }
    rootfs_put(&g->root, (struct rootfs_item){ DIRTYPE, object.real, .mode = 0755 });
    if (dir_list(g->arena, AT_FDCWD, object.real, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (!is_unwanted(*name, unwanted) &&
            add_member(g, path_join(g->arena, object.real, *name), unwanted, depth + 1, e) < 0)
            export_note(g->export, "left out: %s", e->msg);
    return 0;
}

int gather_path(struct gatherer *g, const char *path, const char *const *unwanted, struct err *e) {
    return add(g, path, unwanted, 0, e);
}

int gather_own(struct gatherer *g, const char *host, const char *path, struct err *e) {
    rootfs_put(&g->root, (struct rootfs_item){ REGTYPE, path, host, .mode = 0755 });
    return add_libraries_of(g, host, e);
}

struct scan {
    struct gatherer *gatherer;
    struct payload files;
};

static int scan_file(const struct walk_entry *entry, void *context, struct err *e) {
    struct scan *scan = context;
    struct arena *a = scan->gatherer->arena;
    if (!S_ISREG(entry->st.st_mode))
        return 0;
    if (holds_key(path_join(a, scan->gatherer->container->payload, entry->path))) {
        err_fill(e, EPERM, "the capsule's file '%s' holds a private key, which cannot go in an image",
                 entry->path);
        return err_hint(e, "name it in .ambitignore, and give the program a \"secret read\" rule");
    }
    VEC_PUSH(a, &scan->files.items, (struct payload_item){ arena_strdup(a, entry->path), .mode = S_IFREG });
    return 0;
}

int gather_for_payload(struct gatherer *g, struct err *e) {
    const char *payload = g->container->payload;
    AUTO_FD int fd = fd_open(AT_FDCWD, payload, O_RDONLY | O_DIRECTORY, 0, 0);
    AUTO_FD int parent = fd < 0 ? -1 : fd_open(fd, "..", O_RDONLY | O_DIRECTORY, 0, 0);
    if (parent < 0)
        return err_sys(e, "cannot open '%s'", payload);
    struct scan scan = { g, { .dir_fd = fd } };
    if (walk_tree(parent, path_name(payload), &(struct walk){ .before = scan_file, .context = &scan }, e) < 0)
        return -1;
    bool is_bundled = faccessat(fd, BUNDLE_LOADERS, F_OK, 0) == 0;
    return is_bundled ? 0 : add_libraries(g, payload, &scan.files, true, e);
}
