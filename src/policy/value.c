#include "policy/value.h"

#include <inttypes.h>
#include <limits.h>
#include <strings.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/ascii.h"
#include "policy/limits.h"

int name_parse(const char *raw, struct name *out, struct err *e) {
    size_t len = strlen(raw);
    if (len >= sizeof out->text)
        return err_set(e, "the name '%s' is longer than %zu bytes", raw, sizeof out->text - 1);
    if (!ascii_in(raw[0], ASCII_LOWER) || !ascii_only(raw, ASCII_LOWER ASCII_DIGITS "._-")) {
        err_fill(e, 0, "'%s' is not a valid name", raw);
        return err_hint(e, "start with a lower-case letter, then use a-z, 0-9, '.', '_' and '-'");
    }
    *out = (struct name){ 0 };
    memcpy(out->text, raw, len);
    return 0;
}

int plain_text_check(const char *raw, struct err *e) {
    for (size_t left = strlen(raw); left > 0;) {
        uint32_t code_point = 0;
        size_t width = text_decode(raw, left, &code_point);
        if (width == 0)
            return err_set(e, "the byte 0x%02x is not valid UTF-8", (uint8_t)raw[0]);
        if (code_point < 0x20 || (code_point >= 0x7f && code_point <= 0x9f))
            return err_set(e, "the control character U+%04X is not allowed", code_point);
        raw += width;
        left -= width;
    }
    return 0;
}

int path_check_size(const char *path, struct err *e) {
    if (strlen(path) >= PATH_MAX)
        return err_set(e, "the path is longer than the limit of %d bytes", PATH_MAX - 1);
    size_t components = 0;
    for (const char *at = path; *at; at++)
        components += *at != '/' && (at == path || at[-1] == '/');
    if (components > LIMIT_PATH_COMPONENTS)
        return err_set(e, "the path has more than the limit of %d components", LIMIT_PATH_COMPONENTS);
    return 0;
}

static bool has_component(const char *path, const char *wanted) {
    for (;; path++) {
        size_t len = strcspn(path, "/");
        if (len == strlen(wanted) && strncmp(path, wanted, len) == 0)
            return true;
        path += len;
        if (!*path)
            return false;
    }
}

int guest_path_parse(struct arena *a, const char *raw, struct guest_path *out, struct err *e) {
    if (path_check_size(raw, e) < 0 || plain_text_check(raw, e) < 0)
        return -1;
    if (raw[0] != '/') {
        err_fill(e, 0, "'%s' is not an absolute path", raw);
        return err_hint(e, "a place inside the sandbox starts with '/'");
    }
    if (has_component(raw, "..")) {
        err_fill(e, 0, "'%s' contains '..'", raw);
        return err_hint(e, "write the path that it leads to");
    }
    out->text = path_resolve(a, "/", raw);
    return 0;
}

int payload_path_parse(const char *raw, struct payload_path *out, struct err *e) {
    if (path_check_size(raw, e) < 0)
        return -1;
    if (raw[0] == '/')
        return err_set(e, "'%s' is absolute, but a path in a capsule must be relative", raw);
    if (has_component(raw, ".."))
        return err_set(e, "'%s' contains '..', which could lead out of the capsule", raw);
    if (has_component(raw, "") || has_component(raw, "."))
        return err_set(e, "'%s' has an empty or '.' component", raw);
    out->text = raw;
    return 0;
}

bool number_parse(const char *digits, size_t len, uint64_t max, uint64_t *out) {
    if (len == 0 || (len > 1 && digits[0] == '0'))
        return false;
    uint64_t value = 0;
    for (size_t i = 0; i < len; i++)
        if (!ascii_in(digits[i], ASCII_DIGITS) || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digits[i] - '0', &value) || value > max)
            return false;
    *out = value;
    return true;
}

struct unit {
    const char *name; /* NULL ends a list */
    uint64_t factor;
};

struct quantity {
    const char *what, *examples;
    const struct unit *units;
    int (*compare)(const char *, const char *);
};

/* factor * 0.DIGITS, rounded down. Working from the last digit keeps it exact without overflow. */
static uint64_t fraction_of(uint64_t factor, const char *digits, size_t len) {
    uint64_t part = 0;
    while (len-- > 0)
        part = (part + factor * (uint64_t)(digits[len] - '0')) / 10;
    return part;
}

static int quantity_parse(const struct quantity *kind, const char *raw, uint64_t *out, struct err *e) {
    size_t whole = strspn(raw, ASCII_DIGITS);
    size_t decimals = raw[whole] == '.' ? strspn(raw + whole + 1, ASCII_DIGITS) : 0;
    const char *suffix = raw + whole + (decimals ? decimals + 1 : 0);
    suffix += suffix[0] == ' ' && suffix[1];

    const struct unit *unit = kind->units;
    while (unit->name && kind->compare(unit->name, suffix) != 0)
        unit++;
    if (whole == 0 || (whole > 1 && raw[0] == '0') || !unit->name || (decimals && unit->factor == 1)) {
        err_fill(e, 0, "'%s' is not a %s", raw, kind->what);
        return err_hint(e, "write a number and a unit, such as %s", kind->examples);
    }

    /* The bound keeps every value within what TOML, JSON and the kernel take. */
    uint64_t value = 0;
    if (!number_parse(raw, whole, INT64_MAX / unit->factor, &value))
        return err_set(e, "the %s '%s' is too large", kind->what, raw);
    value = value * unit->factor + (decimals ? fraction_of(unit->factor, raw + whole + 1, decimals) : 0);
    if (value > INT64_MAX)
        return err_set(e, "the %s '%s' is too large", kind->what, raw);
    if (value == 0) {
        err_fill(e, 0, "the %s '%s' must be more than zero", kind->what, raw);
        return err_hint(e, "leave it out to have no limit");
    }
    *out = value;
    return 0;
}

int size_parse(const char *raw, uint64_t *bytes, struct err *e) {
    static const struct unit units[] = {
        { "", 1 },
        { "B", 1 },
        { "K", KIB },
        { "KiB", KIB },
        { "KB", 1000 },
        { "M", MIB },
        { "MiB", MIB },
        { "MB", 1000000 },
        { "G", GIB },
        { "GiB", GIB },
        { "GB", 1000000000 },
        { "T", 1024 * GIB },
        { "TiB", 1024 * GIB },
        { "TB", 1000000000000 },
        { NULL, 0 },
    };
    static const struct quantity size = { "size", "512KiB, 64MiB or 1.5GB", units, strcasecmp };
    return quantity_parse(&size, raw, bytes, e);
}

void size_format(struct buf *out, uint64_t bytes) {
    static const char *const names[] = { "", "KiB", "MiB", "GiB", "TiB" };
    size_t unit = 0;
    for (; bytes && bytes % KIB == 0 && unit + 1 < COUNT(names); unit++)
        bytes /= KIB;
    buf_printf(out, "%" PRIu64 "%s", bytes, names[unit]);
}

int duration_parse(const char *raw, uint64_t *ms, struct err *e) {
    static const struct unit units[] = {
        { "", 1000 },     { "ms", 1 },      { "s", 1000 },     { "m", 60000 },
        { "min", 60000 }, { "h", 3600000 }, { "d", 86400000 }, { NULL, 0 },
    };
    static const struct quantity duration = { "duration", "500ms, 30s, 5m, 1.5h or 7d", units, strcmp };
    return quantity_parse(&duration, raw, ms, e);
}
