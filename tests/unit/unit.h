/* cmocka, the headers that it needs first, and assertions on Ambit's error convention. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "base/err.h"

#define TEST(name) static void name(__attribute__((unused)) void **state)

#define assert_contains(text, part)                                                                          \
    do {                                                                                                     \
        if (!strstr(text, part))                                                                             \
            fail_msg("\"%s\" lacks \"%s\"", text, part);                                                     \
    } while (0)

#define assert_succeeds(call, e)                                                                             \
    do {                                                                                                     \
        if ((call) < 0)                                                                                      \
            fail_msg("%s", (e)->msg);                                                                        \
    } while (0)

#define assert_fails(call, e, part)                                                                          \
    do {                                                                                                     \
        assert_int_equal(call, -1);                                                                          \
        assert_contains((e)->msg, part);                                                                     \
    } while (0)
