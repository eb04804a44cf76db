/* A line editor for one path. It is fed a terminal's bytes, and draws nothing. Ready to use when zeroed. */
#pragma once

#include <limits.h>

#include "base/mem.h"

struct editor {
    char line[PATH_MAX];
    size_t cursor; /* in bytes */
    enum { EDITOR_TEXT, EDITOR_ESCAPE, EDITOR_SEQUENCE, EDITOR_STRING, EDITOR_STRING_ESCAPE } state;
    unsigned parameter;
    bool wants_folder;
    string_vec candidates; /* after a Tab that found several; folders end in a slash */
    struct arena arena;
};

enum editor_event { EDITOR_NOTHING, EDITOR_ENTER, EDITOR_CANCEL, EDITOR_TOGGLE };

enum editor_event editor_feed(struct editor *editor, char byte);

/* No byte has come for a moment, so a sequence that was begun is over, and a lone ESC was the key. */
enum editor_event editor_pause(struct editor *editor);

/* The line as a normal path: "~" is the home, and a relative one starts in the working directory. */
NEVER_NULL const char *editor_path(const struct editor *editor, struct arena *a);

void editor_clear(struct editor *editor); /* also frees what it holds */
