/* A file's strings are its author's to choose, so a guess never becomes a rule for a folder, a secret, a
 * variable or a host: those stay notes for the reader to act on. */
#include "learn/elf.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/program.h"
#include "base/text.h"
#include "capsule/libpath.h"
#include "learn/elf_image.h"
#include "policy/ambient.h"
#include "policy/ascii.h"
#include "policy/severity.h"

#define NAMES(...) ((const char *const[]){ __VA_ARGS__, NULL })

enum { FILE_LIMIT = GIB, LIBRARY_LIMIT = 512, SEARCH_LIMIT = 100000, GUESSES_OF_A_KIND = 12 };
enum guess { GUESS_GRANTED, GUESS_WITHHELD, GUESS_HOST, GUESS_VARIABLE, GUESS_KINDS };

struct study {
    struct observations *observations;
    struct arena *arena;
    struct program program;
    struct program_links links;
    struct elf_image image;
    struct anchors anchors;
    string_vec system_folders, libraries;
    size_t searches;
    bool executes, connects, reads_variables;
    string_vec guesses[GUESS_KINDS];
};

#define NOTE(s, ...) VEC_PUSH((s)->arena, &(s)->observations->notes, arena_printf((s)->arena, __VA_ARGS__))

static bool contains(const string_vec *texts, const char *text) {
    VEC_FOR (known, texts)
        if (text_equal(*known, text))
            return true;
    return false;
}

/* False for a repeat, and once there are enough. */
static bool admit(struct study *s, enum guess kind, const char *text) {
    string_vec *made = &s->guesses[kind];
    if (made->len > GUESSES_OF_A_KIND || contains(made, text))
        return false;
    VEC_PUSH(s->arena, made, made->len < GUESSES_OF_A_KIND ? arena_strdup(s->arena, text) : "and more");
    return made->len <= GUESSES_OF_A_KIND;
}

static void note_guesses(struct study *s) {
    static const char *const headings[] = {
        [GUESS_GRANTED] = "files named in its strings, granted",
        [GUESS_WITHHELD] = "folders and secrets named in its strings, not granted",
        [GUESS_HOST] = "hosts named in its strings, not granted",
        [GUESS_VARIABLE] = "variables named in its strings, not granted",
    };
    for (size_t kind = 0; kind < GUESS_KINDS; kind++) {
        AUTO_BUF struct buf list = { 0 };
        VEC_FOR (guess, &s->guesses[kind])
            buf_printf(&list, "%s%s", list.len ? ", " : "", *guess);
        if (list.len)
            NOTE(s, "guess: %s: %s", headings[kind], list.data);
    }
}

static void find_libraries(struct study *s, const char *path, const struct program_links *links);

static bool try_library(struct study *s, const char *written, const char *needer) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct err ignored;
    struct program program;
    struct program_links links;
    const char *path = libpath_expand(&scratch, written, path_parent(&scratch, needer));
    AUTO_FD int fd = path[0] == '/' ? fd_open_regular(AT_FDCWD, path, 0, &ignored) : -1;
    if (fd < 0 || program_read(&scratch, fd, &program, &ignored) < 0 || program.kind != PROGRAM_ELF ||
        program_read_links(s->arena, fd, &links, &ignored) < 0)
        return false;
    observations_add_file(s->observations, path, USE_READ);
    find_libraries(s, path_resolve(&scratch, "/", path), &links);
    return true;
}

static bool try_folders(struct study *s, const string_vec *folders, const char *name, const char *needer) {
    VEC_FOR (folder, folders) {
        AUTO_ARENA struct arena scratch = { 0 };
        if (++s->searches > SEARCH_LIMIT)
            return false;
        if (try_library(s, path_join(&scratch, *folder, name), needer))
            return true;
    }
    return false;
}

static void find_libraries(struct study *s, const char *path, const struct program_links *links) {
    const char *inherited = links->rpath ? links->rpath : s->links.rpath;
    const string_vec own = libpath_split(s->arena, links->runpath ? links->runpath : inherited, ":");
    VEC_FOR (name, &links->needed) {
        if (s->libraries.len >= LIBRARY_LIMIT || contains(&s->libraries, *name))
            continue;
        VEC_PUSH(s->arena, &s->libraries, *name);
        if (strchr(*name, '/')
                ? !try_library(s, *name, path)
                : !try_folders(s, &own, *name, path) && !try_folders(s, &s->system_folders, *name, path))
            NOTE(s, "it needs the library %.200s, which was not found", *name);
    }
}

static void guess_from_imports(struct study *s) {
    const struct elf_image *image = &s->image;
    const char *shell = elf_image_imports(image, NAMES("system", "popen"));
    const char *forks =
        elf_image_imports(image, NAMES("fork", "vfork", "daemon", "forkpty", "posix_spawn", "posix_spawnp"));
    const char *executes = elf_image_imports(image, NAMES("execve", "execv", "execvp", "execvpe", "execl",
                                                          "execlp", "execle", "posix_spawn", "posix_spawnp"));
    const char *connects = elf_image_imports(
        image, NAMES("connect", "getaddrinfo", "gethostbyname", "SSL_connect", "curl_easy_init"));
    const char *listens = elf_image_imports(image, NAMES("listen", "accept", "accept4"));
    const char *variables = elf_image_imports(image, NAMES("getenv", "secure_getenv"));
    bool is_static = !s->program.interpreter;
    s->observations->forks = shell || forks;
    s->executes = shell || executes;
    s->connects = connects || is_static;
    s->reads_variables = variables || is_static;
    if (is_static)
        NOTE(s, "it is static, so no imports show whether it starts programs or uses the network");
    if (shell) {
        observations_add_file(s->observations, "/bin/sh", USE_EXECUTE);
        NOTE(s, "guess: it imports %s, so it may run /bin/sh", shell);
    }
    if (forks || executes)
        NOTE(s, "guess: it imports %s, so it may need \"process spawn PATH\"", executes ? executes : forks);
    if (connects)
        NOTE(s, "guess: it imports %s, so it may need \"tcp connect HOST:PORT\"", connects);
    if (listens)
        NOTE(s, "guess: it imports %s, so it may need \"tcp listen ADDR:PORT\"", listens);
    if (variables)
        NOTE(s, "guess: it imports %s, so it may need \"env read NAME\"", variables);
}

static void guess_path(struct study *s, const char *text) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct stat st;
    AUTO_FREE char *real = realpath(text, NULL);
    const char *path = path_resolve(&scratch, "/", text);
    if (!real || stat(real, &st) < 0 || path_within(path, "/proc") || path_within(path, "/dev") ||
        path_within(real, "/proc") || observations_find_file(s->observations, path))
        return;
    bool is_program = S_ISREG(st.st_mode) && (st.st_mode & 0111) && s->executes;
    bool is_top_folder = S_ISDIR(st.st_mode) && !strchr(path + 1, '/');
    if (is_top_folder || (!is_program && ambient_is_runtime(path)))
        return;
    bool is_granted = S_ISREG(st.st_mode) && !severity_reaches_secrets(real, false, &s->anchors) &&
                      !severity_reaches_secrets(path, false, &s->anchors);
    if (admit(s, is_granted ? GUESS_GRANTED : GUESS_WITHHELD, path) && is_granted)
        observations_add_file(s->observations, path, is_program ? USE_EXECUTE : USE_READ);
}

/* `text` follows the "://" of a URL. */
static void guess_host(struct study *s, const char *text, long port) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct host_name name;
    struct err ignored;
    size_t len = strspn(text, ASCII_ALNUM ".-");
    if (text[len] == ':' && isdigit((uint8_t)text[len + 1]))
        port = strtol(text + len + 1, NULL, 10);
    if (port > 0 && port <= UINT16_MAX && host_name_parse(text, len, &name, &ignored) == 0 &&
        strchr(name.text, '.'))
        admit(s, GUESS_HOST, arena_printf(&scratch, "%s:%ld", name.text, port));
}

/* A bare name is hard to tell from a file's or a symbol's, so only the commonest endings count. */
static bool is_bare_host(const char *text) {
    size_t len = strspn(text, ASCII_LOWER ASCII_DIGITS ".-");
    const char *dot = memrchr(text, '.', len);
    for (const char *const *ending = NAMES(".com", ".net", ".org", ".io", ".dev"); dot && *ending; ending++)
        if (text_after(dot, *ending) == text + len)
            return !text[len] || text[len] == ':';
    return false;
}

static void guess_from_string(struct study *s, const char *text) {
    const char *url = strstr(text, "://");
    const struct rule variable = { .scheme = SCHEME_ENV, .actions = ACTION_READ, .word = text };
    if (text[0] == '/')
        guess_path(s, text);
    else if (s->connects && url && url - text >= 4 &&
             (text_after(url - 4, "http") || text_after(url - 4, "ttps")))
        guess_host(s, url + 3, url[-1] == 's' ? 443 : 80);
    else if (s->connects && is_bare_host(text))
        guess_host(s, text, 443);
    else if (s->reads_variables && isupper((uint8_t)text[0]) &&
             !text[strspn(text, ASCII_UPPER ASCII_DIGITS "_")] && strchr(text, '_') &&
             !text_after(text, "GLIBC_") && ambient_share_of(&variable) == AMBIENT_NONE)
        admit(s, GUESS_VARIABLE, text);
}

static void guess_from_strings(struct study *s, const struct buf *file) {
    enum { SHORTEST = 5 };
    size_t run = 0;
    for (size_t i = 0; i < file->len; i++) {
        if (file->data[i] == '\0' && run >= SHORTEST && run < PATH_MAX)
            guess_from_string(s, file->data + i - run);
        run = isprint((uint8_t)file->data[i]) ? run + 1 : 0;
    }
}

static const char *yes_or_no(bool state) {
    return state ? "yes" : "no";
}

static void describe_hardening(const struct study *s, struct buf *out) {
    const struct elf_image *image = &s->image;
    const char *unknown = s->program.interpreter ? NULL : "unknown (static)";
    const char *rpath = s->links.runpath ? s->links.runpath : s->links.rpath;
    const char *relro = image->binds_now ? "full" : "partial";
    bool is_fortified = false;
    VEC_FOR (name, &image->imports)
        is_fortified |= text_after(*name, "__") && text_ends_with(*name, "_chk");
    text_printf(out, "PIE: %s\n", yes_or_no(image->is_relocatable));
    text_printf(out, "RELRO: %s\n", image->has_relro ? relro : "no");
    text_printf(out, "BIND_NOW: %s\n", yes_or_no(image->binds_now));
    text_printf(out, "NX stack: %s\n", yes_or_no(image->has_safe_stack));
    text_printf(out, "stack protector: %s\n",
                unknown ? unknown : yes_or_no(elf_image_imports(image, NAMES("__stack_chk_fail")) != NULL));
    text_printf(out, "fortify: %s\n", unknown ? unknown : yes_or_no(is_fortified));
    text_printf(out, "RPATH: %s\n", rpath ? rpath : "none");
}

static int read_program(struct study *s, int fd, struct buf *file, struct err *e) {
    if (program_read(s->arena, fd, &s->program, e) < 0)
        return -1;
    if (s->program.kind == PROGRAM_FOREIGN_ELF)
        return err_code(e, ENOEXEC, "it is an ELF file for another kind of machine");
    if (s->program.kind != PROGRAM_ELF) {
        err_fill(e, ENOEXEC, "it is %snot an ELF program",
                 s->program.kind == PROGRAM_SCRIPT ? "a script, " : "");
        return err_hint(e, "if you trust it, watch a run instead: ambit learn -- CMD");
    }
    if (program_read_links(s->arena, fd, &s->links, e) < 0 || fd_read_all(fd, FILE_LIMIT, file, e) < 0)
        return -1;
    return elf_image_read(s->arena, (struct cursor){ (const uint8_t *)file->data, file->len }, &s->image, e);
}

int elf_learn(struct observations *o, const char *path, struct buf *hardening, struct err *e) {
    struct study s = { .observations = o, .arena = o->arena };
    AUTO_BUF struct buf file = { 0 };
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, 0, e);
    if (fd < 0 || libpath_system(s.arena, "/etc/ld.so.conf", &s.system_folders, e) < 0)
        return -1;
    AUTO_FREE char *real = realpath(path, NULL);
    if (!real)
        return err_sys(e, "cannot resolve '%s'", path);
    if (read_program(&s, fd, &file, e) < 0)
        return err_wrap(e, "%s", path);
    const char *home = getenv("HOME");
    s.anchors.home = home && home[0] == '/' ? path_resolve(s.arena, "/", home) : NULL;
    AUTO_FREE char *here = getcwd(NULL, 0);
    observations_add_file(
        o, here ? path_join(s.arena, path[0] == '/' ? "/" : here, path + (path[0] == '/')) : real,
        USE_EXECUTE);
    NOTE(&s, "a first draft: the program was read, not run");
    if (s.program.interpreter && !try_library(&s, s.program.interpreter, real))
        NOTE(&s, "it needs the loader %.200s, which was not found", s.program.interpreter);
    find_libraries(&s, real, &s.links);
    guess_from_imports(&s);
    guess_from_strings(&s, &file);
    note_guesses(&s);
    describe_hardening(&s, hardening);
    return 0;
}
