/* The ports, hosts and unix sockets that a run used, as rules. */
#include "learn/folding.h"

#include <arpa/inet.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "trace/probes.h"

enum { THIS_HOST = ADDRESS_LOOPBACK | ADDRESS_UNSPECIFIED };

static bool parse_address(const char *text, struct address *out) {
    uint8_t bytes[16];
    bool is_ipv4 = inet_pton(AF_INET, text, bytes) == 1;
    if (!is_ipv4 && inet_pton(AF_INET6, text, bytes) != 1)
        return false;
    *out = is_ipv4 ? address_from_ipv4(bytes) : address_from_ipv6(bytes);
    return true;
}

/* In a file like /etc/hosts, the words that follow `address` on their lines. False if it is not there. */
static bool look_up(struct arena *a, const char *path, const struct address *address, string_vec *names) {
    AUTO_BUF struct buf text = { 0 };
    struct err ignored;
    bool found = false;
    if (fd_read_file(AT_FDCWD, path, 16 * MIB, &text, &ignored) < 0)
        return false;
    for (char *rest = text.data, *line = NULL; (line = strsep(&rest, "\n"));) {
        struct address listed;
        bool matches = false;
        line[strcspn(line, "#")] = '\0';
        for (const char *word = NULL; (word = strsep(&line, " \t\r"));) {
            if (matches && word[0])
                VEC_PUSH(a, names, arena_strdup(a, word));
            matches = matches || (parse_address(word, &listed) && address_equal(&listed, address));
        }
        found = found || matches;
    }
    return found;
}

/* Replies say which name was asked for. /etc/hosts does not, so the program's own words decide. */
static string_vec names_of(const struct folding *f, const struct address *address) {
    string_vec names = { 0 };
    string_vec listed = { 0 };
    VEC_FOR (known, &f->observations->names)
        if (address_equal(&known->address, address))
            VEC_PUSH(f->arena, &names, known->name.text);
    if (!observations_find_file(f->observations, "/etc/hosts") ||
        !look_up(f->arena, "/etc/hosts", address, &listed))
        return names;
    VEC_FOR (name, &listed)
        if (evidence_names(f, *name))
            VEC_PUSH(f->arena, &names, *name);
    if (!names.len && listed.len && address_classify(address) != ADDRESS_LOOPBACK)
        VEC_PUSH(f->arena, &names, listed.items[0]);
    return names;
}

static const char *address_text(struct arena *a, const struct address *address) {
    char text[INET6_ADDRSTRLEN] = "";
    inet_ntop(address->family == FAMILY_IPV4 ? AF_INET : AF_INET6, address->bytes, text, sizeof text);
    return arena_strdup(a, text);
}

static bool reaches(const struct observed_endpoint *client, const struct observed_endpoint *server) {
    return client->action == ACTION_CONNECT && server->action == ACTION_LISTEN &&
           client->scheme == server->scheme && client->port == server->port &&
           address_classify(&client->address) & THIS_HOST && address_classify(&server->address) & THIS_HOST;
}

static bool stays_inside(const struct observations *observations, const struct observed_endpoint *seen) {
    VEC_FOR (other, &observations->network)
        if (reaches(seen, other) ||
            (reaches(other, seen) && address_classify(&seen->address) == ADDRESS_LOOPBACK))
            return true;
    return false;
}

/* getaddrinfo() connects a UDP socket to each address, and sends nothing, to sort them by route. */
static bool asks_for_route(const struct folding *f, const struct observed_endpoint *seen) {
    const string_vec names = names_of(f, &seen->address);
    VEC_FOR (other, &f->observations->network) {
        if (other->scheme != SCHEME_TCP)
            continue;
        if (other->port == seen->port && (names.len || address_classify(&seen->address) & THIS_HOST))
            return true;
        const string_vec others = names_of(f, &other->address);
        if (names.len && others.len && text_equal(names.items[0], others.items[0]) &&
            (seen->port == UINT16_MAX || seen->port == 9)) /* the ports that musl and Go use for it */
            return true;
    }
    return seen->port == 0;
}

static void allow_endpoint(struct folding *f, const struct observed_endpoint *seen, const char *name,
                           const char *why) {
    struct host_name parsed;
    struct err ignored;
    if (name && host_name_parse(name, strlen(name), &parsed, &ignored) < 0)
        name = NULL;
    const struct endpoint endpoint = endpoint_of(name ? arena_strdup(f->arena, parsed.text) : NULL,
                                                 name ? NULL : &seen->address, seen->port);
    fold_allow(f, (struct rule){ .scheme = seen->scheme, .actions = seen->action, .endpoint = endpoint },
               why);
}

static void allow_connect(struct folding *f, const struct observed_endpoint *seen) {
    const char *literal = address_text(f->arena, &seen->address);
    enum address_class class = address_classify(&seen->address);
    if (seen->port == OBSERVATIONS_DNS_PORT) { /* the sandbox has a resolver of its own */
        if (!look_up(f->arena, "/etc/resolv.conf", &seen->address, &(string_vec){ 0 }))
            fold_note(f, "left out port 53 of %s, taken for a name server", literal);
        return;
    }
    if (seen->scheme == SCHEME_UDP && asks_for_route(f, seen))
        return;
    const string_vec names = names_of(f, &seen->address);
    bool is_localhost = class == ADDRESS_UNSPECIFIED;
    VEC_FOR (name, &names) {
        is_localhost = is_localhost || text_equal(*name, HOST_LOCALHOST);
        allow_endpoint(f, seen, *name, "it connected by this name");
    }
    if (is_localhost)
        allow_endpoint(f, seen, HOST_LOCALHOST, "a service on this host");
    else if (!names.len || !(class & (ADDRESS_PUBLIC | ADDRESS_PRIVATE)) || evidence_names(f, literal))
        allow_endpoint(f, seen, NULL,
                       class & THIS_HOST ? "a service on this host" : "it connected by address");
}

static void allow_listen(struct folding *f, const struct observed_endpoint *seen) {
    bool is_loopback = address_classify(&seen->address) == ADDRESS_LOOPBACK;
    if (seen->port)
        allow_endpoint(f, seen, NULL, is_loopback ? "it serves this host" : "it serves other hosts too");
    else if (seen->scheme == SCHEME_TCP)
        fold_note(f, "it listens on a port that the kernel chose, which stays private: give it a fixed one "
                     "if others must reach it");
}

static bool is_served(const struct observations *observations, const char *path, enum action action) {
    VEC_FOR (other, &observations->sockets)
        if (other->action == action && text_equal(other->path, path))
            return true;
    return false;
}

static void allow_socket(struct folding *f, const struct observed_socket *seen) {
    bool is_own = is_served(f->observations, seen->path, ACTION_LISTEN);
    bool is_internal = is_own && is_served(f->observations, seen->path, ACTION_CONNECT);
    if (seen->path[0] == '@') {
        if (!is_internal)
            fold_note(f, "no rule shares the abstract socket %s with the host", seen->path);
        return;
    }
    const char *folder = place_lasting_parent(f, seen->path);
    bool is_temporary = !text_equal(folder, path_parent(f->arena, seen->path));
    if (probes_are_harmless(seen->path, USE_READ) ||
        (place_is_private(folder) && (is_internal || is_temporary)))
        return;
    fold_allow(f,
               (struct rule){ .scheme = SCHEME_UNIX,
                              .actions = seen->action,
                              .path = place_target(f, is_temporary ? folder : seen->path, is_temporary),
                              .optional = seen->action == ACTION_CONNECT && !is_temporary &&
                                          (is_own || access(seen->path, F_OK) < 0) },
               seen->action == ACTION_LISTEN ? "it serves this socket" : "it connected to this socket");
}

void peers_fold(struct folding *f) {
    VEC_FOR (seen, &f->observations->network)
        if (!stays_inside(f->observations, seen))
            (seen->action == ACTION_LISTEN ? allow_listen : allow_connect)(f, seen);
    VEC_FOR (seen, &f->observations->sockets)
        allow_socket(f, seen);
}
