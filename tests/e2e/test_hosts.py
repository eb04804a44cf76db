"""A host that lacks something gets advice. Each test withholds it in namespaces of its own."""

import pytest

NESTED = ["unshare", "--user", "--map-root-user", "--mount"]
APPARMOR = (
    "mount -t tmpfs none /proc/sys/kernel; echo 1 >/proc/sys/kernel/apparmor_restrict_unprivileged_userns"
)


def run_after(ambit, setup, status, *wrapper):
    command = [*wrapper, ambit.binary, "run", "--", "true"]
    return ambit.host(*NESTED, "sh", "-ec", f'{setup}; exec "$@"', "sh", *command, status=status).stderr


def test_ambit_runs_in_a_user_namespace(ambit):
    assert run_after(ambit, "true", 0) == ""


def test_masked_proc(ambit):
    report = run_after(ambit, "mount --bind /dev/null /proc/uptime", 125)
    assert "masked" in report and "systempaths=unconfined" in report


@pytest.mark.parametrize("kind", ["user", "net"])
def test_namespace_limit(ambit, kind):
    assert "user.max_" in run_after(ambit, f"echo 0 >/proc/sys/user/max_{kind}_namespaces", 125)


@pytest.mark.parametrize(
    "setup, advice",
    [("mount -t tmpfs none /proc/sys/kernel", "needs user namespaces"), (APPARMOR, "apparmor_parser")],
)
def test_user_namespaces_refused(ambit, setup, advice):
    # The kernel refuses a user namespace to a process whose own ids are not mapped.
    assert advice in run_after(ambit, setup, 125, "unshare", "--user")
