/* Turns the lines of a log into whole calls, each with the thread that made it. A child's first calls may
 * come before the call that made it has returned; they are held until it does. */
#include "learn/strace.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "learn/strace_calls.h"

enum {
    LINE_LIMIT = 4 * MIB,
    WAITING_LIMIT = 64 * MIB,
    TASK_LIMIT = 8192,
    NESTING_LIMIT = 64,
    CHUNK = 64 * KIB
};

struct named_call {
    const char *name;
    int number;
};

struct reader {
    struct strace_log log;
    struct task *tasks;
    struct named_call names[SYSCALL_LIMIT]; /* sorted */
    size_t name_count, call_count, nesting;
    struct buf interrupted; /* the start of a line that a message of strace's own broke into */
    bool has_begun, in_summary;
};

static int by_name(const void *left, const void *right) {
    return strcmp(((const struct named_call *)left)->name, ((const struct named_call *)right)->name);
}

static int number_of(const struct reader *r, const char *name) {
    const struct named_call *found =
        bsearch(&(struct named_call){ name, 0 }, r->names, r->name_count, sizeof *found, by_name);
    return found ? found->number : -1;
}

static bool is_fork(const char *text) {
    return text_after(text, "clone") || text_after(text, "fork(") || text_after(text, "vfork(");
}

static bool awaits_child(const struct reader *r) {
    for (const struct task *task = r->tasks; task; task = task->next)
        if (is_fork(buf_text(&task->unfinished)))
            return true;
    return false;
}

static void interpret(struct reader *r, struct task *task, const char *text);

/* May remove the task. */
static void release(struct reader *r, struct task *task) {
    AUTO_BUF struct buf held = task->held;
    size_t line = r->log.line;
    task->held = (struct buf){ 0 };
    r->nesting++;
    for (size_t at = 0; at < held.len; at += strlen(held.data + at) + 1) {
        char *text = NULL;
        r->log.line = strtoul(held.data + at, &text, 10);
        interpret(r, task, text + 1);
        if (text[1] == '+')
            break;
    }
    r->nesting--;
    r->log.line = line;
}

/* Sets up a task whose parent the log does not show. If no process has changed folder yet, the task must be
 * in the folder where the run started. */
static void adopt_orphan(struct reader *r, struct task *task) {
    task_inherit(task, NULL, false, false);
    task_set_folder(task, r->log.has_moved ? NULL : r->log.start);
    task->is_orphan = r->has_begun;
    r->has_begun = true;
}

static void release_orphans(struct reader *r) {
    for (struct task *task = r->tasks; task;) {
        if (task->folder || !task->held.len) {
            task = task->next;
            continue;
        }
        adopt_orphan(r, task);
        release(r, task);
        task = r->tasks;
    }
}

static void learn_fork(struct reader *r, const struct strace_event *v, const char *text) {
    r->log.observations->forks |= !strstr(text, "CLONE_THREAD");
    if (v->result <= 0 || r->nesting >= NESTING_LIMIT)
        return;
    struct task *child = task_find(r->tasks, v->result);
    if (!child)
        child = task_add(&r->tasks, v->result);
    if (child->folder)
        return;
    task_inherit(child, v->task, strstr(text, "CLONE_FS") != NULL, strstr(text, "CLONE_FILES") != NULL);
    release(r, child);
}

/* `text` is a whole call, or the line that ends the task. */
static void interpret(struct reader *r, struct task *task, const char *text) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct strace_event v = { .scratch = &scratch, .log = &r->log, .task = task };
    if (*text == '+') {
        task_remove(&r->tasks, task);
        return;
    }
    if (!strace_split_call(&scratch, text, &v.call)) {
        strace_warn(&r->log, "skipped a call that is cut short or garbled: %.60s", text);
        return;
    }
    r->call_count++;
    v.result = strtol(v.call.result, NULL, 0);
    v.number = number_of(r, v.call.name);
    bool is_under_way = text_equal(v.call.name, "connect") && strstr(v.call.result, "EINPROGRESS");
    if (v.call.result[0] == '?' || (v.result < 0 && !is_under_way))
        return;
    if (v.number < 0) {
        strace_warn(&r->log, "skipped '%.60s', which is not a system call of this machine", v.call.name);
        return;
    }
    observations_add_call(r->log.observations, v.number);
    strace_learn_files(&v);
    strace_learn_sockets(&v);
    if (is_fork(text))
        learn_fork(r, &v, text);
}

static void submit(struct reader *r, struct task *task, const char *text) {
    if (!task->folder && (task->held.len || awaits_child(r))) {
        buf_printf(&task->held, "%zu %s%c", r->log.line, text, '\0');
    } else {
        if (!task->folder)
            adopt_orphan(r, task);
        interpret(r, task, text);
    }
    if (!awaits_child(r))
        release_orphans(r);
}

/* On stderr, strace names a process only while there are several. */
static struct task *task_of(struct reader *r, long pid, bool resumes) {
    struct task *task = pid ? task_find(r->tasks, pid) : r->tasks;
    struct task *nameless = task ? NULL : task_find(r->tasks, 0);
    if (nameless && (nameless->unfinished.len ? resumes : !awaits_child(r))) {
        nameless->pid = pid;
        return nameless;
    }
    return task ? task : task_add(&r->tasks, pid);
}

/* A thread that executes a program takes the number of its process. */
static void supersede(struct reader *r, struct task *leader, long pid) {
    struct task *thread = task_find(r->tasks, pid);
    if (!thread || thread == leader)
        return;
    thread->pid = leader->pid;
    task_remove(&r->tasks, leader);
}

static void take_call(struct reader *r, struct task *task, const char *text) {
    const char *mark = strrchr(text, '<');
    bool pauses = mark && text_ends_with(mark, " ...>");
    buf_truncate(&task->unfinished, 0);
    if (pauses)
        buf_add(&task->unfinished, text, (size_t)(mark - text) - (mark > text && mark[-1] == ' '));
    else
        submit(r, task, text);
}

static void resume_call(struct reader *r, struct task *task, const char *name) {
    const char *rest = strace_after(name, " resumed>");
    size_t len = strace_name_length(buf_text(&task->unfinished));
    if (!rest || !len || strncmp(name, task->unfinished.data, len) != 0 || name[len] != ' ') {
        strace_warn(&r->log, "skipped the end of a call whose start is missing");
        return;
    }
    buf_puts(&task->unfinished, rest);
    AUTO_FREE char *whole = buf_take(&task->unfinished);
    take_call(r, task, whole);
}

static bool is_commentary(struct reader *r, const char *text) {
    r->in_summary |= text_after(text, "% time") != NULL;
    r->log.observations->forks |= text_after(text, "--- SIGCHLD") != NULL;
    return !*text || (text_after(text, "--- ") && text_ends_with(text, " ---")) ||
           text_after(text, "strace: ") || text_after(text, "> ") || text_after(text, "| ") ||
           text_after(text, "[ Process PID=") || (r->in_summary && !strchr(text, '('));
}

static void take_record(struct reader *r, const char *line) {
    long pid = 0;
    const char *text = strace_skip_prefix(line, &pid);
    const char *resumed = text_after(text, "<... ");
    const char *successor = text_after(text, "+++ superseded by execve in pid ");
    if (resumed)
        resume_call(r, task_of(r, pid, true), resumed);
    else if (successor)
        supersede(r, task_of(r, pid, false), strtol(successor, NULL, 10));
    else if (strace_name_length(text) || (text_after(text, "+++ ") && text_ends_with(text, " +++")))
        take_call(r, task_of(r, pid, false), text);
    else if (!is_commentary(r, text))
        strace_warn(&r->log, "skipped a line that is not strace's: %.60s", line);
}

/* The reader's state for a log grows only with living threads and their unfinished calls, so those are what
 * is limited. */
static int check_load(const struct reader *r, struct err *e) {
    size_t count = 0;
    size_t bytes = r->interrupted.len;
    for (const struct task *task = r->tasks; task; task = task->next, count++)
        bytes += task->held.len + task->unfinished.len;
    if (count <= TASK_LIMIT && bytes <= WAITING_LIMIT)
        return 0;
    err_fill(e, 0, "more than %d threads, or %d MiB of calls, are unfinished", TASK_LIMIT,
             (int)(WAITING_LIMIT / MIB));
    return err_hint(e, "record with strace -f -o FILE, and without -qq, which hides the end of each process");
}

static int take_line(struct reader *r, const char *line, struct err *e) {
    const char *message = text_ends_with(line, " attached") ? strstr(line, "strace: Process ") : NULL;
    if (message) {
        long pid = strtol(message + strlen("strace: Process "), NULL, 10);
        buf_add(&r->interrupted, line, (size_t)(message - line));
        if (!task_find(r->tasks, pid))
            task_add(&r->tasks, pid);
    } else if (r->interrupted.len) {
        buf_puts(&r->interrupted, line);
        take_record(r, r->interrupted.data);
        buf_truncate(&r->interrupted, 0);
    } else {
        take_record(r, line);
    }
    return check_load(r, e);
}

/* Looks for the working directory, in -y's notes or a getcwd, until some process leaves it. */
static int find_start(struct reader *r, const char *line, __attribute__((unused)) struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    long pid = 0;
    const char *text = strace_skip_prefix(line, &pid);
    const char *folder = strace_after(text, "(AT_FDCWD");
    const char *start = folder && *folder == '<' ? strace_annotation(&a, folder) : NULL;
    struct strace_string cwd;
    if (strace_unquote(&a, text_after(text, "getcwd("), &cwd) && !cwd.is_cut)
        start = cwd.bytes;
    if (start && start[0] == '/')
        r->log.start = path_resolve(r->log.observations->arena, "/", start);
    return r->log.start || text_after(text, "chdir(") || text_after(text, "fchdir(");
}

static int check_text(const struct buf *line, bool is_first, struct err *e) {
    const char *text = buf_text(line);
    if (line->len - text_ends_with(text, "\n") > LINE_LIMIT) {
        err_fill(e, 0, "it is longer than the limit of %d MiB", (int)(LINE_LIMIT / MIB));
        return err_hint(e, "record with strace -s 4096");
    }
    if (strlen(text) == line->len)
        return 0;
    bool is_wide = text_after(text, "\xff\xfe") || text_after(text, "\xfe\xff") ||
                   (line->len > 3 && !text[0] != !text[1] && !text[2] != !text[3]);
    if (is_first && is_wide) {
        err_fill(e, 0, "the log is in UTF-16 or UTF-32");
        return err_hint(e, "convert it to UTF-8, as with 'iconv -f UTF-16 -t UTF-8'");
    }
    err_fill(e, 0, "it has a NUL byte, so this is not strace's text");
    return err_hint(e, "if the log is compressed, unpack it first");
}

/* Returns 1 to stop early. */
typedef int line_handler(struct reader *r, const char *line, struct err *e);

static int end_line(struct reader *r, struct buf *line, line_handler *handle, struct err *e) {
    if (check_text(line, ++r->log.line == 1, e) < 0)
        return err_wrap(e, "line %zu", r->log.line);
    while (line->len && strchr(" \t\r\n", line->data[line->len - 1]))
        buf_truncate(line, line->len - 1);
    const char *unmarked = text_after(buf_text(line), "\xef\xbb\xbf");
    int status = handle(r, unmarked ? unmarked : buf_text(line), e);
    buf_truncate(line, 0);
    return status < 0 ? err_wrap(e, "line %zu", r->log.line) : status;
}

static int read_lines(struct reader *r, int fd, line_handler *handle, struct err *e) {
    AUTO_FREE char *chunk = mem_alloc(CHUNK, 1);
    AUTO_BUF struct buf line = { 0 };
    r->log.line = 0;
    for (off_t offset = 0;;) {
        ssize_t len = TEMP_FAILURE_RETRY(pread(fd, chunk, CHUNK, offset));
        if (len < 0)
            return err_sys(e, "cannot read");
        if (len == 0)
            return line.len ? end_line(r, &line, handle, e) : 0;
        offset += len;
        for (const char *at = chunk, *next; at < chunk + len; at = next) {
            const char *newline = memchr(at, '\n', (size_t)(chunk + len - at));
            next = newline ? newline + 1 : chunk + len;
            buf_add(&line, at, (size_t)(next - at));
            int status = newline || line.len > LINE_LIMIT ? end_line(r, &line, handle, e) : 0;
            if (status != 0)
                return status;
        }
    }
}

static int conclude(struct reader *r, struct err *e) {
    struct observations *o = r->log.observations;
    if (r->interrupted.len)
        take_record(r, r->interrupted.data);
    release_orphans(r);
    if (r->log.warnings > STRACE_WARNINGS_SHOWN) {
        const char *more = arena_printf(o->arena, "%zu more warnings about the log are not shown",
                                        r->log.warnings - STRACE_WARNINGS_SHOWN);
        VEC_PUSH(o->arena, &o->notes, more);
    }
    if (o->command)
        return 0;
    VEC_FOR (note, &o->notes)
        err_say("note: %s", *note);
    if (r->call_count)
        err_fill(e, 0, "no execve succeeds in it, so the command is unknown");
    else
        err_fill(e, 0, r->in_summary ? "it has only the summary of strace -c" : "it shows no system calls");
    return err_hint(e, "record the run from its start: strace -f -y -s 4096 -o LOG CMD");
}

static int read_log(struct reader *r, int fd, struct err *e) {
    struct observations *o = r->log.observations;
    if (read_lines(r, fd, find_start, e) < 0)
        return -1;
    AUTO_FREE char *here = getcwd(NULL, 0);
    if (r->log.start) {
        o->cwd = r->log.start;
    } else if (here) {
        r->log.start = arena_strdup(o->arena, here);
        r->log.start_is_assumed = true;
    }
    return read_lines(r, fd, take_line, e) < 0 ? -1 : conclude(r, e);
}

int strace_read(struct observations *o, const char *path, struct err *e) {
    struct reader r = { .log = { .observations = o } };
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, 0, e);
    if (fd < 0)
        return -1;
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        if (syscall_name(number))
            r.names[r.name_count++] = (struct named_call){ syscall_name(number), number };
    qsort(r.names, r.name_count, sizeof *r.names, by_name);
    int status = read_log(&r, fd, e);
    while (r.tasks)
        task_remove(&r.tasks, r.tasks);
    buf_done(&r.interrupted);
    return status < 0 ? err_wrap(e, "%s", path) : 0;
}
