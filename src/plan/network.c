/* What the tcp and udp rules need before the program starts. The broker asks `authority` about the rest. */
#include "plan/steps.h"

#include "base/text.h"

enum { FIRST_UNPRIVILEGED_PORT = 1024 };

int network_choose(struct planner *p, struct err *e) {
    struct plan *plan = p->plan;
    plan->has_tcp = authority_mentions(p->authority, SCHEME_TCP);
    plan->has_udp = authority_mentions(p->authority, SCHEME_UDP);
    VEC_FOR (rule, &p->authority->allow) {
        if ((rule->scheme != SCHEME_TCP && rule->scheme != SCHEME_UDP) || rule->actions != ACTION_LISTEN)
            continue;
        plan->has_low_port |= rule->endpoint.ports.first < FIRST_UNPRIVILEGED_PORT;
        const struct rule *deny = rule->listener ? authority_forbids(p->authority, rule) : NULL;
        if (deny) {
            err_fill(e, 0, "cannot open \"%s\": the deny \"%s\" forbids it", rule_text(p->arena, rule),
                     rule_text(p->arena, deny));
            return err_hint(e, "a program counts on its named listeners, so remove one of the two rules");
        }
        if (rule->listener)
            VEC_PUSH(p->arena, &plan->listeners, *rule);
    }
    return 0;
}

/* The host's own name servers are out of reach, so its resolv.conf is replaced even in a grant of /etc. */
int network_show_resolver(struct planner *p, struct err *e) {
    /* glibc takes what follows a dot in the host name for a search domain. */
    bool dotted = strchr(p->plan->manifest->name.text, '.');
    const char *text = arena_printf(p->arena, "nameserver " PLAN_RESOLVER "\n%s", dotted ? "search .\n" : "");
    struct node *etc = p->plan->has_tcp || p->plan->has_udp ? view_find(p->view, "/etc") : NULL;
    if (etc && view_split(p->view, etc, e) < 0) {
        err_fill(e, 0, "names cannot be resolved inside while /etc is writable");
        return err_hint(e, "grant only the parts of /etc that the program changes");
    }
    struct node *hosts_own = etc ? view_child(p->view, etc, "resolv.conf") : NULL;
    if (hosts_own && hosts_own->type != S_IFDIR) {
        hosts_own->kind = NODE_TEXT;
        hosts_own->type = S_IFREG;
        hosts_own->text = text;
        hosts_own->host = NULL;
    }
    view_offer(p->view, "/etc/resolv.conf",
               &(struct node){ .kind = NODE_TEXT, .type = S_IFREG, .text = text });
    return 0;
}
