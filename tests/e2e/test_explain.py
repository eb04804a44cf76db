"""--explain names what was denied, and only that."""

import json
import os
import re
import signal

import pytest
from confined import flags, place  # noqa: F401
from harness import wait_until
from processes import descendants, python, read_line, state


def explain(ambit, *command, allow=(), deny=(), **options):
    return ambit("run", "--explain", *flags(allow, deny), "--", *command, **{"status": None, **options})


def remedies(done):
    return re.findall(r"add --allow '(.*?)'", done.stderr)


@pytest.mark.parametrize(
    "script, rule",
    [
        ("cat data/a", "file read {}/data/a"),
        ("ls data", "file read {}/data/**"),
        ("echo x >> data/a", "file write {}/data/a"),
        ("echo x > data/new", "file readwrite {}/data/**"),
        ("mkdir data/new", "file readwrite {}/data/**"),
        ("data/tool", "process spawn {}/data/tool"),
        ("cp /usr/bin/true /tmp/made && /tmp/made", "process spawn /tmp/**"),
        ("cat /sys/class/net/lo/mtu", "sys read /sys/class/net/lo/mtu"),
    ],
)
def test_the_rule_that_it_names_is_enough(ambit, script, rule):
    ambit.write("data/a", "a")
    ambit.write("data/tool", "#!/bin/sh\n", 0o755)
    rule = rule.format(ambit.work)
    denied = explain(ambit, "sh", "-c", script)
    assert denied.returncode != 0 and remedies(denied) == [rule]
    assert explain(ambit, "sh", "-c", script, allow=[rule], status=0).stderr == ""


def test_what_would_fail_outside_too_is_left_out(ambit):
    ambit.write("plain", "not a program")
    script = "cat missing /etc/missing; touch missing/x; ./plain; rm missing; rmdir /tmp/missing"
    assert "ambit:" not in explain(ambit, "sh", "-c", script).stderr
    if ambit.uid != 0:
        assert "ambit:" not in explain(ambit, "sh", "-c", "cat /etc/shadow; touch /usr/x").stderr


def test_healthy_runtimes_report_nothing(ambit):
    ambit.write("shims/python3", "#!/bin/sh\n", 0o755)
    env = {"PATH": f"{ambit.work}/shims:/usr/bin"}
    code = "import asyncio, json, mimetypes, sqlite3, ssl, subprocess, tempfile\n"
    code += "tempfile.mkdtemp(); mimetypes.init()"
    for command in ["python3", "-c", code], ["node", "-e", "1"], ["bash", "-c", "ls -l /usr; id; python3 -V"]:
        assert explain(ambit, *command, env=env, status=0).stderr == ""


def test_threads_and_descendants_with_call_and_address(ambit):
    first, second = ambit.write("first"), ambit.write("second")
    code = f"""
import subprocess, threading
thread = threading.Thread(target=attempt, args=(open, "{first}")); thread.start(); thread.join()
for _ in range(3): subprocess.run(["sh", "-c", "(cat {second})"])
"""
    ambit("run", "--explain", "--receipt", "receipt", "--", *python(code))
    events = json.loads((ambit.work / "receipt").read_text())["events"]
    assert [(e["type"], e["syscall"], e["target"], e["policy"], e["allow"], e["count"]) for e in events] == [
        ("cap_deny", "openat", str(first), "file read", f"file read {first}", 1),
        ("cap_deny", "openat", str(second), "file read", f"file read {second}", 3),
    ]
    assert events[0]["tid"] == 3 and all(int(e["ip"], 16) > 0 for e in events)


def test_a_deny_the_state_and_the_payload_have_no_remedy(ambit):
    secret = ambit.write("data/secret")
    done = explain(ambit, "cat", secret, allow=["file read data/**"], deny=["file read data/secret"])
    assert f'the deny rule "file read {secret}" forbids it' in done.stderr and not remedies(done)
    assert "own state" in explain(ambit, "ls", ambit.store).stderr
    ambit.project(cmd="/usr/bin/touch", args=["/app/new"], tables="[audit]\nfiles = true")
    assert "the payload is read-only" in ambit("run", "./app", status=1).stderr


def test_a_flood_and_hostile_names_are_harmless(ambit):
    folder = ambit.mkdir("many")
    for name in [b"\x1b[2J\n\xff\xe2\x80\xae", *(b"%d" % number for number in range(400))]:
        open(bytes(folder) + b"/" + name, "w").close()
    code = r"""
for name in [b"\x1b[2J\n\xff\xe2\x80\xae", *(b"%d" % number for number in range(400))] * 5:
    os.path.exists(b"many/" + name)
"""
    done = ambit("run", "--explain", "--receipt", "receipt", "--", *python(code))
    assert len(done.stderr.splitlines()) < 70 and "1905 more denials" in done.stderr
    assert r"\x1b[2J\x0a\xff\u{202e}" in done.stderr and done.stderr.isascii() and "\x1b" not in done.stderr
    assert len(json.loads((ambit.work / "receipt").read_text())["events"]) == 200


def test_a_failed_run_suggests_it(ambit):
    assert "--explain" in ambit("run", "--", "false", status=1).stderr
    assert (
        ambit("run", "--quiet", "--", "false", status=1).stderr
        == explain(ambit, "false", status=1).stderr
        == ""
    )


def test_signals_and_job_control_are_unchanged(ambit):
    explain(ambit, "sh", "-c", "kill -SEGV $$", status=-signal.SIGSEGV)
    run = ambit.start(
        "run", "--explain", "--", "sh", "-c", "trap 'exit 7' TERM; echo up; while sleep 0.05; do :; done"
    )
    assert read_line(run.stdout) == "up"
    program = descendants(run.pid)[1]
    os.kill(program, signal.SIGSTOP)
    wait_until(lambda: state(program) in "tT")
    os.kill(program, signal.SIGCONT)
    run.terminate()
    assert run.wait(20) == 7
