/* The calls in a log that name files, change folder or copy descriptors. */
#include <fcntl.h>
#include <limits.h>
#include <sys/syscall.h>

#include "base/path.h"
#include "base/text.h"
#include "learn/strace_calls.h"

void strace_warn(struct strace_log *log, const char *format, ...) {
    if (++log->warnings > STRACE_WARNINGS_SHOWN)
        return;
    AUTO_BUF struct buf text = { 0 };
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    struct arena *a = log->observations->arena;
    VEC_PUSH(a, &log->observations->notes,
             arena_printf(a, "line %zu of the log: %s", log->line, buf_text(&text)));
}

static bool means_cwd(const char *folder) {
    return !*folder || text_after(folder, "AT_FDCWD") || text_after(folder, "-100");
}

static const char *folder_of(const struct strace_event *v, const char *folder) {
    const char *shown = strace_annotation(v->scratch, folder);
    if (shown && shown[0] == '/') {
        if (means_cwd(folder))
            task_set_folder(v->task, shown);
        return shown;
    }
    if (means_cwd(folder))
        return v->task->folder->path;
    const struct descriptor *known = task_descriptor(v->task, strtol(folder, NULL, 10));
    return known ? known->path : NULL;
}

const char *strace_locate(const struct strace_event *v, const char *folder,
                          const struct strace_string *path) {
    struct strace_log *log = v->log;
    if (path->is_cut) {
        strace_warn(log, "left out the cut path '%.200s...'; record with strace -s 4096", path->bytes);
        return NULL;
    }
    const char *base = folder_of(v, folder);
    if (path->bytes[0] == '/' && path->len < PATH_MAX)
        return path->bytes;
    if (!base || strlen(base) + path->len >= PATH_MAX) {
        strace_warn(log, "left out '%.200s', %s", path->bytes,
                    base ? "which is too long for a path"
                         : "whose folder is not known; record with strace -y");
        return NULL;
    }
    if (log->start_is_assumed && path_within(base, log->start)) {
        log->start_is_assumed = false;
        log->observations->cwd = log->start;
        strace_warn(log,
                    "'%.200s' is relative, and the log does not say where the run started; assuming '%s' "
                    "(strace -y records it)",
                    path->bytes, log->start);
    }
    return path_join(v->scratch, base, path->bytes);
}

static int open_flags(const char *text) {
    static const struct {
        const char *name;
        int bits;
    } names[] = { { "O_WRONLY", O_WRONLY },
                  { "O_RDWR", O_RDWR },
                  { "O_CREAT", O_CREAT },
                  { "O_PATH", O_PATH },
                  { "O_TMPFILE", O_TMPFILE } };
    int flags = (int)strtol(text, NULL, 0); /* with -X raw */
    for (size_t i = 0; i < COUNT(names); i++)
        flags |= strstr(text, names[i].name) ? names[i].bits : 0;
    return flags;
}

static void learn_open(const struct strace_event *v, const char *path, int flags) {
    struct observations *f = v->log->observations;
    bool is_unnamed = (flags & O_TMPFILE) == O_TMPFILE;
    if (is_unnamed)
        path = path_join(v->scratch, path, "tmpXXXXXX");
    char *normal = path_resolve(v->scratch, "/", path);
    bool is_device = path_within(normal, "/dev") && !path_within(normal, "/dev/shm");
    if (is_unnamed || ((flags & O_CREAT) && !is_device && !observations_find_file(f, normal)))
        observations_add_file(f, path, USE_CREATE);
    observations_add_file(f, path, file_use_of_open(flags));
    task_set_descriptor(v->task, v->result, &(struct descriptor){ .path = arena_strdup(v->scratch, path) });
}

/* Half of an argument is worse than none. */
static void learn_arguments(const struct strace_event *v, const char *list) {
    struct observations *f = v->log->observations;
    string_vec items = { 0 };
    bool is_whole = *list == '[' && strace_split_list(v->scratch, list, &items);
    for (size_t i = 1; is_whole && i < items.len; i++) {
        struct strace_string word;
        is_whole = strace_unquote(v->scratch, items.items[i], &word) && !word.is_cut;
        if (is_whole)
            VEC_PUSH(f->arena, &f->args, arena_strdup(f->arena, word.bytes));
    }
    if (is_whole)
        return;
    f->args.len = 0;
    strace_warn(v->log, "left out the command's arguments, which are cut; record with strace -s 4096");
}

static const char *path_of(const struct strace_event *v, const struct file_operand *operand) {
    const char *text = strace_argument(&v->call, operand->path);
    struct strace_string path;
    if (!strace_unquote(v->scratch, text, &path)) {
        if (!text_equal(text, "NULL"))
            strace_warn(v->log, "skipped a call of %s that shows no path", v->call.name);
        return NULL;
    }
    /* With an empty path, the call is about a file that is open already. */
    if (path.len == 0 && !path.is_cut && operand->use != USE_EXECUTE)
        return NULL;
    return strace_locate(v, strace_argument(&v->call, operand->folder), &path);
}

static void learn_operand(const struct strace_event *v, const struct file_call *shape,
                          const struct file_operand *operand) {
    struct observations *f = v->log->observations;
    const char *path = path_of(v, operand);
    bool is_creat = text_equal(v->call.name, "creat");
    if (v->number == SYS_chdir)
        task_set_folder(v->task, path ? path_resolve(v->scratch, "/", path) : NULL);
    if (shape->open_flags || is_creat) {
        task_set_descriptor(v->task, v->result, NULL);
        if (path)
            learn_open(v, path,
                       is_creat ? O_CREAT | O_WRONLY
                                : open_flags(strace_argument(&v->call, shape->open_flags)));
    } else if (path) {
        if (operand->use == USE_EXECUTE && !f->command)
            learn_arguments(v, strace_argument(&v->call, operand->path + 1U));
        f->forks |= operand->use == USE_EXECUTE && v->task->is_orphan;
        observations_add_file(f, path, operand->use);
    }
}

void strace_learn_files(const struct strace_event *v) {
    const char *first = strace_argument(&v->call, 1);
    long fd = strtol(first, NULL, 10);
    struct strace_string text;
    /* The flags of openat2 are within its third argument, which reads the same. */
    const struct file_call *shape = file_call_of(v->number == SYS_openat2 ? SYS_openat : v->number);
    for (size_t i = 0; shape && i < COUNT(shape->operands) && shape->operands[i].use; i++)
        learn_operand(v, shape, &shape->operands[i]);
    v->log->has_moved |= v->number == SYS_chdir || v->number == SYS_fchdir;
    if (v->number == SYS_fchdir)
        task_set_folder(v->task, folder_of(v, first));
    else if (v->number == SYS_getcwd && strace_unquote(v->scratch, first, &text) && !text.is_cut &&
             text.bytes[0] == '/')
        task_set_folder(v->task, text.bytes);
    else if (v->number == SYS_close)
        task_set_descriptor(v->task, fd, NULL);
    else if (text_after(v->call.name, "dup") ||
             (v->number == SYS_fcntl && strstr(strace_argument(&v->call, 2), "F_DUPFD")))
        task_set_descriptor(v->task, v->result, task_descriptor(v->task, fd));
}
