/* TCP sockets. */
#include "probe.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { ROUNDS = 500, SHARED_FD = 100, FIRST_FD = 101, SECOND_FD = 102 };

static struct sockaddr_in address;
static in_addr_t choices[2];

static _Noreturn void *keep_changing(__attribute__((unused)) void *context) {
    for (unsigned turn = 0;; turn++) {
        __atomic_store_n(&address.sin_addr.s_addr, choices[turn & 1], __ATOMIC_RELAXED);
        if (turn % 3 == 0)
            dup2(turn & 4 ? FIRST_FD : SECOND_FD, SHARED_FD);
    }
}

static void renew(int number) {
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    dup2(fd, number);
    close(fd);
}

/* Connects to an address, through a descriptor, both of which another thread keeps changing. Goes on until it
 * has both succeeded and failed. */
int probe_tcp_race(char **args) {
    choices[0] = inet_addr(args[0]);
    choices[1] = inet_addr(args[1]);
    address = (struct sockaddr_in){ .sin_family = AF_INET,
                                    .sin_port = htons((uint16_t)strtoul(args[2], NULL, 10)),
                                    .sin_addr = { choices[0] } };
    pthread_t changer;
    if (pthread_create(&changer, NULL, keep_changing, NULL) != 0)
        return 1;
    int successes = 0;
    for (int round = 0; round < ROUNDS || successes == 0 || successes == round; round++) {
        renew(FIRST_FD);
        renew(SECOND_FD);
        renew(SHARED_FD);
        successes += connect(SHARED_FD, (struct sockaddr *)&address, sizeof address) == 0;
    }
    return probe_report(successes);
}
