#include "learn/strace_tasks.h"

/* A log without close() would otherwise grow a table for ever. A forgotten descriptor is reported if used. */
enum { DESCRIPTOR_LIMIT = 4096 };

struct task *task_find(struct task *list, long pid) {
    while (list && list->pid != pid)
        list = list->next;
    return list;
}

struct task *task_add(struct task **list, long pid) {
    while (*list)
        list = &(*list)->next;
    *list = mem_alloc(1, sizeof **list);
    (*list)->pid = pid;
    return *list;
}

void task_remove(struct task **list, struct task *task) {
    while (*list != task)
        list = &(*list)->next;
    *list = task->next;
    if (task->folder && --task->folder->users == 0) {
        free(task->folder->path);
        free(task->folder);
    }
    if (task->descriptors && --task->descriptors->users == 0) {
        for (size_t i = 0; i < task->descriptors->count; i++)
            free(task->descriptors->items[i].path);
        free(task->descriptors->items);
        free(task->descriptors);
    }
    buf_done(&task->unfinished);
    buf_done(&task->held);
    free(task);
}

static struct descriptor copy_of(const struct descriptor *what, long number) {
    struct descriptor copy = *what;
    copy.number = number;
    copy.path = what->path ? mem_strdup(what->path) : NULL;
    return copy;
}

static void append(struct task_descriptors *table, struct descriptor taken) {
    table->items = mem_resize(table->items, table->count + 1, sizeof taken);
    table->items[table->count++] = taken;
}

void task_inherit(struct task *task, const struct task *parent, bool shares_folder, bool shares_descriptors) {
    task->folder = parent && shares_folder ? parent->folder : mem_alloc(1, sizeof *task->folder);
    task->descriptors =
        parent && shares_descriptors ? parent->descriptors : mem_alloc(1, sizeof *task->descriptors);
    task->folder->users++;
    task->descriptors->users++;
    if (parent && !shares_folder)
        task_set_folder(task, parent->folder->path);
    for (size_t i = 0; parent && !shares_descriptors && i < parent->descriptors->count; i++)
        append(task->descriptors,
               copy_of(&parent->descriptors->items[i], parent->descriptors->items[i].number));
}

void task_set_folder(struct task *task, const char *path) {
    char *copy = path ? mem_strdup(path) : NULL;
    free(task->folder->path);
    task->folder->path = copy;
}

struct descriptor *task_descriptor(const struct task *task, long number) {
    for (size_t i = task->descriptors->count; i-- > 0;)
        if (task->descriptors->items[i].number == number)
            return &task->descriptors->items[i];
    return NULL;
}

void task_set_descriptor(struct task *task, long number, const struct descriptor *what) {
    struct task_descriptors *table = task->descriptors;
    struct descriptor *old = task_descriptor(task, number);
    if (!old && what && table->count == DESCRIPTOR_LIMIT)
        old = &table->items[table->count - 1];
    const struct descriptor copy = what ? copy_of(what, number) : (struct descriptor){ 0 };
    if (old) {
        free(old->path);
        *old = table->items[--table->count];
    }
    if (what)
        append(table, copy);
}
