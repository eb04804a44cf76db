/* A client of the ssh-agent that $SSH_AUTH_SOCK names. */
#pragma once

#include "capsule/key.h"

/* Connects and checks that the agent holds `key`. Returns a descriptor for the caller to close. */
MUST_USE int agent_connect(const struct public_key *key, struct err *e);

/* The signature has been verified: the agent is not trusted to be right. */
MUST_USE int agent_sign(int fd, const struct public_key *key, const void *message, size_t len,
                        uint8_t signature[SIGNATURE_BYTES], struct err *e);
