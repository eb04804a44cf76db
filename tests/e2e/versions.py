"""Short ways to make keys, and versions of one capsule."""

import itertools

RUNTIME = "system use runtime"
counter = itertools.count()


def keygen(ambit, name="key"):
    ambit("keygen", "-o", name)
    return name


def release(ambit, version, *allow, key=None, name="app", **more):
    """Returns the file of a capsule that prints its version."""
    more = {"cmd": "/usr/bin/echo", "args": [version], **more}
    folder = ambit.project(name, allow=[RUNTIME, *allow], version=version, **more)
    file = f"{name}-{next(counter)}.capsule"
    ambit("build", folder, "-o", file, *(["--key", key] if key else []))
    return file


def policy(ambit, text):
    ambit.mkdir(ambit.store).chmod(0o700)
    ambit.write(ambit.store / "policy.toml", text)
