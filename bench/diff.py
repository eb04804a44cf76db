"""Comparing two manifests of 10,000 rules each, in shapes that are hard on an index."""

import json
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import AMBIT, Bench, Figure, in_turn

RULES = 10_000
HALF = RULES // 2
Rules = tuple[list[str], list[str]]


def each(pattern: str, count: int = RULES, step: int = 1) -> list[str]:
    """{n} counts from 1 in steps, and {ip} is the /24 of that number."""
    numbers = range(1, count * step + 1, step)
    return [pattern.format(n=n, ip=f"11.{n // 256}.{n % 256}") for n in numbers]


def shapes() -> Iterator[tuple[str, Rules, Rules, bool]]:
    """A name, the old and the new (allow, deny), and whether that expands."""
    yield "one folder", (each("file readwrite /srv/f{n}/**"), []), (each("file read /srv/f{n}/x"), []), False
    yield "all new", (each("file read /srv/a{n}"), []), (each("file read /srv/b{n}"), []), True
    tree = ["file read /srv/**"]
    denies = each("file read /srv/{n}/x", RULES - 1), each("file read /srv/{n}", RULES - 1)
    yield "many denies, widened", (tree, denies[0]), (tree, denies[1]), False
    yield "many denies, narrowed", (tree, denies[1]), (tree, denies[0]), True
    yield "ports on one host", (each("tcp connect h.test:{n}"), []), (
        each("tcp connect h.test:1-{n}"),
        [],
    ), False
    yield "CIDRs", (each("tcp connect {ip}.0/24:*"), []), (each("tcp connect {ip}.0/25:443"), []), False
    anywhere = ["tcp connect *:*"]
    denies = each("tcp connect {ip}.0/25:*", RULES - 1), each("tcp connect {ip}.0/24:*", RULES - 1)
    yield "denied CIDRs", (anywhere, denies[0]), (anywhere, denies[1]), False
    hosts = each("tcp connect h{n}.test:*", HALF)
    denies = each("tcp connect *:{n}", HALF, 2), each("udp connect *:{n}", HALF, 2)
    yield "hosts crossed by denied ports", (hosts, denies[0]), (hosts, denies[1]), True
    urls = "http GET https://h.test/{n}/** rate="
    yield "rates", (each(urls + "9/s"), []), (each(urls + "5/s"), []), False
    guests = each("file read /d/{n}/x", HALF)
    moved = each("file read /srv/{n}/** at=/d/{n}", HALF), each("file read /srv/{n}/** at=/e/{n}", HALF)
    yield "preopens", (moved[0], guests), (moved[1], guests), True
    here = each("file read $PWD/{n}", HALF)
    yield "denies under another anchor", (here, each("file read /srv/{n}", HALF)), (here, []), True


def write(folder: Path, rules: Rules) -> str:
    folder.mkdir(exist_ok=True)
    (folder / "ambit.toml").write_text(
        '[capsule]\nname = "big"\nversion = "1.0.0"\n[entry]\ncmd = "/app/run"\n'
        f"[authority]\nallow = {json.dumps(rules[0])}\ndeny = {json.dumps(rules[1])}\n"
    )
    return str(folder)


def diff_ms(old: str, new: str, expands: bool) -> float:
    start = time.perf_counter()
    done = subprocess.run([AMBIT, "diff", old, new], capture_output=True, text=True, timeout=60)
    elapsed = time.perf_counter() - start
    if done.returncode != (3 if expands else 0) or "too many ways" in done.stdout:
        raise RuntimeError(f"wrong answer, status {done.returncode}:\n{done.stdout[-500:]}{done.stderr}")
    return elapsed * 1000


def figures(bench: Bench) -> Iterator[Figure]:
    for name, old, new, expands in shapes():
        trial = partial(diff_ms, write(bench.folder / "old", old), write(bench.folder / "new", new), expands)
        yield Figure(name, in_turn({name: trial}, bench.rounds(5))[name], "ms", at_most=1000)
