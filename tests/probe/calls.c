/* Raw system calls. */
#include "probe.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Makes one call for each word. An argument that is not a number is passed as a string. */
int probe_call(char **args) {
    const pid_t self = getpid();
    for (; *args; args++) {
        long values[7] = { 0 };
        for (size_t i = 0; i < sizeof values / sizeof *values && *args; i++) {
            char *word = strsep(args, ",");
            char *end = NULL;
            long number = (long)strtoull(word, &end, 0);
            values[i] = *end ? (long)word : number;
        }
        long result = syscall(values[0], values[1], values[2], values[3], values[4], values[5], values[6]);
        if (getpid() != self) /* the call made a child */
            _exit(0);
        probe_report(result);
    }
    return 0;
}

/* A call without arguments, through the i386 entry. */
int probe_call32(char **args) {
    long result = strtol(args[0], NULL, 0);
#ifdef __x86_64__
    __asm__ volatile("int $0x80" : "+a"(result) : : "r8", "r9", "r10", "r11", "memory");
#else
    result = -ENOSYS;
#endif
    errno = (int)-result;
    return probe_report(result);
}
