#include "cli/print/logview.h"

#include <errno.h>
#include <poll.h>
#include <stdalign.h>
#include <sys/inotify.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

enum { SHORT_OWNER_LEN = 8 };

struct source {
    const char *file; /* the first of the log's two files */
    struct log_id id;
    const char *label;
    struct log_place place;
    bool has_news;
};

struct line {
    const struct source *source;
    const char *time, *stream;
    struct buf text;       /* a view */
    const char *sort_time; /* never before that of the log's previous line, although clocks can step back */
    size_t order;
};
typedef VEC(struct line) line_vec;

struct viewer {
    struct arena *arena;
    const struct logview *view;
    int folder;
    VEC(struct source) sources;
};

void logview_escape(struct buf *out, const struct buf *text) {
    AUTO_BUF struct buf piece = { 0 };
    for (size_t at = 0; at < text->len; at++) {
        size_t len = strcspn(text->data + at, "\n\t");
        buf_truncate(&piece, 0);
        buf_add(&piece, text->data + at, len);
        text_escape(out, buf_text(&piece));
        at += len;
        if (at < text->len && text->data[at])
            buf_add(out, text->data + at, 1);
        else if (at < text->len)
            buf_puts(out, "\\x00");
    }
}

json_t *logview_json(const struct buf *text) {
    AUTO_BUF struct buf valid = { 0 };
    for (size_t at = 0; at < text->len; at += strlen(text->data + at) + 1) {
        AUTO_JSON json_t *piece = json_text(text->data + at);
        buf_add(&valid, json_string_value(piece),
                json_string_length(piece) + (at + strlen(text->data + at) < text->len));
    }
    return json_stringn_nocheck(buf_text(&valid), valid.len);
}

static bool is_wanted(const struct logview *view, const struct log_id *id) {
    if (view->stack)
        return id->stack && text_equal(id->stack, view->stack) &&
               (!view->service || text_equal(id->name, view->service));
    if (view->log)
        return !id->stack && text_equal(id->capsule, view->name) && text_equal(id->name, view->log);
    return text_equal(id->capsule, view->name) || (id->stack && text_equal(id->name, view->name));
}

static void note_news(struct viewer *v, const char *file) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct log_id id;
    if (!log_id_parse(&scratch, file, &id) || !is_wanted(v->view, &id))
        return;
    struct source added = { .file = log_file(&scratch, &id, 0), .has_news = true };
    VEC_FOR (source, &v->sources) {
        if (text_equal(source->file, added.file)) {
            source->has_news = true;
            return;
        }
    }
    added.file = arena_strdup(v->arena, added.file);
    log_id_parse(v->arena, added.file, &added.id);
    added.label = added.id.name;
    /* Anybody can give a capsule another's name, and forge its log lines. So if the logs have several owners,
     * each label gets its owner's id. A stack needs none, since its file says which capsule a service runs.
     */
    VEC_FOR (source, &v->sources) {
        if (v->view->stack || text_equal(source->id.owner, id.owner))
            continue;
        added.label = arena_printf(v->arena, "%s@%.*s", id.name, SHORT_OWNER_LEN, id.owner);
        source->label = arena_printf(v->arena, "%s@%.*s", source->id.name, SHORT_OWNER_LEN, source->id.owner);
    }
    VEC_PUSH(v->arena, &v->sources, added);
}

static int scan(struct viewer *v, struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    log_id_vec ids = { 0 };
    if (log_list(&scratch, v->folder, &ids, e) < 0)
        return -1;
    VEC_FOR (id, &ids)
        note_news(v, log_file(&scratch, id, 0));
    return 0;
}

/* Cuts `bytes` up in place. A writer that was killed may have left part of a line, which is skipped if it
 * lacks the time or the stream. */
static void split(struct arena *a, const struct source *source, char *bytes, size_t len, line_vec *out) {
    const char *latest = "";
    for (char *at = bytes, *end = NULL; (end = memchr(at, '\n', len - (size_t)(at - bytes))); at = end + 1) {
        *end = '\0';
        char *stream = strchr(at, ' ');
        char *text = stream && stream - at == LOG_TIME_LEN ? strchr(stream + 1, ' ') : NULL;
        if (!text)
            continue;
        *stream++ = *text++ = '\0';
        latest = strcmp(at, latest) > 0 ? at : latest;
        const struct line line = { source, at,      stream, { .data = text, .len = (size_t)(end - text) },
                                   latest, out->len };
        VEC_PUSH(a, out, line);
    }
}

static int gather(struct arena *a, int folder, struct source *source, size_t tail, line_vec *out,
                  struct err *e) {
    AUTO_LOG struct log log = LOG_NONE;
    AUTO_BUF struct buf text = { 0 };
    source->has_news = false;
    int found = log_open(folder, &source->id, false, &log, e);
    if (found < 0 || (found && log_read(&log, &source->place, &text, e) < 0))
        return err_wrap(e, LOG_FOLDER "/%s", source->file);
    size_t start = text.len;
    for (size_t count = 0; start > 0 && count < tail; count++) {
        const char *previous = memrchr(text.data, '\n', start - 1);
        start = previous ? (size_t)(previous + 1 - text.data) : 0;
    }
    split(a, source, arena_strndup(a, buf_text(&text) + start, text.len - start), text.len - start, out);
    return 0;
}

static int by_time(const void *left, const void *right) {
    const struct line *a = left;
    const struct line *b = right;
    int order = strcmp(a->sort_time, b->sort_time);
    return order ? order : (a->order > b->order) - (a->order < b->order);
}

static json_t *line_json(const struct line *line) {
    const struct log_id *id = &line->source->id;
    return json_pack("{so so so so so so so}", "time", json_text(line->time), "capsule",
                     json_text(id->capsule), "owner", json_text(id->owner), "service",
                     json_text(id->stack ? id->name : NULL), "log", json_text(id->stack ? NULL : id->name),
                     "stream", json_text(line->stream), "text", logview_json(&line->text));
}

static void print_line(const struct logview *view, const struct line *line, bool escapes) {
    AUTO_BUF struct buf out = { 0 };
    if (view->is_json) {
        AUTO_JSON json_t *object = line_json(line);
        (void)json_dumpf(object, stdout, JSON_ENSURE_ASCII);
    } else {
        text_printf(&out, "%s %s %c ", line->time, line->source->label,
                    text_equal(line->stream, "ambit") ? '!' : '|');
        if (escapes)
            logview_escape(&out, &line->text);
        else
            buf_add(&out, line->text.data, line->text.len);
    }
    buf_puts(&out, "\n");
    (void)fwrite(out.data, 1, out.len, stdout);
}

static int print_news(struct viewer *v, size_t tail, struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    line_vec lines = { 0 };
    VEC_FOR (source, &v->sources)
        if (source->has_news && gather(&scratch, v->folder, source, tail, &lines, e) < 0)
            return -1;
    if (lines.len > 1)
        qsort(lines.items, lines.len, sizeof *lines.items, by_time);
    json_t *array = v->view->is_json && !v->view->follows ? json_array() : NULL;
    bool escapes = isatty(STDOUT_FILENO);
    for (size_t i = lines.len - MIN(lines.len, tail); i < lines.len; i++) {
        if (array)
            json_array_append_new(array, line_json(&lines.items[i]));
        else
            print_line(v->view, &lines.items[i], escapes);
    }
    if (array)
        json_print(array);
    return fflush(stdout) == 0 ? 0 : err_sys(e, "cannot print the log");
}

/* Returns 1, or 0 if the reader of standard output is gone. */
static int await_news(struct viewer *v, int watch, struct err *e) {
    alignas(struct inotify_event) char events[16384];
    struct pollfd fds[] = { { watch, POLLIN, 0 }, { STDOUT_FILENO, 0, 0 } };
    if (TEMP_FAILURE_RETRY(poll(fds, COUNT(fds), -1)) > 0 && fds[1].revents)
        return 0;
    ssize_t len = read(watch, events, sizeof events);
    for (ssize_t at = 0; at < len;) {
        const struct inotify_event *event = (const void *)(events + at);
        if (event->len)
            note_news(v, event->name);
        else if (scan(v, e) < 0) /* the queue overflowed */
            return -1;
        at += (ssize_t)(sizeof *event + event->len);
    }
    return len < 0 ? err_sys(e, "cannot follow the logs") : 1;
}

int logview_exists(struct arena *a, const struct logview *view, struct err *e) {
    AUTO_FD int folder = log_folder_open(a, e);
    struct viewer v = { .arena = a, .view = view, .folder = folder };
    return folder < 0 || scan(&v, e) < 0 ? -1 : v.sources.len > 0;
}

int logview_show(struct arena *a, const struct logview *view, struct err *e) {
    AUTO_FD int folder = log_folder_open(a, e);
    if (folder < 0)
        return -1;
    struct viewer v = { .arena = a, .view = view, .folder = folder };
    AUTO_FD int watch = view->follows ? inotify_init1(IN_CLOEXEC) : -1;
    if (view->follows && (watch < 0 || inotify_add_watch(watch, fd_path(folder).text, IN_MODIFY) < 0)) {
        err_fill_errno(e, "cannot follow the logs");
        return err_hint(e, "raise the limits in /proc/sys/fs/inotify, or leave out --follow");
    }
    if (scan(&v, e) < 0 || print_news(&v, view->tail, e) < 0)
        return -1;
    int more = 0;
    while (view->follows && (more = await_news(&v, watch, e)) > 0)
        if (print_news(&v, SIZE_MAX, e) < 0)
            return -1;
    return more;
}
