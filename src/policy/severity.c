/* Severity is judged on the text of a path, against lists of well-known places. The lists warn the person who
 * consents; nothing is enforced by them. */
#include "policy/severity.h"

#include <sys/param.h>

#include "base/path.h"
#include "base/text.h"

/* Each list ends in NULL. Those for a home are paths from that home. */
static const char *const home_secrets[] = {
    "/.ssh",
    "/.gnupg",
    "/.aws",
    "/.azure",
    "/.kube",
    "/.docker",
    "/.netrc",
    "/.git-credentials",
    "/.npmrc",
    "/.pypirc",
    "/.pgpass",
    "/.my.cnf",
    "/.vault-token",
    "/.password-store",
    "/.pki",
    "/.terraform.d",
    "/.pkgar",
    "/.bash_history",
    "/.zsh_history",
    "/.cargo/credentials",
    "/.cargo/credentials.toml",
    "/.m2/settings.xml",
    "/.config/gcloud",
    "/.config/gh",
    "/.config/rclone",
    "/.config/sops",
    "/.config/git/credentials",
    "/.mozilla",
    "/.thunderbird",
    "/.config/mozilla",
    "/.config/google-chrome",
    "/.config/chromium",
    "/.config/BraveSoftware",
    "/.config/microsoft-edge",
    "/.config/vivaldi",
    "/snap/firefox",
    "/snap/chromium",
    "/.var/app",
    "/.local/share/keyrings",
    "/.local/share/kwalletd",
    "/.local/share/ambit",
    NULL,
};

static const char *const host_secrets[] = {
    "/etc/shadow",
    "/etc/shadow-",
    "/etc/gshadow",
    "/etc/gshadow-",
    "/etc/sudoers",
    "/etc/sudoers.d",
    "/etc/ssh",
    "/etc/ssl/private",
    "/etc/pki/tls/private",
    "/etc/letsencrypt",
    "/etc/krb5.keytab",
    "/etc/wireguard",
    "/etc/kubernetes",
    "/etc/credstore",
    "/etc/NetworkManager/system-connections",
    "/run/secrets",
    "/run/credentials",
    "/run/user",
    "/var/run/secrets",
    "/var/run/credentials",
    "/var/run/user",
    "/var/backups",
    "/var/lib/ambit",
    "/etc/secrets",
    "/etc/secret",
    "/etc/credstore.encrypted",
    "/etc/ipsec.secrets",
    "/etc/openvpn",
    "/etc/mysql/debian.cnf",
    "/etc/security/opasswd",
    "/var/secrets",
    "/var/lib/secrets",
    "/var/lib/kubelet",
    NULL,
};

static const char *const home_code[] = {
    "/.profile",
    "/.bashrc",
    "/.bash_profile",
    "/.bash_login",
    "/.bash_logout",
    "/.bash_aliases",
    "/.bashrc.d",
    "/.zshenv",
    "/.zprofile",
    "/.zshrc",
    "/.zlogin",
    "/.zlogout",
    "/.cshrc",
    "/.tcshrc",
    "/.kshrc",
    "/.login",
    "/.xinitrc",
    "/.xprofile",
    "/.xsession",
    "/.xsessionrc",
    "/.pam_environment",
    "/.gitconfig",
    "/.vimrc",
    "/.vim",
    "/.emacs",
    "/.emacs.d",
    "/.ssh",
    "/bin",
    "/.cargo/bin",
    "/go/bin",
    "/.config/fish",
    "/.config/git",
    "/.config/nvim",
    "/.config/systemd",
    "/.config/autostart",
    "/.config/environment.d",
    "/.local/bin",
    "/.local/lib",
    "/.local/share/systemd",
    "/.local/share/applications",
    "/.local/share/dbus-1",
    "/.local/share/ambit",
    NULL,
};

static const char *const host_code[] = {
    "/usr",
    "/etc",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/libx32",
    "/boot",
    "/efi",
    "/opt",
    "/snap",
    "/nix",
    "/run/systemd",
    "/run/udev",
    "/run/user",
    "/var/run/systemd",
    "/var/run/udev",
    "/var/run/user",
    "/var/spool/cron",
    "/var/spool/at",
    "/var/lib/dpkg",
    "/var/lib/flatpak",
    "/var/lib/ambit",
    NULL,
};

/* What a path reaches, as bits. */
enum { REACH_HOME = 1 << 0, REACH_SECRETS = 1 << 1, REACH_CODE = 1 << 2, REACH_ROOT = 1 << 3 };

static bool overlaps(const char *path, bool tree, const char *const *places) {
    for (; *places; places++)
        if (path_within(path, *places) || (tree && path_within(*places, path)))
            return true;
    return false;
}

/* Git runs the hooks, and commands that its configuration names. */
static bool reaches_git_hooks(const char *path, bool tree) {
    for (const char *git = strstr(path, "/.git"); git; git = strstr(git + 1, "/.git"))
        if (path_within(git, "/.git/hooks") || text_equal(git, "/.git/config") ||
            (tree && text_equal(git, "/.git")))
            return true;
    return false;
}

/* `path` is taken from a home; "" is the home itself. */
static unsigned reach_in_home(const char *path, bool tree) {
    path = path[0] ? path : "/";
    return REACH_HOME | (overlaps(path, tree, home_secrets) ? REACH_SECRETS : 0) |
           (overlaps(path, tree, home_code) ? REACH_CODE : 0);
}

/* What `target` reaches of a home. With `many`, `home` is a folder of homes, such as /home. */
static unsigned reach_by_home(const char *target, bool tree, const char *home, bool many) {
    const char *rest = path_within(target, home);
    if (rest && rest[0])
        return reach_in_home(many ? rest + strcspn(rest, "/") : rest - 1, tree);
    return path_within(home, target) ? reach_in_home("", tree) : 0;
}

static unsigned reach_on_host(const char *path, bool tree, const struct anchors *anchors) {
    unsigned reach = reach_by_home(path, tree, "/home", true) | reach_by_home(path, tree, "/root", false);
    /* Some service accounts have "/" for a home, which does not make every file personal. */
    if (anchors && anchors->home && !text_equal(anchors->home, "/"))
        reach |= reach_by_home(path, tree, anchors->home, false);
    else if (anchors && anchors->home)
        reach |= reach_in_home(path, tree) & ~(unsigned)REACH_HOME;
    return reach | (overlaps(path, tree, host_secrets) ? REACH_SECRETS : 0) |
           (overlaps(path, tree, host_code) ? REACH_CODE : 0) | (text_equal(path, "/") ? REACH_ROOT : 0);
}

static unsigned reach_of(const struct path_target *path, const struct anchors *anchors) {
    AUTO_ARENA struct arena scratch = { 0 };
    const char *expanded = path_target_expand(&scratch, path, anchors);
    unsigned reach = expanded ? reach_on_host(expanded, path->tree, anchors) : 0;
    if (path->anchor == ANCHOR_HOME)
        reach |= reach_in_home(path->text, path->tree);
    return reach | (reaches_git_hooks(expanded ? expanded : path->text, path->tree) ? REACH_CODE : 0);
}

bool severity_reaches_secrets(const char *path, bool tree, const struct anchors *anchors) {
    return (reach_on_host(path, tree, anchors) & REACH_SECRETS) != 0;
}

static enum severity severity_of_file(const struct rule *rule, const struct anchors *anchors) {
    unsigned reach = reach_of(&rule->path, anchors);
    if (reach & REACH_ROOT || (reach & REACH_CODE && rule->actions & ACTION_WRITE))
        return SEVERITY_CRITICAL;
    return reach & (REACH_HOME | REACH_SECRETS) ? SEVERITY_HIGH : SEVERITY_MEDIUM;
}

enum severity severity_of_rule(const struct rule *rule, const struct anchors *anchors) {
    switch (rule->scheme) {
    case SCHEME_FILE:
        return severity_of_file(rule, anchors);
    case SCHEME_PROCESS:
        /* A single program is made visible in the sandbox; a tree only lets what is already visible run. */
        if (rule->path.text && !rule->path.tree &&
            reach_of(&rule->path, anchors) & (REACH_HOME | REACH_SECRETS))
            return SEVERITY_HIGH;
        return SEVERITY_MEDIUM;
    case SCHEME_SYSTEM:
    case SCHEME_LOG:
    case SCHEME_APPDATA:
    case SCHEME_POWERBOX:
        return SEVERITY_LOW;
    case SCHEME_ENV:
    case SCHEME_IPC:
    case SCHEME_SHARE:
        return SEVERITY_MEDIUM;
    case SCHEME_TCP:
    case SCHEME_UDP:
    case SCHEME_TLS:
    case SCHEME_HTTP:
    case SCHEME_UNIX:
    case SCHEME_SECRET:
    case SCHEME_SERVICE:
        return SEVERITY_HIGH;
    case SCHEME_DEVICE:
    case SCHEME_SYS:
    case SCHEME_KERNEL:
    case SCHEME_COUNT:
        break;
    }
    return SEVERITY_CRITICAL;
}

enum severity severity_of_authority(const struct authority *authority, const struct anchors *anchors) {
    enum severity highest = SEVERITY_LOW;
    VEC_FOR (rule, &authority->allow) {
        enum severity severity = severity_of_rule(rule, anchors);
        highest = MAX(highest, severity);
    }
    return highest;
}

const char *severity_name(enum severity severity) {
    static const char *const names[] = { "LOW", "MEDIUM", "HIGH", "CRITICAL" };
    return names[severity];
}
