"""Short ways to run a command under typed rules."""

import subprocess

import pytest


@pytest.fixture(params=["/tmp", "/var/tmp"])
def place(request):
    """Landlock rights flow from the private /tmp to the grants beneath it, so both places need testing."""
    return request.param


def flags(allow=(), deny=()):
    return [f"--allow={rule}" for rule in allow] + [f"--deny={rule}" for rule in deny]


def sh(ambit, script, *allow, deny=(), **options):
    """Runs a script that stops at its first failure, and returns its output. `no CMD` expects one."""
    prelude = 'no() { if (eval "$*") >/dev/null 2>&1; then echo "succeeded: $*" >&2; exit 1; fi; }\n'
    return ambit("run", *flags(allow, deny), "--", "sh", "-ec", prelude + script, **options).stdout


def refusal(ambit, *allow, deny=()):
    """Returns the message of a run that must not start."""
    done = ambit("run", *flags(allow, deny), "--", "echo", "started", status=125)
    assert done.stdout == ""
    return done.stderr


def paused(ambit, script, *allow, deny=()):
    """Starts a sandbox that runs `script` once it has been sent a line."""
    command = ["run", *flags(allow, deny), "--", "sh", "-c", f"echo ready; read line; {script}"]
    process = ambit.start(*command, stdin=subprocess.PIPE)
    assert process.stdout.readline() == "ready\n", process.stderr.read()
    return process


def resume(process):
    return process.communicate("\n", timeout=20)[0]


def link(ambit, path, target):
    path = ambit.work / path
    ambit.mkdir(path.parent)
    path.symlink_to(target)
    return ambit.own(path)
