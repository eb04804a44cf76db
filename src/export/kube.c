#include "export/kube.h"

#include <inttypes.h>

#include "base/path.h"
#include "base/text.h"
#include "compare/secrets.h"
#include "export/kube_network.h"
#include "export/yaml.h"

#define NAME_LABEL "app.kubernetes.io/name"
#define OWN_MEMORY_BYTES (64 * MIB) /* the container's limit counts Ambit and its helpers too */

enum { MAX_NAME = 48 }; /* leaves room for a suffix in a DNS label */

struct pod {
    struct export *export;
    struct arena *arena;
    const struct container *container;
    const char *name;
    json_t *volumes, *mounts;
    size_t pvc_count; /* PersistentVolumeClaims made for file rules so far */
};

static const char *label_of(struct arena *a, const char *name) {
    char *label = arena_strndup(a, name, strnlen(name, MAX_NAME));
    for (char *c = label; (c = strpbrk(c, "._"));)
        *c = '-';
    for (size_t len = strlen(label); label[len - 1] == '-'; len--)
        label[len - 1] = '\0';
    return label;
}

/* Would a volume at `path` hide the image's own files? */
static bool hides_image(const char *path) {
    static const char *const own[] = { "/usr",  "/bin", "/lib", "/lib64",        "/etc",
                                       "/proc", "/sys", "/dev", CONTAINER_STATE, "/tmp" };
    for (size_t i = 0; i < COUNT(own); i++)
        if (path_within(own[i], path))
            return true;
    return path_within(path, "/usr") || path_within(path, "/lib") || path_within(path, CONTAINER_STATE) ||
           path_within(path, "/proc");
}

static bool is_in_image(const struct pod *p, const struct rule *rule) {
    return rule->actions == ACTION_READ &&
           container_includes(p->container, container_path(p->arena, &rule->path));
}

/* Why this rule cannot work in a pod, or NULL. */
static const char *objection_to(const struct pod *p, const struct rule *rule) {
    static const char *const reasons[SCHEME_COUNT] = {
        [SCHEME_UNIX] = "a pod has none of the host's sockets",
        [SCHEME_DEVICE] = "a pod in a user namespace has none of the host's devices",
        [SCHEME_SERVICE] = "the image has no other capsule",
        [SCHEME_SHARE] = "the image has no other capsule",
        [SCHEME_POWERBOX] = "nobody is there to pick a file",
    };
    if (rule_secret(rule))
        return "Ambit takes secrets from its own store, not from a cluster's";
    if (rule->quota_bytes)
        return "a quota needs /dev/fuse, which a pod lacks";
    if (rule->scheme != SCHEME_FILE || is_in_image(p, rule) || rule->optional)
        return reasons[rule->scheme];
    if (!rule->path.tree)
        return "a volume is a folder. Grant the folder, or if the image has the file, say so with --include";
    return hides_image(container_path(p->arena, &rule->path)) ? "a volume there would hide the image's files"
                                                              : NULL;
}

/* `pvc` names a PersistentVolumeClaim, or is NULL for a volume that ends with the pod. */
static json_t *add_volume(struct pod *p, const char *name, const char *path, const char *pvc) {
    json_t *mount = json_pack("{ss so}", "name", name, "mountPath", json_text(path));
    json_array_append_new(p->mounts, mount);
    json_array_append_new(
        p->volumes, pvc ? json_pack("{ss s{ss}}", "name", name, "persistentVolumeClaim", "claimName", pvc)
                        : json_pack("{ss s{}}", "name", name, "emptyDir"));
    return mount;
}

static bool needs_pvc(const struct pod *p, const struct rule *rule) {
    return rule->scheme == SCHEME_FILE && !rule->optional && !is_in_image(p, rule);
}

/* Adds a PersistentVolumeClaim for the rule, unless another rule's path holds this one's. The volume is
 * writable if any rule writes within it. */
static void add_pvc(struct pod *p, const struct rule *rule) {
    const char *ours = container_path(p->arena, &rule->path);
    bool is_written = false;
    VEC_FOR (other, &p->container->manifest->authority.allow) {
        if (!needs_pvc(p, other))
            continue;
        const char *theirs = container_path(p->arena, &other->path);
        if (path_within(ours, theirs) && (other < rule || !text_equal(ours, theirs)))
            return;
        is_written |= path_within(theirs, ours) && (other->actions & ACTION_WRITE);
    }
    const char *name = arena_printf(p->arena, "files-%zu", ++p->pvc_count);
    const char *pvc = arena_printf(p->arena, "%s-%s", p->name, name);
    json_object_set_new(add_volume(p, name, ours, pvc), "readOnly", json_boolean(!is_written));
    export_note(p->export, "create the PersistentVolumeClaim %s, which is mounted at %s", pvc, ours);
}

static json_t *resources_of(const struct pod *p) {
    const struct resources *r = &p->container->manifest->resources;
    json_t *limits = json_object();
    if (r->memory_bytes) {
        json_object_set_new(limits, "memory",
                            json_sprintf("%" PRIu64 "Ki", (r->memory_bytes + OWN_MEMORY_BYTES) / KIB));
        export_note(p->export,
                    "the memory limit is the manifest's, which Ambit enforces, and 64 MiB for Ambit");
    }
    if (r->cpu_millicores)
        json_object_set_new(limits, "cpu", json_sprintf("%" PRIu64 "m", r->cpu_millicores));
    return json_pack("{so}", "limits", limits);
}

/* Kubernetes expands $(NAME) in a command. */
static json_t *command_of(const struct container *c) {
    json_t *words = json_array();
    VEC_FOR (word, &c->command) {
        AUTO_BUF struct buf text = { 0 };
        for (const char *at = *word; *at; at++)
            buf_add(&text, *at == '$' ? "$$" : at, *at == '$' ? 2 : 1);
        json_array_append_new(words, json_text(buf_text(&text)));
    }
    return words;
}

static json_t *container_of(const struct pod *p, const char *image) {
    json_t *security =
        json_pack("{sb sb s{s[s]} ss s{ss} s{ss}}", "allowPrivilegeEscalation", false,
                  "readOnlyRootFilesystem", true, "capabilities", "drop", "ALL", "procMount", "Unmasked",
                  "seccompProfile", "type", "Unconfined", "appArmorProfile", "type", "Unconfined");
    return json_pack("{ss so so so so sO}", "name", p->name, "image", json_text(image), "command",
                     command_of(p->container), "resources", resources_of(p), "securityContext", security,
                     "volumeMounts", p->mounts);
}

static json_t *deployment_of(const struct pod *p, const char *image, bool has_low_port) {
    /* Otherwise each mount would open Ambit's state to the group, and Ambit would refuse it. */
    json_t *security =
        json_pack("{sb si si si ss}", "runAsNonRoot", true, "runAsUser", CONTAINER_USER, "runAsGroup",
                  CONTAINER_USER, "fsGroup", CONTAINER_USER, "fsGroupChangePolicy", "OnRootMismatch");
    if (has_low_port)
        json_object_set_new(
            security, "sysctls",
            json_pack("[{ss ss}]", "name", "net.ipv4.ip_unprivileged_port_start", "value", "0"));
    json_t *spec = json_pack("{sb sb sb so s[o] sO}", "hostUsers", false, "automountServiceAccountToken",
                             false, "enableServiceLinks", false, "securityContext", security, "containers",
                             container_of(p, image), "volumes", p->volumes);
    return json_pack("{si s{ss} s{s{ss}} s{s{s{ss}} so}}", "replicas", 1, "strategy", "type", "Recreate",
                     "selector", "matchLabels", NAME_LABEL, p->name, "template", "metadata", "labels",
                     NAME_LABEL, p->name, "spec", spec);
}

/* Takes `spec`. */
static void put_object(struct buf *out, const char *api, const char *kind, const char *name, json_t *spec) {
    yaml_add_document(out, json_pack("{ss ss s{ss} so}", "apiVersion", api, "kind", kind, "metadata", "name",
                                     name, "spec", spec));
}

static void put_objects(struct buf *out, struct pod *p, const char *image) {
    const struct authority *authority = &p->container->manifest->authority;
    const struct kube_network network = kube_network_make(p->export, p->container);
    AUTO_JSON json_t *ports = network.service_ports;
    const char *state =
        authority_mentions(authority, SCHEME_APPDATA) ? arena_printf(p->arena, "%s-state", p->name) : NULL;
    add_volume(p, "state", CONTAINER_STATE, state);
    add_volume(p, "tmp", "/tmp", NULL);
    VEC_FOR (rule, &authority->allow)
        if (needs_pvc(p, rule))
            add_pvc(p, rule);
    put_object(out, "apps/v1", "Deployment", p->name, deployment_of(p, image, network.has_low_port));
    if (json_array_size(ports))
        put_object(out, "v1", "Service", p->name,
                   json_pack("{s{ss} sO}", "selector", NAME_LABEL, p->name, "ports", ports));
    put_object(out, "networking.k8s.io/v1", "NetworkPolicy", p->name,
               json_pack("{s{s{ss}} s[ss] so so}", "podSelector", "matchLabels", NAME_LABEL, p->name,
                         "policyTypes", "Ingress", "Egress", "ingress", network.ingress, "egress",
                         network.egress));
    if (state)
        put_object(out, "v1", "PersistentVolumeClaim", state,
                   json_pack("{s[s] s{s{ss}}}", "accessModes", "ReadWriteOnce", "resources", "requests",
                             "storage", "1Gi"));
}

int kube_export(struct export *x, const struct container *c, const char *image, struct err *e) {
    AUTO_JSON json_t *volumes = json_array();
    AUTO_JSON json_t *mounts = json_array();
    AUTO_BUF struct buf objects = { 0 };
    AUTO_BUF struct buf text = { 0 };
    struct pod p = { x, x->arena, c, label_of(x->arena, c->manifest->name.text), volumes, mounts, 0 };
    VEC_FOR (rule, &c->manifest->authority.allow) {
        const char *objection = objection_to(&p, rule);
        if (!objection)
            continue;
        err_fill(e, 0, "a Deployment cannot have \"%s\": %s", rule_text(x->arena, rule), objection);
        return err_hint(e, "change the rule, or deploy with --systemd or --oci");
    }
    export_note(x, "this output has not been run on a real cluster");
    export_note(x, "the pod needs user namespaces, and a namespace whose Pod Security level is 'privileged'");
    put_objects(&objects, &p,
                image ? image : arena_printf(x->arena, "%s:%s", p.name, container_tag(x->arena, c)));
    VEC_FOR (note, &x->notes)
        yaml_add_comment(&text, *note);
    buf_puts(&text, buf_text(&objects));
    export_add(x, arena_printf(x->arena, "%s.yaml", p.name), buf_text(&text));
    return 0;
}
