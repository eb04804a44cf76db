/* The made-up files in /etc that every sandbox has, and the files of its /proc that it must not have. */
#include "plan/steps.h"

#include <string.h>
#include <unistd.h>

enum { OVERFLOW_ID = 65534 };

static void offer_text(struct planner *p, const char *path, const char *text) {
    view_offer(p->view, path,
               &(struct node){ .kind = NODE_TEXT, .type = S_IFREG, .text = text, .size = strlen(text) });
}

int furnish_identity(struct planner *p, __attribute__((unused)) struct err *e) {
    struct plan *plan = p->plan;
    unsigned uid = plan_inner_id(geteuid());
    unsigned gid = plan_inner_id(getegid());
    const char *home = environment_get((char *const *)plan->envp.items, "HOME");
    if (!home || strpbrk(home, ":\n"))
        home = "/tmp";
    offer_text(p, "/etc/passwd",
               arena_printf(p->arena,
                            "root:x:0:0::/root:/bin/sh\nambit:x:%u:%u::%s:/bin/sh\n"
                            "nobody:x:%d:%d::/nonexistent:/bin/false\n",
                            uid, gid, home, OVERFLOW_ID, OVERFLOW_ID));
    offer_text(p, "/etc/group",
               arena_printf(p->arena, "root:x:0:\nambit:x:%u:\nnogroup:x:%d:\n", gid, OVERFLOW_ID));
    offer_text(p, "/etc/hosts",
               arena_printf(p->arena, "127.0.0.1 localhost %s\n::1 localhost\n", plan->manifest->name.text));
    /* glibc takes what follows a dot in the host name for a search domain. */
    bool dotted = strchr(plan->manifest->name.text, '.');
    offer_text(p, "/etc/resolv.conf",
               dotted ? "nameserver " PLAN_RESOLVER "\nsearch .\n" : "nameserver " PLAN_RESOLVER "\n");
    return 0;
}

/* Root owns these, so a program that root runs could read them even with no capabilities. */
int furnish_proc(struct planner *p, __attribute__((unused)) struct err *e) {
    static const char *const files[] = { "kpageflags", "kpagecount",  "kpagecgroup",  "slabinfo",
                                         "keys",       "vmallocinfo", "pagetypeinfo", "timer_list" };
    size_t count = geteuid() == 0 ? COUNT(files) : 0;
    for (size_t i = 0; i < count; i++)
        VEC_PUSH(p->arena, &p->plan->proc_covers, files[i]);
    return 0;
}
