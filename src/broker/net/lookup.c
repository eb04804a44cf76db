#include "broker/net/lookup.h"

#include <arpa/inet.h>
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/getent.h"

enum { MAX_OUTPUT = 64 * 1024, CHUNK = 4096 };

struct lookup {
    struct loop *loop;
    struct watch watch;
    pid_t pid;
    struct buf output;
    lookup_callback *done;
    void *context;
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
    loop_remove(lookup->loop, &lookup->watch);
    lookup->done(lookup->context, addresses, parse_output(lookup->output.data, addresses, COUNT(addresses)));
}

int lookup_new(struct loop *loop, const struct host_name *name, lookup_callback *done, void *context,
               struct lookup **out, struct err *e) {
    struct lookup *lookup = mem_alloc(1, sizeof *lookup);
    *lookup = (struct lookup){ .loop = loop, .done = done, .context = context };
    lookup->watch = (struct watch){ getent_start("ahosts", name->text, &lookup->pid, e), on_output, lookup };
    if (lookup->watch.fd >= 0 && loop_add(loop, &lookup->watch, EPOLLIN) == 0) {
        *out = lookup;
        return 0;
    }
    if (lookup->watch.fd >= 0)
        err_fill_errno(e, "cannot wait for a look-up");
    lookup_free(lookup);
    return -1;
}

void lookup_free(struct lookup *lookup) {
    if (!lookup)
        return;
    loop_close(lookup->loop, &lookup->watch);
    if (lookup->pid > 0) {
        kill(lookup->pid, SIGKILL);
        TEMP_FAILURE_RETRY(waitpid(lookup->pid, NULL, 0));
    }
    buf_done(&lookup->output);
    free(lookup);
}
