"""What Ambit's own processes hold and may call: init maps no secret, and who holds one dumps no core."""

import base64
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from confined import paused
from harness import UNPRIVILEGED_UID, host_lacks, one_user, wait_until
from processes import descendants

SECRET = "secret-5d1c0b7e9a3f4c26"
WITHHELD, GRANTED = "withheld-8e27a94d03b6f1c5", "granted-71f3c8b25ad0e694"
VARIABLES = {"WITHHELD": WITHHELD, "GRANTED": GRANTED}
RULES = ["secret read token", "env read GRANTED"]
LARGEST_MAPPING = 256 << 20  # a sanitizer's shadow memory is larger, and holds no data

as_root = pytest.mark.parametrize("ambit", ["root"], indirect=True)


def field(pid, name):
    return re.search(rf"^{name}:\s*(.*)$", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)[1]


def children(pid):
    return [one for one in descendants(pid) if field(one, "PPid") == str(pid)]


def init_of(supervisor):
    """Returns once init has entered its filter, which is the last thing that it does to start."""
    (init,) = [one for one in children(supervisor) if field(one, "Name") == "init"]
    wait_until(lambda: has_own_filter(init))
    return init


def has_own_filter(pid):
    """The tests themselves may run under filters, as in a container."""
    return int(field(pid, "Seccomp_filters")) > int(field(os.getpid(), "Seccomp_filters"))


def memory(pid):
    found = bytearray()
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as file:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            start, end = (int(number, 16) for number in line.split()[0].split("-"))
            if end - start <= LARGEST_MAPPING and line.split()[1].startswith("r"):
                with suppress(OSError, OverflowError):  # the kernel's own pages, such as [vvar]
                    found += os.pread(file.fileno(), end - start, start)
    return found


def key_forms(ambit):
    """The receipt key's seed, and a line of its file that holds a part of the seed."""
    (path,) = [
        path for path in ambit.store.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()
    ]
    lines = path.read_bytes().splitlines()[1:-1]
    binary = base64.b64decode(b"".join(lines))
    seed_at = binary.rindex(b"\0\0\0\x40") + 4
    return [binary[seed_at : seed_at + 32], lines[seed_at * 4 // 3 // 70]]


def is_dumpable(ambit, pid):
    """The files in /proc of an undumpable process belong to root. For root's own that tells nothing,
    so there a process without capabilities tries to look."""
    uid = int(field(pid, "Uid").split()[0])
    if uid != 0:
        return Path(f"/proc/{pid}/mem").stat().st_uid == uid
    plain = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    return ambit.host(*plain, "readlink", f"/proc/{pid}/exe", status=None).returncode == 0


def start(ambit, *flags):
    """The program has read the secret, and waits."""
    ambit("secret", "set", "token", input=SECRET)
    script = "read value </run/secrets/token; echo $value; read line"
    rules = [f"--allow={rule}" for rule in RULES]
    process = ambit.start(
        "run", *flags, *rules, "--", "sh", "-c", script, stdin=subprocess.PIPE, env=VARIABLES, cwd="/"
    )
    assert process.stdout.readline() == f"{SECRET}\n", process.stderr.read()
    return process


def check_init(ambit, supervisor):
    init = init_of(supervisor)
    held = memory(init)
    assert b"ambit:x:" in held  # of the made-up /etc/passwd, so the search does reach what init was sent
    assert SECRET.encode() not in held
    assert not any(form in held for form in key_forms(ambit))
    assert not any("memfd" in os.readlink(fd) for fd in Path(f"/proc/{init}/fd").iterdir())
    assert not Path(f"/proc/{init}/environ").read_bytes().strip(b"\0")
    if not ambit.is_sanitized:  # AddressSanitizer keeps a copy of the environment
        assert WITHHELD.encode() not in held and GRANTED.encode() not in held
    assert not is_dumpable(ambit, supervisor)


def test_init_holds_no_secret_key_or_variable(ambit):
    process = start(ambit)
    check_init(ambit, process.pid)
    (program,) = children(init_of(process.pid))
    held = memory(program)
    assert SECRET.encode() in held and GRANTED.encode() in held and is_dumpable(ambit, program)
    if os.geteuid() == 0:
        assert WITHHELD.encode() in memory(process.pid)


@as_root
def test_nor_when_the_secret_was_loaded_before_init_was_forked(ambit):
    process = start(ambit, f"--user={UNPRIVILEGED_UID}")
    check_init(ambit, process.pid)


def test_nor_in_a_stack_that_has_just_signed_its_consent(ambit, stack):
    ambit("secret", "set", "token", input=SECRET)
    stack.add_public("web", rules=RULES)
    stack.add_public("other")
    stack.up(env=VARIABLES)
    assert stack.ask("web", "read /run/secrets/token") == SECRET
    for name in "web", "other":
        check_init(ambit, int(field(field(stack[name]["pid"], "PPid"), "PPid")))
    assert not is_dumpable(ambit, stack.process.pid)
    stack.down()


def test_a_supervisor_without_secrets_is_undumpable(ambit):
    assert not is_dumpable(ambit, paused(ambit, "true").pid)


@one_user
def test_a_process_that_waits_with_a_key_is_undumpable(ambit):
    """The search finds the key here. The process has loaded it, and waits for the rest of a pipe."""
    ambit("secret", "set", "token", input=SECRET)
    line = key_forms(ambit)[1]
    ambit.project()
    os.mkfifo(ambit.work / "key", 0o600)
    with open(ambit.own(ambit.work / "key"), "r+b", buffering=0) as pipe:
        process = ambit.start("build", "app", "--key=key")
        pipe.write(line)
        wait_until(lambda: not is_dumpable(ambit, process.pid))
        if os.geteuid() == 0:
            wait_until(lambda: line in memory(process.pid))


@one_user
def test_a_process_that_reads_a_secret_is_undumpable(ambit):
    process = ambit.start("secret", "set", "token", stdin=subprocess.PIPE)
    wait_until(lambda: not is_dumpable(ambit, process.pid))


@as_root
def test_the_scribe_has_a_filter_and_no_secret(ambit):
    process = start(ambit, f"--user={UNPRIVILEGED_UID}")
    (scribe,) = set(children(process.pid)) - {init_of(process.pid)}
    wait_until(lambda: has_own_filter(scribe))
    assert SECRET.encode() not in memory(scribe)
    assert process.communicate("\n", timeout=20) == ("", "")
    ambit("audit")


@as_root
def test_the_scribe_can_make_the_stores_key_under_its_filter(ambit):
    for _ in range(2):
        assert ambit("run", f"--user={UNPRIVILEGED_UID}", "--", "true", cwd="/").stderr == ""
    ambit("audit")


@as_root
def test_the_cgroup_remover_has_a_filter(ambit):
    ambit.project(cmd="/usr/bin/cat", tables="[resources]\nprocesses = 16")
    if "cgroup" not in ambit.json("plan", "--best-effort", "app")["limits"][0]["enforced_by"]:
        host_lacks("a cgroup that may be written")
    process = ambit.start("run", "app", stdin=subprocess.PIPE)
    print("started", file=process.stdin, flush=True)
    assert process.stdout.readline() == "started\n"
    (remover,) = set(children(process.pid)) - {init_of(process.pid)}
    wait_until(lambda: has_own_filter(remover))
    process.communicate("", timeout=20)
