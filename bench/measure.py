"""What the benchmarks share: a scratch folder with a store and a key, timing in turn, and the report."""

import json
import os
import random
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

AMBIT = str(Path(__file__).resolve().parents[1] / "build" / "ambit")


@dataclass
class Figure:
    name: str
    value: float
    unit: str
    ratio: float | None = None
    peer: str = ""
    at_most: float | None = None  # the target: of the ratio if there is one, else of the value
    at_least: float | None = None

    def __str__(self) -> str:
        judged = self.value if self.ratio is None else self.ratio
        line = f"  {self.name:<52}{self.value:>11.2f} {self.unit:<7}"
        if self.ratio is not None:
            line += f"{self.ratio:5.2f} of {self.peer}"
        if self.at_most is not None:
            line += f"  (target at most {self.at_most}: {'met' if judged <= self.at_most else 'MISSED'})"
        if self.at_least is not None:
            line += f"  (target at least {self.at_least}: {'met' if judged >= self.at_least else 'MISSED'})"
        return line.rstrip()


class Bench:
    def __init__(self, folder: Path, effort: float) -> None:
        self.folder = folder
        self.effort = effort
        self.key = str(folder / "key")
        os.environ["AMBIT_HOME"] = str(folder / "store")
        run(AMBIT, "keygen", "-o", self.key)

    def rounds(self, usual: int) -> int:
        return max(1, round(usual * self.effort))

    def project(self, name: str, cmd: Sequence[str], allow: Sequence[str] = (), more: str = "") -> Path:
        folder = self.folder / name
        folder.mkdir(exist_ok=True)
        (folder / "ambit.toml").write_text(
            f'[capsule]\nname = "{name}"\nversion = "1.0.0"\n'
            f'[entry]\ncmd = "{cmd[0]}"\nargs = {json.dumps(cmd[1:])}\n'
            f'[authority]\nallow = {json.dumps(["system use runtime", *allow])}\n{more}\n'
        )
        return folder

    def pack(self, project: Path) -> str:
        capsule = f"{project}.capsule"
        run(AMBIT, "build", str(project), "-o", capsule, "--key", self.key)
        return capsule


def run(*command: str) -> str:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600)
    if done.returncode != 0:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def time_ms(command: Sequence[str]) -> float:
    """From spawning the command to reaping it. `command[0]` is a path."""
    quiet = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_RDWR, 0) for fd in range(3)]
    environment = {name: os.environ[name] for name in ("PATH", "HOME", "AMBIT_HOME") if name in os.environ}
    start = time.perf_counter()
    _, status = os.waitpid(os.posix_spawn(command[0], list(command), environment, file_actions=quiet), 0)
    elapsed = time.perf_counter() - start
    if status != 0:
        run(*command)
        raise RuntimeError(f"{' '.join(command)} failed with wait status {status}")
    return elapsed * 1000


def in_turn(trials: Mapping[str, Callable[[], float]], rounds: int | Mapping[str, int]) -> dict[str, float]:
    """The median of each trial. Every round runs each once, in a shuffled order, so that none always
    inherits the same predecessor's clean-up."""
    samples: dict[str, list[float]] = {name: [] for name in trials}
    shuffler = random.Random(1)
    wanted = dict.fromkeys(trials, rounds) if isinstance(rounds, int) else rounds
    while due := [name for name in trials if len(samples[name]) < wanted[name]]:
        for name in shuffler.sample(due, len(due)):
            samples[name].append(trials[name]())
    return {name: statistics.median(values) for name, values in samples.items()}
