"""The powerbox: answered with `grant` and `refuse`, and with the selector in tmux."""

import json
import os
import shlex
import signal
import time
from pathlib import Path

import pytest
from confined import flags, link, sh
from harness import UNPRIVILEGED_UID, one_user, wait_until
from processes import Terminal, descendants, end_descendants, read_line, state, workers

FILE, DIR = "powerbox pick file", "powerbox pick dir"
CLIENT = Path(__file__).with_name("picker.py").read_text() + "import os\n"
REFUSED = {"error": "org.ambit.powerbox.Refused", "parameters": {}}
QUESTION = "Tab completes"


def start(ambit, script, *allow, deny=(), more=()):
    return ambit.start("run", *flags(allow, deny), *more, "--", "python3", "-ISc", CLIENT + script)


def waiting(ambit, process=None):
    def listed():
        assert not process or process.poll() is None, process.communicate()
        return ambit.json("requests")

    return wait_until(listed)[0]


def grant(ambit, process, *words):
    ambit("grant", waiting(ambit, process)["id"], *words)


def finish(process):
    out, err = process.communicate(timeout=20)
    assert process.returncode == 0, err
    return out, err


@pytest.mark.vm
def test_the_command_inside_prints_a_path(ambit):
    ambit.write("letter.txt", "dear reader")
    script = 'p=$(ambit pick --purpose "$(printf "to \\033[2Jread")"); echo "$p"; cat "$p"'
    process = ambit.start("run", *flags([FILE]), "--receipt=receipt", "--", "sh", "-ec", script)
    request = waiting(ambit, process)
    expected = {"kind": "file", "multiple": False, "write": False, "purpose": "to \033[2Jread"}
    assert request == {"id": request["id"], "capsule": "sh", **expected}
    assert "to \\x1b[2Jread" in ambit("requests").stdout
    ambit("grant", request["id"], "letter.txt")
    out, err = finish(process)
    assert out == "/run/ambit/picked/read/1/letter.txt\ndear reader"
    assert f"ambit grant {request['id']} PATH" in err
    events = json.loads((ambit.work / "receipt").read_text())["events"]
    assert [(e["by"], e["path"]) for e in events if e["type"] == "grant"] == [
        ("pick", str(ambit.work / "letter.txt"))
    ]


def test_the_program_gets_just_that_object(ambit):
    for name in ("docs/a", "docs/b", "docs/sub/c", "out/old", "drop/x", "secret"):
        ambit.write(name, name)
    link(ambit, "docs/sub/up", "../a")
    link(ambit, "docs/sub/away", ambit.work / "secret")
    os.mkfifo(ambit.work / "docs/sub/fifo")
    ambit.own(ambit.work / "docs/sub/fifo")
    script = """
[(path, fd)] = pick(kind="file", write=True)
assert os.read(fd, 99) == b"docs/a" and open(path).read() == "docs/a" and "/read/" in path
assert fails(os.write, fd, b"x") and fails(os.fchmod, fd, 0o777) and fails(os.truncate, path, 0)
assert fails(open, path, "r+") and fails(open, f"/proc/self/fd/{fd}", "r+") and fails(os.link, path, "/tmp/l")
assert os.listdir(os.path.dirname(path)) == ["a"]

[(path, fd)] = pick(kind="dir")
assert os.listdir(fd) and open(path + "/c").read() == "docs/sub/c" and fails(open, path + "/new", "w")
assert os.listdir(os.open("..", os.O_RDONLY, dir_fd=fd)) == os.listdir(f"/proc/self/fd/{fd}/..") == ["sub"]
assert fails(open, path + "/up") and fails(open, path + "/away") and fails(open, path + "/fifo", "r+b", 0)

for path, fd in pick(kind="file", multiple=True, write=True):
    os.write(fd, b"D")
    with open(path, "a") as file:
        file.write("!")

[(path, fd)] = pick(kind="dir", write=True)
os.mkdir("made", dir_fd=fd)
os.rename(path + "/old", path + "/made/new")
assert fails(os.mkdir, path + "/../beside") and fails(os.mkdir, "/run/ambit/picked/write/9")
"""
    process = start(ambit, script, FILE, DIR, "file write $PWD/drop/**")
    for words in (["docs/a", "--read-only"], ["docs/sub"], ["docs/a", "docs/b"], ["out"]):
        grant(ambit, process, *words)
    finish(process)
    contents = [(ambit.work / name).read_text() for name in ("docs/a", "docs/b", "out/made/new")]
    assert contents == ["Docs/a!", "Docs/b!", "out/old"]


@one_user
def test_wrong_answers_leave_it_waiting_and_a_refusal_says_nothing(ambit):
    ambit.write("a"), ambit.write("private/key"), ambit.write("sealed", mode=0o444)
    link(ambit, "out/planted", ambit.work / "a")
    script = 'print(json.dumps(pick(kind="file", write=True)), os.listdir("/run/ambit/picked/write"))'
    process = start(ambit, script, FILE, "file readwrite $PWD/out/**", deny=["file read $PWD/private/**"])
    request = waiting(ambit, process)
    for words, said in [
        (["missing"], "No such file"),
        (["out"], "is for a file"),
        (["a", "a"], "takes 1 path"),
        (["/dev/null"], "kernel"),
        (["private/key"], "deny rule"),
        ([ambit.write(ambit.store / "note")], "own state"),
        (["out/planted"], "could have made"),
        (["sealed"], "read-only"),
    ]:
        assert said in ambit("grant", request["id"], *words, status=1).stderr
    assert ambit.json("requests") == [request]
    ambit("refuse", request["id"])
    assert finish(process)[0] == json.dumps(REFUSED) + " []\n"
    assert "no request" in ambit("refuse", request["id"], status=1).stderr


@one_user
def test_requests_need_a_rule_and_are_bounded(ambit):
    script = f"""
import select
assert pick(kind="dir")["error"] == "org.ambit.powerbox.Denied"
for wrong in [{{}}, dict(kind="pipe"), dict(kind="file", write="yes"), dict(kind="file", path="/etc")]:
    assert pick(**wrong)["error"] == "org.varlink.service.InvalidParameter"
held = [send(kind="file", purpose="é" * 5000) for _ in range(17)]
assert receive(select.select(held, [], [], 10)[0][0]) == {REFUSED}
print("full", flush=True)
input()
for portal in held:
    portal.close()
print("left", flush=True)
input()
for _ in range(40):
    send(kind="file").close()
    pick(kind="dir")
"""
    command = ["run", *flags([FILE]), "--", "python3", "-ISc", CLIENT + script]
    process = ambit.start(*command, stdin=-1)
    assert read_line(process.stdout) == "full", process.stderr.read()
    assert [request["purpose"] for request in ambit.json("requests")] == ["é" * 100 + "..."] * 16
    print(file=process.stdin, flush=True)
    wait_until(lambda: ambit.json("requests") == [])
    err = process.communicate("\n", timeout=20)[1]
    assert process.returncode == 0 and f"denied {DIR}" in err and 16 < err.count(" waits: ") < 40


@one_user
def test_the_command_inside_comes_only_with_the_portal(ambit):
    sh(ambit, "test ! -e /run/ambit")
    assert DIR in ambit("run", *flags([FILE]), "--", "ambit", "pick", "--dir", status=1).stderr
    script = """
        no ambit pick extra; no ambit offer /tmp
        ambit offer /usr/share --with other --as x --role reader --expires 1h 2>&1 | grep 'share offer other'
        ambit revoke 00 2>&1 | grep 'no such share'
    """
    sh(ambit, script, "share offer friend", "file read /**")


@pytest.mark.parametrize("ambit", ["root"], indirect=True)
def test_as_another_user(ambit):
    ambit.write("open", "text"), ambit.write("closed", mode=0o600)
    script = 'print(os.read(pick(kind="file")[0][1], 9))'
    process = start(ambit, script, FILE, more=[f"--user={UNPRIVILEGED_UID}"])
    assert "Permission denied" in ambit("grant", waiting(ambit, process)["id"], "closed", status=1).stderr
    grant(ambit, process, "open")
    assert finish(process)[0] == "b'text'\n"


@one_user
def test_in_a_stack(ambit, stack):
    script = 'cp "$(ambit pick)" /state/copy; exec sleep 60'
    rules = ["system use runtime", "process spawn /usr/**", FILE, "file readwrite $PWD/state/** at=/state"]
    ambit.project("asker", "/usr/bin/sh", ["-ec", script], rules)
    stack.tables["service.asker"] = {"capsule": "./asker"}
    stack.start()
    request = waiting(ambit)
    ambit("grant", request["id"], ambit.write("given", "text"))
    copy = ambit.work / "state/copy"
    wait_until(lambda: copy.exists() and copy.read_text() == "text")
    assert request["capsule"] == "asker"
    wait_until(lambda: f"request {request['id']} waits" in stack("logs").stdout)


class Tmux:
    """A shell in a terminal of a private tmux server."""

    def __init__(self, ambit):
        self.ambit, self.words = ambit, ["tmux", "-u", "-f", "/dev/null", "-S", ambit.base / "tmux"]
        env = {"SHELL": "/bin/sh", "PATH": f"{ambit.programs}:/usr/bin:/bin"}
        self.server = ambit.start_host(*self.words, "-D", env=env)
        wait_until((ambit.base / "tmux").exists)
        shell = "PS1='outer> ' HISTFILE= exec bash --norc --noediting"
        self("new-session", "-d", "-x120", "-y30", shell, env=env)
        self.expect("outer>")

    def __call__(self, *words, **options):
        return self.ambit.host(*self.words, *words, **options).stdout

    def type(self, text):
        self("send-keys", "-H", *(f"{byte:x}" for byte in text.encode()))

    def run(self, *words):
        self.ambit.write("command", "exec " + shlex.join(["ambit", "run", *words]))
        self.type("sh command; echo status=$?.\n")

    def screen(self):
        return self("capture-pane", "-pJ")

    def expect(self, text):
        deadline = time.monotonic() + 10
        while text not in (screen := self.screen()):
            assert time.monotonic() < deadline, screen
            time.sleep(0.05)
        return screen

    def job(self):
        """The supervisor, init, and then the program's processes."""
        return descendants(self.server.pid)[1:]


@pytest.fixture
def tmux(ambit):
    made = Tmux(ambit)
    yield made
    end_descendants(made.server.pid)


UNRULY = r"""
import ctypes, signal, subprocess, termios, threading, time, tty
libc = ctypes.CDLL(None)
def wake_often():
    timer = ctypes.c_void_p()
    assert libc.timer_create(1, (ctypes.c_int * 16)(0, 0, signal.SIGCONT, 0), ctypes.byref(timer)) == 0
    assert libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 20_000_000, 0, 20_000_000), None) == 0
def forever(step):
    while True:
        step()
        time.sleep(0.01)
signal.signal(signal.SIGTTIN, signal.SIG_IGN)
signal.signal(signal.SIGTTOU, signal.SIG_IGN)
os.setpgid(0, 0)
os.tcsetpgrp(0, os.getpid())
tty.setcbreak(0)
before, heard, signals = termios.tcgetattr(0), [], []
if (child := os.fork()) == 0:
    wake_often()
    forever(lambda: os.write(1, b"FORGED\r\033[8m\033(0\033[c\033[6n\033]2;unfinished"))
os.mkfifo("/tmp/fifo")
blocked = [(os.POSIX_SPAWN_OPEN, 9, "/tmp/fifo", os.O_RDONLY, 0)]
if (spawner := os.fork()) == 0:
    os._exit(os.waitpid(os.posix_spawn("/usr/bin/true", ["true"], {}, file_actions=blocked), 0)[1])
threading.Thread(target=forever, args=[lambda: heard.append(os.read(0, 999))], daemon=True).start()
signal.signal(signal.SIGUSR1, lambda *_: signals.append(1))
wake_often()
time.sleep(0.1)
[(path, fd)] = pick(kind="file", write=True, purpose="to\033[2J\nedit")
os.kill(child, signal.SIGKILL)
os.close(os.open("/tmp/fifo", os.O_WRONLY))
assert os.waitpid(spawner, 0)[1] == 0
time.sleep(0.1)
restored = termios.tcgetattr(0) == before and os.tcgetpgrp(0) == os.getpid()
overheard = any(word in b"".join(heard) for word in (b"~", b"extra"))
print("\033\\\033c", path, os.read(fd, 99), restored, signals, overheard)
"""


def test_the_selector_holds_the_terminal_against_the_program(ambit, tmux):
    ambit.write(ambit.home / "notes/résumé one.txt", "first")
    ambit.write(ambit.home / "notes/résumé two.txt", "second")
    tmux.run(*flags([FILE]), "--", "python3", "-ISc", CLIENT + UNRULY)
    screen = tmux.expect(QUESTION)
    assert "python3 asks for a file" in screen and '"to\\x1b[2J\\x0aedit"' in screen
    assert "read and write" in screen and "\n>\n" in screen.replace(" \n", "\n")
    supervisor, _, *program = tmux.job()
    assert sorted(map(state, program)) == ["D", "t", "t", "t"]
    assert state(workers(supervisor)["portal"]) == "T"  # it could have been passed the terminal
    os.kill(supervisor, signal.SIGUSR1)
    tmux.type("~/absent\r")
    tmux.expect("No such file")
    tmux.type("\x17\033[?1;2c\033]11;rgb:0/0/0\033\\no\tré\x7f\t")
    screen = tmux.expect("  résumé two.txt")
    assert "> ~/notes/résumé" in screen and "  résumé one.txt" in screen
    tmux.type("w\033[Dt\033[C\t\x12")
    screen = tmux.expect("read-only")
    assert "> ~/notes/résumé two.txt" in screen and "FORGED" not in screen
    tmux.type("\rextra\r")
    screen = tmux.expect("status=0.")
    assert "/run/ambit/picked/read/1/résumé two.txt b'second' True [1] False" in screen


@one_user
def test_the_selector_takes_several_or_refuses(ambit, tmux):
    ambit.mkdir("one"), ambit.mkdir("two"), ambit.write("tw")
    script = "ambit pick --dir --multiple --write; ambit pick --purpose second; ambit pick --purpose third"
    tmux.run(*flags([FILE, DIR]), "--", "sh", "-c", script)
    tmux.expect("asks for folders")
    tmux.type("o\t\rt\t\r")
    tmux.expect("Chosen 2")
    tmux.type("\r")
    for purpose, key in [("second", "\033"), ("third", "\x03")]:
        tmux.expect(f'"{purpose}"')
        tmux.type(key)
    screen = tmux.expect("status=1.")
    assert "/run/ambit/picked/write/1/one\n/run/ambit/picked/write/2/two\n" in screen
    assert screen.count("was refused") == 2 and QUESTION not in screen


@one_user
@pytest.mark.parametrize("ending, status", [("grant", 0), ("signal", 143), ("timeout", 124)])
def test_the_run_goes_on_around_the_selector(ambit, tmux, ending, status):
    tmux.run(*flags([FILE]), *["--timeout=2s"] * (ending == "timeout"), "--", "ambit", "pick")
    tmux.expect(QUESTION)
    if ending == "grant":
        grant(ambit, None, ambit.write("a"))
    elif ending == "signal":
        os.kill(tmux.job()[0], signal.SIGTERM)
    assert QUESTION not in tmux.expect(f"status={status}.")
    tmux.type("echo $((6 * 7))\n")
    tmux.expect("echo $((6 * 7))\n42")


@one_user
def test_no_selector_unless_the_program_can_be_held(ambit, tmux):
    ambit.project("app", "/run/ambit/bin/ambit", ["pick"], [FILE], tables="[audit]\nstdout = true")
    for words in (f"--explain --allow '{FILE}' -- ambit pick", "./app"):
        tmux.type(f"clear; ambit run {words}; echo status=$?.\n")
        request = waiting(ambit)
        assert QUESTION not in tmux.expect(f"request {request['id']} waits")
        ambit("refuse", request["id"])
        tmux.expect("status=1.")
    tmux.type(f"ambit run --allow '{FILE}' -- ambit pick &\n")
    tmux.expect(f"request {waiting(ambit)['id']} waits")


@one_user
def test_a_busy_program_on_a_terminal_that_answers_nothing(ambit):
    ambit.write("a", "the text")
    script = 'while :; do /bin/true; done & cat "$(ambit pick)"; kill $!; wait; echo " is over"'
    with Terminal(ambit, ambit.binary, "run", *flags([FILE]), "--", "sh", "-c", script) as terminal:
        terminal.expect(QUESTION)
        assert set(map(state, descendants(terminal.process.pid)[1:])) <= set("tDZ")
        terminal.type("a\r")
        terminal.expect("the text is over")
