"""ambit learn: what it writes must run as it is, and hold nothing that --explain cannot account for."""

import json
import os
import re
import shutil
import signal
import socket
import tomllib

import pytest
from examples import EXAMPLES, Trial, free_port, port_for
from harness import PROJECT
from network import REMOTE, REMOTE_OTHER

pytestmark = pytest.mark.parametrize("ambit", ["user"], indirect=True)

RUNTIME = "system use runtime"
SELF = "process spawn self"


def rules_of(text):
    return tomllib.loads(text)["authority"]["allow"]


def learn(ambit, *command, **options):
    """Learns into app/, and checks that the manifest gives the same output. Returns the rules and stderr."""
    watched = ambit("learn", "-o", ambit.work / "app/ambit.toml", "--", *command, **options)
    confined = ambit("run", "--yes", "--explain", ambit.work / "app", **options)
    assert (confined.stdout, confined.stderr) == (watched.stdout, "")
    return rules_of((ambit.work / "app/ambit.toml").read_text()), watched.stderr


def covers(trial, rule, named):
    if all(text.startswith("process spawn /") for text in (rule, named)):  # either may be a link
        if os.path.realpath(rule.split()[2]) == os.path.realpath(named.split()[2]):
            return True
    alone = trial.ambit.project(
        "alone", cmd="/app/probe", allow=[rule, RUNTIME] if "spawn" in rule else [rule]
    )
    shutil.copy(trial.ambit.programs / "probe", alone)
    return (
        rule.split()[0] == named.split()[0]
        and trial.ambit("why", alone, named, cwd=trial.folder, status=None).returncode == 0
    )


def explain(trial, manifest):
    worked, said = trial.run(manifest)
    return worked, re.findall(r'add "(.*?)" to authority.allow', said)


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(ambit, name):
    kept = (PROJECT / "examples" / name / "ambit.toml").read_text()
    with port_for(ambit, name) as port:
        trial = Trial(ambit, name, port)
        learned = trial.learn()
        assert len(rules_of(learned)) <= 15 and str(ambit.base) not in learned
        assert explain(trial, learned) == (True, [])
        assert explain(trial, trial.moved(kept)) == (True, [])
        for rule in rules_of(learned):
            worked, named = explain(trial, learned.replace(f'"{rule}",', ""))
            if rule != SELF and SELF in named:  # a child is refused before it can say what it would run
                worked, named = explain(trial, learned.replace(rule, SELF))
            assert worked or any(covers(trial, rule, other) for other in named), (rule, named)


def test_streams_pass_and_the_manifest_follows_them(ambit):
    done = ambit("learn", "--", "sh", "-c", "cat; echo oops >&2; exit 7", input="text\n")
    assert done.stdout.startswith("text\n# Written") and "# memory = " in done.stdout
    assert re.search("not confined.*\noops\n.*status 7", done.stderr)
    assert rules_of(done.stdout[5:]) == [RUNTIME, "process spawn /usr/bin/cat"]
    report = json.loads(ambit("learn", "--json", "--", "true").stdout)
    assert [line["rule"] for line in report["rules"]] == rules_of(report["manifest"]) == [RUNTIME]


@pytest.mark.parametrize("send, number", [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)])
@pytest.mark.parametrize("start", ["", "os.fork() and exit(); time.sleep(0.1); "], ids=["entry", "daemon"])
def test_a_signal_ends_the_run_and_the_manifest_is_written(ambit, send, number, start):
    code = f"import os, time; {start}print(flush=True); time.sleep(60)"
    process = ambit.start("learn", "-o", "ambit.toml", "--", "python3", "-c", code)
    assert process.stdout.readline() == "\n"
    send(process.pid, number)
    assert process.wait(10) == 0 and RUNTIME in rules_of((ambit.work / "ambit.toml").read_text())


def test_the_folder_is_the_payload_if_paths_keep_working(ambit):
    ambit.write("app/data", "text\n")
    script = ambit.write("app/show", '#!/bin/sh\nread line <"$1"; echo $line $COLOUR\n', 0o755)
    env = {"COLOUR": "ultramarine", "UNUSED": "x"}
    assert learn(ambit, script, script.parent / "data", env=env, cwd=ambit.home)[0] == [
        RUNTIME,
        "env read COLOUR",
    ]
    text = (ambit.work / "app/ambit.toml").read_text()
    assert tomllib.loads(text)["entry"] == {"cmd": "/app/show", "args": ["/app/data"]}
    assert "ultramarine" not in text


def test_a_folder_known_by_its_full_name_stays_in_place(ambit):
    data = ambit.write("app/data", "text\n")
    ambit.write("app/main.sh", f"read line <{data}; echo $line")
    assert f"file read {data}" in learn(ambit, "sh", "main.sh", cwd=data.parent)[0]


def test_paths_that_climb_out_of_the_folder(ambit):
    ambit.write(ambit.base / "data", "text")
    assert f"file read {ambit.base}/data" in learn(ambit, "cat", "../../data", cwd=ambit.mkdir("app"))[0]


def test_a_virtual_environment_brings_no_variables_of_the_runtime(ambit):
    folder = ambit.write("app/main.py", "print(1)").parent
    ambit.host("python3", "-m", "venv", "--without-pip", "venv", cwd=folder)
    rules = learn(ambit, "venv/bin/python", "main.py", cwd=folder, env={"PYTHONUNBUFFERED": "1"})[0]
    assert not any(rule.startswith("env") for rule in rules)


def test_a_script_can_write_beside_itself(ambit):
    script = ambit.write("app/tool", '#!/usr/bin/env sh\necho a >"${0%/*}/out"\n', 0o755)
    assert "file readwrite $PWD/**" in learn(ambit, "./tool", cwd=script.parent)[0]


def test_links_and_programs_outside_the_runtime(ambit):
    tool = ambit.write(ambit.base / "bin/tool", "#!/bin/sh\ncat ../many/*\n", 0o755)
    for name in "abcd":
        ambit.write(ambit.base / "many" / name, name)
    (ambit.base / "many/e").symlink_to(ambit.write(ambit.base / "far/e", "e"))
    rules = learn(ambit, "sh", "-c", "tool", env={"PATH": f"{tool.parent}:/usr/bin"})[0]
    assert {f"file read {ambit.base}/many/**", f"file read {ambit.base}/far/e", "env read PATH"} < set(rules)


def test_a_home_is_never_granted_whole(ambit):
    for name in "abcde":
        ambit.write(ambit.home / name, name)
    ambit.write(ambit.home / ".ssh/config")
    rules, said = learn(ambit, "sh", "-c", "ls ~ >/dev/null; cat ~/[a-e] ~/.ssh/config; echo >~/made")
    assert not any("**" in rule for rule in rules) and "file readwrite ~/made" in rules
    assert 'left out "file read ~/**"' in said and 'check "file read ~/.ssh/config"' in said


def test_odd_names(ambit):
    for name in [b"a/\x1b[2J\n", b"b/\xff", 'c/"*\u202e é'.encode()]:
        ambit.write(ambit.base / os.fsdecode(name), "x")
    code = r"import sys; open(b'../a/\x1b[2J\n'); open(b'../b/\xff'); open(sys.argv[1])"
    rules, said = learn(ambit, "python3", "-Ic", code, ambit.base / 'c/"*\u202e é', "\x1b[2J")
    assert len(rules) == 5 and f"file read {ambit.base}/b/**" in rules
    assert not re.search("[\x1b\u202e]", said + (ambit.work / "app/ambit.toml").read_text())


def test_sockets(ambit):
    with socket.socket(socket.AF_UNIX) as local, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        local.bind(str(ambit.base / "service"))
        ambit.own(ambit.base / "service")
        local.listen()
        datagrams.bind(("127.0.0.1", 0))
        port = datagrams.getsockname()[1]
        code = f"""from socket import *
for port in 0, {free_port()}:
    own = create_server(("127.0.0.1", port)); create_connection(own.getsockname()).close()
socket(AF_UNIX).connect("{ambit.base}/service")
socket(type=SOCK_DGRAM).sendto(b"x", ("127.0.0.1", {port}))"""
        rules = learn(ambit, "python3", "-Ic", code)[0]
    assert rules == [RUNTIME, f"udp connect 127.0.0.1:{port}", f"unix connect {ambit.base}/service"]


def test_host_names(ambit, network, dns):
    dns.set("api.test", REMOTE)
    network.hosts.write_text(f"127.0.0.1 localhost\n{REMOTE_OTHER} first.test alias.test\n")
    serve = "import socket, time; s = socket.create_server(('', 81)); time.sleep(60)"
    network.remote.start("/usr/bin/python3", "-c", serve, port=81)
    code = "import socket; [socket.create_connection((h, 81)) for h in ('api.test', 'alias.test')]"
    rules = learn(ambit, "python3", "-Ic", code)[0]
    assert rules == [RUNTIME, "tcp connect api.test:81", "tcp connect alias.test:81"]


def test_an_existing_manifest_is_added_to(ambit):
    data = ambit.write(ambit.base / "data")
    manifest = ambit.project(cmd="/usr/bin/cat", args=[data], tables="# mine") / "ambit.toml"
    manifest.chmod(0o640)
    command = ["learn", "-o", manifest, "--", "cat", data]
    assert f"allow file read {data}" in ambit(*command).stdout
    text = manifest.read_text()
    assert "# mine" in text and manifest.stat().st_mode & 0o777 == 0o640
    assert "no new rule" in ambit(*command).stderr and manifest.read_text() == text
    ambit("run", "--yes", "app")


def test_strace_and_elf(ambit):
    data = ambit.write(ambit.base / "data", "text")
    ambit.host("strace", "-f", "-o", "log", "cat", data)
    ambit("learn", "--strace", "log", "-o", "a/ambit.toml")
    assert ambit("run", "--yes", "./a").stdout == "text"
    assert "RELRO" in ambit("learn", "--elf", "/usr/bin/true", "-o", "b/ambit.toml").stdout.upper()
    ambit("run", "--yes", "./b")


def test_bad_requests_run_nothing_and_write_nothing(ambit):
    ambit("learn", status=2)
    ambit("learn", "--elf", "x", "--", "true", status=2)
    assert "cannot run './missing'" in ambit("learn", "-o", "new.toml", "--", "./missing", status=1).stderr
    ambit.write("broken.toml", "[")
    for target in "broken.toml", ".":
        ambit("learn", "-o", target, "--", "touch", "ran", status=1)
    assert os.listdir(ambit.work) == ["broken.toml"]
