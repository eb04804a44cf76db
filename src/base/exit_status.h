/* Ambit's own exit statuses, beside EXIT_SUCCESS and EXIT_FAILURE. */
#pragma once

enum {
    EXIT_USAGE = 2,
    EXIT_CONFIRM = 3, /* the user's consent was needed, and was not given */
    EXIT_TIMEOUT = 124,
    EXIT_AMBIT = 125, /* Ambit failed, not the program */
    EXIT_NO_EXEC = 126,
    EXIT_NOT_FOUND = 127
};
