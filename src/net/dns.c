#include "net/dns.h"

#include "base/cursor.h"

enum {
    FLAG_REPLY = 0x8000,
    FLAG_OPCODE = 0x7800,
    FLAG_TRUNCATED = 0x0200,
    FLAG_RECURSE = 0x0100,
    FLAG_CAN_RECURSE = 0x0080,
    CLASS_INTERNET = 1,
    HEADER_BYTES = 12,
    RECORD_BYTES = 12, /* less its data */
    POINTER_TO_QUESTION = 0xc000 | HEADER_BYTES,
    MAX_LABEL = 63,
    MAX_NAME = 255,
    TTL_S = 5, /* short, so that a program which honours it follows a name that moves */
};

static enum dns_code parse_question(struct cursor *c, struct dns_query *out) {
    const uint8_t *start = c->at;
    char text[MAX_NAME];
    size_t len = 0;
    bool plain = true;
    for (;;) {
        uint64_t size = 0;
        if (!cursor_big(c, 1, &size) || size > MAX_LABEL || len + size + 1 > MAX_NAME)
            return DNS_MALFORMED; /* which includes a pointer: the first name has nothing to point to */
        if (size == 0)
            break;
        if (!cursor_copy(c, text + len, size))
            return DNS_MALFORMED;
        plain = plain && !memchr(text + len, '.', size);
        len += size;
        text[len++] = '.';
    }
    uint64_t type = 0;
    uint64_t class = 0;
    if (!cursor_big(c, 2, &type) || !cursor_big(c, 2, &class))
        return DNS_MALFORMED;
    out->type = (uint16_t)type;
    out->question_len = (size_t)(c->at - start);
    memcpy(out->question, start, out->question_len);
    struct err not_a_name;
    if (class != CLASS_INTERNET)
        return DNS_UNSUPPORTED;
    return plain && type != DNS_PTR && host_name_parse(text, len, &out->name, &not_a_name) == 0
               ? DNS_OK
               : DNS_NO_SUCH_NAME;
}

bool dns_parse(const uint8_t *bytes, size_t len, struct dns_query *out) {
    struct cursor c = { bytes, len };
    struct cursor other_counts;
    uint64_t id = 0;
    uint64_t flags = 0;
    uint64_t questions = 0;
    if (!cursor_big(&c, 2, &id) || !cursor_big(&c, 2, &flags) || (flags & FLAG_REPLY))
        return false;
    *out = (struct dns_query){ .id = (uint16_t)id, .flags = (uint16_t)flags, .verdict = DNS_MALFORMED };
    if (flags & FLAG_OPCODE)
        out->verdict = DNS_UNSUPPORTED;
    else if (cursor_big(&c, 2, &questions) && cursor_split(&c, 6, &other_counts) && questions == 1)
        out->verdict = parse_question(&c, out);
    return true;
}

static void put_words(struct buf *out, const size_t *words, size_t count) {
    for (size_t i = 0; i < count; i++)
        buf_add(out, (const uint8_t[]){ (uint8_t)(words[i] >> 8), (uint8_t)words[i] }, 2);
}

void dns_reply(struct buf *out, const struct dns_query *query, enum dns_code code,
               const struct address *addresses, size_t count, size_t limit) {
    enum family family = query->type == DNS_A ? FAMILY_IPV4 : FAMILY_IPV6;
    size_t size = query->type == DNS_A ? 4 : 16;
    size_t answers = 0;
    for (size_t i = 0; i < count && (query->type == DNS_A || query->type == DNS_AAAA); i++)
        answers += addresses[i].family == family;
    size_t room = (limit - HEADER_BYTES - query->question_len) / (RECORD_BYTES + size);
    size_t flags = FLAG_REPLY | FLAG_CAN_RECURSE | (query->flags & (FLAG_OPCODE | FLAG_RECURSE)) | code;
    if (answers > room) {
        answers = room;
        flags |= FLAG_TRUNCATED;
    }
    const size_t header[] = { query->id, flags, query->question_len > 0, answers, 0, 0 };
    put_words(out, header, COUNT(header));
    buf_add(out, query->question, query->question_len);
    for (size_t i = 0; i < count && answers > 0; i++) {
        if (addresses[i].family != family)
            continue;
        const size_t record[] = { POINTER_TO_QUESTION, query->type, CLASS_INTERNET, 0, TTL_S, size };
        put_words(out, record, COUNT(record));
        buf_add(out, addresses[i].bytes, size);
        answers--;
    }
}
