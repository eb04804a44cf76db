/* Which names have returned which addresses. An address stays after its name has moved on, because programs
 * cache; when the table is full, what was handed out longest ago goes. */
#pragma once

#include "policy/endpoint.h"

struct names {
    struct name_entry *entries;
    size_t len;
    uint64_t clock;
};

void names_add(struct names *names, const char *name, const struct address *address);

/* The next name for `address`, or NULL. `*cursor` starts at 0. Borrowed until the next names_add(). */
const char *names_next(const struct names *names, const struct address *address, size_t *cursor);

void names_done(struct names *names);
