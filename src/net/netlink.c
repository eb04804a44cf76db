#include "net/netlink.h"

#include <errno.h>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <string.h>

#include "base/fd.h"

enum { LOOPBACK_INDEX = 1 };

union reply {
    struct {
        struct nlmsghdr header;
        union {
            struct nlmsgerr error;
            struct inet_diag_msg socket;
        };
    };
    char bytes[1024];
};

/* The kernel answers before sendto() returns. Naming the kernel as the destination makes it judge by the
 * sender's capabilities, not those of whoever opened the socket. */
static int exchange(int socket, const struct nlmsghdr *request, union reply *reply) {
    const struct sockaddr_nl kernel = { .nl_family = AF_NETLINK };
    memset(reply, 0, sizeof *reply);
    if (sendto(socket, request, request->nlmsg_len, 0, (const struct sockaddr *)&kernel, sizeof kernel) < 0 ||
        recv(socket, reply, sizeof *reply, MSG_DONTWAIT) < 0)
        return -errno;
    return reply->header.nlmsg_type == NLMSG_ERROR ? reply->error.error : 0;
}

static struct nlmsghdr creation(uint16_t type, size_t len) {
    return (struct nlmsghdr){ (uint32_t)len, type, NLM_F_REQUEST | NLM_F_CREATE | NLM_F_ACK, 0, 0 };
}

static int add_address(int socket, const struct peer *peer) {
    uint8_t len = peer->address.family == FAMILY_IPV4 ? 4 : 16;
    struct {
        struct nlmsghdr header;
        struct ifaddrmsg body;
        struct rtattr attribute;
        uint8_t bytes[16];
    } request = {
        creation(RTM_NEWADDR, sizeof request - sizeof request.bytes + len),
        { (uint8_t)peer_domain(peer), (uint8_t)(len * 8), IFA_F_NODAD, RT_SCOPE_HOST, LOOPBACK_INDEX },
        { (uint16_t)RTA_LENGTH(len), IFA_LOCAL },
        { 0 },
    };
    memcpy(request.bytes, peer->address.bytes, len);
    return exchange(socket, &request.header, &(union reply){ 0 });
}

/* Without a preferred source, a socket that connects to a local IPv4 address takes that address as its own,
 * and would hear itself if the ports were equal too. */
static int add_default_route(int socket, uint8_t domain, bool local) {
    struct {
        struct nlmsghdr header;
        struct rtmsg body;
        struct rtattr attribute;
        int interface;
        struct rtattr source_attribute;
        uint32_t source;
    } request = {
        creation(RTM_NEWROUTE, local ? sizeof request : NLMSG_LENGTH(sizeof request.body)),
        { .rtm_family = domain,
          .rtm_table = local ? RT_TABLE_LOCAL : RT_TABLE_MAIN,
          .rtm_protocol = RTPROT_STATIC,
          .rtm_scope = local ? RT_SCOPE_HOST : RT_SCOPE_UNIVERSE,
          .rtm_type = local ? RTN_LOCAL : RTN_PROHIBIT },
        { RTA_LENGTH(sizeof(int)), RTA_OIF },
        LOOPBACK_INDEX,
        { RTA_LENGTH(sizeof(uint32_t)), RTA_PREFSRC },
        htonl(INADDR_LOOPBACK),
    };
    if (local && domain == AF_INET6)
        request.header.nlmsg_len -= (uint32_t)RTA_LENGTH(sizeof request.source);
    return exchange(socket, &request.header, &(union reply){ 0 });
}

int netlink_furnish(const struct sandbox *sandbox, bool relayed, struct err *e) {
    static const struct peer unique_local = { { FAMILY_IPV6, { 0xfd, 'a', 'm', 'b', 'i', 't', [15] = 1 } },
                                              0 };
    AUTO_FD int socket = sandbox_make_socket(sandbox, AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
    int result = socket < 0 ? socket : add_address(socket, &resolver_peer);
    if (result == 0)
        result = add_default_route(socket, AF_INET, relayed);
    if (result == 0 && add_address(socket, &unique_local) == 0) /* a kernel may have no IPv6 */
        result = add_default_route(socket, AF_INET6, relayed);
    return result < 0 ? err_code(e, -result, "cannot set up the sandbox's loopback: %s", strerror(-result))
                      : 0;
}

uint64_t netlink_find_listener(int census, const struct peer *peer) {
    struct {
        struct nlmsghdr header;
        struct inet_diag_req_v2 body;
    } request = {
        { sizeof request, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0 },
        { .sdiag_family = (uint8_t)peer_domain(peer),
          .sdiag_protocol = IPPROTO_TCP,
          .id = { .idiag_sport = htons(peer->port),
                  .idiag_if = LOOPBACK_INDEX,
                  .idiag_cookie = { INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE } } },
    };
    memcpy(request.body.id.idiag_src, peer->address.bytes, sizeof request.body.id.idiag_src);
    union reply reply;
    if (exchange(census, &request.header, &reply) < 0)
        return 0;
    return (uint64_t)reply.socket.id.idiag_cookie[1] << 32 | reply.socket.id.idiag_cookie[0];
}
