/* Uses a bounded amount of a resource. */
#include "probe.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MIB = 1 << 20, CHILDREN = 8 };

static bool map(size_t bytes, int flags) {
    return mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_ANONYMOUS | flags, -1, 0) != MAP_FAILED;
}

static bool fill(int fd, size_t bytes) {
    static char block[MIB / 16];
    for (size_t done = 0; done < bytes; done += sizeof block)
        if (fd < 0 || write(fd, block, sizeof block) < 0)
            return false;
    return true;
}

static bool anonymous(size_t bytes) {
    return map(bytes, MAP_PRIVATE | MAP_POPULATE);
}

static bool shared(size_t bytes) {
    return map(bytes, MAP_SHARED | MAP_POPULATE);
}

static bool reserved(size_t bytes) {
    return map(bytes, MAP_PRIVATE | MAP_NORESERVE);
}

static bool in_tmp(size_t bytes) {
    return fill(open("/tmp/held", O_CREAT | O_WRONLY | O_CLOEXEC, 0600), bytes);
}

static bool in_shm(size_t bytes) {
    return fill(open("/dev/shm/held", O_CREAT | O_WRONLY | O_CLOEXEC, 0600), bytes);
}

static bool in_memfd(size_t bytes) {
    return fill(memfd_create("held", MFD_CLOEXEC), bytes);
}

/* Detached, so that no process shows it. The segments go with the sandbox's IPC namespace. */
static bool in_segments(size_t bytes) {
    for (size_t done = 0; done < bytes; done += MIB) {
        void *segment = shmat(shmget(IPC_PRIVATE, MIB, 0600), NULL, 0);
        if ((long)segment == -1 || shmdt(memset(segment, 1, MIB)) < 0)
            return false;
    }
    return true;
}

static bool in_children(size_t bytes) {
    for (int i = 0; i < CHILDREN; i++) {
        pid_t child = fork();
        if (child == 0)
            _exit(anonymous(bytes / CHILDREN) ? raise(SIGSTOP) : 1);
        if (child < 0 || waitpid(child, NULL, WUNTRACED) < 0)
            return false;
    }
    return true;
}

static bool forked(size_t bytes) {
    return anonymous(bytes) && in_children((size_t)CHILDREN * 4096);
}

static int linger(__attribute__((unused)) void *context) {
    return usleep(100000);
}

/* As in posix_spawn(), a child borrows the memory for a while. */
static bool lent(size_t bytes) {
    static alignas(16) char stack[MIB / 16];
    return anonymous(bytes) &&
           clone(linger, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL) > 0;
}

int probe_hold(char **args) {
    static const struct {
        const char *name;
        bool (*take)(size_t bytes);
    } kinds[] = {
        { "anonymous", anonymous }, { "shared", shared },        { "reserved", reserved },
        { "tmp", in_tmp },          { "shm", in_shm },           { "memfd", in_memfd },
        { "sysv", in_segments },    { "children", in_children }, { "forked", forked },
        { "lent", lent },
    };
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        if (strcmp(args[0], kinds[i].name) != 0)
            continue;
        bool taken = kinds[i].take(strtoul(args[1], NULL, 10) * MIB);
        probe_report(taken ? usleep((useconds_t)strtoul(args[2], NULL, 10) * 1000) : -1);
        return !taken;
    }
    return 2;
}

static void *idle(__attribute__((unused)) void *context) {
    sleep(60);
    return NULL;
}

static bool take_one(const char *kind) {
    pthread_t thread;
    if (strcmp(kind, "files") == 0)
        return open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0;
    if (strcmp(kind, "threads") == 0)
        return (errno = pthread_create(&thread, NULL, idle, NULL)) == 0;
    pid_t child = fork();
    if (child == 0)
        _exit(idle(NULL) != NULL);
    return child > 0;
}

/* Prints how many it got, and why no more. */
int probe_count(char **args) {
    long wanted = strtol(args[1], NULL, 10);
    long got = 0;
    while (got < wanted && take_one(args[0]))
        got++;
    printf("%ld %s\n", got, got < wanted ? strerrorname_np(errno) : "ok");
    return 0;
}
