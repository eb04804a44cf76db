/* Finds the program of a bare command. */
#include "plan/steps.h"

#include <unistd.h>

#include "base/path.h"
#include "base/text.h"

static bool is_shown(struct arena *a, const struct plan_request *request, const char *path) {
    const char *real = host_find(a, path).real;
    if (path_within(real, "/usr") || path_within(real, "/bin") || path_within(real, "/sbin"))
        return true;
    VEC_FOR (rule, &request->manifest->authority.allow) {
        const char *granted = rule->path.text ? path_target_expand(a, &rule->path, &request->anchors) : NULL;
        if (granted && !rule->at.text && path_within(path, granted))
            return true;
    }
    return false;
}

/* A version manager's shim or a private installation is useless without the files around it, so one that no
 * rule shows gives way to a later one on PATH, as it would for a shell inside the sandbox. */
int plan_find_command(struct arena *a, const struct plan_request *request, const char *word, const char **cmd,
                      struct err *e) {
    const char *pwd = request->anchors.pwd ? request->anchors.pwd : "/";
    *cmd = strchr(word, '/') ? path_resolve(a, pwd, word) : NULL;
    if (text_equal(word, path_name(TABLE_COMMAND)) && portal_has_command(&request->manifest->authority))
        *cmd = TABLE_COMMAND;
    if (*cmd)
        return 0;
    for (const char *folders = environment_search_path(request); *folders;) {
        size_t len = strcspn(folders, ":");
        const char *path = path_resolve(a, path_resolve(a, pwd, arena_strndup(a, folders, len)), word);
        struct stat st;
        folders += len + (folders[len] == ':');
        if (stat(path, &st) < 0 || !S_ISREG(st.st_mode) || !(st.st_mode & 0111))
            continue;
        bool shown = is_shown(a, request, path);
        if (shown || !*cmd)
            *cmd = path;
        if (shown)
            break;
    }
    if (*cmd)
        return 0;
    err_fill(e, ENTRY_NOT_FOUND, "command '%s' not found", word);
    return err_hint(
        e, access(word, X_OK) == 0 ? "for the one in this folder, write ./%s" : "no folder on PATH has '%s'",
        word);
}
