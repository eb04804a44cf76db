"""libambit, as installed: the CapSet, the typed clients, and the spawner."""

import contextlib
import os
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
from examples import free_port
from fuse import fuse  # noqa: F401
from harness import PROJECT, one_user, wait_until
from library import output
from processes import all_descendants, descendants, named, state, workers

VARLINK = (PROJECT / "examples/python-varlink/client.py").read_text().partition("for name in")[0]


class Holder:
    """Drives holder.cc. An answer is a capability's number, a text, or an error's name."""

    def __init__(self, ambit, project):
        self.process = ambit.start("run", "--yes", project, stdin=subprocess.PIPE)

    def __call__(self, *words):
        print(*words, sep="|", file=self.process.stdin, flush=True)
        answer, _, self.message = self.process.stdout.readline().rstrip("\n").partition("\t")
        return answer.strip()

    def child_says(self, lines):
        return [self.process.stderr.readline().partition("\t")[0].strip() for _ in range(lines)]


@pytest.fixture
def capsule(ambit, library):
    program = library.build(Path(__file__).with_name("holder.cc"), "-O0", compiler="c++").read_bytes()

    def make(name, *allow, install=False, **more):
        ambit.write(f"{name}/holder", program, 0o755)
        project = ambit.project(name, "/app/holder", allow=allow, **more)
        if install:
            ambit("build", project, "-o", f"{name}.capsule")
            ambit("install", "--yes", f"{name}.capsule")
        return project

    return make


@pytest.fixture
def tree(ambit):
    ambit.write("tree/top", "top")
    ambit.write("tree/inner/note", "note")
    ambit.host("ln", "-s", "../top", "tree/inner/link")
    return ambit.work / "tree"


@one_user
def test_the_library_is_installed_whole(ambit, library):
    shared = library.folder / "libambit.so.1"
    exported = set(re.findall(r" T (\S+)", output("nm", "-D", "--defined-only", shared)))
    declared = set(re.findall(r"\b(ambit_\w+)\(", (PROJECT / "lib/ambit.h").read_text()))
    assert exported == {f"{name}@@AMBIT_1" for name in declared}
    page = next(library.root.rglob("libambit.3")).read_text()
    assert [name for name in declared if name not in page] == []
    hello = library.build(PROJECT / "examples/hello-log/hello.c", "-std=c99", "-pedantic", static=False)
    outside = ambit.host(hello, env={"LD_LIBRARY_PATH": str(library.folder)}, status=1)
    assert "not under Ambit" in outside.stderr


def test_the_capset_and_the_simple_clients(ambit, capsule, tree):
    ambit("secret", "set", "key", input="hush")
    port = free_port()
    rules = ["log write main", "secret read key", "appdata readwrite /data", f"file read {tree}/top at=/top"]
    rules += [f"tcp listen 127.0.0.1:{port} name=web", "log write denied", "powerbox pick dir"]
    app = Holder(ambit, capsule("app", *rules, deny=["log write denied"]))
    assert set(app("list").split()) == set(
        "main:Log key:Secret /data:AppData /top:File web:TcpListener picker:FilePicker".split()
    )
    assert [app("get", "nothing", "Log"), app("get", "main", "Secret")] == ["NAME", "INTERFACE"]
    key = app("get", "key", "Secret")
    assert [app("secret", key, 4), app("secret", key, 3), app("log", key, "x")] == [
        "hush",
        "TOO_LARGE",
        "INTERFACE",
    ]
    top = app("get", "/top", "File")
    assert [app("read", top), app("write", top, "x")] == ["top", "DENIED"]
    assert app("write", app("create", app("get", "/data", "Directory"), "kept"), "x") == "ok"
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.send(b"hi")
        assert app("accept", app("get", "web", "TcpListener")) == "hi"
    print("pick", app("get", "picker", "FilePicker"), "why", sep="|", file=app.process.stdin, flush=True)
    ambit("grant", wait_until(lambda: ambit.json("requests"))[0]["id"], tree / "inner")
    assert app("read", app("open", app.process.stdout.readline().strip(), "note")) == "note"
    assert app("log", app("get", "main", "Log"), "line") == "ok"
    app.process.communicate()
    assert len(re.findall(r"line( \d)?\n", ambit("logs", "app").stdout)) == 5


def test_a_directory_goes_only_down_and_the_kernel_keeps_it_read_only(ambit, capsule, tree):
    app = Holder(ambit, capsule("app", f"file readwrite {tree}/** at=/tree"))
    inner = app("sub", app("get", "/tree", "Directory"), "inner")
    assert {
        app(order, inner, path)
        for order in ("open", "sub")
        for path in ("..", "../top", "/tree/top", "link", "link/x")
    } == {"DENIED"}
    assert [app("make", inner, "d"), app("rename", inner, "d", "e"), app("remove", inner, "e")] == ["ok"] * 3
    assert sorted(app("names", inner).split()) == ["link", "note"]
    narrow, file = app("narrow", inner), app("create", inner, "note")
    assert app("read", app("open", narrow, "note")) == "note"
    assert {app("create", narrow, "new"), app("remove", narrow, "note"), app("make", narrow, "d")} == {
        "DENIED"
    }
    assert [app("raw-chmod", narrow), app("raw-open", narrow, "../top"), app("raw-chmod", inner)] == [
        "EROFS",
        "ENOENT",
        "ok",
    ]
    assert [app("raw-reopen", file), app("raw-chmod", file)] == ["ok", "ok"]
    file = app("narrow", file)
    assert [app("read", file), app("write", file, "x"), app("raw-chmod", file)] == ["note", "DENIED", "EROFS"]
    assert app("raw-reopen", file) in ("EROFS", "EACCES")


@one_user
@pytest.mark.vm
def test_whoever_packed_a_folder_cannot_climb_out_where_it_is_unpacked(ambit, tree):
    code = f"""{VARLINK}
with socket.socket(socket.AF_UNIX) as portal:
    portal.connect("/run/ambit/portal")
    socket.send_fds(portal, [b'{{"method":"org.ambit.capabilities.Pack"}}\\0'], [os.open("/tree/inner", 0)])
    kept = socket.recv_fds(portal, 4096, 1)[1][0]
path = call("org.ambit.capabilities.Unpack", (kept,))["path"]
print(open(path + "/note").read(), os.access(path + "/../../..", os.F_OK))
print(os.path.samestat(os.stat("../../../../..", dir_fd=kept), os.fstat(kept)))
"""
    done = ambit("run", f"--allow=file readwrite {tree}/** at=/tree", "--", "python3", "-c", code)
    assert done.stdout.split() == ["note", "True", "True"]


@one_user
def test_a_folder_is_unpacked_after_the_first_thread_has_ended(ambit, tree):
    code = f"""{VARLINK}
import ctypes, threading
portal = socket.socket(socket.AF_UNIX)
portal.connect("/run/ambit/portal")
socket.send_fds(portal, [b'{{"method":"org.ambit.capabilities.Pack"}}\\0'], [os.open("/tree/inner", 0)])
socket.send_fds(portal, [b'{{"method":"org.ambit.capabilities.Unpack"}}'], socket.recv_fds(portal, 99, 1)[1])
def finish():
    while ") Z " not in open("/proc/self/stat").read():
        os.sched_yield()
    portal.send(b"\\0")
    path = json.loads(portal.recv(4096)[:-1])["parameters"].get("path")
    print(path and open(path + "/note").read(), flush=True)
    os._exit(0)
threading.Thread(target=finish).start()
ctypes.CDLL(None).syscall({{"x86_64": 60, "aarch64": 93}}[os.uname().machine], 0)  # exit, of one thread
"""
    done = ambit("run", f"--allow=file readwrite {tree}/** at=/tree", "--", "python3", "-c", code)
    assert done.stdout == "note\n"


@one_user
def test_a_program_with_peers_cannot_make_a_socket_linger(ambit):
    code = """
import socket, struct
for seconds in 60, -1, 0:
    with socket.socket() as s:
        s.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, seconds))
        print(s.getsockopt(socket.SOL_SOCKET, socket.SO_LINGER))
"""
    for rule, expected in ("service spawn other", "0 0 1"), ("tcp connect localhost:1", "1 1 1"):
        assert ambit("run", "--allow", rule, "--", "python3", "-ISc", code).stdout.split() == expected.split()


def leave_lingering(channel, reader, message, server):
    """Makes the process `reader` the last to hold a socket whose close() would take a minute."""
    os.kill(reader, signal.SIGSTOP)
    wait_until(lambda: state(reader) == "T")
    with socket.create_connection(server.getsockname()) as full, contextlib.suppress(BlockingIOError):
        full.setblocking(False)
        full.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 60))
        socket.send_fds(channel, [message], [0] * 64 + [full.fileno()])
        while True:
            full.send(bytes(1 << 16))
    os.kill(reader, signal.SIGCONT)


@one_user
def test_a_lingering_socket_stalls_neither_a_supervisor_nor_its_childs(ambit):
    ambit("build", ambit.project("child", "/usr/bin/sleep", ["60"]), "-o", "child.capsule")
    ambit("install", "--yes", "child.capsule")
    code = f"""{VARLINK}
portal = socket.socket(socket.AF_UNIX)
portal.connect("/run/ambit/portal")
spawn = dict(method="org.ambit.spawner.Spawn", parameters=dict(capsule="child"))
socket.send_fds(portal, [json.dumps(spawn).encode() + b"\\0"], [1, 1, 2])
control = socket.recv_fds(portal, 99, 1)[1][0]
socket.send_fds(socket.socket(fileno=os.dup(0)), [b"x"], [portal.fileno(), control])
os.read(0, 1)
"""
    ours, theirs = socket.socketpair()
    rules = ["--allow=service spawn child"]
    app = ambit.start("run", *rules, "--", "python3", "-ISc", code, stdin=theirs)
    ours.settimeout(20)
    portal, control = (socket.socket(fileno=fd) for fd in socket.recv_fds(ours, 1, 2)[1])
    with ours, theirs, portal, control, socket.create_server(("127.0.0.1", 0)) as server:
        portal.settimeout(20), control.settimeout(20)
        assert control.recv(99) == b"{}"
        time.sleep(0.1)  # for both brokers to fall idle
        leave_lingering(
            portal, workers(app.pid)["portal"], b'{"method":"org.varlink.service.GetInfo"}\0', server
        )
        assert b"Ambit" in portal.recv(4096)
        leave_lingering(control, named(app.pid, "ambit-spawned"), b'{"signal":15}', server)
        assert control.recv(99) == b'{"status":15}'
    assert app.wait(20) == 0


@one_user
@pytest.mark.vm
def test_a_descriptor_from_a_peer_can_be_neither_aimed_nor_emptied(ambit, tree):
    code = """
import os, socket
def fails(action, *words):
    try:
        action(*words)
    except OSError:
        return True
link = socket.socket(fileno=0)
host, file = socket.recv_fds(link, 1, 2)[1]
aim = socket.socket(fileno=host).setsockopt
print(fails(aim, socket.IPPROTO_IP, socket.IP_OPTIONS, bytes([1] * 4)), os.read(file, 9).decode())
print(fails(os.truncate, f"/proc/self/fd/{file}", 0))
"""
    project = ambit.project("peer", "/usr/bin/python3", allow=["system use runtime", "service spawn other"])
    ours, theirs = socket.socketpair()
    with ours, theirs, socket.socket() as host, open(tree / "top") as file:
        socket.send_fds(ours, [b"x"], [host.fileno(), file.fileno()])
        process = ambit.start("run", "--yes", project, "--", "-c", code, stdin=theirs)
        assert process.communicate(timeout=60)[0].split() == ["True", "top", "True"]
    assert (tree / "top").read_text() == "top"


@one_user
def test_only_a_packed_folder_is_unpacked(ambit, tree):
    code = f"""{VARLINK}
def refused(method, path, flags):
    try:
        call("org.ambit.capabilities." + method, (os.open(path, flags),))
    except OSError as error:
        return "Unsupported" in str(error)
assert refused("Unpack", "/tree/inner", os.O_PATH) and refused("Unpack", "/tmp", os.O_RDONLY)
assert refused("ReadOnlyDirectory", "/blind", os.O_PATH) and refused("ReadOnlyFile", "/blind/x", os.O_WRONLY)
assert refused("Pack", "/tree", os.O_RDONLY)
assert not refused("ReadOnlyDirectory", "/tmp", os.O_RDONLY)
assert all(refused("ReadOnlyDirectory", path, os.O_RDONLY) for path in ("/tree", "/proc/sys", "/dev", "/run"))
assert not os.access("/tree/inner/note", os.R_OK)
"""
    rules = [f"file readwrite {tree}/** at=/tree", f"file write {ambit.write('blind/x').parent}/** at=/blind"]
    ambit(
        "run",
        *(f"--allow={rule}" for rule in rules),
        f"--deny=file read {tree}/inner/**",
        "--",
        "python3",
        "-c",
        code,
    )


@one_user
def test_a_spawn_needs_a_rule_and_passes_on_denies_and_limits(ambit, tree):
    allow = ["system use runtime", f"file read {tree}/**"]
    script = f"ulimit -n; test -r {tree}/top && echo top; test -r {tree}/inner/note && echo note"
    for name in "child", "other":
        ambit("build", ambit.project(name, "/bin/sh", ["-c", script], allow), "-o", f"{name}.capsule")
        ambit("install", "--yes", f"{name}.capsule")
    code = """
import json, socket
for name in "child", "other":
    portal = socket.socket(socket.AF_UNIX)
    portal.connect("/run/ambit/portal")
    call = {"method": "org.ambit.spawner.Spawn", "parameters": {"capsule": name}}
    socket.send_fds(portal, [json.dumps(call).encode() + b"\\0"], [0, 1, 2])
    reply, fds, *_ = socket.recv_fds(portal, 4096, 2)
    if fds:
        open(fds[0], "rb").read()
    else:
        print(json.loads(reply[:-1])["error"])
"""
    parent = ambit.project(
        cmd="/usr/bin/python3",
        allow=[*allow, "service spawn child"],
        deny=[f"file read {tree}/inner/**"],
        tables="[resources]\nopen_files = 64",
    )
    said = ambit("run", "--yes", parent, "--", "-ISc", code).stdout
    assert said.split() == ["64", "top", "org.ambit.spawner.Denied"]


def test_a_spawned_capsule_gets_what_it_is_given_and_no_more(ambit, capsule, tree):
    capsule("child", f"file readwrite {ambit.work}/**", "log write own", "tcp connect *:*", install=True)
    capsule("other", install=True)
    ambit.host("ln", "-s", ambit.write("beside/x").parent, tree / "out")
    app = Holder(
        ambit,
        capsule(
            "app", "service spawn child", "service spawn absent", f"file readwrite {tree}/**", "env read X"
        ),
    )
    assert app("get", "other", "ProcessSpawner") == "NAME"
    assert (
        app("spawn", app("get", "absent", "ProcessSpawner"), "list") == "REFUSED"
        and "not installed" in app.message
    )
    spawner = app("get", "child", "ProcessSpawner")
    for rule in ("all", f"file read {ambit.work}/**", "tcp connect a.test:1", f"file read {tree}/out/**"):
        assert (
            app("spawn", spawner, "list", rule) == "DENIED" and "more than the spawner holds" in app.message
        )
    for rule in ("env read X", f"file read {tree}/** at=/app/x"):
        assert app("spawn", spawner, "list", rule) == "DENIED" and "manifest of child" in app.message

    child = app(
        "spawn",
        spawner,
        f"list;get,{tree}/inner,Directory;create,0,x",
        f"file read {tree}/inner/**",
        "log write own",
    )
    assert app("wait", child, -1) == str(7 << 8) == app("wait", child, 0)
    assert app.child_says(3) == [f"{tree}/inner:Directory own:Log", "0", "DENIED"]

    inner = app("sub", app("get", tree, "Directory"), "inner")
    script = "get,rw,Directory;get,ro,Directory;raw-open,0,../top;raw-open,0,link;create,1,x;"
    script += "create,0,made;write,2,back;export,2,result;pause"
    child = app("spawn", spawner, script, f"rw={inner}", f"ro={app('narrow', inner)}")
    assert app.child_says(8) == ["0", "1", "ENOENT", "ENOENT", "DENIED", "2", "ok", "ok"]
    assert app("import", child, "result", "Log") == "INTERFACE"
    assert app("read", app("import", child, "result", "File")) == "back" == (tree / "inner/made").read_text()
    assert [app("wait", child, 0), app("kill", child, signal.SIGTERM.value), app("wait", child, -1)] == [
        "AGAIN",
        "ok",
        "15",
    ]
    assert app("import", child, "more", "File") == "DEAD"

    wait_until(lambda: len(descendants(app.process.pid)) == 2)
    app("release", app("spawn", spawner, "pause"))
    wait_until(lambda: len(descendants(app.process.pid)) == 2)
    app("spawn", spawner, "pause")
    family, everyone = descendants(app.process.pid), all_descendants(app.process.pid)
    app.process.communicate()
    assert len(family) == 5 and not any(Path(f"/proc/{pid}").exists() for pid in everyone)
    assert sum(receipt["event"] == "run" for receipt in ambit.json("receipts", "child")) == 4


@one_user
def test_a_spawner_gives_only_what_it_can_reach_itself(ambit, capsule, tree):
    wildcard, tool = "tcp connect *.a.test:1", ambit.write("tools/tool", "#!/app/holder\n", 0o755)
    capsule("child", f"file read {ambit.work}/**", f"process spawn {tool}", wildcard, install=True)
    hidden = [f"file read {tree}/**", f"file read {ambit.mkdir('empty')}/** at={tree}/inner"]
    cancelled = f"file read {ambit.mkdir('other')}/** at=/gone/other"
    allow = ["service spawn child", *hidden, cancelled, f"process spawn {tool.parent}/** optional", wildcard]
    app = Holder(ambit, capsule("app", *allow, deny=["file read /gone"]))
    spawner = app("get", "child", "ProcessSpawner")
    for path in [f"{tree}/**", f"{tree}/inner/note", f"{ambit.work}/other/**", f"{ambit.work}/missing"]:
        assert app("spawn", spawner, "list", f"file read {path}") == "DENIED", path
    assert app("spawn", spawner, "list", f"process spawn {tool}") == "DENIED"
    assert app("spawn", spawner, "list", "tcp connect b.a.test:1") == "DENIED" and "private" in app.message
    child = app("spawn", spawner, "list", f"file read {tree}/top", wildcard)
    assert app("wait", child, -1) == str(7 << 8)


@one_user
def test_a_spawned_capsule_may_run_programs_from_its_own_appdata(ambit, fuse, capsule):  # noqa: F811
    capsule("child", "appdata readwrite /data quota=1MiB", "process spawn /data/**", install=True)
    app = Holder(ambit, capsule("app", "service spawn child"))
    child = app("spawn", app("get", "child", "ProcessSpawner"), "list", "all")
    assert app("wait", child, -1) == str(7 << 8)


@one_user
def test_sharing_and_its_revoker(ambit, fuse, capsule, tree):  # noqa: F811
    ambit("build", ambit.project("friend", "/usr/bin/cat", ["/shared/gift/top"]), "-o", "friend.capsule")
    ambit("install", "friend.capsule")
    app = Holder(ambit, capsule("app", "share offer friend", f"file read {tree}/**"))
    revoker = app("share", app("get", "friend", "Sharing"), app("get", tree, "Directory"))
    assert ambit("run", "friend").stdout == "top"
    assert app("revoke", revoker) == "ok"
    ambit("run", "friend", status=1)


@one_user
def test_the_examples(ambit, library):
    hello = library.example(ambit, "hello-log")
    assert ambit("run", hello).stdout == "main: Log\n"
    assert "Hello from a capability" in ambit("logs", "hello-log").stdout
    ambit("build", hello, "-o", "hello.capsule")
    ambit("install", "hello.capsule")
    ambit("run", "--yes", library.example(ambit, "supervisor"))
    log = ambit("logs", "supervisor").stdout
    assert log.count("Hello from a capability") == 3 and "run 3 ended with 0" in log
    said = ambit("run", library.example(ambit, "python-varlink")).stdout
    assert "org.ambit.spawner Spawn\n" in said and "/data is AppData\n/data: written\n" in said
    assert said.endswith(": Read-only file system\n")
