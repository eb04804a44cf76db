#include "base/err.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/color.h"
#include "base/fd.h"
#include "base/text.h"

/* Stores `text`, which it frees. What is too long loses its middle, since the cause comes last. */
static void store(char *field, size_t size, char *text) {
    size_t len = strlen(text);
    int half = (int)(size - sizeof "...") / 2;
    if (len < size)
        memcpy(field, text, len + 1);
    else
        (void)snprintf(field, size, "%.*s...%s", half, text, text + len - half);
    free(text);
}

/* Sets `text` from the enclosing function's variable arguments. */
#define FORMAT_INTO(text, format)                                                                            \
    do {                                                                                                     \
        va_list args;                                                                                        \
        va_start(args, format);                                                                              \
        buf_vprintf(&(text), format, args);                                                                  \
        va_end(args);                                                                                        \
    } while (0)

static void describe(struct err *e, int code, struct buf *text) {
    e->code = code;
    e->hint[0] = '\0';
    store(e->msg, sizeof e->msg, buf_take(text));
}

void err_fill(struct err *e, int code, const char *format, ...) {
    struct buf text = { 0 };
    FORMAT_INTO(text, format);
    describe(e, code, &text);
}

void err_fill_errno(struct err *e, const char *format, ...) {
    int code = errno;
    struct buf text = { 0 };
    FORMAT_INTO(text, format);
    buf_printf(&text, ": %s", strerror(code));
    describe(e, code, &text);
}

void err_fill_hint(struct err *e, const char *format, ...) {
    struct buf text = { 0 };
    FORMAT_INTO(text, format);
    store(e->hint, sizeof e->hint, buf_take(&text));
}

void err_fill_context(struct err *e, const char *format, ...) {
    struct buf text = { 0 };
    FORMAT_INTO(text, format);
    buf_printf(&text, ": %s", e->msg);
    store(e->msg, sizeof e->msg, buf_take(&text));
}

static void print(const struct err *e, enum color color) {
    AUTO_BUF struct buf out = { 0 };
    color_printf(&out, STDERR_FILENO, color, "ambit: %s", e->msg);
    if (e->hint[0]) {
        buf_puts(&out, "\n       ");
        text_escape(&out, e->hint);
    }
    buf_puts(&out, "\n");
    struct err nowhere_to_report;
    if (fd_write_all(STDERR_FILENO, out.data, out.len, &nowhere_to_report) < 0)
        return;
}

void err_print(const struct err *e) {
    print(e, COLOR_BAD);
}

void err_print_notice(const struct err *e) {
    print(e, COLOR_NONE);
}

void err_say(const char *format, ...) {
    struct buf text = { 0 };
    struct err e;
    FORMAT_INTO(text, format);
    describe(&e, 0, &text);
    err_print_notice(&e);
}
