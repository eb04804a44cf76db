/* What is mounted is the very object that the planner saw. */
#include "scratch_capsule.h"

#include <errno.h>
#include <stdio.h>

#include "sandbox/init.h"

/* Without the right to mount, even a current source fails, but later and for that reason. */
static bool is_stale(const struct node *node) {
    AUTO_FD int tree = root_copy_host(node);
    return tree < 0 && errno == ESTALE;
}

TEST(a_replaced_source_is_not_mounted) {
    struct stat st;
    assert_int_equal(mkdir("granted", 0700), 0);
    assert_int_equal(stat("granted", &st), 0);
    const struct node node = { .kind = NODE_HOST, .host = "granted", .dev = st.st_dev, .ino = st.st_ino };
    assert_false(is_stale(&node));
    assert_int_equal(rename("granted", "moved"), 0);
    assert_int_equal(mkdir("granted", 0700), 0);
    assert_true(is_stale(&node));
}

int main(void) {
    const struct CMUnitTest tests[] = { SCRATCH_TEST(a_replaced_source_is_not_mounted) };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
