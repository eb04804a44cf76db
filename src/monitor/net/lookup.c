#include "monitor/net/lookup.h"

#include <arpa/inet.h>
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/getent.h"
#include "base/text.h"

enum { MAX_OUTPUT = 64 * 1024, CHUNK = 4096 };

/* One getent process. */
struct lookup {
    struct net *net;
    struct host_name name;
    uint32_t ticket;
    bool is_echo; /* it is for an AAAA question */
    struct watch watch;
    pid_t pid;
    struct buf output;
    struct lookup *next;
};

/* Each line starts with an address, and each address comes once for every type of socket. */
static size_t parse_output(char *text, struct address *addresses, size_t room) {
    size_t count = 0;
    for (char *line = NULL; count < room && (line = strsep(&text, "\n"));) {
        uint8_t bytes[16];
        line[strcspn(line, " \t")] = '\0';
        if (inet_pton(AF_INET, line, bytes) == 1)
            addresses[count] = address_from_ipv4(bytes);
        else if (inet_pton(AF_INET6, line, bytes) == 1)
            addresses[count] = address_from_ipv6(bytes);
        else
            continue;
        size_t first = 0;
        while (!address_equal(&addresses[first], &addresses[count]))
            first++;
        count += first == count;
    }
    return count;
}

/* The port is not known yet, so the rule that would allow it has them all. */
static void report(struct net *net, const char *name, const struct address *address, bool again) {
    AUTO_ARENA struct arena a = { 0 };
    struct rule request = { .scheme = SCHEME_TCP,
                            .actions = ACTION_CONNECT,
                            .endpoint = endpoint_of(name, address, 1) };
    request.endpoint.ports = PORTS_ALL;
    const struct rule *deny = authority_forbids(net->authority, &request);
    AUTO_BUF struct buf detail = { 0 };
    buf_puts(&detail, "at the look-up");
    if (address) {
        bool name_suffices = address_classify(address) & (ADDRESS_PUBLIC | ADDRESS_PRIVATE);
        buf_printf(&detail, ", as %s leads to ", name);
        address_format(&detail, address);
        request.endpoint = endpoint_of(name_suffices ? name : NULL, address, 1);
        request.endpoint.ports = PORTS_ALL;
    }
    monitor_deny(
        net->monitor,
        (struct refusal){ .request = &request, .deny = deny, .detail = detail.data, .is_echo = again });
}

static void end(struct lookup *lookup) {
    struct lookup **link = &lookup->net->lookups;
    while (*link != lookup)
        link = &(*link)->next;
    *link = lookup->next;
    loop_close(lookup->net->monitor->loop, &lookup->watch);
    if (lookup->pid > 0) {
        kill(lookup->pid, SIGKILL);
        TEMP_FAILURE_RETRY(waitpid(lookup->pid, NULL, 0));
    }
    buf_done(&lookup->output);
    free(lookup);
}

static void hand_out(const struct lookup *lookup, const struct address *found, size_t count) {
    static struct order order = { .kind = ORDER_ADDRESSES };
    struct net *net = lookup->net;
    struct worker *resolver = net->monitor->workers[JOB_RESOLVER];
    order.addresses.ticket = lookup->ticket;
    order.addresses.count = 0;
    for (size_t i = 0; i < count; i++) {
        if (!authority_may_reach(net->authority, lookup->name.text, &found[i]))
            continue;
        order.addresses.items[order.addresses.count++] = found[i];
        names_add(&net->names, lookup->name.text, &found[i]);
    }
    if (count > 0 && order.addresses.count == 0)
        report(net, lookup->name.text, found, lookup->is_echo);
    if (!worker_tell(resolver, &order,
                     offsetof(struct order, addresses.items) + order.addresses.count * sizeof *found, NULL,
                     0))
        worker_fail(resolver, "does not listen");
}

static void on_output(void *context) {
    struct lookup *lookup = context;
    ssize_t len = read(lookup->watch.fd, buf_reserve(&lookup->output, CHUNK), CHUNK);
    if (len < 0 && errno == EINTR)
        return;
    buf_commit(&lookup->output, len > 0 ? (size_t)len : 0);
    if (len > 0 && lookup->output.len < MAX_OUTPUT)
        return;
    struct address addresses[DNS_MAX_ANSWERS];
    char *last_line = strrchr(lookup->output.data, '\n');
    buf_truncate(&lookup->output, last_line ? (size_t)(last_line - lookup->output.data) : 0);
    hand_out(lookup, addresses, parse_output(lookup->output.data, addresses, COUNT(addresses)));
    end(lookup);
}

int lookup_serve(struct exchange *x, UNUSED struct err *e) {
    struct net *net = x->monitor->net;
    struct host_name name;
    struct err trouble;
    size_t others = 0;
    const char *raw = REQUEST_TEXT(x->request->look_up.name);
    if (host_name_parse(raw, strlen(raw), &name, &trouble) < 0)
        return -EINVAL;
    if (!authority_may_resolve(net->authority, name.text)) {
        report(net, name.text, NULL, x->request->look_up.type != DNS_A);
        return -EACCES;
    }
    for (const struct lookup *other = net->lookups; other; other = other->next)
        if (++others == RESOLVER_MAX_LOOKUPS || text_equal(other->name.text, name.text))
            return -EAGAIN;
    struct lookup *lookup = mem_alloc(1, sizeof *lookup);
    *lookup = (struct lookup){ net, name, x->request->look_up.ticket, x->request->look_up.type == DNS_AAAA,
                               .next = net->lookups };
    net->lookups = lookup;
    lookup->watch =
        (struct watch){ getent_start("ahosts", name.text, &lookup->pid, &trouble), on_output, lookup };
    if (lookup->watch.fd >= 0 && loop_add(x->monitor->loop, &lookup->watch, EPOLLIN) == 0)
        return 0;
    if (lookup->watch.fd >= 0)
        err_fill_errno(&trouble, "cannot wait for a look-up");
    events_note(x->monitor->events, &trouble);
    end(lookup);
    return -EIO;
}

void lookup_end_all(struct net *net) {
    for (struct lookup *lookup = net->lookups, *next = NULL; lookup; lookup = next) {
        next = lookup->next;
        end(lookup);
    }
}
