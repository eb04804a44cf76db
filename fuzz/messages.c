/* What a confined program sends to Ambit. */
#include "fuzz.h"

#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/local.h"
#include "base/varlink.h"
#include "helpers/gateway/hello.h"
#include "helpers/gateway/pem.h"
#include "net/dns.h"

bool fuzz_dns(const struct sample *s) {
    static const struct address addresses[] = { { FAMILY_IPV4, { 10 } }, { FAMILY_IPV6, { 0xfd } } };
    AUTO_BUF struct buf reply = { 0 };
    struct dns_query query;
    if (!dns_parse(s->input.at, s->len, &query))
        return false;
    dns_reply(&reply, &query, query.verdict, addresses, COUNT(addresses), DNS_DATAGRAM_BYTES);
    REQUIRE(reply.len <= DNS_DATAGRAM_BYTES);
    return query.verdict == DNS_OK;
}

bool fuzz_hello(const struct sample *s) {
    struct hello hello;
    struct err e;
    return hello_parse(s->input.at, s->len, &hello, &e) == 1;
}

/* The input is one block's contents, as base64 would hide the structure from the fuzzer. */
bool fuzz_pem(const struct sample *s) {
    AUTO_BUF struct buf text = { 0 };
    pem_write(&text, "TRUSTED CERTIFICATE", s->input);
    buf_add(&text, s->input.at, s->len);
    AUTO_PEM struct pem_reader reader = { .rest = buf_text(&text) };
    bool has_subject = false;
    for (struct cursor subject; pem_next(&reader);) {
        REQUIRE(reader.certificate.left <= reader.block.len);
        has_subject |= pem_subject(&reader, &subject);
    }
    return has_subject;
}

static void echo(struct varlink_call *call, void *was_called) {
    *(bool *)was_called = true;
    varlink_reply(call, json_incref(call->parameters), NULL);
}

static void never(struct varlink_call *call) {
    varlink_refuse_parameter(call, "late");
}

static void linger(struct varlink_call *call, __attribute__((unused)) void *context) {
    call->on_left = never;
}

/* Through a real server, with a client that leaves without reading. */
bool fuzz_varlink(const struct sample *s) {
    static const struct varlink_method methods[] = { { "Echo", echo }, { "Wait", linger }, { 0 } };
    static const struct varlink_interface interface = { "org.test", "", methods };
    static const struct varlink_interface *const interfaces[] = { &interface, NULL };
    static bool was_called;
    static struct loop loop;
    static struct varlink_server server = {
        .loop = &loop, .interfaces = interfaces, .context = &was_called, .max_message_bytes = 2048
    };
    static int file = -1;
    struct err e;
    if (file < 0)
        REQUIRE(loop_init(&loop) == 0 && varlink_server_start(&server, local_listen_unnamed(&file), &e) == 0);
    int client = local_connect(AT_FDCWD, arena_printf(s->arena, "/proc/self/fd/%d", file));
    REQUIRE(client >= 0 && send(client, s->input.at, s->len, MSG_DONTWAIT) >= 0);
    close(client);
    was_called = false;
    do
        loop_turn(&loop, &(struct watch){ .fd = -1 });
    while (server.client_count > 0);
    return was_called;
}
