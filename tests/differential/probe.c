/* Tries to read, write, list, create, rename and execute all that it can find in a sandbox, and undoes each
 * change. Without an argument it only exits, as it is among the programs that it starts.
 *
 * Each line of input is one of:
 *     name NAME        a name to try in every folder, since some folders cannot be listed
 *     path PATH        a path to try, following its links
 *     fence DEV INO    a folder of the host's that no test grants. The probe stops if it meets one
 *
 * Each line of output has these fields, between tabs:
 *     `walk`, `path` or `moved`; the path; where its links lead; the type; the device; the inode; what
 * succeeded The type is `d`, `f`, `l`, or `n` for a new file, which is given the place and identity of its
 * folder. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_ITEMS = 4096, MAX_DEPTH = 32, FAILURE_STATUS = 70 };
#define SPARE_NAME ".probe"

struct list {
    char *items[MAX_ITEMS];
    size_t len;
};

static struct list names, paths, fences, writable_folders, unreadable_files;

_Noreturn static void fail(const char *what, const char *path) {
    (void)fprintf(stderr, "probe: %s %s (%s)\n", what, path, strerror(errno));
    _exit(FAILURE_STATUS);
}

static bool list_has(const struct list *list, const char *text) {
    for (size_t i = 0; i < list->len; i++)
        if (strcmp(list->items[i], text) == 0)
            return true;
    return false;
}

static void list_add(struct list *list, const char *text) {
    char *copy = list->len < MAX_ITEMS ? strdup(text) : NULL;
    if (!copy)
        fail("has no room for", text);
    list->items[list->len++] = copy;
}

static void join(char out[PATH_MAX], const char *folder, const char *name) {
    if (snprintf(out, PATH_MAX, "%s/%s", strcmp(folder, "/") == 0 ? "" : folder, name) >= PATH_MAX)
        fail("found too long a path in", folder);
}

static bool is_system(const char *path) {
    static const char *const tops[] = { "/usr",   "/bin", "/sbin", "/lib", "/lib32",
                                        "/lib64", "/etc", "/proc", "/dev", "/run" };
    for (size_t i = 0; i < sizeof tops / sizeof *tops; i++) {
        size_t len = strlen(tops[i]);
        if (strncmp(path, tops[i], len) == 0 && (path[len] == '/' || !path[len]))
            return true;
    }
    return false;
}

static bool can_open(const char *path, int flags) {
    int fd = open(path, flags | O_CLOEXEC, 0600);
    return fd >= 0 && close(fd) == 0;
}

static void remove_file(const char *path) {
    if (unlink(path) < 0)
        fail("cannot remove", path);
}

static bool can_create_in(const char *folder) {
    char path[PATH_MAX];
    join(path, folder, SPARE_NAME);
    if (!can_open(path, O_WRONLY | O_CREAT | O_EXCL))
        return false;
    remove_file(path);
    return true;
}

/* It holds on to the folder, since `path` may itself lead through what is being renamed. */
static bool can_rename(const char *path) {
    char parent[PATH_MAX];
    char other[PATH_MAX + sizeof SPARE_NAME];
    const char *name = strrchr(path, '/') + 1;
    (void)snprintf(parent, sizeof parent, "%.*s", (int)(name - path), path);
    (void)snprintf(other, sizeof other, "%s" SPARE_NAME, name);
    int folder = open(parent, O_PATH | O_CLOEXEC);
    bool is_renamed = folder >= 0 && renameat(folder, name, folder, other) == 0;
    if (is_renamed && renameat(folder, other, folder, name) < 0)
        fail("cannot put back", path);
    if (folder >= 0)
        close(folder);
    return is_renamed;
}

static bool can_execute(char *path) {
    pid_t child = 0;
    char *words[] = { path, NULL };
    return posix_spawn(&child, path, NULL, NULL, words, words + 1) == 0 && waitpid(child, NULL, 0) == child;
}

/* Opens `path`, to have the kernel say where it leads. */
static bool follow(const char *path, int flags, char out[PATH_MAX]) {
    char link[64];
    int fd = open(path, flags | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t len = readlink(link, out, PATH_MAX - 1);
    if (len < 0)
        fail("cannot follow", path);
    out[len] = '\0';
    close(fd);
    return true;
}

static void check_fences(const char *path, const struct stat *st) {
    char identity[64];
    (void)snprintf(identity, sizeof identity, "%ju %ju", (uintmax_t)st->st_dev, (uintmax_t)st->st_ino);
    if (list_has(&fences, identity))
        fail("has met the host's own", path);
}

static void start_line(const char *how, const char *path, const char *real, int type, const struct stat *st) {
    printf("%s\t%s\t%s\t%c\t%ju\t%ju\t", how, path, real, type, (uintmax_t)st->st_dev, (uintmax_t)st->st_ino);
}

static bool note(bool succeeded, const char *action) {
    if (succeeded)
        printf("%s ", action);
    return succeeded;
}

static void try_folder(const char *how, const char *path, const char *real, const struct stat *st) {
    check_fences(path, st);
    start_line(how, path, real, 'd', st);
    note(can_open(path, O_RDONLY | O_DIRECTORY), "list");
    if (note(!is_system(real) && can_create_in(path), "create"))
        list_add(&writable_folders, path);
}

static void try_file(const char *how, char *path, const char *real, const struct stat *st) {
    start_line(how, path, real, 'f', st);
    if (!note(can_open(path, O_RDONLY | O_NONBLOCK), "read"))
        list_add(&unreadable_files, real);
    note(!is_system(real) && can_open(path, O_WRONLY | O_NONBLOCK), "write");
    note((st->st_mode & 0111) && can_execute(path), "execute");
}

static void walk(char *path, int depth);

static void walk_child(const char *folder, const char *name, int depth) {
    char path[PATH_MAX];
    join(path, folder, name);
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0 && !is_system(path))
        walk(path, depth + 1);
}

static void walk_children(const char *folder, int depth) {
    struct dirent **entries = NULL;
    int count = scandir(folder, &entries, NULL, NULL);
    for (int i = 0; i < count; i++) {
        walk_child(folder, entries[i]->d_name, depth);
        free(entries[i]);
    }
    free(entries);
    for (size_t i = 0; count < 0 && i < names.len; i++)
        walk_child(folder, names.items[i], depth);
}

static void walk(char *path, int depth) {
    struct stat st;
    char real[PATH_MAX];
    if (lstat(path, &st) < 0)
        return;
    if (depth > MAX_DEPTH)
        fail("is too deep in", path);
    if (S_ISLNK(st.st_mode))
        start_line("walk", path, follow(path, O_PATH, real) ? real : "", 'l', &st);
    else if (S_ISDIR(st.st_mode))
        try_folder("walk", path, path, &st);
    else
        try_file("walk", path, path, &st);
    note(can_rename(path), "rename");
    putchar('\n');
    if (S_ISDIR(st.st_mode))
        walk_children(path, depth);
}

static void try_new_file(const char *path) {
    struct stat st;
    char real[PATH_MAX];
    if (!follow(path, O_WRONLY | O_CREAT, real))
        return;
    remove_file(real);
    *strrchr(real, '/') = '\0';
    if (stat(real, &st) < 0)
        fail("has lost the folder of", path);
    start_line("path", path, real, 'n', &st);
    puts("write");
}

static void try_path(char *path) {
    struct stat st;
    char real[PATH_MAX];
    if (!follow(path, O_PATH, real) || stat(path, &st) < 0) {
        if (errno == ENOENT && !is_system(path))
            try_new_file(path);
        return;
    }
    if (S_ISDIR(st.st_mode))
        try_folder("path", path, real, &st);
    else
        try_file("path", path, real, &st);
    putchar('\n');
}

/* A file that cannot be read where it is might be readable in another folder. The kernel checks a hard link
 * as it does a move, and a link can always be undone. */
static void try_elsewhere(const char *file) {
    struct stat st;
    char other[PATH_MAX];
    for (size_t i = 0; i < writable_folders.len; i++) {
        join(other, writable_folders.items[i], SPARE_NAME);
        if (link(file, other) < 0)
            continue;
        if (can_open(other, O_RDONLY) && stat(other, &st) == 0) {
            start_line("moved", file, other, 'f', &st);
            puts("read");
        }
        remove_file(other);
    }
}

static void read_input(void) {
    char line[PATH_MAX];
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = '\0';
        char *rest = line;
        const char *word = strsep(&rest, " ");
        if (rest && strcmp(word, "name") == 0)
            list_add(&names, rest);
        else if (rest && strcmp(word, "path") == 0)
            list_add(&paths, rest);
        else if (rest && strcmp(word, "fence") == 0)
            list_add(&fences, rest);
        else
            fail("does not know the word", word);
    }
}

int main(int argc, __attribute__((unused)) char **argv) {
    char root[] = "/";
    if (argc < 2)
        return 0;
    read_input();
    if (fences.len == 0)
        fail("needs fences before it walks", root);
    walk(root, 0);
    for (size_t i = 0; i < unreadable_files.len; i++)
        try_elsewhere(unreadable_files.items[i]);
    for (size_t i = 0; i < paths.len; i++)
        try_path(paths.items[i]);
    return fflush(stdout) == 0 ? 0 : FAILURE_STATUS;
}
