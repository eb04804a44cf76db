#include "policy/entry.h"

#include <ctype.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/ascii.h"

#define DEFAULT_ROOT "/app"

static const struct schema_field env_fields[] = { { SCHEMA_ANY_KEY, .kind = SCHEMA_STRING }, { 0 } };

const struct schema_field entry_fields[] = {
    { "cmd", SCHEMA_STRING, .required = true, .example = "\"/app/bin/program\"" },
    { "args", SCHEMA_STRINGS, .example = "[\"--port\", \"8080\"]" },
    { "root", SCHEMA_STRING, .example = "\"" DEFAULT_ROOT "\"" },
    { "cwd", SCHEMA_STRING, .example = "\"$PWD\"" },
    { "env", SCHEMA_TABLE, .fields = env_fields, .example = "{ MODE = \"production\" }" },
    { 0 },
};

/* What the sandbox provides itself. A payload there could pose as the runtime or as Ambit. */
static const char *const reserved_folders[] = {
    "/bin", "/dev", "/etc", "/proc", "/run/ambit", "/run/secrets", "/sbin", "/sys", "/tmp", "/usr",
};

/* A Windows path in double quotes, such as "bin\tool", is valid TOML with a tab in it. So a control character
 * gets the same hint as a backslash. */
static int check_spelling(struct arena *a, const char *path, struct err *e) {
    if (!path[0])
        return err_set(e, "the path is empty");
    for (const char *c = path; *c; c++) {
        if (*c == '\\' || iscntrl((uint8_t)*c)) {
            err_fill(e, 0, "'%s' has a backslash or a control character", path);
            return err_hint(e, "paths take forward slashes, unlike on Windows");
        }
    }
    if (strstr(arena_printf(a, "/%s/", path), "/../")) {
        err_fill(e, 0, "'%s' has a '..' component", path);
        return err_hint(e, "write the path that it leads to");
    }
    return 0;
}

static int parse_root(struct arena *a, const char *text, struct guest_path *root, struct err *e) {
    if (check_spelling(a, text, e) < 0 || guest_path_parse(a, text, root, e) < 0)
        return -1;
    const char *clash = text_after(root->text, "/lib") ? "/lib*" : NULL;
    for (size_t i = 0; i < COUNT(reserved_folders) && !clash; i++)
        if (path_within(root->text, reserved_folders[i]) || path_within(reserved_folders[i], root->text))
            clash = reserved_folders[i];
    if (!clash)
        return 0;
    err_fill(e, 0, "'%s' overlaps %s, which the sandbox provides", root->text, clash);
    return err_hint(e, "give the payload a folder of its own, such as " DEFAULT_ROOT " or /opt/NAME");
}

static int parse_cmd(struct arena *a, const char *text, const char *root, struct guest_path *cmd,
                     struct err *e) {
    if (check_spelling(a, text, e) < 0)
        return -1;
    if (text[0] == '~' || text[0] == '$') {
        err_fill(e, 0, "'%s' is not expanded here", text);
        return err_hint(e, "name a payload file, such as bin/program, or a runtime program under /usr");
    }
    if (guest_path_parse(a, path_resolve(a, root, text), cmd, e) < 0)
        return -1;
    if (text_ends_with(text, "/") || path_within(root, cmd->text))
        return err_set(e, "'%s' is a folder, not a program", text);
    return 0;
}

static int parse_cwd(struct arena *a, const char *text, struct path_target *cwd, struct err *e) {
    if (check_spelling(a, text, e) < 0)
        return -1;
    const char *path = text;
    *cwd = (struct path_target){ .anchor = path_take_anchor(&path) };
    if (path[0] != '/' || text_ends_with(path, "*")) {
        err_fill(e, 0, "'%s' does not name one folder", text);
        return err_hint(e, "write an absolute path, or start with $PWD (the caller's folder) or ~");
    }
    struct guest_path checked;
    if (guest_path_parse(a, path, &checked, e) < 0)
        return -1;
    cwd->text = checked.text;
    return 0;
}

static bool is_variable_name(const char *name) {
    return ascii_in(name[0], ASCII_LETTERS "_") && ascii_only(name, ASCII_ALNUM "_");
}

static int read_env(struct arena *a, const struct toml_value *table, string_vec *env, struct err *e) {
    for (size_t i = 0; table && i < table->children.len; i++) {
        const struct toml_value *variable = table->children.items[i];
        if (!is_variable_name(variable->key.text)) {
            err_fill(e, 0, "entry.env: '%s' is not a variable's name", variable->key.text);
            err_fill_hint(e, "use letters, digits and '_', and do not start with a digit");
            return toml_blame_key(variable, e);
        }
        VEC_PUSH(a, env, arena_printf(a, "%s=%s", variable->key.text, variable->string.text));
    }
    return 0;
}

int entry_read(struct arena *a, const struct toml_value *table, struct manifest *manifest, struct err *e) {
    const struct toml_value *root = toml_get(table, "root");
    const struct toml_value *cmd = toml_get(table, "cmd");
    const struct toml_value *cwd = toml_get(table, "cwd");

    manifest->entry.root.text = DEFAULT_ROOT;
    if (root && parse_root(a, root->string.text, &manifest->entry.root, e) < 0)
        return toml_blame(root, e);
    if (parse_cmd(a, cmd->string.text, manifest->entry.root.text, &manifest->entry.cmd, e) < 0)
        return toml_blame(cmd, e);
    manifest->entry.cwd = (struct path_target){ .anchor = ANCHOR_ROOT, .text = manifest->entry.root.text };
    if (cwd && parse_cwd(a, cwd->string.text, &manifest->entry.cwd, e) < 0)
        return toml_blame(cwd, e);
    manifest->entry.args = schema_strings(a, table, "args");
    return read_env(a, toml_get(table, "env"), &manifest->entry.env, e);
}
