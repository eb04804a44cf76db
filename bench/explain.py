"""A gcc build, confined and explained, beside native and strace."""

import shutil
from collections.abc import Iterator
from functools import partial

from measure import AMBIT, Bench, Figure, in_turn, time_ms

FILES = 15
HEADERS = "".join(
    f"#include <{name}.h>\n" for name in ("stdio", "stdlib", "string", "unistd", "math", "pthread")
)
FUNCTION = 'int f{}(int n) {{ int s = 0; while (n--) s += printf("%d", n * {}); return s; }}\n'


def figures(bench: Bench) -> Iterator[Figure]:
    folder = bench.folder / "project"
    folder.mkdir()
    for number in range(FILES):
        functions = "".join(FUNCTION.format(f"{number}_{n}", n) for n in range(20))
        (folder / f"{number}.c").write_text(HEADERS + functions + ("" if number else "int main(void) {}\n"))
    build = ["/usr/bin/sh", "-c", f"cd {folder} && gcc -O2 -o program *.c"]
    confined = [AMBIT, "run", "--allow", f"file readwrite {folder}/**"]
    strace = [shutil.which("strace") or "strace", "-f", "--seccomp-bpf", "-e", "trace=%file"]
    commands = {
        "native": build,
        "ambit": [*confined, "--", *build],
        "ambit --explain": [*confined, "--explain", "--", *build],
        "strace": [*strace, *build],
    }
    times = in_turn({name: partial(time_ms, command) for name, command in commands.items()}, bench.rounds(7))
    yield Figure("native", times["native"], "ms")
    yield Figure("ambit", times["ambit"], "ms", times["ambit"] / times["native"], "native", at_most=1.02)
    yield Figure(
        "strace -f --seccomp-bpf -e trace=%file",
        times["strace"],
        "ms",
        times["strace"] / times["native"],
        "native",
    )
    explained = times["ambit --explain"]
    yield Figure("ambit --explain", explained, "ms", explained / times["strace"], "strace", at_most=1)
