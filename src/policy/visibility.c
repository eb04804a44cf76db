#include "policy/visibility.h"

enum visibility visibility_of(const struct authority *authority, enum scheme scheme) {
    enum visibility visibility = VISIBILITY_HIDDEN;
    VEC_FOR (rule, &authority->allow) {
        if (rule->scheme != scheme)
            continue;
        if (scheme != SCHEME_SYSTEM && (scheme == SCHEME_HTTP || rule->actions != ACTION_READ))
            return VISIBILITY_READWRITE;
        visibility = VISIBILITY_READONLY;
    }
    return visibility;
}

const char *visibility_name(enum visibility visibility) {
    static const char *const names[] = { "hidden", "readonly", "readwrite" };
    return names[visibility];
}
