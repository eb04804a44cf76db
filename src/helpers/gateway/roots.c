/* Parsing all of a host's certificates would hold up the first request for a tenth of a second. So only their
 * subjects are read, and the store fetches a certificate when a chain names it, as from a hashed folder. */
#include "helpers/gateway/roots.h"

#include <openssl/err.h>
#include <pthread.h>

#include "helpers/gateway/pem.h"

struct root {
    X509_NAME *subject;
    const char *text; /* in which it is the first certificate */
};

static struct {
    const char *pem, *folder;
    struct arena arena;
    VEC(struct root) roots;
    X509_LOOKUP_METHOD *method;
    X509_STORE *store;
} host = { .pem = "" };

void roots_init(const char *pem, const char *folder) {
    host.pem = pem;
    host.folder = folder;
}

static void list_roots(void) {
    AUTO_PEM struct pem_reader reader = { .rest = host.pem };
    for (const char *text = reader.rest; pem_next(&reader); text = reader.rest) {
        struct cursor der;
        X509_NAME *subject = pem_subject(&reader, &der) ? d2i_X509_NAME(NULL, &der.at, (long)der.left) : NULL;
        if (subject)
            VEC_PUSH(&host.arena, &host.roots, (struct root){ subject, text });
    }
}

static X509 *parse(const struct root *root) {
    AUTO_PEM struct pem_reader reader = { .rest = root->text };
    ERR_set_mark(); /* a damaged one is no fault of the handshake's */
    X509 *certificate =
        pem_next(&reader) ? d2i_X509_AUX(NULL, &reader.certificate.at, (long)reader.block.len) : NULL;
    ERR_pop_to_mark();
    return certificate;
}

/* OpenSSL's store asks only while it has no certificate with that subject. So all certificates with the
 * subject are added at once. */
static int fetch(X509_LOOKUP *lookup, X509_LOOKUP_TYPE type, const X509_NAME *name, X509_OBJECT *out) {
    AUTO_ARENA struct arena a = { 0 };
    VEC(X509 *) found = { 0 };
    VEC_FOR (root, &host.roots) {
        X509 *certificate =
            type == X509_LU_X509 && X509_NAME_cmp(root->subject, name) == 0 ? parse(root) : NULL;
        if (certificate)
            VEC_PUSH(&a, &found, certificate);
    }
    bool ok = found.len > 0;
    VEC_FOR (certificate, &found)
        ok = ok && X509_STORE_add_cert(X509_LOOKUP_get_store(lookup), *certificate);
    ok = ok && X509_OBJECT_set1_X509(out, found.items[0]);
    VEC_FOR (certificate, &found)
        X509_free(*certificate);
    return ok;
}

static void make_store(void) {
    X509_STORE *store = X509_STORE_new();
    list_roots();
    host.method = X509_LOOKUP_meth_new("the host's certificates");
    if (store && host.method && X509_LOOKUP_meth_set_get_by_subject(host.method, fetch) &&
        X509_STORE_add_lookup(store, host.method) &&
        (!host.folder || !*host.folder || X509_STORE_load_path(store, host.folder)))
        host.store = store;
    else
        X509_STORE_free(store);
    ERR_clear_error();
}

X509_STORE *roots_store(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_store);
    return host.store;
}
