/* Signs with a private key in memory, or else through ssh-agent. Ambit never asks for a passphrase. */
#include <sodium.h>
#include <string.h>

#include "base/fd.h"
#include "base/secret_mem.h"
#include "capsule/agent.h"
#include "capsule/key.h"
#include "capsule/keyfile.h"

struct signer {
    struct public_key key;
    int agent_fd; /* -1 if `secret` signs */
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
};

static int reach_agent(const char *path, const struct keyfile *file, struct err *e) {
    int fd = agent_connect(&file->key, e);
    if (fd >= 0)
        return fd;
    if (file->kind == KEYFILE_LOCKED) {
        err_fill_context(e, "'%s' has a passphrase, so it signs through ssh-agent", path);
        return err_hint(e, "with ssh-agent running, run 'ssh-add %s' and try again", path);
    }
    err_fill_context(e, "'%s' is a public key, so it signs through ssh-agent", path);
    return err_hint(e, "give the private key instead, or load that into ssh-agent with 'ssh-add'");
}

int signer_open(const char *path, struct signer **out, struct err *e) {
    AUTO_KEYFILE struct keyfile file = { 0 };
    if (keyfile_load(path, &file, e) < 0)
        return -1;
    if (file.kind != KEYFILE_PUBLIC && file.exposed) {
        err_fill(e, 0, "other users have access to the private key '%s'", path);
        return err_hint(e, "run 'chmod 600 %s'", path);
    }
    int agent_fd = -1;
    if (file.kind != KEYFILE_PRIVATE) {
        agent_fd = reach_agent(path, &file, e);
        if (agent_fd < 0)
            return -1;
    }
    struct signer *signer = secret_mem_alloc(sizeof *signer);
    *signer = (struct signer){ .key = file.key, .agent_fd = agent_fd };
    /* libsodium's secret key is the seed and then the public key, which keyfile_load() has checked against
     * it. */
    memcpy(signer->secret, file.seed, SEED_BYTES);
    memcpy(signer->secret + SEED_BYTES, file.key.bytes, KEY_BYTES);
    *out = signer;
    return 0;
}

const struct public_key *signer_public_key(const struct signer *signer) {
    return &signer->key;
}

int signer_sign(struct signer *signer, const void *message, size_t len, uint8_t signature[SIGNATURE_BYTES],
                struct err *e) {
    if (signer->agent_fd >= 0)
        return agent_sign(signer->agent_fd, &signer->key, message, len, signature, e);
    crypto_sign_detached(signature, NULL, message, len, signer->secret);
    secret_mem_wipe_stack();
    return 0;
}

void signer_drop(struct signer **signer) {
    if (!*signer)
        return;
    fd_drop(&(*signer)->agent_fd);
    secret_mem_free(*signer, sizeof **signer);
    *signer = NULL;
}
