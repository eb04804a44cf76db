/* Unix sockets. */
#include "probe.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { MAX_BATCH = 8, ROUNDS = 1000, SHARED_FD = 100 };

static struct sockaddr_un address_of(const char *path) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    (void)snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    return address;
}

static struct msghdr message_to(struct sockaddr_un *address, struct iovec *data) {
    return (struct msghdr){
        .msg_name = address, .msg_namelen = sizeof *address, .msg_iov = data, .msg_iovlen = 1
    };
}

/* Sends each text as a datagram, all in one call, and prints the lengths that were sent. */
int probe_sendmmsg(char **args) {
    struct sockaddr_un address = address_of(*args++);
    struct iovec data[MAX_BATCH];
    struct mmsghdr batch[MAX_BATCH];
    unsigned count = 0;
    for (; count < MAX_BATCH && args[count]; count++) {
        data[count] = (struct iovec){ args[count], strlen(args[count]) };
        batch[count] = (struct mmsghdr){ .msg_hdr = message_to(&address, &data[count]) };
    }
    int sent = sendmmsg(socket(AF_UNIX, SOCK_DGRAM, 0), batch, count, 0);
    for (int i = 0; i < sent; i++)
        printf("%u ", batch[i].msg_len);
    return probe_report(sent);
}

struct race {
    struct sockaddr_un address, choices[2];
    int sockets[2];
};

static _Noreturn void *keep_changing(void *context) {
    struct race *race = context;
    for (unsigned turn = 0;; turn++) {
        race->address = race->choices[turn & 1];
        dup2(race->sockets[(turn >> 1) & 1], SHARED_FD);
    }
}

/* Aims at an address, through a descriptor, both of which another thread keeps changing. Goes on until it has
 * succeeded at least once. */
int probe_race(char **args) {
    static struct race race;
    race = (struct race){ .choices = { address_of(args[1]), address_of(args[2]) },
                          .sockets = { socket(AF_UNIX, SOCK_DGRAM, 0), socket(AF_INET, SOCK_DGRAM, 0) } };
    pthread_t changer;
    if (pthread_create(&changer, NULL, keep_changing, &race) != 0)
        return 1;
    char byte = 'x';
    struct iovec data = { &byte, 1 };
    const struct msghdr message = message_to(&race.address, &data);
    int successes = 0;
    for (int round = 0; round < ROUNDS || successes == 0; round++) {
        if (strcmp(args[0], "sendmsg") == 0)
            successes += sendmsg(SHARED_FD, &message, MSG_DONTWAIT) == 1;
        else if (connect(SHARED_FD, (struct sockaddr *)&race.address, sizeof race.address) == 0)
            successes += send(race.sockets[0], &byte, 1, MSG_DONTWAIT) == 1;
    }
    return probe_report(successes);
}
