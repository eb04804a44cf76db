/* What people write, and strace's logs. */
#include "fuzz.h"

#include "base/text.h"
#include "compare/diff.h"
#include "learn/strace.h"
#include "stack/file.h"

bool fuzz_toml(const struct sample *s) {
    const struct toml_value *root = NULL;
    struct err e;
    return toml_parse(s->arena, "sample", (const char *)s->input.at, s->len, &root, &e) == 0;
}

/* No manifest expands on itself. */
bool fuzz_manifest(const struct sample *s) {
    const struct diff_context context = { .setting.anchors = { "/home/user", "/work" } };
    struct manifest manifest;
    struct diff diff;
    struct err e;
    if (manifest_parse(s->arena, "sample", (const char *)s->input.at, s->len, &manifest, &e) < 0)
        return false;
    diff_manifests(s->arena, NULL, &manifest, &context, &diff);
    diff_manifests(s->arena, &manifest, &manifest, &context, &diff);
    REQUIRE(!diff.expands);
    return true;
}

bool fuzz_stack(const struct sample *s) {
    struct stack_file file;
    struct err e;
    if (stack_file_parse(s->arena, "/stack.toml", (const char *)s->input.at, s->len, &file, &e) < 0)
        return false;
    REQUIRE(file.order.len == file.services.len);
    return true;
}

/* A rule's canonical text is how it reaches a helper, so it must mean the same. And a deny beats its own
 * allow. */
bool fuzz_rules(const struct sample *s) {
    struct rule rule;
    struct rule again;
    struct err e;
    if (rule_parse(s->arena, s->text, "/work", &rule, &e) < 0)
        return false;
    const char *text = rule_text(s->arena, &rule);
    REQUIRE(rule_parse(s->arena, text, "/", &again, &e) == 0 &&
            text_equal(rule_text(s->arena, &again), text));
    REQUIRE(!authority_decide(&(struct authority){ { &rule, 1, 1 }, { &again, 1, 1 } }, &rule).allowed);
    return true;
}

bool fuzz_strace(const struct sample *s) {
    struct err e;
    int fd = -1;
    return strace_read(&(struct observations){ .arena = s->arena }, fuzz_file(s->input.at, s->len, &fd),
                       &e) == 0;
}
