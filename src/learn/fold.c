#include "learn/folding.h"

#include "base/text.h"
#include "policy/ambient.h"
#include "policy/severity.h"

enum { MAX_NOTES = 20, LEAST_PROCESSES = 16 };

void fold_note(struct folding *f, const char *format, ...) {
    AUTO_BUF struct buf raw = { 0 };
    AUTO_BUF struct buf plain = { 0 };
    va_list args;
    va_start(args, format);
    buf_vprintf(&raw, format, args);
    va_end(args);
    bool has_room = f->draft->notes.len < f->observations->notes.len + MAX_NOTES;
    text_escape(&plain, has_room ? buf_text(&raw) : "further notes are left out");
    VEC_FOR (note, &f->draft->notes)
        if (text_equal(*note, buf_text(&plain)))
            return;
    VEC_PUSH(f->arena, &f->draft->notes, arena_strdup(f->arena, buf_text(&plain)));
}

/* Why the reader should look twice, or NULL. */
static const char *warning_for(const struct folding *f, const struct rule *rule) {
    const char *path =
        rule->scheme == SCHEME_FILE ? path_target_expand(f->arena, &rule->path, &f->anchors) : NULL;
    if (severity_of_rule(rule, &f->anchors) == SEVERITY_CRITICAL)
        return "CRITICAL";
    return path && severity_reaches_secrets(path, rule->path.tree, &f->anchors) ? "a secret" : NULL;
}

void fold_allow(struct folding *f, struct rule rule, const char *comment) {
    const char *text = rule_text(f->arena, &rule);
    struct err why;
    if (rule_parse(f->arena, text, NULL, &rule, &why) < 0) {
        fold_note(f, "left out \"%s\": %s", text, why.msg);
        return;
    }
    VEC_FOR (earlier, &f->draft->rules)
        if (earlier->rule.scheme == rule.scheme &&
            authority_decide(&(struct authority){ .allow = { &earlier->rule, 1, 1 } }, &rule).allowed)
            return;
    const char *warning = warning_for(f, &rule);
    if (warning) {
        fold_note(f, "check \"%s\": it is %s", text, warning);
        comment = arena_printf(f->arena, "%s: %s", warning, comment);
    }
    VEC_PUSH(f->arena, &f->draft->rules, (struct draft_rule){ rule, comment });
}

static void allow_word(struct folding *f, enum scheme scheme, enum action action, const char *word,
                       const char *comment) {
    fold_allow(f, (struct rule){ .scheme = scheme, .actions = action, .word = word }, comment);
}

static void fold_runtime(struct folding *f) {
    bool is_used = ambient_is_runtime(f->draft->cmd);
    VEC_FOR (file, &f->observations->files)
        is_used = is_used || (file->uses != USE_BIT(USE_LOOK) && ambient_is_runtime(file->path));
    if (is_used)
        allow_word(f, SCHEME_SYSTEM, ACTION_USE, "runtime", "installed programs and libraries, read-only");
}

static void fold_variables(struct folding *f) {
    VEC_FOR (name, &f->variables)
        if (ambient_share_of(&(struct rule){ .scheme = SCHEME_ENV, .word = *name }) != AMBIENT_WHOLE)
            allow_word(f, SCHEME_ENV, ACTION_READ, *name, "a variable that it seems to use");
}

static void fold_calls(struct folding *f) {
    struct syscall_table defaults;
    struct err ignored;
    if (syscalls_choose(&(struct authority){ 0 }, &defaults, &ignored) < 0)
        return;
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        if (f->observations->calls[number] &&
            (defaults.treatment[number] == CALL_DENY || defaults.treatment[number] == CALL_UNSHARE))
            allow_word(f, SCHEME_KERNEL, ACTION_CALL, syscall_name(number), "not on the default list");
}

/* A power of two that is at least twice the peak. */
static uint64_t with_headroom(uint64_t peak, uint64_t least) {
    while (least / 2 < peak && least < UINT64_MAX / 4)
        least *= 2;
    return peak ? least : 0;
}

void fold_observations(const struct observations *observations, const struct fold_setting *setting,
                       struct draft *out) {
    static void (*const steps[])(struct folding *) = {
        evidence_collect, /* the layout depends on it */
        layout_choose,    /* and the spelling of every path on the layout */
        fold_runtime,     trees_fold, spawns_fold, peers_fold, fold_variables, fold_calls,
    };
    struct folding f = { .arena = observations->arena,
                         .observations = observations,
                         .setting = setting,
                         .draft = out,
                         .anchors = { setting->home, observations->cwd },
                         .devices = ambient_devices(observations->arena),
                         .root = setting->old ? setting->old->entry.root.text : "/app" };
    *out = (struct draft){ .limits = {
                               .memory_bytes = with_headroom(observations->peak_memory_bytes, 32 * MIB),
                               .processes = with_headroom(observations->peak_processes, LEAST_PROCESSES) } };
    VEC_FOR (note, &observations->notes)
        fold_note(&f, "%s", *note);
    for (size_t i = 0; i < COUNT(steps); i++)
        steps[i](&f);
    buf_done(&f.arguments);
    buf_done(&f.texts);
}
