#include "grants/console.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/loop.h"

enum { FENCE_POSTS = 6, WRITE_PATIENCE_MS = 1000, PASTE_GAP_MS = 25, PASTE_PATIENCE_MS = 500 };

/* Cursor keys, wrapping, the cursor, mouse and focus reports, and bracketed paste. */
#define SAVED_MODES "1;7;25;1000;1002;1003;1004;1006;2004"

static const char entering[] =
    "\030\033\\\030"                     /* ends a half-written sequence or string */
    "\033[4i\033<"                       /* leaves the printer and VT52 modes */
    "\033[?" SAVED_MODES "s\033[?1049h"  /* saves what it can, and turns to the alternate screen */
    "\033[?2026l\033[?69l\033[?6l\033[r" /* no held updates, no margins */
    "\017\033(B\033[0m\033[?25h"         /* plain, visible letters */
    "\033[2l\033[4l\033[20l"             /* no keyboard lock, insertion or doubled Enter */
    "\033[?9l\033[?1000l\033[?1002l\033[?1003l\033[?1004l\033[?2004l" /* no reports */
    "\033[>4m\033[>0u\033[2J";                                        /* plain keys */

static const char leaving[] = "\033[<u\033[0m\033[?7h\033[2J\033[?1049l\033[?" SAVED_MODES "r";

static bool is_ours(int fd, const struct sandbox *sandbox) {
    return tcgetpgrp(fd) == getpgrp() || sandbox_has_foreground(sandbox, fd) == 1;
}

bool console_open(struct console *console, const struct sandbox *sandbox) {
    AUTO_FD int fd = fd_open(AT_FDCWD, "/dev/tty", O_RDWR | O_NONBLOCK | O_NOCTTY, 0, 0);
    if (fd < 0 || !is_ours(fd, sandbox))
        return false;
    *console = (struct console){ .fd = fd_move(&fd) };
    return true;
}

bool console_write(const struct console *console, const char *text) {
    uint64_t deadline = loop_now_ms() + WRITE_PATIENCE_MS;
    for (size_t left = strlen(text); left > 0;) {
        ssize_t len = write(console->fd, text, left);
        if (len < 0 && ((errno != EAGAIN && errno != EINTR) || loop_now_ms() > deadline))
            return false;
        if (len < 0) {
            poll(&(struct pollfd){ console->fd, POLLOUT, 0 }, 1, PASTE_GAP_MS);
        } else {
            text += len;
            left -= (size_t)len;
        }
    }
    return true;
}

/* A terminal answers in order. So it is asked where the cursor is, at places that the program cannot guess.
 */
static bool raise_fence(struct console *console) {
    AUTO_BUF struct buf questions = { 0 };
    AUTO_BUF struct buf answers = { 0 };
    uint8_t random[FENCE_POSTS];
    if (getrandom(random, sizeof random, 0) != sizeof random)
        return false;
    for (size_t i = 0; i < FENCE_POSTS; i++) {
        int row = 2 + random[i] % 4;
        int column = 2 + random[i] / 4 % 16;
        buf_printf(&questions, "\033[%d;%dH\033[6n", row, column);
        buf_printf(&answers, "\033[%d;%dR", row, column);
    }
    memcpy(console->fence, answers.data, answers.len + 1);
    return console_write(console, questions.data);
}

bool console_passes_fence(struct console *console, char byte) {
    size_t len = strlen(console->fence);
    memmove(console->latest, console->latest + 1, len - 1);
    console->latest[len - 1] = byte;
    return memcmp(console->latest, console->fence, len) == 0;
}

/* The supervisor blocks SIGTTOU, so it may do this from the background. */
bool console_take(struct console *console, const struct sandbox *sandbox) {
    int fd = console->fd;
    console->foreground = tcgetpgrp(fd);
    if (!is_ours(fd, sandbox) || tcgetattr(fd, &console->before) < 0 || tcsetpgrp(fd, getpgrp()) < 0)
        return false;
    console->is_taken = true;
    struct termios raw = console->before;
    raw.c_iflag = raw.c_oflag = raw.c_lflag = 0;
    raw.c_cflag |= CREAD;
    raw.c_cc[VMIN] = 1;
    raw.c_cc[VTIME] = 0;
    return tcsetattr(fd, TCSANOW, &raw) == 0 && tcflow(fd, TCOON) == 0 && tcflush(fd, TCIFLUSH) == 0 &&
           console_write(console, entering) && raise_fence(console);
}

/* The rest of a paste may still be on its way. */
static void discard_input(int fd) {
    uint64_t deadline = loop_now_ms() + PASTE_PATIENCE_MS;
    while (tcflush(fd, TCIFLUSH) == 0 && loop_now_ms() < deadline &&
           poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, PASTE_GAP_MS) != 0)
        continue;
}

void console_close(struct console *console) {
    /* If the caller's shell has taken the terminal meanwhile, it has set it up for itself. */
    if (console->is_taken && console_write(console, leaving) && tcgetpgrp(console->fd) != getpgrp())
        console->is_taken = false;
    if (console->is_taken) {
        discard_input(console->fd);
        tcsetattr(console->fd, TCSANOW, &console->before);
        tcsetpgrp(console->fd, console->foreground);
    }
    console->is_taken = false;
    fd_drop(&console->fd);
}
