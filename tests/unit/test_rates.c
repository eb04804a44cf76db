#include "unit.h"

#include "dice.h"
#include "helpers/gateway/rates.h"

TEST(no_period_holds_more_than_the_rate) {
    enum { COUNT_A_SECOND = 7, TRIES = 20000 };
    static uint64_t admitted[TRIES];
    struct rate_window window = { 0 };
    uint64_t seed = 1;
    uint64_t now = 123456;
    size_t len = 0;
    for (size_t i = 0; i < TRIES; i++) {
        now += dice_roll(&seed, i % 100 ? 60 : 3000);
        bool is_full = len >= COUNT_A_SECOND && now - admitted[len - COUNT_A_SECOND] < 1000;
        bool has_room = len < COUNT_A_SECOND || now - admitted[len - COUNT_A_SECOND] > 1017;
        bool passes = rate_admit(&window, (struct rate){ COUNT_A_SECOND, 1 }, now) == 0;
        assert_false(passes ? is_full : has_room);
        if (passes)
            admitted[len++] = now;
    }
}

TEST(the_wait_is_exact) {
    const struct rate rate = { 1, 3600 };
    struct rate_window window = { 0 };
    assert_int_equal(rate_admit(&window, rate, 5000), 0);
    uint64_t wait = rate_admit(&window, rate, 6000);
    assert_int_equal(rate_admit(&window, rate, 6000 + wait - 1), 1);
    assert_int_equal(rate_admit(&window, rate, 6000 + wait), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = { cmocka_unit_test(no_period_holds_more_than_the_rate),
                                        cmocka_unit_test(the_wait_is_exact) };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
