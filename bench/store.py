"""Verifying and installing, beside b3sum, and minisign with tar and sync."""

import os
import shutil
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import AMBIT, Bench, Figure, in_turn, run, time_ms
from startup import TRUE, program


def fill(folder: Path, copies: int) -> str:
    """Each copy is Python's library and the Node binary. Returns a description."""
    shutil.copytree(sysconfig.get_path("stdlib"), folder / "0/python", symlinks=True)
    shutil.copy(program("node"), folder / "0/node")
    for number in range(1, copies):
        run("cp", "--archive", "--link", str(folder / "0"), str(folder / str(number)))
    sizes = [path.lstat().st_size for path in folder.rglob("*") if path.is_symlink() or path.is_file()]
    return f"{sum(sizes) / 1e6:,.0f} MB in {len(sizes):,} files"


def time_afresh_ms(output: Path, command: list[str]) -> float:
    """Neither side pays for writing out what an earlier round removed."""
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir(mode=0o700)
    os.sync()
    return time_ms(command)


def peak_mib(bench: Bench, *arguments: str) -> float:
    report = bench.folder / "peak"
    run("/usr/bin/time", "--format=%M", f"--output={report}", AMBIT, *arguments)
    return int(report.read_text()) / 1024


def unpacker(project: Path, output: Path) -> list[str]:
    archive, public, secret = f"{project}.tar", f"{project}.pub", f"{project}.secret"
    run("tar", "--create", "--hard-dereference", "--file", archive, "--directory", str(project), ".")
    run("minisign", "-G", "-W", "-p", public, "-s", secret)
    run("minisign", "-S", "-s", secret, "-m", archive)
    script = 'minisign -V -q -p "$1" -m "$2" && tar xf "$2" -C "$3" && sync -f "$3"'
    return ["/bin/sh", "-c", script, "sh", public, archive, str(output)]


def of_size(bench: Bench, copies: int, rounds: int) -> Iterator[Figure]:
    project = bench.project(f"tree{copies}", [TRUE])
    size = fill(project, copies)
    capsule = bench.pack(project)
    home, output = Path(os.environ["AMBIT_HOME"]), bench.folder / "unpacked"
    peer = unpacker(project, output)
    os.sync()

    checks = {"ambit": [AMBIT, "verify", capsule], "peer": [program("b3sum"), capsule]}
    times = in_turn(
        {name: partial(time_ms, words) for name, words in checks.items()}, bench.rounds(3 * rounds)
    )
    yield Figure(
        f"verify, {size}", times["ambit"], "ms", times["ambit"] / times["peer"], "b3sum", at_most=1.25
    )

    installs = {
        "ambit": partial(time_afresh_ms, home, [AMBIT, "install", capsule]),
        "peer": partial(time_afresh_ms, output, peer),
    }
    times = in_turn(installs, bench.rounds(rounds))
    ratio = times["ambit"] / times["peer"]
    yield Figure(f"install, {size}", times["ambit"], "ms", ratio, "minisign, tar and sync", at_most=0.7)

    shutil.rmtree(home)
    for arguments in (["verify", capsule], ["install", capsule], ["audit"]):
        yield Figure(f"  peak memory of {arguments[0]}", peak_mib(bench, *arguments), "MiB", at_most=64)

    starts = {"installed": [AMBIT, "run", project.name], "cached": [AMBIT, "run", capsule]}
    times = in_turn({name: partial(time_ms, words) for name, words in starts.items()}, bench.rounds(100))
    ratio = times["installed"] / times["cached"]
    yield Figure("  start by name", times["installed"], "ms", ratio, "the cached capsule file")


def figures(bench: Bench) -> Iterator[Figure]:
    yield from of_size(bench, copies=1, rounds=9)
    yield from of_size(bench, copies=10, rounds=5)
