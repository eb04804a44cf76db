"""Small capsules for the tests of the store. Each prints its version, from a file of its payload."""

import subprocess
from pathlib import Path


def release(ambit, version, name="app", says=None, key=None, flags=(), **more):
    """Builds a capsule. Given the argument "wait", it prints twice, with a read of its input between."""
    says = says or version
    script = 'say() { read -r v < /app/data/says; echo $v; }; say; [ "$0" != wait ] || { read -r _; say; }'
    project = ambit.project(name, "/usr/bin/dash", ["-c", script], version=version, **more)
    ambit.write(project / "data/says", f"{says}\n")
    capsule = ambit.work / f"{name}-{says}.capsule"
    ambit("build", project, "-o", capsule, *(["--key", key] if key else []), *flags)
    return capsule


def running(ambit, target="app"):
    """Starts it, and returns once it has spoken. communicate("\\n") makes it speak again and end."""
    process = ambit.start("run", target, "--", "wait", stdin=subprocess.PIPE)
    assert process.stdout.readline(), process.stderr.read()
    return process


def says(ambit, target="app"):
    return ambit("run", target).stdout.strip()


def kept(ambit, name="app"):
    return sorted(path.name for path in (ambit.store / "capsules" / name).glob("versions/*"))


def receipt_files(ambit, name="app") -> list[Path]:
    return sorted((ambit.store / "capsules" / name / "receipts").iterdir())
