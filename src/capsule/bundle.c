/* Works out what ld.so(8) would load for each of the payload's programs: breadth first, each name once.
 * Libraries that no program reaches are plug-ins, and are then loaded in the same way. The glibc-hwcaps
 * folders are passed over on purpose, since what is in them runs only on some processors. */
#include "capsule/bundle.h"

#include <errno.h>
#include <limits.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/program.h"
#include "base/text.h"
#include "capsule/libpath.h"

enum { OBJECT_LIMIT = 4096 }; /* in one process */

struct object {
    const char *name;            /* by which it was asked for; for a start, its path in the payload */
    const char *path, *real;     /* on the host: as it was found, and through no link */
    bool in_place;               /* the loader will find it in the payload, with no copy */
    const struct object *parent; /* the first to need it */
    const char *interpreter;
    struct program_links links;
};

typedef VEC(const struct object *) object_vec;

struct bundler {
    struct arena *arena;
    const char *folder; /* absolute, and through no link */
    struct payload *payload;
    size_t scanned;    /* how many of its items are the project's own */
    string_vec packed; /* sorted */
    string_vec environment, system;
    object_vec libraries; /* those found so far for any program, and the loaders */
};

static const char *real_path(struct arena *a, const char *path, struct err *e) {
    char real[PATH_MAX];
    if (realpath(path, real))
        return arena_strdup(a, real);
    err_fill_errno(e, "cannot open '%s'", path);
    return NULL;
}

/* Leaves *out NULL unless an ELF file for this machine can be opened at `path`. */
static int open_object(struct arena *a, const char *name, const char *path, struct object **out,
                       struct err *e) {
    *out = NULL;
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, 0, e);
    if (fd < 0)
        return 0;
    struct program program;
    struct program_links links;
    if (program_read(a, fd, &program, e) < 0 ||
        (program.kind == PROGRAM_ELF && program_read_links(a, fd, &links, e) < 0))
        return err_wrap(e, "'%s'", path);
    if (program.kind != PROGRAM_ELF)
        return 0;
    const char *real = real_path(a, path, e);
    if (!real)
        return -1;
    *out = ARENA_NEW(a, struct object);
    **out = (struct object){ name, path, real, .interpreter = program.interpreter, .links = links };
    return 0;
}

static int by_text(const void *key, const void *item) {
    return strcmp(key, *(const char *const *)item);
}

static bool is_packed(const struct bundler *b, const char *path) {
    const char *relative = path_within(path, b->folder);
    return relative && bsearch(relative, b->packed.items, b->packed.len, sizeof *b->packed.items, by_text);
}

/* Will the path that found `library` still lead to it once the payload is somewhere else? */
static bool moves_with_payload(const struct bundler *b, const struct object *library) {
    const char *relative = path_within(library->path, b->folder);
    AUTO_FD int fd = relative ? fd_open(b->payload->dir_fd, relative, O_PATH, 0, RESOLVE_BENEATH) : -1;
    return fd >= 0 && is_packed(b, path_resolve(b->arena, "/", library->path)) && is_packed(b, library->real);
}

/* `written` is a path as `author` has it, perhaps with $ORIGIN. */
static int try_path(struct bundler *b, const struct object *author, const char *name, const char *written,
                    struct object **out, struct err *e) {
    const char *path = libpath_expand(b->arena, written, path_parent(b->arena, author->path));
    if (open_object(b->arena, name, path, out, e) < 0)
        return -1;
    if (*out)
        (*out)->in_place = author->in_place && written[0] == '$' && moves_with_payload(b, *out);
    return 0;
}

/* Does nothing once *out is set. */
static int try_folders(struct bundler *b, const struct object *author, const char *name, string_vec folders,
                       struct object **out, struct err *e) {
    for (size_t i = 0; i < folders.len && !*out; i++)
        if (try_path(b, author, name, path_join(b->arena, folders.items[i], name), out, e) < 0)
            return -1;
    return 0;
}

static int search(struct bundler *b, const struct object *needer, const char *name, struct object **out,
                  struct err *e) {
    if (strchr(name, '/'))
        return try_path(b, needer, name, name, out, e);
    /* RPATH is handed down to what a file needs. RUNPATH is not, and switches RPATH off. */
    const struct object *start = needer;
    for (const struct object *o = needer; o; start = o, o = o->parent)
        if (!needer->links.runpath && !o->links.runpath &&
            try_folders(b, o, name, libpath_split(b->arena, o->links.rpath, ":"), out, e) < 0)
            return -1;
    const struct object host = { .path = start->path }; /* its folders will not be searched in the sandbox */
    if (try_folders(b, &host, name, b->environment, out, e) < 0 ||
        try_folders(b, needer, name, libpath_split(b->arena, needer->links.runpath, ":"), out, e) < 0)
        return -1;
    return try_folders(b, &host, name, b->system, out, e);
}

static const struct object *find_named(const object_vec *objects, const char *name) {
    VEC_FOR (object, objects)
        if (text_equal((*object)->name, name) ||
            ((*object)->links.soname && text_equal((*object)->links.soname, name)))
            return *object;
    return NULL;
}

static void add_file(struct bundler *b, const char *path, const char *source, uint32_t permissions) {
    for (size_t i = b->scanned; i < b->payload->items.len; i++)
        if (text_equal(b->payload->items.items[i].path, path))
            return;
    VEC_PUSH(b->arena, &b->payload->items,
             (struct payload_item){ path, S_IFREG | permissions, .host_path = source });
}

/* glibc's libc.so.6 names its loader too, so the two stay together even in a payload of plug-ins alone. */
static int add_loader(struct bundler *b, const struct object *needer, object_vec *loaded, struct err *e) {
    const char *path = needer->interpreter;
    if (!path || find_named(loaded, path))
        return 0;
    if (!text_equal(path, path_resolve(b->arena, "/", path))) {
        err_fill(e, 0, "'%s' names its loader by '%s', which is not a plain absolute path", needer->name,
                 path);
        return err_hint(e, "link it again with such a path, or change it with 'patchelf --set-interpreter'");
    }
    struct object *loader = NULL;
    if (open_object(b->arena, path, path, &loader, e) < 0)
        return -1;
    if (!loader) {
        err_fill(e, ENOENT, "cannot find the loader '%s', which '%s' needs", path, needer->name);
        return err_hint(e, "build the capsule on a machine where the program runs");
    }
    add_file(b, path_join(b->arena, BUNDLE_LOADERS, path + 1), loader->real, 0755);
    VEC_PUSH(b->arena, loaded, loader);
    if (!find_named(&b->libraries, path))
        VEC_PUSH(b->arena, &b->libraries, loader);
    return 0;
}

/* All programs share one folder of libraries, so a copy there must be right for each that uses its name. */
static int add_library(struct bundler *b, const struct object *library, struct err *e) {
    if (!library->in_place && strchr(library->name, '/')) {
        err_fill(e, 0, "'%s' needs '%s' by its path, which a capsule cannot keep", library->parent->name,
                 library->name);
        return err_hint(e, "give the library a name with -Wl,-soname, and link again");
    }
    VEC_FOR (known, &b->libraries) {
        const struct object *other = *known;
        if (!text_equal(other->name, library->name))
            continue;
        bool same = text_equal(other->real, library->real);
        if (same && other->in_place == library->in_place)
            return 0;
        if (!same && !(other->in_place && library->in_place)) {
            err_fill(e, 0, "two libraries are called '%s': '%s' uses '%s', and '%s' uses '%s'", library->name,
                     other->parent->name, other->real, library->parent->name, library->real);
            return err_hint(e, "a capsule bundles one library of each name: make both use the same");
        }
    }
    VEC_PUSH(b->arena, &b->libraries, library);
    if (!library->in_place)
        add_file(b, path_join(b->arena, BUNDLE_LIBRARIES, library->name), library->real, 0644);
    return 0;
}

static int load_library(struct bundler *b, const struct object *needer, const char *name, object_vec *loaded,
                        struct err *e) {
    if (find_named(loaded, name))
        return 0;
    /* A plug-in may count on what its program has loaded. */
    if (!loaded->items[0]->interpreter && find_named(&b->libraries, name))
        return 0;
    struct object *library = NULL;
    if (search(b, needer, name, &library, e) < 0)
        return -1;
    if (!library) {
        err_fill(e, ENOENT, "cannot find the library '%s', which '%s' needs", name, needer->name);
        return err_hint(e, "install it, or add its folder to LD_LIBRARY_PATH");
    }
    if (loaded->len >= OBJECT_LIMIT)
        return err_set(e, "'%s' needs more than %d libraries", loaded->items[0]->name, OBJECT_LIMIT);
    library->parent = needer;
    VEC_PUSH(b->arena, loaded, library);
    return add_library(b, library, e) < 0 ? -1 : add_loader(b, library, loaded, e);
}

static int load(struct bundler *b, const struct object *start, struct err *e) {
    object_vec loaded = { 0 };
    VEC_PUSH(b->arena, &loaded, start);
    if (add_loader(b, start, &loaded, e) < 0)
        return -1;
    for (size_t i = 0; i < loaded.len; i++) {
        const struct object *needer = loaded.items[i];
        VEC_FOR (name, &needer->links.needed)
            if (load_library(b, needer, *name, &loaded, e) < 0)
                return -1;
    }
    return 0;
}

static bool was_reached(const struct bundler *b, const struct object *object) {
    VEC_FOR (library, &b->libraries)
        if (text_equal((*library)->real, object->real))
            return true;
    return false;
}

static int load_payload(struct bundler *b, struct err *e) {
    object_vec plugins = { 0 };
    for (size_t i = 0; i < b->scanned; i++) {
        const struct payload_item item = b->payload->items.items[i];
        struct object *object = NULL;
        if (!S_ISREG(item.mode))
            continue;
        if (open_object(b->arena, item.path, path_join(b->arena, b->folder, item.path), &object, e) < 0)
            return err_hint(e, "replace the file, or name it in .ambitignore");
        if (!object)
            continue;
        object->in_place = true;
        if (!object->interpreter)
            VEC_PUSH(b->arena, &plugins, object);
        else if (load(b, object, e) < 0)
            return -1;
    }
    VEC_FOR (plugin, &plugins)
        if (!was_reached(b, *plugin) && load(b, *plugin, e) < 0)
            return -1;
    return 0;
}

int bundle_add(struct arena *a, const char *folder, struct payload *payload, struct err *e) {
    struct bundler b = {
        .arena = a,
        .payload = payload,
        .scanned = payload->items.len,
        .folder = real_path(a, folder, e),
        .environment = libpath_split(a, getenv("LD_LIBRARY_PATH"), ":;"),
    };
    if (!b.folder || libpath_system(a, "/etc/ld.so.conf", &b.system, e) < 0)
        return -1;
    VEC_FOR (item, &payload->items)
        VEC_PUSH(a, &b.packed, item->path);
    text_sort(&b.packed);
    return load_payload(&b, e);
}
