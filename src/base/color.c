#include "base/color.h"

#include <errno.h>
#include <unistd.h>

#include "base/text.h"

/* Asked each time, since a process may be given other streams. */
static bool shows_colour(int fd) {
    const char *refusal = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    if ((refusal && *refusal) || !terminal || !*terminal || text_equal(terminal, "dumb"))
        return false;
    int saved = errno;
    bool is_terminal = isatty(fd);
    errno = saved;
    return is_terminal;
}

void color_printf(struct buf *out, int fd, enum color color, const char *format, ...) {
    static const char *const codes[] = {
        [COLOR_GOOD] = "32", [COLOR_NOTE] = "36",    [COLOR_WARNING] = "33",
        [COLOR_BAD] = "31",  [COLOR_GRAVE] = "1;31",
    };
    AUTO_BUF struct buf raw = { 0 };
    va_list args;
    va_start(args, format);
    buf_vprintf(&raw, format, args);
    va_end(args);
    bool is_tinted = color != COLOR_NONE && shows_colour(fd);
    if (is_tinted)
        buf_printf(out, "\033[%sm", codes[color]);
    text_escape(out, buf_text(&raw));
    if (is_tinted)
        buf_puts(out, "\033[0m");
}
