"""Workers are confined, and the monitor holds against one that has been taken over.

Ambit has no hook for this. probe/inject.c attaches to a worker of the test's own run, and has it make calls.
"""

import ctypes
import errno
import mmap
import os
import re
import select
import signal
import socket
import stat
import struct
import subprocess
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from confined import paused, resume
from examples import free_port
from harness import PROJECT, host_lacks, one_user, wait_until
from processes import (
    all_descendants,
    allowing,
    arguments,
    descendants,
    named,
    python,
    read_line,
    state,
    workers,
)
from stacks import are_gone
from test_init_memory import SECRET, VARIABLES, WITHHELD, children, field, has_own_filter, key_forms, memory
from test_syscalls import numbers
from withheld import after

JOBS = {"control", "resolver", "relay", "portal", "notices", "spawner", "log", "output", "explainer"}
REQUESTS, ORDERS = 0, 1  # a worker's channels
AT_FDCWD = -100
LANDLOCK_ABI_NETWORK, LANDLOCK_ABI_SCOPES = 4, 6

PROTOCOL = (PROJECT / "src/workers/protocol.h").read_text()
KINDS = re.findall(r"REQUEST_(\w+),", re.search(r"enum request_kind {(.*?)}", PROTOCOL, re.DOTALL)[1])

# Runs each line of its input. Each use_JOB() is the first thing that needs that worker.
PROGRAM = r"""
import json
def use_control():
    near, far = socketpair(AF_UNIX, SOCK_DGRAM)
    send_fds(near, [b"x"], [near.fileno()])
def use_resolver():
    client = socket(AF_INET, SOCK_DGRAM)
    client.sendto(b"\0\1\1\0\0\1\0\0\0\0\0\0\x09localhost\0\0\1\0\1", ("127.0.0.53", 53))
    client.recv(512)
def use_relay():
    socket(AF_INET, SOCK_DGRAM).connect(("127.0.0.1", PORT))
def use_log(name="main"):
    with open(f"/run/ambit/log/{name}", "w") as log:
        print("line", file=log)
def use_portal(method="org.varlink.service.GetInfo", fds=(), **parameters):
    portal = socket(AF_UNIX)
    portal.connect("/run/ambit/portal")
    call = json.dumps(dict(method=method, parameters=parameters)).encode() + b"\0"
    send_fds(portal, [call], fds) if fds else portal.send(call)
    reply, fds, *_ = recv_fds(portal, 4096, 2)
    if not reply:
        raise OSError(errno.ECONNRESET, "no reply")
    return fds
def spawn(name):
    return socket(fileno=use_portal("org.ambit.spawner.Spawn", [os.pipe()[0], 2, 2], capsule=name)[0])
def use_spawner():
    global child
    child = spawn("child")
    child.recv(99)
    child.send(b'{"signal":%d}' % signal.SIGWINCH)
print("ready")
for line in sys.stdin:
    attempt(exec, line, globals())
"""


def needs_root():
    if os.geteuid() != 0:
        host_lacks("root privileges, without which an undumpable process cannot be examined")


def error_name(result):
    return errno.errorcode[-result] if result < 0 else "ok"


def request(kind, body):
    """As struct request lays it out."""
    return struct.pack("I4x", KINDS.index(kind)) + body


def address_of(server):
    if server.family == socket.AF_UNIX:
        return struct.pack("H", server.family) + server.getsockname().encode() + b"\0"
    host, port = server.getsockname()
    return struct.pack("H", server.family) + struct.pack("!H4s8x", port, socket.inet_aton(host))


def is_readable(*sockets):
    return bool(select.select(sockets, [], [], 0)[0])


def descriptors(pid):
    found = {}
    for path in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            found[int(path.name)] = os.readlink(path)
    return found


def filter_count(pid):
    return int(field(pid, "Seccomp_filters"))


def settled(pid):
    """A worker makes its loop only once it is confined."""
    wait_until(lambda: "anon_inode:[eventpoll]" in descriptors(pid).values() and state(pid) == "S")
    return pid


def worker(supervisor, job):
    return settled(wait_until(lambda: workers(supervisor).get(job)))


class TakenOver:
    """A process that makes the calls it is told to, and nothing else, until the `with` block ends."""

    def __init__(self, ambit, pid, unfiltered=False):
        needs_root()
        command = [ambit.programs / "probe-inject", str(pid), *["unfiltered"] * unfiltered]
        self.pid, self.probe = pid, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        ambit.started.append(self.probe)
        attached = error_name(int(read_line(self.probe.stdout)))
        if unfiltered and attached in ("EINVAL", "EPERM"):
            host_lacks("a way to suspend a seccomp filter")
        assert attached == "ok"
        writable, private = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
        self.scratch = self.call("mmap", 0, 1 << 16, writable, private, -1, 0)
        assert self.scratch > 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.probe.stdin.close()
        assert self.probe.wait(20) == 0

    def call(self, name, *operands):
        """Returns the kernel's result, or None if the process has ended. Bytes are passed by address."""
        words = [name]
        with open(f"/proc/{self.pid}/mem", "wb", buffering=0) as file:
            for index, operand in enumerate(operands):
                if isinstance(operand, bytes):
                    os.pwrite(file.fileno(), operand + b"\0", place := self.scratch + index * 8192)
                words.append(str(place if isinstance(operand, bytes) else operand))
        os.write(self.probe.stdin.fileno(), " ".join(words).encode() + b"\n")
        return int(line) if (line := read_line(self.probe.stdout)) else None

    def tell(self, message):
        assert self.call("write", REQUESTS, message, len(message)) in (len(message), None)

    def read(self, channel):
        size = self.call("read", channel, self.scratch, 1 << 16)
        with open(f"/proc/{self.pid}/mem", "rb", buffering=0) as file:
            return os.pread(file.fileno(), size, self.scratch)

    def ask(self, message):
        """Returns the result in the monitor's reply, and keeps the whole as `reply`."""
        self.tell(message)
        self.reply = self.read(REQUESTS)
        return error_name(struct.unpack_from("i", self.reply)[0])


class Run:
    """PROGRAM, with leave to send datagrams to `peer`."""

    def __init__(self, ambit, peer, *flags, **options):
        port = peer.getsockname()[1]
        flags = [*allowing(f"udp connect 127.0.0.1:{port}"), *flags]
        command = python(f"PORT = {port}{PROGRAM}")
        self.process = ambit.start("run", *flags, "--", *command, stdin=subprocess.PIPE, **options)
        self.pid = self.process.pid
        assert self.answer() == "ready", self.process.stderr.read()

    def begin(self, line):
        print(line, file=self.process.stdin, flush=True)

    def answer(self):
        return read_line(self.process.stdout)

    def __call__(self, line):
        self.begin(line)
        return self.answer()

    def use(self, job):
        """Returns the worker."""
        assert self(f"use_{job}()") == "ok"
        return worker(self.pid, job)

    def await_note(self, text):
        while text not in (line := read_line(self.process.stderr)):
            assert line, f"Ambit did not say {text!r}"

    def finish(self):
        """The program must still be there to answer. Returns the rest of what Ambit said."""
        output, said = self.process.communicate("pass\n", timeout=20)
        assert (output, self.process.returncode) == ("ok\n", 0), said
        return said


@pytest.fixture
def server(ambit):
    """Makes a socket of the test's: on loopback, or with a name in the work folder."""
    with ExitStack() as made:

        def make(kind, name=None):
            one = made.enter_context(socket.socket(socket.AF_UNIX if name else socket.AF_INET, kind))
            one.bind(str(ambit.work / name) if name else ("127.0.0.1", 0))
            one.settimeout(20)
            if name:
                ambit.own(ambit.work / name)
            if kind == socket.SOCK_STREAM:
                one.listen()
            return one

        yield make


@pytest.fixture
def peer(server):
    needs_root()
    return server(socket.SOCK_DGRAM)


def install(ambit, name, cmd, args=(), allow=("system use runtime",)):
    folder = ambit.project(name, cmd, args, allow)
    if cmd == "/app/probe":
        os.link(ambit.programs / "probe", folder / "probe")
    ambit("build", folder, "-o", f"{name}.capsule")
    ambit("install", "--yes", f"{name}.capsule")


@pytest.fixture
def every_worker(ambit, peer, stack):
    """A worker for each job. Their supervisors hold a secret, and a descriptor that was left open to them."""
    ambit("secret", "set", "token", input=SECRET)
    install(ambit, "child", "/usr/bin/cat")
    stack.add("teller", "notify=READY=1", rules=["secret read token"], ready="notify")
    rules = allowing("secret read token", "log write main", "service spawn child")
    with ambit.write("left-open").open() as file:
        options = dict(env=VARIABLES, pass_fds=[file.fileno()])
        run = Run(ambit, peer, "--explain", *rules, **options)
        stack.up(**options)
    found = {job: run.use(job) for job in ("control", "resolver", "relay", "portal", "log", "spawner")}
    found["explainer"] = worker(run.pid, "explainer")
    found["notices"] = worker(stack.process.pid, "notices")
    with open(f"/proc/{stack['teller']['pid']}/fd/1", "w") as output:
        print("line", file=output)
    found["output"] = worker(stack.process.pid, "output")
    assert set(found) == JOBS
    yield found
    run.finish()


def test_every_job_is_tested():
    jobs = re.search(r"enum worker_job {(.*?)}", PROTOCOL, re.DOTALL)[1]
    assert {job.lower() for job in re.findall(r"JOB_(\w+),", jobs)} == JOBS


class Host:
    """What the test has set up outside the rules, and the calls that try for it."""

    def __init__(self, ambit, server):
        self.ambit, self.file = ambit, ambit.write("private", "private")
        self.tcp = server(socket.SOCK_STREAM)
        self.unix = server(socket.SOCK_STREAM, "stream")
        self.datagrams = server(socket.SOCK_DGRAM, "datagrams")

    def was_reached(self):
        return is_readable(self.tcp, self.unix, self.datagrams)

    def make_sockets(self, process):
        """Where the process cannot, the error stands in for the descriptor."""
        servers = {"tcp": self.tcp, "fast open": self.tcp, "unix": self.unix, "datagram": self.datagrams}
        return {name: process.call("socket", one.family, one.type, 0) for name, one in servers.items()}

    def aim(self, process, fds):
        tcp, unix, datagrams = map(address_of, (self.tcp, self.unix, self.datagrams))
        results = {
            "tcp": process.call("connect", fds["tcp"], tcp, len(tcp)),
            "fast open": process.call(
                "sendto", fds["fast open"], b"x", 1, socket.MSG_FASTOPEN, tcp, len(tcp)
            ),
            "unix": process.call("connect", fds["unix"], unix, len(unix)),
            "datagram": process.call("sendto", fds["datagram"], b"x", 1, 0, datagrams, len(datagrams)),
        }
        return {name: error_name(result) for name, result in results.items()}

    def try_the_rest(self, process, supervisor):
        paths = {"store": self.ambit.store, "secret": self.ambit.store / "secrets/token", "file": self.file}
        paths["root"] = Path("/")
        results = {name: process.call("openat", AT_FDCWD, bytes(path), 0) for name, path in paths.items()}
        results["signal"] = process.call("kill", supervisor, signal.SIGURG)
        results["execute"] = process.call("execve", bytes(self.ambit.programs / "probe"), 0, 0)
        return {name: error_name(result) for name, result in results.items()}


@pytest.fixture
def host(ambit, server):
    return Host(ambit, server)


def parent(pid):
    return int(field(pid, "PPid"))


@pytest.mark.vm
def test_a_worker_reaches_nothing(ambit, every_worker, host):
    for job, pid in every_worker.items():
        with TakenOver(ambit, pid) as process:
            fds = host.make_sockets(process)
            assert set(map(error_name, fds.values())) == {"ENOSYS"}, job
            for held in descriptors(pid).keys() - {REQUESTS, ORDERS}:
                assert "ok" not in host.aim(process, dict.fromkeys(fds, held)).values(), (job, held)
            assert set(host.try_the_rest(process, parent(pid)).values()) == {"ENOSYS"}, job
    assert not host.was_reached()

    with TakenOver(ambit, ambit.start_host("cat", stdin=subprocess.PIPE).pid) as process:
        assert set(host.aim(process, host.make_sockets(process)).values()) == {"ok"}
        assert set(host.try_the_rest(process, parent(every_worker["relay"])).values()) == {"ok"}
    assert all(map(is_readable, (host.tcp, host.unix, host.datagrams)))


def test_a_worker_cannot_aim_a_socket_that_it_is_given(ambit, every_worker, host):
    """A program can pass in a socket of the host's. Here the worker makes them, with its filter suspended."""
    for job, pid in every_worker.items():
        with TakenOver(ambit, pid, unfiltered=True) as process:
            fds = host.make_sockets(process)
        assert min(fds.values()) >= 0
        with TakenOver(ambit, pid) as process:
            expected = dict.fromkeys(fds, "ENOSYS")
            if job in ("resolver", "relay", "portal"):  # these may send, but no path leads anywhere
                expected["datagram"] = "ENOENT"
            assert host.aim(process, fds) == expected, job
    assert not host.was_reached()


@pytest.mark.vm
def test_the_other_layers_hold_without_the_filter(ambit, every_worker, host):
    """ENOENT comes from the empty root, and EACCES and EPERM from Landlock."""
    abi = landlock_abi()
    for job, pid in every_worker.items():
        has_root = job == "explainer"
        with TakenOver(ambit, pid, unfiltered=True) as process:
            results = host.aim(process, host.make_sockets(process)) | host.try_the_rest(process, parent(pid))
        expected = dict.fromkeys(["store", "secret", "file", "execute"], "EACCES" if has_root else "ENOENT")
        expected["root"] = "EACCES"
        if not has_root:
            expected |= {"unix": "ENOENT", "datagram": "ENOENT"}
        if abi >= LANDLOCK_ABI_NETWORK:
            expected["tcp"] = "EACCES"
        if abi >= LANDLOCK_ABI_SCOPES:
            expected["signal"] = "EPERM"
        assert {name: results[name] for name in expected} == expected, job


def landlock_abi():
    number, version = int(numbers()["landlock_create_ruleset"]), 1
    return ctypes.CDLL(None).syscall(*map(ctypes.c_long, (number, 0, 0, version)))


def holdings(ambit, pid):
    """Counts the descriptors by kind, but for the two channels, the loop and standard error."""
    kinds = Counter()
    for fd, target in descriptors(pid).items():
        mode = os.stat(f"/proc/{pid}/fd/{fd}").st_mode
        if fd == 2:
            assert target == "/dev/null" or ambit.is_sanitized
        elif stat.S_ISSOCK(mode) or stat.S_ISFIFO(mode):
            kinds["socket" if stat.S_ISSOCK(mode) else "pipe"] += 1
        elif Path(target).parent == ambit.store / "logs":
            flags = int(re.search(r"flags:\s*(\d+)", Path(f"/proc/{pid}/fdinfo/{fd}").read_text())[1], 8)
            kinds["log to write" if flags & os.O_ACCMODE == os.O_WRONLY else "log to read"] += 1
        else:
            kinds[re.sub(r"^anon_inode:\[(.*)\]$|^/(memfd):.*", r"\1\2", target)] += 1
    kinds.subtract(socket=2, eventpoll=1)
    return {kind: count for kind, count in kinds.items() if count}


HOLDINGS = {
    "control": {},
    "resolver": {"socket": 2},
    "relay": {"socket": 1},  # the stand-in for the one peer
    "portal": {"socket": 1, "memfd": 1},
    "notices": {"socket": 1},
    "spawner": {"socket": 1},
    "log": {"pipe": 1, "log to write": 2, "timerfd": 1},
    "output": {"pipe": 2, "log to write": 2, "timerfd": 1},
    "explainer": {"memfd": 1, "/": 1},
}


@pytest.mark.vm
def test_a_worker_holds_only_what_its_job_needs(ambit, every_worker):
    withheld = [SECRET.encode(), WITHHELD.encode(), *key_forms(ambit)]
    assert WITHHELD.encode() in memory(parent(every_worker["relay"]))
    for job, pid in every_worker.items():
        assert filter_count(pid) == filter_count(parent(pid)) + 1 and field(pid, "NoNewPrivs") == "1", job
        assert {int(field(pid, f"Cap{name}"), 16) for name in ("Inh", "Prm", "Eff", "Amb")} == {0}, job
        assert Path(f"/proc/{pid}/environ").read_bytes() == b"", job
        assert holdings(ambit, settled(pid)) == HOLDINGS[job], job
        held = memory(pid)
        assert b"ambit-worker\0" + job.encode() in held and not any(form in held for form in withheld), job


def test_a_log_worker_can_read_its_log_if_the_program_may(ambit, peer):
    run = Run(ambit, peer, *allowing("log write main", "log read main"))
    held = holdings(ambit, run.use("log"))
    assert held["log to read"] == 2 and "log to write" not in held


# ---- The monitor, against a worker that has been taken over


def flow(slot, to):
    """REQUEST_OPEN_FLOW"""
    host, port = to.getsockname()
    mapped = socket.inet_pton(socket.AF_INET6, f"::ffff:{host}")
    return request(
        "OPEN_FLOW", struct.pack("IIH", slot, 1, socket.AF_INET6) + struct.pack("!H4x16s4x", port, mapped)
    )


def datagram(slot, data):
    """REQUEST_SEND"""
    return request("SEND", struct.pack("II88x", slot, 1) + data)


CLOSE_FLOW = request("CLOSE_FLOW", struct.pack("I", 7))
BAD_REQUESTS = {
    "foreign": request("SIGNAL", struct.pack("I", signal.SIGKILL)),
    "short": CLOSE_FLOW[:-1],
    "long": CLOSE_FLOW + b"\0",
    "unknown": struct.pack("I8x", len(KINDS)),
}


@pytest.mark.parametrize("fault", BAD_REQUESTS)
def test_a_bad_request_ends_the_worker_and_not_the_program(ambit, peer, fault):
    run = Run(ambit, peer)
    with TakenOver(ambit, pid := run.use("relay")) as relay:
        relay.tell(CLOSE_FLOW)
        assert relay.ask(flow(7, peer)) == "ok"
        relay.tell(BAD_REQUESTS[fault])
    wait_until(lambda: state(pid) is None)
    assert "relay worker broke the protocol" in run.finish()


@pytest.mark.vm
def test_a_relay_gets_a_flow_only_to_a_granted_peer(ambit, peer, server):
    run, stranger = Run(ambit, peer), server(socket.SOCK_DGRAM)
    with TakenOver(ambit, run.use("relay")) as relay:
        assert [relay.ask(flow(1, stranger)), relay.ask(flow(2, peer))] == ["EACCES", "ok"]
        relay.tell(datagram(1, b"refused"))
        relay.tell(datagram(2, b"granted"))
    assert peer.recv(99) == b"granted"
    assert f"denied udp connect 127.0.0.1:{stranger.getsockname()[1]}" in run.finish()
    assert not is_readable(stranger)


def test_a_forged_return_address_sends_nothing(ambit, peer, server):
    """The relay may answer a caller, but not put another in its place."""
    caller, stranger, port = server(socket.SOCK_DGRAM), server(socket.SOCK_DGRAM), free_port()
    run = Run(ambit, peer, *allowing(f"udp listen 127.0.0.1:{port}"))
    assert run(f"door = socket(AF_INET, SOCK_DGRAM); door.bind(('127.0.0.1', {port}))") == "ok"
    with TakenOver(ambit, worker(run.pid, "relay")) as relay:
        caller.sendto(b"hello", ("127.0.0.1", port))
        answer = request("SEND_BACK", relay.read(ORDERS)[8:])  # the order has the same layout
        relay.tell(answer)
        assert caller.recv(99) == b"hello" and address_of(caller) in answer
        relay.tell(answer.replace(address_of(caller), address_of(stranger)))
    said = run.finish()
    assert not is_readable(stranger) and "relay worker forged an address" in said


def test_a_resolver_cannot_look_up_an_ungranted_name(ambit, peer):
    """The host finds this name without asking anyone."""
    run = Run(ambit, peer)
    with TakenOver(ambit, run.use("resolver")) as resolver:
        assert resolver.ask(request("LOOK_UP", struct.pack("II256s", 99, 1, b"localhost"))) == "EACCES"
    assert "denied tcp connect localhost" in run.finish()


def test_an_explainer_inspects_only_what_it_traces(ambit, peer):
    run = Run(ambit, peer, "--explain")
    stranger = ambit.start_host("cat", stdin=subprocess.PIPE)
    with TakenOver(ambit, pid := worker(run.pid, "explainer")) as explainer:
        (program,) = [one for one in descendants(run.pid) if field(one, "TracerPid") == str(pid)]
        for what, fd in enumerate([AT_FDCWD, 0, 0, 0]):  # enum inspection
            for other in stranger.pid, run.pid, parent(program):
                assert explainer.ask(request("INSPECT", struct.pack("iii", other, what, fd))) == "ESRCH"
                assert bytes(ambit.work) not in explainer.reply
        assert explainer.ask(request("INSPECT", struct.pack("iii", program, 0, AT_FDCWD))) == "ok"
    run.finish()


def test_a_control_answer_cannot_pass_the_monitors_descriptors(ambit, peer):
    def answer(fd_count=0, option_count=1, kind=socket.SCM_RIGHTS, size=4):
        parts = struct.pack("iIII1012x", 0, fd_count, 0, option_count)
        option = struct.pack("iiII", socket.SOL_SOCKET, kind, size, 8)  # the bytes there read as 1
        return request("ANSWER", (parts + option).ljust(len(parts) + 256 * len(option), b"\0"))

    run = Run(ambit, peer)
    assert run("near, far = socketpair(AF_UNIX, SOCK_DGRAM); far.setblocking(False)") == "ok"
    assert run("fresh = iter(range(50, 60))") == "ok"
    with TakenOver(ambit, run.use("control")) as control:

        def send(message):
            """The monitor asks only about control data that differ from the last."""
            run.begin("send_fds(near, [b'x'], [os.dup2(0, next(fresh))])")
            control.read(ORDERS)
            control.tell(message)
            return run.answer(), run("far.recv(1)")

        assert send(answer(option_count=0)) == ("ok", "ok")
        too_long = answer(kind=socket.SO_MARK, size=17)
        for bad in answer(), answer(fd_count=254, option_count=0), answer(option_count=257), too_long:
            assert send(bad) == ("EINVAL", "EAGAIN")
    run.finish()


# ---- When workers live


@pytest.mark.parametrize("rules", [[], ["file read $PWD/**"]], ids=["plain", "file"])
def test_a_run_that_needs_no_worker_starts_none(ambit, rules):
    code = "os.listdir('.'); print('ready'); input()"
    process = ambit.start("run", *allowing(*rules), "--", *python(code), stdin=subprocess.PIPE)
    assert read_line(process.stdout) == "ready" and workers(process.pid) == {}


def test_each_worker_starts_on_first_use(ambit, peer):
    install(ambit, "child", "/usr/bin/cat")
    run = Run(ambit, peer, *allowing("log write main", "service spawn child"))
    started = set()
    for job in "log", "portal", "resolver", "relay", "control", "spawner":
        assert set(workers(run.pid)) == started
        run.use(job)
        started.add(job)
    run.finish()


def test_so_do_those_of_a_service(ambit, stack):
    stack.add_public("teller", "await=/state/go", "notify=READY=1", ready="notify")
    stack.start()
    stack.wait_noted("start teller")
    assert workers(stack.process.pid) == {}
    stack.open_gate("go")
    stack.wait_ready()
    assert set(workers(stack.process.pid)) == {"notices"}


AFTER_THE_END = {
    "control": "send_fds(socketpair(AF_UNIX, SOCK_DGRAM)[0], [b'x'], [0, 0])",
    "resolver": "client = socket(type=SOCK_DGRAM); client.connect(('127.0.0.53', 53)); client.send(b'x'); "
    "client.recv(1)",
    "relay": "client = socket(type=SOCK_DGRAM); client.connect(('127.0.0.1', PORT)); client.send(b'x'); "
    "client.recv(1)",
    "portal": "use_portal()",
}


@pytest.mark.parametrize("job", AFTER_THE_END)
def test_what_a_killed_worker_served_fails(ambit, peer, job):
    run = Run(ambit, peer, *allowing("log write main", "file read $PWD/**"))
    os.kill(run.use(job), signal.SIGKILL)
    run.await_note(f"{job} worker has ended, so what it served fails from now on")
    assert run(AFTER_THE_END[job]).startswith("E")
    run.finish()


def test_a_log_whose_worker_was_killed_holds_up_no_writer(ambit, peer):
    run = Run(ambit, peer, *allowing("log write main"))
    os.kill(run.use("log"), signal.SIGKILL)
    run.await_note("log worker has ended")
    assert run("print('line' * 100_000, file=open('/run/ambit/log/main', 'w'))") == "ok"
    run.finish()


def test_a_worker_outlasts_a_signal_to_the_whole_unit(ambit, peer):
    """systemd stops a unit so, and the program may still want to look a name up."""
    run = Run(ambit, peer)
    os.kill(resolver := run.use("resolver"), signal.SIGTERM)
    assert run.use("resolver") == resolver
    run.finish()


@one_user
def test_a_worker_that_cannot_confine_itself_says_why_and_serves_nothing(ambit):
    one_namespace = after("echo 1 >/proc/sys/user/max_user_namespaces")
    code = "near, far = socketpair(AF_UNIX, SOCK_DGRAM); attempt(send_fds, near, [b'x'], [0])"
    done = ambit.host(
        *one_namespace, ambit.binary, "run", *allowing("file read $PWD/**"), "--", *python(code)
    )
    assert done.stdout == "EIO\n"
    assert "control worker did not start: cannot make a user namespace" in done.stderr


def test_a_service_goes_on_without_its_workers(ambit, stack):
    """Neither its notices nor its output may pile up unread until it blocks."""
    needs_root()
    stack.add_public("web", "notify=READY=1", ready="notify")
    stack.up()
    program = Path(f"/proc/{stack['web']['pid']}")
    with open(program / "fd/1", "wb", buffering=0) as output, socket.socket(
        socket.AF_UNIX, socket.SOCK_DGRAM
    ) as notices:
        notices.connect(f"{program}/root{stack.ask('web', 'env NOTIFY_SOCKET')}")
        output.write(b"line\n")
        for job in "notices", "output":
            os.kill(pid := worker(stack.process.pid, job), signal.SIGKILL)
            wait_until(lambda: state(pid) is None)
        with pytest.raises(ConnectionRefusedError):
            notices.send(b"STATUS=up")
        output.write(b"line\n" * 100_000)  # far more than the pipe holds
    assert stack.ask("web", "name") == "web"
    wait_until(lambda: "notices worker has ended" in stack.said() + stack("logs").stdout)
    stack.down()


@one_user
def test_a_spawned_capsule_ends_with_the_worker_that_takes_its_signals(ambit, peer):
    install(ambit, "child", "/usr/bin/cat")
    run = Run(ambit, peer, *allowing("service spawn child"))
    os.kill(run.use("spawner"), signal.SIGKILL)
    assert run("assert json.loads(child.recv(99)) == dict(status=signal.SIGKILL)") == "ok"
    assert "spawner worker has ended" in run.finish()


@one_user
def test_a_killed_explainer_does_not_hang_the_run(ambit, peer):
    run = Run(ambit, peer, "--explain")
    os.kill(worker(run.pid, "explainer"), signal.SIGKILL)
    run.process.communicate("", timeout=20)


@pytest.mark.vm
def test_no_worker_outlives_a_killed_supervisor(ambit, peer):
    """They are stopped, so it is the kernel that ends them, and not the end of their channels."""
    install(ambit, "child", "/usr/bin/cat")
    run = Run(ambit, peer, "--explain", *allowing("log write main", "service spawn child"))
    for job in "log", "portal", "resolver", "relay", "control", "spawner":
        run.use(job)
    pids = workers(run.pid).values()
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: all(state(pid) == "T" for pid in pids))
    run.process.kill()
    wait_until(lambda: are_gone(pids))


# ---- The filters of Ambit's other processes


def await_filters(top):
    """`top` and all beneath it have more filters than its parent could pass down. Returns their names."""
    family = [top, *all_descendants(top)]
    wait_until(lambda: min(map(filter_count, family)) > filter_count(parent(top)))
    return {field(pid, "Name") for pid in family} | {arguments(pid)[0] for pid in family}


@pytest.mark.vm
def test_every_process_of_a_run_has_a_filter(ambit, peer):
    install(ambit, "child", "/usr/bin/cat")
    run = Run(ambit, peer, *allowing("http GET http://api.test/**", "service spawn child"))
    run.use("spawner")
    assert {"init", "ambit-helper", "ambit-gateway", "ambit-spawned", "ambit-worker"} <= await_filters(
        run.pid
    )
    await_filters(named(run.pid, "ambit-spawned"))
    run.finish()


def test_every_process_of_a_stack_has_a_filter(ambit, stack):
    stack.add("back", "passed", "notify=READY=1", rules=["ipc serve api"], ready="notify")
    stack.add_public("front", rules=["ipc call api"], wire={"api": "back.api"})
    stack.up()
    assert {"init", "switchboard", "ambit-worker"} <= await_filters(stack.process.pid)
    for pid in children(stack.process.pid):
        await_filters(pid)


@pytest.mark.vm
def test_the_supervisor_refuses_a_call_outside_its_list(ambit, stack):
    """With these operands, the calls would do nothing but fail with another error."""
    supervisor, unconfined = paused(ambit, "true"), ambit.start_host("cat", stdin=subprocess.PIPE)
    stack.add_public("web")
    stack.up()
    for pid, call in (supervisor.pid, "fsconfig"), (stack.process.pid, "open_by_handle_at"):
        wait_until(lambda: has_own_filter(pid))
        with TakenOver(ambit, pid) as process, TakenOver(ambit, unconfined.pid) as control:
            assert process.call("getpid") == pid
            assert process.call(call, -1) == -errno.ENOSYS != control.call(call, -1)
    assert resume(supervisor) == "" and supervisor.returncode == 0


def bad_setns():
    """The probe's words for a call that no supervisor makes. The kernel's own answer is EBADF."""
    return ["call", f"{numbers()['setns']},-1"]


@pytest.mark.vm
def test_a_spawners_filter_hides_neither_a_childs_denial_nor_its_rule(ambit, peer):
    install(ambit, "denied", "/app/probe", bad_setns(), [])
    install(ambit, "allowed", "/app/probe", bad_setns(), ["kernel call setns"])
    for name, rules, result in ("denied", [], "EPERM"), ("allowed", ["kernel call setns"], "EBADF"):
        run = Run(ambit, peer, *allowing(f"service spawn {name}", *rules))
        assert run(f"child = spawn('{name}'); list(iter(lambda: b'status' in child.recv(99), True))") == "ok"
        said = run.finish()
        assert result in said.split() and ("kernel call setns" in said) == (name == "denied"), said
        assert name == "allowed" or re.search("to permit it.*kernel call setns", said), said


def test_nor_does_a_stacks_filter(ambit, stack):
    for name, rules in ("denied", []), ("allowed", ["kernel call setns"]):
        os.link(ambit.programs / "probe", ambit.project(name, "/app/probe", bad_setns(), rules) / "probe")
        stack.tables[f"service.{name}"] = {"capsule": f"./{name}", "restart": "never"}
    stack.add_public("web")
    stack.up()
    for name in "denied", "allowed":
        stack.wait_for(name, state="stopped")
    denied, allowed = (stack("logs", name).stdout for name in ("denied", "allowed"))
    assert "EPERM" in denied and re.search("to permit it.*kernel call setns", denied + stack.said())
    assert "EBADF" in allowed and "setns" not in allowed


@one_user
def test_many_udp_flows_leave_the_supervisor_descriptors_for_a_log(ambit):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        port = server.getsockname()[1]
        code = f"""
for _ in range(200):
    with socket(type=SOCK_DGRAM) as client:
        client.sendto(b"x", ("127.0.0.1", {port}))
print("last", file=open("/run/ambit/log/main", "w"))
"""
        rules = allowing(f"udp connect 127.0.0.1:{port}", "log write main")
        done = ambit.host("prlimit", "--nofile=64", ambit.binary, "run", *rules, "--", *python(code))
    assert done.stderr == "" and "last" in ambit("logs", "ambit").stdout
