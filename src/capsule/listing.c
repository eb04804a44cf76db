#include "capsule/listing.h"

#include <inttypes.h>
#include <limits.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/limits.h"
#include "policy/manifest.h"

const struct capsule_limits capsule_default_limits = {
    .manifest_bytes = LIMIT_MANIFEST_BYTES,
    .entries = LIMIT_ENTRIES,
    .file_bytes = LIMIT_FILE_BYTES,
    .unpacked_bytes = LIMIT_UNPACKED_BYTES,
    .path_components = LIMIT_PATH_COMPONENTS,
};

static int rank(char c) {
    return c == '\0' ? 0 : c == '/' ? 1 : (uint8_t)c + 1;
}

int listing_order(const char *a, const char *b) {
    for (; *a && *a == *b; a++)
        b++;
    return rank(*a) - rank(*b);
}

static int by_path(const void *a, const void *b) {
    return listing_order(((const struct entry *)a)->path, ((const struct entry *)b)->path);
}

void listing_sort(entry_vec *entries) {
    if (entries->len > 1)
        qsort(entries->items, entries->len, sizeof *entries->items, by_path);
}

static struct entry *first_from(const entry_vec *entries, const char *path) {
    size_t low = 0;
    for (size_t high = entries->len; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (listing_order(entries->items[middle].path, path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low < entries->len ? &entries->items[low] : NULL;
}

struct entry *listing_find(const entry_vec *entries, const char *path) {
    struct entry *entry = first_from(entries, path);
    return entry && text_equal(entry->path, path) ? entry : NULL;
}

bool listing_has_folder(const entry_vec *entries, const char *path) {
    const struct entry *entry = first_from(entries, path);
    const char *rest = entry ? path_within(entry->path, path) : NULL;
    return rest && (rest[0] || S_ISDIR(entry->mode));
}

size_t listing_known_prefix(const entry_vec *entries, const struct entry *entry) {
    const char *previous = entry == entries->items ? "" : entry[-1].path;
    size_t known = 0;
    for (size_t i = 0; previous[i] && previous[i] == entry->path[i]; i++)
        if (previous[i] == '/')
            known = i + 1;
    return known;
}

static size_t count_slashes(const char *text) {
    size_t count = 0;
    for (; (text = strchr(text, '/')); text++)
        count++;
    return count;
}

static bool has_long_name(const char *path) {
    for (size_t len = 0; *path; path += len + (path[len] == '/')) {
        len = strcspn(path, "/");
        if (len > NAME_MAX)
            return true;
    }
    return false;
}

static void check_path(const char *path, const struct capsule_limits *limits, struct findings *f) {
    struct payload_path checked;
    struct err e;
    if (count_slashes(path) >= limits->path_components)
        findings_error(f, FINDING_LIMITS, "'%s' passes the limit of %" PRIu64 " path components", path,
                       limits->path_components);
    else if (strlen(path) >= PATH_MAX || has_long_name(path))
        findings_error(f, FINDING_LIMITS, "'%s' passes the limit of %d bytes for a name or %d for a path",
                       path, NAME_MAX, PATH_MAX - 1);
    else if (payload_path_parse(path, &checked, &e) < 0)
        findings_error(f, FINDING_LAYOUT, "unsafe path: %s", e.msg);
}

static void check_clash(const char *previous, const char *path, struct findings *f) {
    const char *rest = text_after(path, previous);
    if (rest && !rest[0])
        findings_error(f, FINDING_LAYOUT, "duplicate path '%s'", path);
    else if (rest && rest[0] == '/')
        findings_error(f, FINDING_LAYOUT, "'%s' is an entry of its own, and also the folder of '%s'",
                       previous, path);
}

static uint64_t size_limit(const struct entry *entry, const struct capsule_limits *limits,
                           const char **name) {
    if (S_ISLNK(entry->mode)) {
        *name = "a link's target";
        return PATH_MAX - 1;
    }
    bool is_manifest = text_equal(entry->path, MANIFEST_FILE);
    *name = is_manifest ? "a manifest" : "one file";
    return is_manifest ? limits->manifest_bytes : limits->file_bytes;
}

void listing_check(const entry_vec *entries, const struct capsule_limits *limits, struct findings *findings) {
    uint64_t total = 0;
    uint64_t folders = 0;
    VEC_FOR (entry, entries) {
        check_path(entry->path, limits, findings);
        if (entry > entries->items)
            check_clash(entry[-1].path, entry->path, findings);
        const char *name = NULL;
        uint64_t limit = size_limit(entry, limits, &name);
        if (entry->size > limit)
            findings_error(findings, FINDING_LIMITS,
                           "'%s' is %" PRIu64 " bytes, over the limit of %" PRIu64 " for %s", entry->path,
                           entry->size, limit, name);
        else
            total += entry->size;
        folders += count_slashes(entry->path + listing_known_prefix(entries, entry));
    }
    if (entries->len > limits->entries)
        findings_error(findings, FINDING_LIMITS, "%zu entries are over the limit of %" PRIu64, entries->len,
                       limits->entries);
    if (folders > limits->entries)
        findings_error(findings, FINDING_LIMITS,
                       "%" PRIu64 " folders are over the limit of %" PRIu64 " entries", folders,
                       limits->entries);
    if (total > limits->unpacked_bytes)
        findings_error(findings, FINDING_LIMITS, "%" PRIu64 " bytes unpacked are over the limit of %" PRIu64,
                       total, limits->unpacked_bytes);
}
