/* Debian 12's qemu-user has no openat2(), by which Ambit opens every file. Only programs that are built to be
 * tested under it link this stand-in, with --wrap=syscall. It ignores the RESOLVE_* flags, so it is unsafe.
 */
#include <linux/openat2.h>
#include <sys/syscall.h>

long real_syscall(long number, ...) __asm__("__real_syscall");
long wrapped_syscall(long number, long a, long b, const struct open_how *c, long d, long e,
                     long f) __asm__("__wrap_syscall");

long wrapped_syscall(long number, long a, long b, const struct open_how *c, long d, long e, long f) {
    return number == SYS_openat2 ? real_syscall(SYS_openat, a, b, c->flags, c->mode)
                                 : real_syscall(number, a, b, c, d, e, f);
}
