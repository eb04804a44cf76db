#include "target/anchors.h"

#include <unistd.h>

#include "base/path.h"

struct anchors anchors_of_caller(struct arena *a) {
    const char *home = getenv("HOME");
    AUTO_FREE char *pwd = getcwd(NULL, 0);
    return (struct anchors){
        .home = home && home[0] == '/' ? path_resolve(a, "/", home) : NULL,
        .pwd = pwd ? arena_strdup(a, pwd) : NULL,
    };
}
