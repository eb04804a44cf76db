#include "helpers/gateway/issuer.h"

#include <inttypes.h>
#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <pthread.h>

#include "base/text.h"

enum { DAY_S = 24 * 60 * 60, CACHED_LEAVES = 64, SERIAL_BITS = 127 };

/* Certificates start in the past, for clocks that are set back. Some clients refuse a leaf that lasts over
 * 398 days. The authority never ends, since a program reads it only once. */
enum { BACKDATED_DAYS = 30, LEAF_DAYS = 360 };
#define NEVER "99991231235959Z"

struct leaf {
    X509 *certificate;
    struct host_name name;
    struct address address; /* if the name is empty */
    time_t made;
};

struct issuer {
    EVP_PKEY *key, *server_key;
    X509 *certificate;
    pthread_mutex_t lock; /* for what follows */
    struct leaf leaves[CACHED_LEAVES];
    size_t oldest;
};

struct extension {
    int nid;
    const char *value;
};

static const struct extension authority_extensions[] = {
    { NID_basic_constraints, "critical,CA:TRUE,pathlen:0" },
    { NID_key_usage, "critical,keyCertSign,cRLSign" },
    { NID_ext_key_usage, "serverAuth" },
    { NID_subject_key_identifier, "hash" },
    { NID_undef, NULL },
};

static const struct extension leaf_extensions[] = {
    { NID_basic_constraints, "critical,CA:FALSE" },
    { NID_key_usage, "critical,digitalSignature" },
    { NID_ext_key_usage, "serverAuth" },
    { NID_subject_key_identifier, "hash" },
    { NID_authority_key_identifier, "keyid:always" },
    { NID_undef, NULL },
};

static int openssl_failed(struct err *e, const char *what) {
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return err_set(e, "cannot make %s: %s", what, reason ? reason : "OpenSSL gives no reason");
}

static size_t address_size(const struct address *address) {
    return address->family == FAMILY_IPV4 ? 4 : 16;
}

static bool set_name(GENERAL_NAME *name, int type, const void *bytes, size_t len) {
    ASN1_STRING *value = ASN1_STRING_type_new(type == GEN_DNS ? V_ASN1_IA5STRING : V_ASN1_OCTET_STRING);
    GENERAL_NAME_set0_value(name, type, value);
    return value && ASN1_STRING_set(value, bytes, (int)len);
}

static bool add_subtree(STACK_OF(GENERAL_SUBTREE) * *list, int type, const void *bytes, size_t len) {
    if (!*list)
        *list = sk_GENERAL_SUBTREE_new_null();
    GENERAL_SUBTREE *subtree = GENERAL_SUBTREE_new();
    if (*list && subtree && set_name(subtree->base, type, bytes, len) &&
        sk_GENERAL_SUBTREE_push(*list, subtree) > 0)
        return true;
    GENERAL_SUBTREE_free(subtree);
    return false;
}

static bool add_network(STACK_OF(GENERAL_SUBTREE) * *list, const struct network *network) {
    size_t size = address_size(&network->base);
    uint8_t base_and_mask[2 * sizeof network->base.bytes] = { 0 };
    memcpy(base_and_mask, network->base.bytes, size);
    for (unsigned bit = 0; bit < network->prefix; bit++)
        base_and_mask[size + bit / 8] |= (uint8_t)(0x80U >> bit % 8);
    return add_subtree(list, GEN_IPADD, base_and_mask, 2 * size);
}

/* The hosts that the authority may vouch for. A name stands for its whole subtree: X.509 has nothing narrower
 * that every client reads. */
struct scope {
    bool is_open;
    string_vec names;
    VEC(struct network) networks;
};

static const struct network loopbacks[] = {
    { { FAMILY_IPV4, { 127 } }, 8 },
    { { FAMILY_IPV6, { [15] = 1 } }, 128 },
};

static void scope_add(struct arena *a, struct scope *scope, const struct endpoint *host) {
    if (host->kind == HOST_ANY) {
        scope->is_open = true;
    } else if (host->kind == HOST_NETWORK) {
        VEC_PUSH(a, &scope->networks, host->network);
        if (network_classes(&host->network) & ADDRESS_LOOPBACK)
            VEC_PUSH(a, &scope->names, HOST_LOCALHOST);
    } else {
        VEC_PUSH(a, &scope->names, host->name);
        for (size_t i = 0; endpoint_is_localhost(host) && i < COUNT(loopbacks); i++)
            VEC_PUSH(a, &scope->networks, loopbacks[i]);
    }
}

/* X.509 leaves a kind of name (DNS or IP) unlimited if no constraint mentions it. So a kind that has no grant
 * is excluded outright. */
static bool fill_constraints(NAME_CONSTRAINTS *limits, const struct scope *scope) {
    VEC_FOR (name, &scope->names) {
        bool repeats = name > scope->names.items && text_equal(name[-1], *name);
        if (!repeats && !add_subtree(&limits->permittedSubtrees, GEN_DNS, *name, strlen(*name)))
            return false;
    }
    VEC_FOR (network, &scope->networks)
        if (!add_network(&limits->permittedSubtrees, network))
            return false;
    if (!scope->names.len && !add_subtree(&limits->excludedSubtrees, GEN_DNS, "", 0))
        return false;
    return scope->networks.len ||
           (add_network(&limits->excludedSubtrees, &(struct network){ .base.family = FAMILY_IPV4 }) &&
            add_network(&limits->excludedSubtrees, &(struct network){ .base.family = FAMILY_IPV6 }));
}

static bool constrain(X509 *certificate, const struct authority *authority) {
    AUTO_ARENA struct arena a = { 0 };
    struct scope scope = { 0 };
    VEC_FOR (rule, &authority->allow)
        if (rule->pin || (rule->url.scheme & URL_HTTPS))
            scope_add(&a, &scope, &rule->endpoint);
    if (scope.is_open)
        return true;
    text_sort(&scope.names);
    NAME_CONSTRAINTS *limits = NAME_CONSTRAINTS_new();
    bool done = limits && fill_constraints(limits, &scope) &&
                X509_add1_ext_i2d(certificate, NID_name_constraints, limits, true, X509V3_ADD_DEFAULT) == 1;
    NAME_CONSTRAINTS_free(limits);
    return done;
}

static bool add_to_subject(X509 *certificate, int nid, const char *text) {
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), nid, MBSTRING_ASC,
                                      (const uint8_t *)text, -1, -1, 0);
}

static bool start_certificate(X509 *certificate, EVP_PKEY *key) {
    BIGNUM *serial = BN_new();
    bool done = serial && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
                BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate));
    BN_free(serial);
    return done && X509_set_version(certificate, X509_VERSION_3) && X509_set_pubkey(certificate, key) &&
           X509_time_adj_ex(X509_getm_notBefore(certificate), -BACKDATED_DAYS, 0, NULL) &&
           add_to_subject(certificate, NID_organizationName, "Ambit");
}

static bool sign(const struct issuer *issuer, X509 *certificate, const struct extension *extensions) {
    X509V3_CTX context = { 0 };
    X509V3_set_ctx(&context, issuer->certificate, certificate, NULL, NULL, 0);
    for (; extensions->value; extensions++) {
        X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, extensions->nid, extensions->value);
        bool added = extension && X509_add_ext(certificate, extension, -1);
        X509_EXTENSION_free(extension);
        if (!added)
            return false;
    }
    return X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate)) &&
           X509_sign(certificate, issuer->key, EVP_sha256()) > 0;
}

/* Clients find an issuer by its subject, so no two runs may share one. */
static bool name_authority(X509 *certificate) {
    uint64_t run = 0;
    if (RAND_bytes((uint8_t *)&run, sizeof run) != 1)
        return false;
    AUTO_BUF struct buf name = { 0 };
    buf_printf(&name, "Ambit run %016" PRIx64, run);
    return add_to_subject(certificate, NID_commonName, buf_text(&name));
}

int issuer_new(const struct authority *authority, struct issuer **out, struct err *e) {
    struct issuer *issuer = mem_alloc(1, sizeof *issuer);
    pthread_mutex_init(&issuer->lock, NULL);
    issuer->key = EVP_EC_gen("P-256");
    issuer->server_key = EVP_EC_gen("P-256");
    X509 *own = issuer->certificate = X509_new();
    if (!issuer->key || !issuer->server_key || !own || !start_certificate(own, issuer->key) ||
        !name_authority(own) || !ASN1_TIME_set_string_X509(X509_getm_notAfter(own), NEVER) ||
        !constrain(own, authority) || !sign(issuer, own, authority_extensions)) {
        issuer_free(issuer);
        return openssl_failed(e, "the run's certificate authority");
    }
    *out = issuer;
    return 0;
}

void issuer_free(struct issuer *issuer) {
    if (!issuer)
        return;
    for (size_t i = 0; i < CACHED_LEAVES; i++)
        X509_free(issuer->leaves[i].certificate);
    X509_free(issuer->certificate);
    EVP_PKEY_free(issuer->server_key);
    EVP_PKEY_free(issuer->key);
    pthread_mutex_destroy(&issuer->lock);
    free(issuer);
}

X509 *issuer_certificate(const struct issuer *issuer) {
    return issuer->certificate;
}

EVP_PKEY *issuer_server_key(const struct issuer *issuer) {
    return issuer->server_key;
}

/* An address is never the common name, which verifiers would hold against the constraints on DNS names. */
static bool name_leaf(X509 *certificate, const struct leaf *leaf) {
    size_t len = strlen(leaf->name.text);
    if (len && len <= ub_common_name && !add_to_subject(certificate, NID_commonName, leaf->name.text))
        return false;
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    GENERAL_NAME *name = GENERAL_NAME_new();
    bool done = names && name &&
                (len ? set_name(name, GEN_DNS, leaf->name.text, len)
                     : set_name(name, GEN_IPADD, leaf->address.bytes, address_size(&leaf->address))) &&
                sk_GENERAL_NAME_push(names, name) > 0 &&
                X509_add1_ext_i2d(certificate, NID_subject_alt_name, names, false, X509V3_ADD_DEFAULT) == 1;
    sk_GENERAL_NAME_free(names);
    GENERAL_NAME_free(name);
    return done;
}

static X509 *make_leaf(const struct issuer *issuer, const struct leaf *leaf) {
    X509 *certificate = X509_new();
    if (certificate && start_certificate(certificate, issuer->server_key) && name_leaf(certificate, leaf) &&
        X509_time_adj_ex(X509_getm_notAfter(certificate), LEAF_DAYS, 0, NULL) &&
        sign(issuer, certificate, leaf_extensions))
        return certificate;
    X509_free(certificate);
    return NULL;
}

/* Borrowed while the lock is held. */
static X509 *find_or_make_leaf(struct issuer *issuer, struct leaf wanted) {
    for (const struct leaf *leaf = issuer->leaves; leaf < issuer->leaves + CACHED_LEAVES; leaf++)
        if (leaf->certificate && text_equal(leaf->name.text, wanted.name.text) &&
            address_equal(&leaf->address, &wanted.address) && llabs(wanted.made - leaf->made) < DAY_S)
            return leaf->certificate;
    wanted.certificate = make_leaf(issuer, &wanted);
    if (wanted.certificate) {
        X509_free(issuer->leaves[issuer->oldest].certificate);
        issuer->leaves[issuer->oldest] = wanted;
        issuer->oldest = (issuer->oldest + 1) % CACHED_LEAVES;
    }
    return wanted.certificate;
}

X509 *issuer_certify(struct issuer *issuer, const struct endpoint *host, struct err *e) {
    struct leaf wanted = { .made = time(NULL) };
    if (!host->name)
        wanted.address = host->network.base;
    else if (host_name_parse(host->name, strlen(host->name), &wanted.name, e) < 0)
        return NULL;
    pthread_mutex_lock(&issuer->lock);
    X509 *certificate = find_or_make_leaf(issuer, wanted);
    bool is_held = certificate && X509_up_ref(certificate);
    pthread_mutex_unlock(&issuer->lock);
    if (!is_held)
        openssl_failed(e, "a server certificate");
    return is_held ? certificate : NULL;
}
