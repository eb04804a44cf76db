#include "trace/ports.h"

#include <netinet/tcp.h>
#include <string.h>

enum { HEX = 16, WORD_DIGITS = 8 };

/* " ADDRESS:PORT", with the address as one or four words in this machine's byte order. */
static struct endpoint read_end(char **text) {
    uint32_t words[4] = { 0 };
    size_t count = 0;
    *text += strspn(*text, " ");
    for (; count < COUNT(words) && strcspn(*text, ":") >= WORD_DIGITS; *text += WORD_DIGITS) {
        char digits[WORD_DIGITS + 1] = { 0 };
        words[count++] = (uint32_t)strtoul(memcpy(digits, *text, WORD_DIGITS), NULL, HEX);
    }
    const struct address address = count == 1 ? address_from_ipv4(words) : address_from_ipv6(words);
    return endpoint_of(NULL, &address, **text ? (uint16_t)strtoul(*text + 1, text, HEX) : 0);
}

endpoint_vec ports_find_idle(struct arena *a, char *tables) {
    AUTO_FREE bool *busy = mem_alloc(UINT16_MAX + 1, sizeof *busy);
    endpoint_vec listeners = { 0 };
    endpoint_vec idle = { 0 };
    for (char *rest = tables, *line = NULL; (line = strsep(&rest, "\n"));) {
        if (!strsep(&line, ":") || !line) /* a heading */
            continue;
        const struct endpoint local = read_end(&line);
        const struct endpoint remote = read_end(&line);
        if (strtoul(line, NULL, HEX) != TCP_LISTEN)
            busy[local.ports.first] = busy[remote.ports.first] = true;
        else if (address_classify(&local.network.base) == ADDRESS_LOOPBACK)
            VEC_PUSH(a, &listeners, local);
    }
    VEC_FOR (listener, &listeners)
        if (!busy[listener->ports.first])
            VEC_PUSH(a, &idle, *listener);
    return idle;
}
