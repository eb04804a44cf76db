/* The two requests of the ssh-agent protocol that signing needs. A message is a length, a type and a body. */
#include "capsule/agent.h"

#include <endian.h>
#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "capsule/sshwire.h"

enum message_type { LIST_REQUEST = 11, LIST_ANSWER = 12, SIGN_REQUEST = 13, SIGN_ANSWER = 14 };

enum {
    MESSAGE_LIMIT = 256 * KIB, /* OpenSSH's own */
    PATIENCE_SECONDS = 120,    /* the agent may be asking a person to confirm */
};

static int receive(int fd, void *bytes, size_t len, struct err *e) {
    for (size_t done = 0; done < len;) {
        ssize_t n = TEMP_FAILURE_RETRY(recv(fd, (char *)bytes + done, len - done, 0));
        if (n < 0 && errno == EAGAIN)
            return err_set(e, "ssh-agent did not answer within %d seconds", PATIENCE_SECONDS);
        if (n < 0)
            return err_sys(e, "cannot read from ssh-agent");
        if (n == 0)
            return err_set(e, "ssh-agent closed the connection");
        done += (size_t)n;
    }
    return 0;
}

static int send_request(int fd, uint8_t type, const struct buf *body, struct err *e) {
    AUTO_BUF struct buf message = { 0 };
    sshwire_put_number(&message, sizeof type + body->len);
    buf_add(&message, &type, sizeof type);
    buf_add(&message, body->data, body->len);
    for (size_t done = 0; done < message.len;) {
        ssize_t n = TEMP_FAILURE_RETRY(send(fd, message.data + done, message.len - done, MSG_NOSIGNAL));
        if (n < 0)
            return err_sys(e, "cannot write to ssh-agent");
        done += (size_t)n;
    }
    return 0;
}

/* The answer's body lives in `a`. */
static int receive_answer(struct arena *a, int fd, uint8_t type, struct cursor *body, struct err *e) {
    uint32_t len = 0;
    if (receive(fd, &len, sizeof len, e) < 0)
        return -1;
    len = be32toh(len);
    if (len == 0 || len > MESSAGE_LIMIT)
        return err_set(e, "what answers at $SSH_AUTH_SOCK is not an ssh-agent");
    uint8_t *bytes = arena_alloc(a, len, 1);
    if (receive(fd, bytes, len, e) < 0)
        return -1;
    if (bytes[0] != type)
        return err_set(e, "ssh-agent refused the request");
    *body = (struct cursor){ bytes + 1, len - 1 };
    return 0;
}

static int require_key(int fd, const struct public_key *key, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct cursor list;
    if (send_request(fd, LIST_REQUEST, &(struct buf){ 0 }, e) < 0 ||
        receive_answer(&a, fd, LIST_ANSWER, &list, e) < 0)
        return -1;
    uint64_t count = 0;
    if (!cursor_big(&list, sizeof(uint32_t), &count))
        return err_set(e, "ssh-agent sent a damaged list of keys");
    struct cursor blob;
    struct cursor comment;
    while (sshwire_take_string(&list, &blob) && sshwire_take_string(&list, &comment)) {
        struct public_key held;
        if (sshwire_read_ed25519(blob, held.bytes, KEY_BYTES) &&
            memcmp(held.bytes, key->bytes, KEY_BYTES) == 0)
            return 0;
    }
    return err_set(e, "ssh-agent does not hold %s", public_key_fingerprint(&a, key));
}

int agent_connect(const struct public_key *key, struct err *e) {
    const char *path = getenv("SSH_AUTH_SOCK");
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (!path || !*path)
        return err_set(e, "no ssh-agent is running ($SSH_AUTH_SOCK is not set)");
    if (strlen(path) >= sizeof address.sun_path)
        return err_set(e, "$SSH_AUTH_SOCK is too long for the path of a socket");
    memcpy(address.sun_path, path, strlen(path) + 1);

    const struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
    AUTO_FD int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) < 0 ||
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) < 0 ||
        connect(fd, (const struct sockaddr *)&address, sizeof address) < 0)
        return err_sys(e, "cannot reach ssh-agent at '%s'", path);
    return require_key(fd, key, e) < 0 ? -1 : fd_move(&fd);
}

int agent_sign(int fd, const struct public_key *key, const void *message, size_t len,
               uint8_t signature[SIGNATURE_BYTES], struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf request = { 0 };
    sshwire_put_nested_key(&request, key);
    sshwire_put_string(&request, message, len);
    sshwire_put_number(&request, 0); /* flags, which only RSA has */
    struct cursor answer;
    if (send_request(fd, SIGN_REQUEST, &request, e) < 0 ||
        receive_answer(&a, fd, SIGN_ANSWER, &answer, e) < 0)
        return -1;
    struct cursor blob;
    uint8_t made[SIGNATURE_BYTES];
    if (!sshwire_take_string(&answer, &blob) || !sshwire_read_ed25519(blob, made, sizeof made) ||
        !public_key_verifies(key, made, message, len))
        return err_set(e, "ssh-agent returned a signature that does not verify");
    memcpy(signature, made, sizeof made);
    return 0;
}
