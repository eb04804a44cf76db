/* What kind of place a path is, to the learner. */
#include "learn/folding.h"

#include "base/path.h"
#include "base/text.h"
#include "plan/host.h"
#include "policy/ambient.h"
#include "policy/severity.h"
#include "trace/probes.h"

enum { READS = USE_BIT(USE_LOOK) | USE_BIT(USE_READ) | USE_BIT(USE_EXECUTE) };

static bool within_any(const char *path, const char *const *folders, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (path_within(path, folders[i]))
            return true;
    return false;
}

bool place_is_furnished(const struct folding *f, const char *path) {
    static const char *const furnished[] = {
        "/proc",       "/dev/pts",    "/dev/ptmx",  "/dev/fd",    "/dev/stdin",       "/dev/stdout",
        "/dev/stderr", "/etc/passwd", "/etc/group", "/etc/hosts", "/etc/resolv.conf",
    };
    return within_any(path, furnished, COUNT(furnished)) ||
           within_any(path, f->devices.items, f->devices.len);
}

bool place_is_private(const char *path) {
    return text_equal(path, "/tmp") || text_equal(path, "/dev/shm");
}

bool place_is_payload(const struct folding *f, const char *path) {
    return f->layout == LAYOUT_PAYLOAD && path_within(path, f->setting->folder);
}

const char *place_lasting_parent(const struct folding *f, const char *path) {
    const char *lasting = path_parent(f->arena, path);
    for (const char *at = lasting; at[1] && !place_is_private(at); at = path_parent(f->arena, at)) {
        const struct observed_file *folder = observations_find_file(f->observations, at);
        if (folder && (folder->is_new || folder->uses & USE_BIT(USE_REMOVE)))
            lasting = path_parent(f->arena, at);
    }
    return lasting;
}

static bool is_scratch(const struct folding *f, const struct observed_file *file) {
    const char *parent = place_lasting_parent(f, file->path);
    return place_is_private(file->path) ||
           (place_is_private(parent) && (file->is_new || file->uses & USE_BIT(USE_REMOVE) ||
                                         !text_equal(parent, path_parent(f->arena, file->path))));
}

bool place_matters(const struct folding *f, const struct observed_file *file) {
    bool changes = file->uses & ~(unsigned)READS;
    if (place_is_furnished(f, file->path) ||
        probes_are_harmless(file->path, changes ? USE_WRITE : USE_READ) ||
        (!changes && ambient_is_runtime(file->path)))
        return false;
    VEC_FOR (socket, &f->observations->sockets)
        if (text_equal(socket->path, file->path))
            return false;
    return !is_scratch(f, file);
}

bool place_may_be_tree(const struct folding *f, const char *path) {
    return !place_is_private(path) && !severity_reaches_secrets(path, true, &f->anchors) &&
           !severity_reaches_secrets(host_find(f->arena, path).real, true, &f->anchors);
}

bool place_is_shared(const struct folding *f, const char *path) {
    const char *in_home = f->anchors.home ? path_within(path, f->anchors.home) : NULL;
    const char *parent = path_parent(f->arena, path);
    return text_equal(parent, "/") || text_equal(parent, "/var") ||
           (in_home && (text_equal(in_home, ".cache") || text_equal(in_home, ".local/state")));
}

struct path_target place_target(const struct folding *f, const char *path, bool tree) {
    const char *home = f->anchors.home;
    const char *in_home = home && home[1] ? path_within(path, home) : NULL;
    const char *in_pwd = f->layout == LAYOUT_PWD ? path_within(path, f->observations->cwd) : NULL;
    if (place_is_payload(f, path))
        return (struct path_target){ ANCHOR_ROOT,
                                     path_join(f->arena, f->root, path_within(path, f->setting->folder)),
                                     tree };
    /* A program finds its dot-files through HOME, even when it happens to start there. */
    if (in_pwd && !(in_home && in_home[0] == '.' && path_within(home, f->observations->cwd)))
        return (struct path_target){ ANCHOR_PWD, path_join(f->arena, "/", in_pwd), tree };
    if (in_home)
        return (struct path_target){ ANCHOR_HOME, path_join(f->arena, "/", in_home), tree };
    return (struct path_target){ ANCHOR_ROOT, path, tree };
}
