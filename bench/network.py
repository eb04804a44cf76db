"""nginx under wrk, and iperf3, with one side confined, beside native, pasta and slirp4netns."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from measure import AMBIT, Bench, Figure, in_turn, run, time_ms

ADDRESS = "10.77.0.1"
WAYS = ["native", "ambit", "pasta", "slirp4netns"]
SECONDS = "1"
CONNECTIONS = 10_000

HOLD_CONNECTIONS = f"""
import resource, socket, sys
resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
held = []
for count in (1, {CONNECTIONS}):
    held += [socket.create_connection(("127.0.0.1", 8000)) for _ in range(count)]
    print(flush=True)
    sys.stdin.readline()
"""


@contextmanager
def background(command: Sequence[str], port: int) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            deadline = time.monotonic() + 10
            while not run("ss", "-Hltn", f"sport = :{port}"):
                if time.monotonic() > deadline or process.poll() is not None:
                    raise RuntimeError(f"{' '.join(command)} did not start")
                time.sleep(0.05)
            time.sleep(0.5)  # a forwarder listens before the server behind it does
            yield
        finally:
            process.terminate()


def wrapped(bench: Bench, way: str, command: Sequence[str], port: int, serves: bool) -> list[str]:
    """`command` behind one way of networking. HOST in it becomes the address that leads to the host."""
    host = {"pasta": "10.77.0.254", "slirp4netns": "10.0.2.2"}.get(way, "127.0.0.1")
    command = [word.replace("HOST", host) for word in command]
    if way == "ambit":
        rule = f"tcp listen *:{port}" if serves else f"tcp connect 127.0.0.1:{port}"
        return [
            AMBIT,
            "run",
            "--allow",
            rule,
            "--allow",
            f"file readwrite {bench.folder}/{port}/** optional",
            "--",
            *command,
        ]
    if way == "native":
        return command
    return [
        sys.executable,
        str(Path(__file__).with_name("forwarded.py")),
        way,
        str(port if serves else 0),
        *command,
    ]


def nginx(bench: Bench, port: int) -> list[str]:
    temporary = " ".join(
        f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    folder = bench.folder / str(port)
    folder.mkdir()
    (folder / "conf").write_text(
        f"""daemon off; master_process off; pid pid; error_log stderr; user root;
        events {{ worker_connections {CONNECTIONS + 1000}; }}
        http {{ access_log off; keepalive_requests 1000000; {temporary}
                server {{ listen {port} backlog=4096; return 200 "hello"; }} }}"""
    )
    return ["nginx", "-e", "stderr", "-p", str(folder), "-c", "conf"]


def wrk(host: str, port: int, keep_alive: bool) -> list[str]:
    close = [] if keep_alive else ["-H", "Connection: close"]
    return ["wrk", "-t1", "-c32", "-d", SECONDS, *close, f"http://{host}:{port}/"]


def requests_per_second(command: Sequence[str]) -> float:
    found = re.search(r"Requests/sec: *([0-9.]+)", run(*command))
    return float(found[1]) if found else 0


def gigabits(command: Sequence[str]) -> float:
    output = run(*command)
    time.sleep(0.1)  # the server listens afresh after each test
    return float(json.loads(output[output.index("{") :])["end"]["sum_received"]["bits_per_second"]) / 1e9


def compare(
    bench: Bench, name: str, unit: str, trials: dict[str, Callable[[], float]], target: float
) -> Iterator[Figure]:
    rounds = {way: bench.rounds(15 if way in ("native", "ambit") else 3) for way in trials}
    values = in_turn(trials, rounds)
    for way, value in values.items():
        at_least = target if way == "ambit" else None
        yield Figure(f"{name}: {way}", value, unit, value / values["native"], "native", at_least=at_least)


def servers(bench: Bench) -> Iterator[Figure]:
    ports = {way: 8001 + number for number, way in enumerate(WAYS)}
    with ExitStack() as stack:
        for way, port in ports.items():
            stack.enter_context(background(wrapped(bench, way, nginx(bench, port), port, serves=True), port))
        for name, keep_alive in [("server, keep-alive", True), ("server, a connection a request", False)]:
            commands = {way: wrk(ADDRESS, port, keep_alive) for way, port in ports.items()}
            yield from compare(
                bench, name, "req/s", {way: partial(requests_per_second, commands[way]) for way in WAYS}, 0.97
            )


def descriptors(bench: Bench) -> Iterator[Figure]:
    command = wrapped(bench, "ambit", ["python3", "-c", HOLD_CONNECTIONS], 8000, serves=False)
    counts = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as client:
        assert client.stdin and client.stdout
        while client.stdout.readline():
            counts.append(len(os.listdir(f"/proc/{client.pid}/fd")))
            client.stdin.write(b"\n")
    yield Figure(
        f"supervisor's descriptors for {CONNECTIONS:,} connections", counts[1] - counts[0], "", at_most=0
    )


def clients(bench: Bench) -> Iterator[Figure]:
    def trials(
        measure: Callable[[list[str]], float], command: list[str], port: int
    ) -> dict[str, Callable[[], float]]:
        return {way: partial(measure, wrapped(bench, way, command, port, serves=False)) for way in WAYS}

    with background(nginx(bench, 8000), 8000):
        yield from compare(
            bench,
            "client, keep-alive",
            "req/s",
            trials(requests_per_second, wrk("HOST", 8000, True), 8000),
            0.97,
        )
        yield from compare(
            bench,
            "client, a connection a request",
            "req/s",
            trials(requests_per_second, wrk("HOST", 8000, False), 8000),
            0.75,
        )
        yield from descriptors(bench)
    with background(["iperf3", "--server"], 5201):
        iperf = ["iperf3", "--client", "HOST", "--time", SECONDS, "--json"]
        yield from compare(bench, "client, bulk", "Gbit/s", trials(gigabits, iperf, 5201), 0.97)


def start_up(bench: Bench) -> Iterator[Figure]:
    rules: dict[str, list[str]] = {"plain": [], "networked": ["tcp connect api.example.com:443"]}
    commands = {
        name: [AMBIT, "run", "--yes", bench.pack(bench.project(name, ["/usr/bin/true"], rules[name]))]
        for name in rules
    }
    times = in_turn({name: partial(time_ms, commands[name]) for name in rules}, bench.rounds(300))
    yield Figure(
        "start-up with a tcp rule",
        times["networked"],
        "ms",
        times["networked"] / times["plain"],
        "without",
        at_most=1.05,
    )


def figures(bench: Bench) -> Iterator[Figure]:
    """In the benchmarks' own network namespace. pasta copies its set-up from a default route, so there is
    one, over a veth pair whose other end is here too."""
    run(
        "sh",
        "-ec",
        f"""ip link add wire type veth peer name end; ip link set end up; ip link set wire up
        ip addr add {ADDRESS}/24 dev wire; ip route add default via 10.77.0.254""",
    )
    yield from start_up(bench)
    yield from servers(bench)
    yield from clients(bench)
