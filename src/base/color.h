/* Colour. It goes only to a terminal, and not if NO_COLOR has a value or TERM is unset or "dumb". It never
 * carries a meaning that the words lack. */
#pragma once

#include "base/buf.h"

enum color { COLOR_NONE, COLOR_GOOD, COLOR_NOTE, COLOR_WARNING, COLOR_BAD, COLOR_GRAVE };

/* Formats, escapes and appends part of one line, in colour if that suits `fd`, where `out` is to go. */
void color_printf(struct buf *out, int fd, enum color color, const char *format, ...) PRINTF(4, 5);
