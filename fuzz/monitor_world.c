/* A real sandbox around a sleeping program. Its rules name no host, so nothing is ever looked up. */
#include "monitor_target.h"

#include <sys/ptrace.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/memfile.h"
#include "base/path.h"
#include "base/proc.h"

struct world world = { .sandbox = SANDBOX_NONE };

/* The sandbox's `ambit` command is never run, and need not have been built. */
STAND_IN(host_find_helper);
const char *stand_in_host_find_helper(struct arena *a, UNUSED const char *program, UNUSED struct err *e) {
    return host_find(a, "/bin/true").real;
}

static void remove_scratch(void) {
    struct err e;
    if (dir_remove(AT_FDCWD, world.scratch, &e) < 0)
        err_print(&e);
}

static void make_files(struct arena *a) {
    static const char *const files[] = { "data/open/file", "data/closed/secret", "docs/file", "home/file" };
    static char name[] = "/tmp/ambit-fuzz-XXXXXX";
    struct err e;
    REQUIRE(mkdtemp(name));
    world.scratch = host_find(a, name).real;
    REQUIRE(atexit(remove_scratch) == 0 && setenv("AMBIT_HOME", path_join(a, world.scratch, "home"), 1) == 0);
    for (size_t i = 0; i < COUNT(files); i++) {
        const char *path = path_join(a, world.scratch, files[i]);
        AUTO_FD int folder = dir_ensure(AT_FDCWD, path_parent(a, path), 0700, &e);
        AUTO_FD int file = fd_open(folder, path_name(path), O_WRONLY | O_CREAT, 0600, 0);
        REQUIRE(file >= 0);
    }
    REQUIRE(symlink("../closed", path_join(a, world.scratch, "data/open/link")) == 0);
}

static void describe(struct arena *a, struct manifest *m) {
    const char *const rules[] = {
        "system use runtime",
        arena_printf(a, "file read %s", host_find(a, "/bin/sleep").real),
        arena_printf(a, "file readwrite %s/data/** at=/data", world.scratch),
        arena_printf(a, "!file readwrite %s/data/closed/secret", world.scratch),
        arena_printf(a, "file read %s/docs/** at=/docs", world.scratch),
        "udp connect 127.0.0.1:5000-5009",
        "udp connect [::1]:5000",
        "!udp connect 127.0.0.1:5005",
        "udp listen 127.0.0.1:6000",
        "http GET http://127.0.0.1:8080/**",
        "powerbox pick file",
        "share offer friend",
        "service spawn child",
    };
    struct err e;
    m->entry.cmd.text = host_find(a, "/bin/sleep").real;
    m->entry.cwd = (struct path_target){ ANCHOR_ROOT, "/", false };
    REQUIRE(name_parse("fuzzed", &m->name, &e) == 0);
    for (size_t i = 0; i < COUNT(rules); i++) {
        struct rule rule;
        bool is_deny = *rules[i] == '!';
        REQUIRE(rule_parse(a, rules[i] + is_deny, "/", &rule, &e) == 0);
        VEC_PUSH(a, is_deny ? &m->authority.deny : &m->authority.allow, rule);
    }
}

static void make_plan(struct arena *a) {
    static char *no_variables[] = { NULL };
    struct err e;
    struct plan_request request = {
        .manifest = &world.manifest, .program = "sleep", .environment = no_variables, .callers = ""
    };
    describe(a, &world.manifest);
    VEC_PUSH(a, &request.args, "100000");
    VEC_PUSH(a, &request.protected_paths, path_join(a, world.scratch, "home"));
    if (plan_make(a, &request, &world.plan, &e) < 0)
        fuzz_fail(__FILE__, __LINE__, e.msg);
}

/* Init's only child. */
static pid_t find_program(void) {
    AUTO_ARENA struct arena a = { 0 };
    string_vec names = { 0 };
    struct err e;
    REQUIRE(dir_list(&a, AT_FDCWD, "/proc", &names, &e) == 0);
    VEC_FOR (name, &names) {
        uint64_t parent = 0;
        if (proc_read_field(AT_FDCWD, arena_printf(&a, "/proc/%s/status", *name), "PPid", 10, &parent) &&
            parent == (uint64_t)world.sandbox.init)
            return (pid_t)strtol(*name, NULL, 10);
    }
    fuzz_fail(__FILE__, __LINE__, "the program is running");
}

static int start_program(struct err *e) {
    struct report report = { 0 };
    if (sandbox_start(&world.sandbox, &world.plan, &(struct handover){ 0 }, e) < 0)
        return -1;
    while (report.kind != REPORT_STARTED) {
        sandbox_read_report(&world.sandbox, &report);
        REQUIRE(report.kind != REPORT_ENDED || report.ending == ENDING_FAILURE);
        if (report.kind == REPORT_ENDED)
            return err_set(e, "cannot start a sandbox: %s", report.error.msg);
    }
    world.program = find_program();
    /* As an explainer would, so that the monitor tells this process about it. */
    return ptrace(PTRACE_SEIZE, world.program, 0, 0) < 0 ? err_sys(e, "cannot trace a program") : 0;
}

static void open_fds(void) {
    static const struct {
        const char *path;
        int flags;
    } inside[] = {
        { "/data/open/file", O_RDONLY }, { "/data/open/file", O_RDWR }, { "/data/open/file", O_WRONLY },
        { "/data/open", O_RDONLY },      { "/data/open", O_PATH },      { "/data/closed", O_RDONLY },
        { "/docs/file", O_RDONLY },      { "/docs", O_RDONLY },         { "/", O_RDONLY },
    };
    struct err e;
    int *next = world.fds;
    for (size_t i = 0; i < COUNT(inside); i++)
        *next++ = fd_open(world.sandbox.root, inside[i].path, inside[i].flags, 0, RESOLVE_IN_ROOT);
    *next++ = fd_open(AT_FDCWD, world.scratch, O_RDONLY, 0, 0);
    *next++ = fd_open(AT_FDCWD, "/dev/null", O_RDWR, 0, 0);
    *next++ = memfile_make("aword", sizeof "aword", &e);
    *next++ = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(next == world.fds + WORLD_FDS);
    for (size_t i = 0; i < WORLD_FDS; i++)
        REQUIRE(world.fds[i] >= 0);
}

static int bind_at(uint16_t port) {
    const struct peer where = peer_loopback(FAMILY_IPV4, port);
    int fd = harness_bind(SOCK_DGRAM, &where);
    REQUIRE(fd >= 0);
    return fd;
}

int monitor_target_prepare(struct err *e) {
    if (sandbox_prepare(&world.sandbox, e) < 0)
        return -1;
    make_files(&world.arena);
    make_plan(&world.arena);
    if (start_program(e) < 0)
        return -1;
    open_fds();
    world.peer = bind_at(PORT_PEER);
    world.denied = bind_at(PORT_DENIED);
    world.caller = bind_at(PORT_CALLER);
    return 0;
}
