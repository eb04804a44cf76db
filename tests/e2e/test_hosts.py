"""On a host that cannot run a sandbox, a failed start and `doctor` give the same advice."""

import errno
import json

import pytest
from withheld import after, kernel_setting, without_call


def refusing(setting, value):
    """The kernel refuses a user namespace to a process whose own ids are not mapped."""
    return [*after(kernel_setting(setting, value)), "unshare", "--user"]


APPARMOR = "apparmor_restrict_unprivileged_userns"
HOSTS = {
    "masked proc": (after("mount --bind /dev/null /proc/uptime"), "proc", "systempaths=unconfined"),
    "user limit": (after("echo 0 >/proc/sys/user/max_user_namespaces"), "namespaces", "user.max_"),
    "net limit": (after("echo 0 >/proc/sys/user/max_net_namespaces"), "namespaces", "user.max_"),
    "container": (refusing(APPARMOR, 0), "namespaces", "seccomp=unconfined"),
    "apparmor": (refusing(APPARMOR, 1), "namespaces", "/usr/local/bin/ambit, use that copy, and run 'ambit"),
    "userns off": (refusing("unprivileged_userns_clone", 0), "namespaces", "unprivileged_userns_clone=1"),
    "landlock off": (without_call("landlock_create_ruleset", errno.EOPNOTSUPP), "landlock", "lsm=landlock"),
    "no landlock": (without_call("landlock_create_ruleset", errno.ENOSYS), "landlock", "CONFIG_SECURITY_"),
    "old seccomp": (without_call("seccomp", errno.EINVAL), "seccomp", "Linux 6.1"),
    "supervised": (without_call("seccomp", errno.EBUSY), "seccomp", "another sandbox"),
}


def test_ambit_runs_in_a_user_namespace(ambit):
    assert ambit.host(*after("true"), ambit.binary, "run", "--", "true").stderr == ""


@pytest.mark.parametrize("host", HOSTS)
def test_advice(ambit, host):
    prefix, culprit, advice = HOSTS[host]
    report = json.loads(ambit.host(*prefix, ambit.binary, "doctor", "--json", status=1).stdout)
    checks = {check["name"]: check for check in report["checks"]}
    fix = checks[culprit]["fix"]
    assert not report["can_run"] and checks[culprit]["status"] == "missing" and advice in fix
    assert checks["sandbox"]["fix"] == fix and checks["timeout"]["status"] == "untried"
    for other in {"namespaces", "proc", "landlock", "seccomp"} - {culprit}:
        assert checks[other]["status"] != "missing"
    assert fix in ambit.host(*prefix, ambit.binary, "run", "--", "true", status=125).stderr


def test_apparmor_advice_for_an_installed_program(ambit):
    install = f"mount -t tmpfs none /usr/local/bin; cp {ambit.binary} /usr/local/bin"
    prefix = [*after(f"{install}; {kernel_setting(APPARMOR, 1)}"), "unshare", "--user"]
    report = ambit.host(*prefix, "/usr/local/bin/ambit", "run", "--", "true", status=125).stderr
    assert "here: run 'ambit doctor --apparmor-profile | sudo tee" in report
