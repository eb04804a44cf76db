/* When a process outside removes or replaces a path that a mount covers, the kernel drops the mount. In a
 * writable grant nothing can prevent that, so the run ends instead. */
#include "sandbox/init.h"

#include <errno.h>
#include <stdalign.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "base/text.h"

static int watch_folder(int watch, const struct node *node) {
    return inotify_add_watch(watch, node->parent->host, IN_MOVE | IN_DELETE | IN_ONLYDIR | IN_DONT_FOLLOW);
}

int watch_start(struct init *init, struct err *e) {
    for (const struct node *node = init->plan->paths.view.root; node; node = node_after(node)) {
        if (!node->pinned)
            continue;
        if (init->watch < 0)
            init->watch = inotify_init1(IN_CLOEXEC);
        int descriptor = init->watch < 0 ? -1 : watch_folder(init->watch, node);
        if (descriptor < 0) {
            err_fill_errno(e, "cannot watch '%s', which guards a denied path", node->host);
            return err_hint(
                e, "raise fs.inotify.max_user_instances and max_user_watches, or grant it read-only");
        }
        VEC_PUSH(&init->arena, &init->watched, (struct watched){ descriptor, node });
    }
    return 0;
}

int watch_check(struct init *init, struct err *e) {
    alignas(struct inotify_event) char events[4096];
    ssize_t len = read(init->watch, events, sizeof events);
    if (len < 0)
        return err_sys(e, "cannot watch the denied paths");
    for (ssize_t at = 0; at < len;) {
        const struct inotify_event *event = (const void *)(events + at);
        at += (ssize_t)(sizeof *event + event->len);
        if (event->mask & IN_Q_OVERFLOW)
            return err_set(e, "ended the program: too many changes to keep watch on its denied paths");
        VEC_FOR (entry, &init->watched) {
            if (entry->descriptor != event->wd || event->len == 0 ||
                !text_equal(entry->node->name, event->name))
                continue;
            err_fill(e, ESTALE,
                     "ended the program: '%s' was moved or replaced from outside, which undoes a deny",
                     entry->node->host);
            return err_hint(e, "run it again; a deny inside a read-only grant does not have this limit");
        }
    }
    return 0;
}
