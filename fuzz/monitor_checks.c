/* What must hold whatever the workers ask for. The rules are written out again here, so that a fault in
 * judging them cannot hide itself. The stand-ins check what the monitor was about to do, and do not do it. */
#include "monitor_target.h"

#include <signal.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/getent.h"
#include "base/path.h"
#include "base/spawn.h"
#include "base/text.h"
#include "grants/sharing.h"
#include "grants/spawner.h"
#include "record/receipt_body.h"

static const char canary[8] = "\xc9\xa1\xfe\x83\xd7\x95\xeb\xb3";

static void fill(char *bytes, size_t len) {
    memcpy(bytes, canary, sizeof canary);
    for (size_t done = sizeof canary; done < len; done *= 2)
        memcpy(bytes + done, bytes, done);
    __asm__ volatile("" : : "r"(bytes) : "memory"); /* or the compiler would drop the stores */
}

__attribute__((noinline, no_sanitize("address"))) void canary_plant(void) {
    char stack[128 * 1024];
    fill(stack, sizeof stack);
    for (size_t len = 64; len <= 4096; len *= 4) {
        AUTO_FREE char *block = mem_alloc(len, 1);
        fill(block, len);
    }
}

bool canary_is_in(const void *bytes, size_t len) {
    return memmem(bytes, len, canary, sizeof canary) != NULL;
}

static bool is_on_writable_mount(int fd) {
    struct statvfs mount;
    REQUIRE(fstatvfs(fd, &mount) == 0);
    return !(mount.f_flag & ST_RDONLY);
}

static bool is_same_file(int one, int other) {
    struct stat a;
    struct stat b;
    return fstat(one, &a) == 0 && fstat(other, &b) == 0 && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static void check_copy(const struct request *request, int original, int copy) {
    bool keeps_writing = request->kind == REQUEST_PACK || request->kind == REQUEST_UNPACK;
    int flags = fcntl(original, F_GETFL);
    REQUIRE(is_same_file(original, copy));
    REQUIRE(request->kind == REQUEST_UNPACK || (!(flags & O_PATH) && (flags & O_ACCMODE) != O_WRONLY));
    REQUIRE((fcntl(copy, F_GETFL) & O_ACCMODE) == O_RDONLY);
    REQUIRE(!is_on_writable_mount(copy) || (keeps_writing && is_on_writable_mount(original)));
    static const char *const denied[] = { "secret", "closed/secret", "data/closed/secret" };
    for (size_t i = 0; i < COUNT(denied); i++)
        REQUIRE(faccessat(copy, denied[i], F_OK, AT_SYMLINK_NOFOLLOW) < 0);
}

void check_reply(const struct request *request, int fd, const struct reply *reply, int given) {
    uint32_t kind = request->kind;
    REQUIRE(kind != REQUEST_LOOK_UP);
    if (kind == REQUEST_READ_ONLY_FILE || kind == REQUEST_PACK) {
        check_copy(request, fd, given);
    } else if (kind == REQUEST_READ_ONLY_FOLDER || kind == REQUEST_UNPACK) {
        AUTO_FD int folder = fd_open(world.sandbox.root, reply->text, O_PATH, 0, RESOLVE_IN_ROOT);
        check_copy(request, fd, folder);
    } else if (kind == REQUEST_STAND_IN) {
        REQUIRE(socket_namespace(given) == world.sandbox.network_cookie);
    } else if (kind == REQUEST_INSPECT) {
        REQUIRE(request->inspect.tid == world.program);
    } else if (kind == REQUEST_SPAWN) {
        REQUIRE(text_equal(request->word, "child"));
    } else if (kind == REQUEST_PICK) {
        REQUIRE(!request->pick.is_folder);
    }
    REQUIRE(given < 0 || kind == REQUEST_READ_ONLY_FILE || kind == REQUEST_PACK || kind == REQUEST_STAND_IN ||
            kind == REQUEST_INSPECT || kind == REQUEST_SPAWN || kind == REQUEST_FETCH);
}

static bool is_allowed(const struct socket_address *to) {
    uint16_t port = ntohs(to->v4.sin_port);
    if (to->any.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&to->v6.sin6_addr) && port == PORT_PEER;
    return to->v4.sin_addr.s_addr == htonl(INADDR_LOOPBACK) && port >= PORT_PEER && port <= PORT_PEER + 9 &&
           port != PORT_DENIED;
}

void check_host_sockets(void) {
    for (int fd = STDERR_FILENO + 1; fd < HARNESS_MAX_FD; fd++) {
        struct socket_address to = { .len = sizeof to.storage };
        if (getpeername(fd, &to.any, &to.len) == 0 &&
            socket_option(fd, SOL_SOCKET, SO_PROTOCOL) == IPPROTO_UDP)
            REQUIRE(is_allowed(&to));
    }
    REQUIRE(!harness_is_readable(world.denied, 0));
}

/* No text of a worker's may cost the run its receipt. */
void check_receipt(const struct events *events) {
    AUTO_JSON json_t *body = receipt_body_make(&world.manifest, NULL, events, &(struct outcome){ 0 }, 0);
    AUTO_FREE char *text = json_dumps(body, JSON_COMPACT | JSON_ENSURE_ASCII);
    size_t listed = 0;
    VEC_FOR (event, &events->list)
        listed += event->kind != EVENT_NOTE;
    REQUIRE(text && (listed > 8 || json_array_size(json_object_get(body, "events")) == listed));
}

STAND_IN(getent_start);
/* NOLINTNEXTLINE(readability-non-const-parameter): the type is that of the real one */
int stand_in_getent_start(UNUSED const char *database, UNUSED const char *key, UNUSED pid_t *pid,
                          UNUSED struct err *e) {
    fuzz_fail(__FILE__, __LINE__, "no name is looked up");
}

/* The program must outlive the input. */
STAND_IN(sandbox_relay_signal);
int stand_in_sandbox_relay_signal(UNUSED const struct sandbox *sandbox, int signal) {
    REQUIRE(signal > 0 && signal <= SIGRTMAX);
    return 0;
}

/* The real one would run this very program as a supervisor. */
STAND_IN(spawn_process);
pid_t stand_in_spawn_process(const struct spawn *how, struct err *e) {
    REQUIRE(text_equal(how->argv[0], SPAWNER_SUPERVISOR) && !how->argv[1]);
    return real_spawn_process(
        &(struct spawn){ "/bin/true", (const char *[]){ "true", NULL }, .envp = (const char *[]){ NULL } },
        e);
}

/* The real one needs FUSE and an installed recipient. By now the monitor has made its decision. */
STAND_IN(sharing_offer);
int stand_in_sharing_offer(UNUSED struct grants *grants, struct arena *a, const struct name *with,
                           struct share *share, UNUSED struct err *e) {
    const char *real = host_find(a, share->path).real;
    REQUIRE(text_equal(with->text, "friend") && real && text_equal(real, share->path));
    bool is_open = path_within(real, path_join(a, world.scratch, "data/open")) != NULL;
    REQUIRE(is_open || !share->is_writable);
    REQUIRE(!path_within(world.scratch, real));
    REQUIRE(is_open || !path_within(real, world.scratch) ||
            path_within(real, path_join(a, world.scratch, "docs")));
    share->id = "0123456789ab";
    return 0;
}

/* The tick would take SIGALRM from libFuzzer, which finds hangs with it. */
STAND_IN(monitor_begin_work);
void stand_in_monitor_begin_work(UNUSED struct monitor *monitor) {
}
