/* Borrows the terminal from a frozen program, which may have left it in any state. */
#pragma once

#include <termios.h>

#include "sandbox/sandbox.h"

struct console {
    int fd; /* the supervisor's own opening of it, which does not block */
    bool is_taken;
    pid_t foreground;
    struct termios before;
    char fence[64]; /* the terminal's answer to console_take() */
    char latest[64];
};

/* Is there a terminal, with this run in its foreground? Only then is there something to close. */
MUST_USE bool console_open(struct console *console, const struct sandbox *sandbox);

/* Makes it raw, on a blank alternate screen. Input may be the program's doing until the fence is passed. */
MUST_USE bool console_take(struct console *console, const struct sandbox *sandbox);

/* Takes the next byte of input. Says whether the terminal has now answered all that the program asked it. */
bool console_passes_fence(struct console *console, char byte);

bool console_write(const struct console *console, const char *text);

/* Gives it back as it was, less any unread input. */
void console_close(struct console *console);
