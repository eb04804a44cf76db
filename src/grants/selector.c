#include "grants/selector.h"

#include <errno.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/text.h"
#include "grants/console.h"
#include "grants/editor.h"

enum {
    FREEZE_RETRY_MS = 5,
    FREEZE_PATIENCE_MS = 2000,
    SILENCE_MS = 500, /* stands in for the fence, on a terminal that does not answer */
    DRAIN_PATIENCE_MS = 5000,
    ESCAPE_MS = 100,
    INPUT_ROW = 8,
    SHOWN_BYTES = 200, /* of the line, on each side of the cursor */
    SHOWN_PATHS = 3,
};

struct selector {
    struct grants *grants;
    const struct wish *wish;
    const struct selector_hooks *hooks;
    void *context;

    enum { FREEZING, DRAINING, ASKING } phase;
    uint64_t deadline_ms; /* of the first two */
    struct watch timer, input;
    struct console console;
    struct editor editor;
    struct choice choice;
    struct err problem;
    struct arena arena;
};

static void put_row(struct buf *out, const char *label, const char *text) {
    text_printf(out, "%s%s", label, text);
    buf_puts(out, "\r\n");
}

/* These rows do not wrap, so the purpose cannot pass for one of Ambit's. */
static void draw_question(const struct selector *s, struct arena *a, struct buf *out) {
    static const char *const things[2][2] = { { "a file", "files" }, { "a folder", "folders" } };
    const struct wish *wish = s->wish;
    bool writes = wish->is_writable && !s->choice.is_read_only;
    put_row(out, "Ambit: ",
            arena_printf(a, "%s asks for %s (request %s)", wish->asker,
                         things[wish->is_folder][wish->is_multiple], wish->id));
    put_row(out, "It is frozen until you answer.", "");
    put_row(out, "It says: ", *wish->purpose ? arena_printf(a, "\"%s\"", wish->purpose) : "nothing");
    put_row(out, writes ? "Access:  read and write" : "Access:  read-only",
            wish->is_writable ? " (Ctrl-R switches)" : "");
    put_row(out, "", "");
    put_row(out, "Tab completes. Esc refuses. ",
            wish->is_multiple ? "Enter adds a path; on an empty line it grants." : "Enter grants.");
    put_row(out, "", "");
}

static void draw_notes(const struct selector *s, struct arena *a, struct buf *out) {
    struct winsize size = { 0 };
    const string_vec *paths = &s->choice.paths;
    const string_vec *candidates = &s->editor.candidates;
    ioctl(s->console.fd, TIOCGWINSZ, &size);
    int spare = (size.ws_row ? size.ws_row : 24) - INPUT_ROW - 5 - (paths->len ? SHOWN_PATHS : 0);
    size_t shown = MIN(candidates->len, (size_t)MAX(spare, 1));
    for (size_t i = paths->len - MIN(paths->len, SHOWN_PATHS); i < paths->len; i++)
        put_row(out, arena_printf(a, "Chosen %zu: ", i + 1), paths->items[i]);
    for (size_t i = 0; i < shown; i++)
        put_row(out, "  ", candidates->items[i]);
    if (shown < candidates->len)
        put_row(out, "  ", arena_printf(a, "and %zu more", candidates->len - shown));
    buf_puts(out, "\033[?7h");
    if (*s->problem.msg) {
        put_row(out, "", s->problem.msg);
        put_row(out, "", s->problem.hint);
    }
}

/* The cursor finds its place by writing the line's start again, whatever the width of its letters. The
 * colours are exact ones, since the program may have changed the palette. */
void selector_redraw(const struct selector *s) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf out = { 0 };
    if (s->phase != ASKING)
        return;
    const char *cursor = s->editor.line + s->editor.cursor;
    size_t len = MIN(s->editor.cursor, SHOWN_BYTES);
    const char *start =
        arena_printf(&a, "> %s%.*s", len < s->editor.cursor ? "..." : "", (int)len, cursor - len);
    buf_puts(&out, "\033[0;37;40m\033[38;2;230;230;230m\033[48;2;0;0;0m\033[H\033[J\033[?7l");
    draw_question(s, &a, &out);
    buf_puts(&out, "\033[?7h");
    put_row(&out, start, arena_printf(&a, "%.*s", SHOWN_BYTES, cursor));
    buf_puts(&out, "\033[?7l");
    draw_notes(s, &a, &out);
    buf_printf(&out, "\033[%dH", INPUT_ROW);
    text_escape(&out, start);
    console_write(&s->console, out.data);
}

/* These two return false once the selector is gone. */
static bool enter(struct selector *s) {
    bool adds = s->editor.line[0];
    if (adds)
        VEC_PUSH(&s->arena, &s->choice.paths, editor_path(&s->editor, &s->arena));
    if (adds && s->wish->is_multiple) {
        if (picked_check(s->grants, s->wish, &s->choice, &s->problem) < 0)
            s->choice.paths.len--;
        else
            editor_clear(&s->editor);
    } else if (s->choice.paths.len > 0) {
        if (s->hooks->chosen(s->context, &s->choice, &s->problem) == 0)
            return false;
        s->choice.paths.len = 0;
    }
    return true;
}

static bool react(struct selector *s, enum editor_event event) {
    if (event == EDITOR_CANCEL) {
        s->hooks->refused(s->context);
        return false;
    }
    s->choice.is_read_only ^= event == EDITOR_TOGGLE;
    return event != EDITOR_ENTER || enter(s);
}

static void begin_asking(struct selector *s) {
    s->phase = ASKING;
    tcflush(s->console.fd, TCIFLUSH);
    selector_redraw(s);
}

static void drain(struct selector *s, const char *bytes, size_t len) {
    bool has_passed = false;
    for (size_t i = 0; i < len; i++)
        has_passed |= console_passes_fence(&s->console, bytes[i]);
    loop_set_timer(&s->timer, has_passed ? 0 : SILENCE_MS);
    if (has_passed)
        begin_asking(s);
    else if (loop_now_ms() > s->deadline_ms)
        s->hooks->failed(s->context);
}

static void edit(struct selector *s, const char *bytes, size_t len) {
    for (size_t i = 0; i < len; i++) {
        s->problem.msg[0] = '\0';
        if (!react(s, editor_feed(&s->editor, bytes[i])))
            return;
    }
    loop_set_timer(&s->timer, s->editor.state == EDITOR_TEXT ? 0 : ESCAPE_MS);
    selector_redraw(s);
}

static void on_input(void *context) {
    struct selector *s = context;
    char bytes[1024];
    ssize_t len = read(s->console.fd, bytes, sizeof bytes);
    if (len > 0)
        (s->phase == ASKING ? edit : drain)(s, bytes, (size_t)len);
    else if (len == 0 || (errno != EAGAIN && errno != EINTR))
        s->hooks->failed(s->context);
}

static bool freeze(struct selector *s) {
    int frozen = sandbox_freeze(s->grants->sandbox);
    if (frozen != 1 || !s->hooks->hold(s->context, true)) {
        loop_set_timer(&s->timer, FREEZE_RETRY_MS);
        return frozen >= 0 && loop_now_ms() < s->deadline_ms;
    }
    if (!console_take(&s->console, s->grants->sandbox))
        return false;
    s->phase = DRAINING;
    s->deadline_ms = loop_now_ms() + DRAIN_PATIENCE_MS;
    loop_set_timer(&s->timer, SILENCE_MS);
    return loop_add(s->grants->loop, &s->input, EPOLLIN) == 0;
}

static void on_timer(void *context) {
    struct selector *s = context;
    loop_set_timer(&s->timer, 0);
    if (s->phase == ASKING)
        react(s, editor_pause(&s->editor));
    else if (s->phase == DRAINING)
        begin_asking(s);
    else if (!freeze(s))
        s->hooks->failed(s->context);
}

/* A thread has only one tracer. Relayed output, and what io_uring has queued, go on while it is frozen. */
static bool can_hold_still(const struct plan *plan) {
    return !plan->explains && !plan->manifest->audit.standard_output &&
           !plan->manifest->audit.standard_error &&
           plan->syscalls.treatment[SYS_io_uring_setup] != CALL_ALLOW;
}

struct selector *selector_new(struct grants *grants, const struct wish *wish,
                              const struct selector_hooks *hooks, void *context) {
    struct console console;
    if (!grants->plan->has_terminal || !can_hold_still(grants->plan) ||
        !console_open(&console, grants->sandbox))
        return NULL;
    struct selector *s = mem_alloc(1, sizeof *s);
    *s = (struct selector){ .grants = grants,
                            .wish = wish,
                            .hooks = hooks,
                            .context = context,
                            .deadline_ms = loop_now_ms() + FREEZE_PATIENCE_MS,
                            .timer = { -1, on_timer, s },
                            .input = { console.fd, on_input, s },
                            .console = console,
                            .editor.wants_folder = wish->is_folder };
    if (loop_add_timer(grants->loop, &s->timer) == 0 && freeze(s))
        return s;
    selector_free(s);
    return NULL;
}

void selector_free(struct selector *s) {
    if (!s)
        return;
    bool has_drawn = s->console.is_taken;
    loop_close(s->grants->loop, &s->timer);
    loop_remove(s->grants->loop, &s->input);
    console_close(&s->console);
    if (has_drawn) /* so that a full-screen program draws itself again */
        sandbox_relay_signal(s->grants->sandbox, SIGWINCH);
    s->hooks->hold(s->context, false);
    sandbox_thaw(s->grants->sandbox);
    editor_clear(&s->editor);
    arena_done(&s->arena);
    free(s);
}
