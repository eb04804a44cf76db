/* What a confined program sends to Ambit. */
#include "fuzz.h"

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
