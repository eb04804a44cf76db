/* Where no cgroup can limit memory, init measures it: the processes' anonymous and swapped pages, and what is
 * in shared memory and the private tmpfs. The closer that is to the limit, the sooner it looks again. */
#include "sandbox/init.h"

#include <linux/kcmp.h>
#include <sys/param.h>
#include <sys/shm.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "base/text.h"

enum { SOONEST_MS = 2, LATEST_MS = 200 };
#define FASTEST_BYTES_PER_MS (8 * MIB)

struct gauge {
    const char *file, *anonymous, *swapped, *shared;
};

static const struct gauge quick = { "status", "RssAnon", "VmSwap", "RssShmem" };

/* Counts once the pages that forked processes share, but walks their page tables to do so. */
static const struct gauge exact = { "smaps_rollup", "Pss_Anon", "SwapPss", "Pss_Shmem" };

static uint64_t field_number(const struct buf *text, const char *field) {
    uint64_t number = 0;
    proc_field(buf_text(text), field, 10, &number);
    return number;
}

static bool read_gauge(struct arena *a, const struct task *task, const struct gauge *gauge, struct buf *out) {
    struct err gone;
    return fd_read_file(task->proc, arena_printf(a, "%s/%s", task->folder, gauge->file), MIB, out, &gone) ==
               0 &&
           proc_field(buf_text(out), gauge->anonymous, 10, &(uint64_t){ 0 });
}

/* A process whose first thread has exited shows its memory only through another. */
static void read_any_gauge(struct arena *a, const struct task *process, const struct gauge *gauge,
                           struct buf *out) {
    task_vec threads = { 0 };
    if (read_gauge(a, process, gauge, out))
        return;
    census_threads_of(process, a, &threads);
    VEC_FOR (thread, &threads)
        if (read_gauge(a, thread, gauge, out))
            return;
}

/* Between vfork() and execve(), a child shows its parent's memory as its own. */
static bool borrows_memory(struct arena *a, const struct task *process) {
    AUTO_BUF struct buf text = { 0 };
    return read_gauge(a, process, &quick, &text) &&
           syscall(SYS_kcmp, (long)process->id, (long)field_number(&text, "PPid"), KCMP_VM, 0L, 0L) == 0;
}

static uint64_t stored_bytes(const struct init *init) {
    struct statfs tmpfs = { 0 };
    struct shm_info segments = { 0 };
    fstatfs(init->bare, &tmpfs);
    shmctl(0, SHM_INFO, (struct shmid_ds *)&segments);
    return (tmpfs.f_blocks - tmpfs.f_bfree) * (uint64_t)tmpfs.f_bsize +
           (tmpfs.f_files - tmpfs.f_ffree) * KIB +
           (segments.shm_rss + segments.shm_swp) * (uint64_t)getpagesize();
}

static uint64_t used_bytes(const struct init *init, const struct gauge *gauge) {
    AUTO_ARENA struct arena a = { 0 };
    task_vec processes = { 0 };
    uint64_t own = 0;
    uint64_t mapped = 0;
    if (!census_processes(init, &a, &processes))
        return UINT64_MAX;
    VEC_FOR (process, &processes) {
        AUTO_BUF struct buf text = { 0 };
        if (gauge == &exact && borrows_memory(&a, process))
            continue;
        read_any_gauge(&a, process, gauge, &text);
        own += (field_number(&text, gauge->anonymous) + field_number(&text, gauge->swapped)) * KIB;
        mapped += field_number(&text, gauge->shared) * KIB;
    }
    return own + MAX(mapped, stored_bytes(init)); /* what is mapped is mostly stored too */
}

int watchdog_check(const struct init *init) {
    uint64_t limit = init->plan->limits->value[RESOURCE_MEMORY];
    uint64_t used = used_bytes(init, &quick);
    /* Twice, since the share of a process that exits during a reading is counted again in those that remain.
     */
    for (int reading = 0; reading < 2 && used > limit; reading++)
        used = used_bytes(init, &exact);
    return used > limit ? -1 : (int)MAX(SOONEST_MS, MIN((limit - used) / FASTEST_BYTES_PER_MS, LATEST_MS));
}
