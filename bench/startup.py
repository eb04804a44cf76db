"""Start-up time and memory, beside bubblewrap, firejail and runc."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import AMBIT, Bench, Figure, in_turn, run, time_ms

TRUE = "/usr/bin/true"
LIMITS = '[resources]\nmemory = "64MiB"\nprocesses = 16\nopen_files = 256\ncpu = 1'
ALIASES = ["bin", "lib", "lib64", "sbin"]


def program(name: str) -> str:
    return shutil.which(name) or name


def bubblewrap() -> list[str]:
    links = [word for alias in ALIASES for word in ("--symlink", f"usr/{alias}", f"/{alias}")]
    mounts = ["--ro-bind", "/usr", "/usr", *links, "--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp"]
    return [program("bwrap"), "--unshare-all", *mounts, TRUE]


def runc(bench: Bench) -> list[str]:
    """A rootless bundle, which makes no cgroup outside the caller's."""
    bundle = bench.folder / "bundle"
    (bundle / "rootfs").mkdir(parents=True)
    for alias in ALIASES:
        (bundle / "rootfs" / alias).symlink_to(f"usr/{alias}")
    run("runc", "spec", "--rootless", "--bundle", str(bundle))
    config = json.loads((bundle / "config.json").read_text())
    config["root"]["readonly"] = True
    config["process"].update(terminal=False, args=[TRUE])
    config["linux"]["namespaces"].append({"type": "network"})
    config["mounts"].append({"destination": "/usr", "source": "/usr", "options": ["rbind", "ro"]})
    (bundle / "config.json").write_text(json.dumps(config))
    state = str(bench.folder / "runc")
    return [program("runc"), "--root", state, "run", "--bundle", str(bundle), f"ambit-bench-{os.getpid()}"]


def private_kib(pid: int) -> int:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("Private_"))


def memory(bench: Bench) -> Iterator[Figure]:
    capsule = bench.pack(bench.project("idle", ["/usr/bin/cat"]))
    with subprocess.Popen([AMBIT, "run", capsule], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sandbox:
        assert sandbox.stdin and sandbox.stdout
        os.write(sandbox.stdin.fileno(), b"running\n")
        sandbox.stdout.readline()
        time.sleep(0.1)
        init = int("".join(path.read_text() for path in Path(f"/proc/{sandbox.pid}/task").glob("*/children")))
        total = private_kib(sandbox.pid) + private_kib(init)
    yield Figure("private memory of supervisor and init", total / 1024, "MiB", at_most=2)


def install_narrowed(bench: Bench) -> str:
    """Installs a capsule and then, unasked, an update with a narrower rule. Returns its name."""
    run(AMBIT, "install", "--yes", bench.pack(bench.project("narrowed", [TRUE], ["file read $PWD/**"])))
    update = bench.project("narrowed", [TRUE], ["file read $PWD/absent optional"])
    manifest = update / "ambit.toml"
    manifest.write_text(manifest.read_text().replace("1.0.0", "1.1.0"))
    run(AMBIT, "install", bench.pack(update))
    return "narrowed"


def figures(bench: Bench) -> Iterator[Figure]:
    # A copy, as an installed one is: the linker's output lies in the page cache in pieces that map slowly.
    ambit = shutil.copy(AMBIT, bench.folder)
    large = bench.project("large", [TRUE])
    for number in range(2000):
        (large / f"file-{number}").write_bytes(os.urandom(50_000))
    commands = {
        "no sandbox": [TRUE],
        "ambit, signed capsule": [ambit, "run", bench.pack(bench.project("small", [TRUE]))],
        "ambit, signed capsule of 100 MB in 2,000 files": [ambit, "run", bench.pack(large)],
        "ambit, with memory, process and CPU limits": [
            ambit,
            "run",
            "--best-effort",
            bench.pack(bench.project("limited", [TRUE], more=LIMITS)),
        ],
        "ambit, bare command": [ambit, "run", "--", TRUE],
        "ambit, installed, with path rules updated unasked": [ambit, "run", install_narrowed(bench)],
        "bubblewrap": bubblewrap(),
        "firejail": [program("firejail"), "--quiet", "--noprofile", "--net=none", "--private-tmp", TRUE],
        "runc": runc(bench),
    }
    for name, command in list(commands.items()):
        try:
            time_ms(command)
        except RuntimeError as error:
            if name not in ("firejail", "runc"):
                raise
            print(f"  ({name} does not run here: {error})", file=sys.stderr)
            del commands[name]
    times = in_turn(
        {name: partial(time_ms, command) for name, command in commands.items()}, bench.rounds(300)
    )
    for name, value in times.items():
        target = 0.8 if "signed" in name else None
        yield Figure(name, value, "ms", value / times["bubblewrap"], "bubblewrap", at_most=target)
    if "runc" in times:
        name = next(name for name in times if "limits" in name)
        yield Figure(name, times[name], "ms", times[name] / times["runc"], "runc", at_most=0.5)
    yield from memory(bench)
