#include "base/text.h"

#include <ctype.h>
#include <sys/param.h>

bool text_ends_with(const char *text, const char *suffix) {
    size_t len = strlen(text);
    size_t tail = strlen(suffix);
    return len >= tail && text_equal(text + len - tail, suffix);
}

static int by_bytes(const void *a, const void *b) {
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

void text_sort(string_vec *texts) {
    if (texts->len > 1)
        qsort(texts->items, texts->len, sizeof *texts->items, by_bytes);
}

size_t text_decode(const char *bytes, size_t len, uint32_t *code_point) {
    static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
    if (len == 0)
        return 0;
    uint32_t value = (uint8_t)bytes[0];
    if (value < 0x80) {
        *code_point = value;
        return 1;
    }
    size_t width = value >= 0xf0 ? 4 : value >= 0xe0 ? 3 : 2;
    if (value < 0xc0 || value > 0xf4 || width > len)
        return 0;
    value &= 0x7fU >> width;
    for (size_t i = 1; i < width; i++) {
        if (((uint8_t)bytes[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | ((uint8_t)bytes[i] & 0x3fU);
    }
    if (value < smallest[width] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 0;
    *code_point = value;
    return width;
}

static bool is_hidden(uint32_t code_point) {
    static const uint32_t ranges[][2] = {
        { 0x00, 0x1f },     { 0x7f, 0x9f },     { 0xad, 0xad },       { 0x61c, 0x61c },
        { 0x180e, 0x180e }, { 0x200b, 0x200f }, { 0x2028, 0x202e },   { 0x2060, 0x206f },
        { 0xfeff, 0xfeff }, { 0xfff9, 0xfffb }, { 0xe0000, 0xe007f },
    };
    for (size_t i = 0; i < COUNT(ranges); i++)
        if (code_point >= ranges[i][0] && code_point <= ranges[i][1])
            return true;
    return false;
}

void text_escape(struct buf *out, const char *text) {
    buf_reserve(out, 0);
    for (size_t left = strlen(text); left > 0;) {
        uint32_t code_point = 0;
        size_t width = text_decode(text, left, &code_point);
        if (width > 0 && !is_hidden(code_point))
            buf_add(out, text, width);
        else if (width > 1)
            buf_printf(out, "\\u{%04x}", code_point);
        else
            buf_printf(out, "\\x%02x", (uint8_t)text[0]);
        width = MAX(width, 1);
        text += width;
        left -= width;
    }
}

void text_printf(struct buf *out, const char *format, ...) {
    AUTO_BUF struct buf raw = { 0 };
    va_list args;
    va_start(args, format);
    buf_vprintf(&raw, format, args);
    va_end(args);
    const char *newlines = format + strlen(format);
    while (newlines > format && newlines[-1] == '\n')
        newlines--;
    buf_truncate(&raw, raw.len - strlen(newlines));
    text_escape(out, buf_text(&raw));
    buf_puts(out, newlines);
}

enum { GUESS_MAX = 48 };

static bool same_letter(char a, char b) {
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, replacements and swaps of neighbours, over the first GUESS_MAX bytes of each. */
static size_t edit_distance(const char *a, const char *b) {
    size_t rows = strnlen(a, GUESS_MAX);
    size_t columns = strnlen(b, GUESS_MAX);
    size_t cost[GUESS_MAX + 1][GUESS_MAX + 1];
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = MIN(best, cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) && same_letter(a[i - 2], b[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

void text_guess_offer(struct text_guess *guess, const char *known) {
    size_t distance = edit_distance(guess->typed, known);
    if (!guess->best || distance < guess->distance) {
        guess->best = known;
        guess->distance = distance;
    }
}

bool text_guess_is_close(const struct text_guess *guess) {
    return guess->best && guess->distance <= 1 + strnlen(guess->typed, GUESS_MAX) / 4;
}
