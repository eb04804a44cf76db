/* A request to the scribe's process is the logs and then the body, each after its length in four bytes. */
#include "store/scribe.h"

#include <endian.h>
#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/cursor.h"
#include "base/fd.h"
#include "base/secret_mem.h"
#include "base/text.h"
#include "confine/allowlist.h"
#include "store/home.h"
#include "store/receipt.h"

#define MAX_REQUEST_BYTES (RUNS_STREAMS * RUNS_MAX_LOG_BYTES + RUNS_MAX_BODY_BYTES + KIB)

struct reply {
    int result;
    struct run_link previous;
    struct err error;
};

void scribe_open(struct arena *a, const struct name *name, struct scribe *out) {
    out->arena = a;
    out->name = name->text;
    out->home_fd = home_open(a, &out->home, &out->trouble);
}

/* Root has no capabilities by now, so a folder above its home may be closed to it. */
static int open_key(const struct scribe *scribe, struct signer **key, struct err *e) {
    struct arena *a = scribe->arena;
    if (receipt_key_open(a, scribe->home, key, e) == 0)
        return 0;
    return e->code == EACCES ? receipt_key_open(a, fd_path(scribe->home_fd).text, key, e) : -1;
}

static int store(const struct scribe *scribe, json_t *body, const struct buf logs[RUNS_STREAMS],
                 struct run_link *previous, struct err *e) {
    AUTO_RUNS struct runs runs = RUNS_OF(scribe->arena, scribe->home_fd, scribe->name);
    CLEANUP(signer_drop) struct signer *key = NULL;
    if (scribe->home_fd < 0) {
        *e = scribe->trouble;
        return -1;
    }
    if (open_key(scribe, &key, e) < 0 || runs_lock(&runs, true, e) < 0)
        return -1;
    return runs_append(&runs, key, body, logs, previous, e);
}

static bool take_part(struct cursor *request, size_t limit, struct cursor *part) {
    uint64_t len = 0;
    return cursor_big(request, sizeof(uint32_t), &len) && len <= limit && cursor_split(request, len, part);
}

/* The sender has less authority than this process, and is not trusted. */
static int serve(const struct scribe *scribe, struct cursor request, struct run_link *previous,
                 struct err *e) {
    struct buf logs[RUNS_STREAMS] = { 0 }; /* views of the request */
    struct cursor part;
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        if (!take_part(&request, RUNS_MAX_LOG_BYTES, &part))
            return err_set(e, "a log is too large, or cut short");
        logs[i] = (struct buf){ .data = (char *)part.at, .len = part.left };
    }
    if (!take_part(&request, RUNS_MAX_BODY_BYTES, &part) || request.left > 0)
        return err_set(e, "the receipt is too large, or cut short");
    AUTO_JSON json_t *body = json_loadb((const char *)part.at, part.left, JSON_REJECT_DUPLICATES, NULL);
    if (!text_equal(receipt_text(json_object_get(body, "pkg"), "name"), scribe->name))
        return err_set(e, "the receipt is not one of '%s'", scribe->name);
    return store(scribe, body, logs, previous, e);
}

/* What it takes to make the store's key, sign, and keep the chain of receipts. */
static const struct allowed_call scribe_calls[] = {
    CALL(openat),
    CALL(openat2),
    CALL(fstat),
    CALL(newfstatat),
    CALL(faccessat),
    CALL(faccessat2),
    CALL(pread64),
    CALL(getdents64),
    CALL(flock),
    CALL(fsync),
    CALL(mkdirat),
    CALL(renameat),
    CALL(unlinkat),
    CALL(geteuid),
    /* For a key that ssh-agent holds. */
    CALL_IF(socket, 0, AF_UNIX),
    CALL(setsockopt),
    CALL(connect),
    CALL(sendto),
    CALL(recvfrom),
    CALL(sysinfo),
    CALL(gettimeofday),
    CALL_IF(fcntl, 1, F_SETFL),
    CALL_IF(prctl, 0, PR_SET_DUMPABLE),
#ifdef SYS_access
    CALL(access),
    CALL(mkdir),
    CALL(rename),
    CALL(unlink),
#endif
};

/* It ends when the channel does, so signals meant for the program need not reach it. */
static _Noreturn void scribe_main(struct arena *a, const struct name *name, int channel) {
    struct scribe scribe = SCRIBE_NONE;
    struct buf request = { 0 };
    struct reply reply = { 0 };
    if (dup2(channel, STDIN_FILENO) < 0 || close_range(STDOUT_FILENO, ~0U, 0) < 0 ||
        dup(STDIN_FILENO) != STDOUT_FILENO || open("/", O_PATH | O_CLOEXEC) != STDERR_FILENO)
        _exit(EXIT_FAILURE);
    secret_mem_forbid_dumps();
    scribe_open(a, name, &scribe);
    if (allowlist_enter(ALLOWLIST(scribe_calls), &reply.error) < 0 ||
        fd_read_all(STDIN_FILENO, MAX_REQUEST_BYTES, &request, &reply.error) < 0 || request.len == 0)
        _exit(EXIT_FAILURE);
    reply.result = serve(&scribe, (struct cursor){ (const uint8_t *)request.data, request.len },
                         &reply.previous, &reply.error);
    _exit(fd_write_all(STDOUT_FILENO, &reply, sizeof reply, &reply.error) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

void scribe_fork(struct arena *a, const struct name *name, struct scribe *out) {
    int pair[2];
    sigset_t all;
    sigset_t before;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0) {
        err_fill_errno(&out->trouble, "cannot make a channel");
        return;
    }
    AUTO_FD int ours = pair[0];
    AUTO_FD int theirs = pair[1];
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    out->pid = fork();
    if (out->pid == 0)
        scribe_main(a, name, theirs);
    if (out->pid < 0)
        err_fill_errno(&out->trouble, "cannot start a process");
    else
        out->channel = fd_move(&ours);
    sigprocmask(SIG_SETMASK, &before, NULL);
}

static int send_part(int channel, const char *bytes, size_t len, struct err *e) {
    uint32_t prefix = htobe32((uint32_t)len);
    return fd_write_all(channel, &prefix, sizeof prefix, e) < 0 ? -1 : fd_write_all(channel, bytes, len, e);
}

static int ask(int channel, json_t *body, const struct buf logs[RUNS_STREAMS], struct err *e) {
    AUTO_FREE char *text = json_dumps(body, JSON_COMPACT);
    struct reply reply;
    bool sent = text != NULL;
    for (size_t i = 0; sent && i < RUNS_STREAMS; i++)
        sent = send_part(channel, logs[i].data, logs[i].len, e) == 0;
    if (!sent || send_part(channel, text, strlen(text), e) < 0 || shutdown(channel, SHUT_WR) < 0 ||
        TEMP_FAILURE_RETRY(recv(channel, &reply, sizeof reply, MSG_WAITALL)) != sizeof reply)
        return err_set(e, "the process that was to store it is gone");
    if (reply.result < 0)
        *e = reply.error;
    else
        runs_link_body(body, &reply.previous);
    return reply.result;
}

int scribe_write(struct scribe *scribe, json_t *body, const struct buf logs[RUNS_STREAMS], struct err *e) {
    struct run_link previous;
    return scribe->channel >= 0 ? ask(scribe->channel, body, logs, e)
                                : store(scribe, body, logs, &previous, e);
}

void scribe_done(struct scribe *scribe) {
    fd_drop(&scribe->home_fd);
    fd_drop(&scribe->channel);
    if (scribe->pid > 0)
        TEMP_FAILURE_RETRY(waitpid(scribe->pid, NULL, 0));
    scribe->pid = 0;
}
