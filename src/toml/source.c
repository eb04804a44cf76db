/* The one place that knows how editors save text. What TOML permits is normalised here. What it forbids is
 * never guessed at, since the bytes get signed and other tools must read them alike: it is named instead. */
#include "toml/source.h"

#include <errno.h>
#include <sys/param.h>

#include "base/text.h"

#define UTF8_MARK "\xef\xbb\xbf"

/* In a pattern, '0' is a zero byte and 'a' is ASCII text. The first match wins. */
static const struct foreign {
    const char *pattern, *encoding;
} foreign_encodings[] = {
    { "\xff\xfe"
      "00",
      "UTF-32LE" },
    { "00\xfe\xff", "UTF-32BE" },
    { "\xff\xfe", "UTF-16LE" },
    { "\xfe\xff", "UTF-16BE" },
    { "a000", "UTF-32LE" },
    { "000a", "UTF-32BE" },
    { "a0a0", "UTF-16LE" },
    { "0a0a", "UTF-16BE" },
};

static const struct lookalike {
    uint32_t first, last;
    const char *name, *remedy;
} lookalikes[] = {
    { 0x00a0, 0x00a0, "a non-breaking space", "type an ordinary space instead" },
    { 0x00ab, 0x00ab, "an angle quote", "type a straight quote (\") instead" },
    { 0x00ad, 0x00ad, "an invisible soft hyphen", "delete it" },
    { 0x00bb, 0x00bb, "an angle quote", "type a straight quote (\") instead" },
    { 0x2000, 0x200a, "a typographic space", "type an ordinary space instead" },
    { 0x200b, 0x200f, "an invisible character", "delete it" },
    { 0x2010, 0x2015, "a typographic dash", "type a hyphen (-) instead" },
    { 0x2018, 0x201b, "a curly quote", "type a straight quote (') instead" },
    { 0x201c, 0x201f, "a curly quote", "type a straight quote (\") instead" },
    { 0x2028, 0x2029, "a Unicode line separator", "start a new line instead" },
    { 0x202a, 0x202e, "an invisible character", "delete it" },
    { 0x202f, 0x202f, "a non-breaking space", "type an ordinary space instead" },
    { 0x2060, 0x2069, "an invisible character", "delete it" },
    { 0x2212, 0x2212, "a typographic minus", "type a hyphen (-) instead" },
    { 0x3000, 0x3000, "a full-width space", "type an ordinary space instead" },
    { 0xfeff, 0xfeff, "a stray byte-order mark", "delete it" },
    { 0xff01, 0xff5e, "a full-width character", "type its ASCII form instead" },
};

bool source_hint_lookalike(const char *text, size_t len, struct err *e) {
    for (size_t at = 0; at < len;) {
        uint32_t code_point = 0;
        at += MAX(text_decode(text + at, len - at, &code_point), 1);
        for (const struct lookalike *l = lookalikes; l < lookalikes + COUNT(lookalikes); l++) {
            if (code_point >= l->first && code_point <= l->last) {
                err_fill_hint(e, "U+%04X is %s: %s", code_point, l->name, l->remedy);
                return true;
            }
        }
    }
    return false;
}

struct toml_place source_advance(struct toml_place place, const char *from, const char *to) {
    for (; from < to; from++) {
        if (*from == '\n')
            place = (struct toml_place){ place.line + 1, 1 };
        else if (((uint8_t)*from & 0xc0) != 0x80)
            place.column++;
    }
    return place;
}

int source_locate(const char *label, struct toml_place place, struct err *e) {
    return err_wrap(e, "%s:%u:%u", label, place.line, place.column);
}

static bool starts_like(const char *bytes, size_t len, const char *pattern) {
    if (len < strlen(pattern))
        return false;
    for (; *pattern; pattern++, bytes++) {
        bool is_text = *bytes != '\0' && (uint8_t)*bytes < 0x80;
        if (*pattern == 'a' ? !is_text : *bytes != (*pattern == '0' ? '\0' : *pattern))
            return false;
    }
    return true;
}

static int check_encoding(const char *bytes, size_t len, struct err *e) {
    if (len > UINT32_MAX / 2)
        return err_code(e, EFBIG, "the file is too large");
    for (const struct foreign *f = foreign_encodings; f < foreign_encodings + COUNT(foreign_encodings); f++) {
        if (starts_like(bytes, len, f->pattern)) {
            err_fill(e, 0, "the file is %s, but TOML must be UTF-8", f->encoding);
            return err_hint(e, "save it as UTF-8, or convert it with 'iconv -f %s -t UTF-8'", f->encoding);
        }
    }
    return 0;
}

static bool is_forbidden(uint32_t code_point) {
    return (code_point < 0x20 && code_point != '\t' && code_point != '\n') || code_point == 0x7f;
}

static void refuse_byte(uint8_t byte, struct err *e) {
    if (byte >= 0x80) {
        err_fill(e, 0, "byte 0x%02X is not UTF-8; the file may be in a legacy code page", byte);
        err_fill_hint(e, "save it as UTF-8, or convert it, as with 'iconv -f WINDOWS-1252 -t UTF-8'");
    } else if (byte == '\r') {
        err_fill(e, 0, "a carriage return (CR) with no line feed after it");
        err_fill_hint(e, "save the file with LF or CRLF line endings");
    } else if (byte == '\0') {
        err_fill(e, 0, "a NUL byte; the file may be binary, or partly UTF-16");
        err_fill_hint(e, "save it as plain UTF-8 text");
    } else if (byte == 0x1a) {
        err_fill(e, 0, "a DOS end-of-file mark (Ctrl-Z, U+001A)");
        err_fill_hint(e, "delete it");
    } else {
        err_fill(e, 0, "control character U+%04X is not allowed", byte);
        err_fill_hint(e, "delete it, or in a double-quoted string write \\u%04X", byte);
    }
}

const char *source_prepare(struct arena *a, const char *label, const char *bytes, size_t len, struct err *e) {
    const struct toml_place start = { 1, 1 };
    if (check_encoding(bytes, len, e) < 0) {
        source_locate(label, start, e);
        return NULL;
    }
    char *text = arena_alloc(a, len + 1, 1);
    char *end = text;
    for (size_t at = starts_like(bytes, len, UTF8_MARK) ? strlen(UTF8_MARK) : 0; at < len;) {
        if (bytes[at] == '\r' && at + 1 < len && bytes[at + 1] == '\n')
            at++;
        uint32_t code_point = 0;
        size_t width = text_decode(bytes + at, len - at, &code_point);
        if (width == 0 || is_forbidden(code_point)) {
            refuse_byte((uint8_t)bytes[at], e);
            source_locate(label, source_advance(start, text, end), e);
            return NULL;
        }
        end = mempcpy(end, bytes + at, width);
        at += width;
    }
    return text;
}
