#include "monitor/net/names.h"

#include "base/text.h"

enum { MAX_ENTRIES = 4096 };

struct name_entry {
    struct address address;
    char *name;
    uint64_t handed_out;
};

void names_add(struct names *names, const char *name, const struct address *address) {
    size_t oldest = 0;
    for (size_t i = 0; i < names->len; i++) {
        struct name_entry *entry = &names->entries[i];
        if (address_equal(&entry->address, address) && text_equal(entry->name, name)) {
            entry->handed_out = ++names->clock;
            return;
        }
        oldest = entry->handed_out < names->entries[oldest].handed_out ? i : oldest;
    }
    if (names->len < MAX_ENTRIES) {
        names->entries = mem_resize(names->entries, names->len + 1, sizeof *names->entries);
        oldest = names->len++;
    } else {
        free(names->entries[oldest].name);
    }
    names->entries[oldest] = (struct name_entry){ *address, mem_strdup(name), ++names->clock };
}

const char *names_next(const struct names *names, const struct address *address, size_t *cursor) {
    while (*cursor < names->len) {
        const struct name_entry *entry = &names->entries[(*cursor)++];
        if (address_equal(&entry->address, address))
            return entry->name;
    }
    return NULL;
}

void names_done(struct names *names) {
    for (size_t i = 0; i < names->len; i++)
        free(names->entries[i].name);
    free(names->entries);
    *names = (struct names){ 0 };
}
