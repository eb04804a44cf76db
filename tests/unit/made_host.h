/* A host's file system that is only a list, for testing tables of paths with no kernel. */
#pragma once

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "paths/resolver.h"

/* Each entry is "FOLDER/", "FILE", "PROGRAM*", "SCRIPT#!INTERPRETER" or "LINK>TEXT". The last is NULL. */
struct made_host {
    struct path_resolver resolver;
    const char *const *entries;
};

/* What follows the entry's path, or NULL if there is no such entry. Folders on the way need none. */
static inline const char *made_host_entry(const struct path_resolver *r, const char *path, ino_t *ino) {
    for (const char *const *entry = ((const struct made_host *)r)->entries; *entry; entry++) {
        const char *rest = text_after(*entry, text_equal(path, "/") ? "" : path);
        *ino = (ino_t)(entry - ((const struct made_host *)r)->entries + 1) * 1000 + strlen(path);
        if (rest && strchr("/*#>", *rest))
            return rest;
    }
    return NULL;
}

static inline int made_host_look(const struct path_resolver *r, __attribute__((unused)) struct arena *a,
                                 const char *path, struct stat *st, const char **link) {
    const char *rest = made_host_entry(r, path, &st->st_ino);
    if (!rest)
        return ENOENT;
    st->st_mode = *rest == '/' ? S_IFDIR : *rest == '>' ? S_IFLNK : *rest ? S_IFREG | 0755 : S_IFREG;
    *link = *rest == '>' ? rest + 1 : NULL;
    return 0;
}

static inline int made_host_list(const struct path_resolver *r, struct arena *a, const char *path,
                                 string_vec *names, __attribute__((unused)) struct err *e) {
    for (const char *const *entry = ((const struct made_host *)r)->entries; *entry; entry++) {
        const char *rest = path_within(*entry, path);
        if (rest && *rest)
            VEC_PUSH(a, names, arena_strndup(a, rest, strcspn(rest, "/*#>")));
    }
    return 0;
}

static inline int made_host_read(const struct path_resolver *r, __attribute__((unused)) struct arena *a,
                                 const char *path, struct program *out,
                                 __attribute__((unused)) struct err *e) {
    ino_t ino = 0;
    const char *rest = made_host_entry(r, path, &ino);
    *out = (struct program){ .kind = rest && *rest == '*' ? PROGRAM_ELF : PROGRAM_OTHER };
    if (rest && *rest == '#')
        *out = (struct program){ PROGRAM_SCRIPT, .interpreter = rest + 2 };
    return 0;
}

static inline struct made_host made_host_of(const char *const *entries) {
    return (struct made_host){ { path_resolver_follow, made_host_look, made_host_list, made_host_read },
                               entries };
}
