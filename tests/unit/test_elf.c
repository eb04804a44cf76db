#include "unit.h"

#include <unistd.h>

#include "base/fd.h"
#include "learn/elf.h"

static int study(int fd, struct buf *hardening, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    return elf_learn(&(struct observations){ .arena = &a }, arena_printf(&a, "/proc/self/fd/%d", fd),
                     hardening, e);
}

TEST(survives_damage_to_its_tables) {
    enum { TABLES = 4096, ROUNDS = 400 };
    char path[] = "/tmp/ambit-elf-XXXXXX";
    AUTO_FD int fd = mkstemp(path);
    AUTO_BUF struct buf file = { 0 };
    AUTO_BUF struct buf hardening = { 0 };
    struct err e;
    assert_succeeds(fd_read_file(AT_FDCWD, "/bin/sh", 16 * MIB, &file, &e), &e);
    assert_succeeds(fd_write_all(fd, file.data, file.len, &e), &e);
    assert_succeeds(study(fd, &hardening, &e), &e);
    assert_contains(hardening.data, "NX stack: yes\n");
    unsigned seed = 1;
    size_t refused = 0;
    for (int round = 0; round < ROUNDS; round++) {
        const uint32_t noise = (uint32_t)rand_r(&seed);
        assert_int_equal(pwrite(fd, &noise, sizeof noise, rand_r(&seed) % (TABLES - 4)), sizeof noise);
        refused += study(fd, &hardening, &e) < 0;
        assert_int_equal(pwrite(fd, file.data, TABLES, 0), TABLES);
    }
    assert_in_range(refused, 1, ROUNDS - 1);
    assert_int_equal(ftruncate(fd, TABLES), 0);
    assert_fails(study(fd, &hardening, &e), &e, "cut short");
    assert_int_equal(unlink(path), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = { cmocka_unit_test(survives_damage_to_its_tables) };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
