/* ambit verify: reports every fault of a capsule, and whether its signer is trusted. */
#include <errno.h>

#include "base/fd.h"
#include "base/text.h"
#include "capsule/progress.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/settings.h"
#include "store/trust.h"
#include "target/foreign.h"
#include "target/target.h"

typedef VEC(struct public_key) key_vec;

struct verdict {
    const char *path;
    struct findings findings;
    const struct capsule *capsule;   /* NULL if it is damaged */
    const struct public_key *signer; /* NULL unless the signature is good */
    bool trusted;
    struct origin origin;
};

static int load_keys(const struct args *args, key_vec *keys, struct err *e) {
    VEC_FOR (path, args_values(args, "key")) {
        struct public_key key;
        if (public_key_load(*path, &key, e) < 0)
            return -1;
        VEC_PUSH(args->arena, keys, key);
    }
    return 0;
}

static int judge_signer(const struct args *args, const key_vec *keys, const struct pkgar_header *header,
                        struct verdict *v, struct err *e) {
    const struct manifest *manifest = v->capsule ? capsule_manifest(v->capsule) : NULL;
    struct trust trust = { 0 };
    struct err what;
    if (pkgar_check_signature(header, &what) < 0)
        return 0; /* the verifier has reported it */
    if (pkgar_is_signed(header)) {
        if (trust_load(args->arena, &header->signer, &trust, e) < 0)
            return -1;
        v->signer = &header->signer;
        v->trusted = keys->len == 0 && trust_covers(&trust, manifest ? &manifest->name : NULL);
        VEC_FOR (key, keys)
            v->trusted |= !trust.is_revoked && memcmp(key, v->signer, sizeof *key) == 0;
        err_fill(&what, 0, "%s signer %s%s", trust.is_revoked ? "revoked" : "untrusted",
                 public_key_fingerprint(args->arena, v->signer),
                 keys->len && !trust.is_revoked ? ": not the key given with --key" : "");
        if (!keys->len && !trust.is_revoked)
            err_fill_hint(&what, "name the public key that you expect with --key, or 'ambit trust add' it");
    } else {
        err_fill(&what, 0, "unsigned, so anyone could have made or changed it");
        err_fill_hint(&what, "its author can sign it with 'ambit sign'");
    }
    if (!v->trusted)
        findings_add(&v->findings, FINDING_SIGNATURE,
                     trust.is_revoked || keys->len || args_has(args, "strict"), &what);
    return 0;
}

static const char *level(const struct finding *finding) {
    return finding->is_error ? "error" : "warning";
}

static json_t *finding_json(struct arena *a, const struct finding *finding) {
    char *kind = arena_strdup(a, finding_kind_name(finding->kind));
    for (char *space = kind; (space = strchr(space, ' '));)
        *space = '_';
    return json_pack("{ss ss so so}", "kind", kind, "level", level(finding), "message",
                     json_text(finding->message), "hint", json_text(finding->hint[0] ? finding->hint : NULL));
}

static void print_json(struct arena *a, const struct verdict *v) {
    const struct manifest *manifest = v->capsule ? capsule_manifest(v->capsule) : NULL;
    json_t *findings = json_array();
    VEC_FOR (finding, &v->findings.list)
        json_array_append_new(findings, finding_json(a, finding));
    json_print(json_pack(
        "{so sb ss? ss? ss? so sb so sI so}", "file", json_text(v->path), "ok", !v->findings.errors, "name",
        manifest ? manifest->name.text : NULL, "version", manifest ? manifest->version.text : NULL, "hash",
        v->capsule ? digest_text(a, &capsule_header(v->capsule)->table_hash) : NULL, "signer",
        public_key_json(v->signer), "trusted", v->trusted, "findings", findings, "unlisted_findings",
        (json_int_t)v->findings.unlisted, "origin", origin_json(a, &v->origin)));
}

static void print_text(struct arena *a, const struct verdict *v) {
    AUTO_BUF struct buf out = { 0 };
    if (v->origin.format)
        origin_print(a, &v->origin, &out);
    VEC_FOR (finding, &v->findings.list) {
        text_printf(&out, "%s: %s: %s\n", level(finding), finding_kind_name(finding->kind), finding->message);
        if (finding->hint[0])
            text_printf(&out, "    %s\n", finding->hint);
    }
    if (v->findings.unlisted)
        buf_printf(&out, "and %zu more\n", v->findings.unlisted);
    if (v->findings.errors)
        text_printf(&out, "%s: refused, with %zu error%s\n", v->path, v->findings.errors,
                    v->findings.errors == 1 ? "" : "s");
    else if (v->trusted)
        text_printf(&out, "%s: ok, signed by %s\n", v->path, public_key_fingerprint(a, v->signer));
    else
        text_printf(&out, "%s: ok\n", v->path);
    report_print(&out);
}

/* A zerok signature does not name its signer, so each key is tried in turn. */
static int convert(const struct args *args, struct foreign_request request, struct foreign *out,
                   struct err *e) {
    const string_vec *paths = args_values(args, "key");
    struct public_key key;
    request.signer = paths->len ? &key : NULL;
    VEC_FOR (path, paths) {
        foreign_done(out);
        *out = (struct foreign){ 0 };
        if (foreign_load_key(*path, &key, e) < 0)
            return -1;
        if (foreign_convert(args->arena, &request, out, e) == 0)
            return 0;
    }
    return paths->len ? -1 : foreign_convert(args->arena, &request, out, e);
}

static int check_foreign(const struct args *args, enum import_format format,
                         const struct capsule_limits *limits, struct verdict *v, struct err *e) {
    const struct foreign_request request = { v->path, format, .signature = args_value(args, "sig") };
    AUTO_FOREIGN struct foreign foreign = { 0 };
    AUTO_FD int fd = convert(args, request, &foreign, e) < 0 ? -1 : foreign_pack(&foreign, e);
    if (fd < 0 ||
        capsule_verify(args->arena, fd, &(struct verify_options){ .limits = limits }, &v->capsule, e) < 0) {
        if (e->code != EBADMSG)
            return -1;
        findings_add(&v->findings, FINDING_CONVERSION, true, e);
        return 0;
    }
    v->origin = foreign.origin;
    if (v->origin.is_checked && !args_has(args, "strict"))
        return 0;
    struct err what;
    err_fill(&what, 0, "%s; it has no Ambit signature", origin_summary(args->arena, &v->origin));
    err_fill_hint(&what, "--key checks its own signer; 'ambit import --key' makes a signed capsule of it");
    findings_add(&v->findings, FINDING_SIGNATURE, args_has(args, "strict"), &what);
    return 0;
}

static int check_capsule(const struct args *args, const struct capsule_limits *limits, struct verdict *v,
                         struct err *e) {
    key_vec keys = { 0 };
    if (args_has(args, "sig"))
        return err_set(e, "--sig is only for a .kpkg file, whose signature is kept apart");
    AUTO_FD int fd = target_open_file(args->arena, v->path, e);
    if (fd < 0 || load_keys(args, &keys, e) < 0)
        return -1;
    AUTO_PROGRESS struct progress progress = progress_new("verifying");
    struct verify_options options = { .limits = limits,
                                      .meter = &progress.meter,
                                      .accept_foreign = target_may_be_foreign(v->path),
                                      .findings = &v->findings };
    struct pkgar_header *unverified = ARENA_NEW(args->arena, struct pkgar_header); /* `v` points into it */
    if (capsule_verify(args->arena, fd, &options, &v->capsule, e) < 0 && e->code != EBADMSG)
        return err_wrap(e, "'%s'", v->path);
    if ((v->capsule || pkgar_read_header(fd, unverified, e) == 0) &&
        judge_signer(args, &keys, v->capsule ? capsule_header(v->capsule) : unverified, v, e) < 0)
        return -1;
    return 0;
}

static int verify(const struct args *args, struct err *e) {
    struct verdict v = { .path = args->operands.items[0], .findings.arena = args->arena };
    enum import_format format = foreign_format_of(v.path);
    struct capsule_limits limits;
    if (settings_load_limits(args->arena, &limits, e) < 0 ||
        (format ? check_foreign(args, format, &limits, &v, e) : check_capsule(args, &limits, &v, e)) < 0)
        return -1;
    (args_has(args, "json") ? print_json : print_text)(args->arena, &v);
    return v.findings.errors ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct flag flags[] = {
    { "key", 0, "PUB", "require this signer; if repeated, any of them", .repeats = true },
    { "sig", 0, "FILE", .help = "the signature of a .kpkg (default: the .sig file beside it)" },
    { "strict", .help = "require a trusted signer" },
    FLAG_JSON,
    { 0 },
};

const struct command command_verify = {
    .name = "verify",
    .usage = "CAPSULE [--strict] [--key PUB]",
    .summary = "Check every byte of a capsule, and who signed it",
    .flags = flags,
    .min_operands = 1,
    .max_operands = 1,
    .run = verify,
};
