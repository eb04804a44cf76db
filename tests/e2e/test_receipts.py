"""Run receipts, their chain, and the copies of a program's output."""

import datetime
import json
import os
import pty
import signal
import socket
import subprocess
import time

import pytest
from harness import UNPRIVILEGED_UID
from stored import release

MIB = 1 << 20


def bodies(ambit, name="ambit"):
    return [receipt["body"] for receipt in ambit.json("receipts", name) if receipt["event"] == "run"]


def files(ambit, name="ambit"):
    return sorted((ambit.store / "runs" / name).glob("*.json"))


def faults(ambit):
    return "\n".join(ambit.json("audit", status=None)["faults"])


def audited(ambit, script, cmd="/usr/bin/dash"):
    return ambit.project("app", cmd, ["-c", script], tables="[audit]\nstdout = true\nstderr = true")


def test_the_body_says_what_ran_and_what_it_did(ambit):
    script = (
        "import mmap, socket, sys, time\n"
        "held, mapped = b'x' * (40 << 20), mmap.mmap(-1, 1 << 30)\n"
        "for port in map(int, sys.argv[1:]): socket.socket().connect_ex(('127.0.0.1', port))\n"
        "time.sleep(1.5 * (time.monotonic() - %f))\n"  # past the next sample
        "while time.process_time() < 0.1: pass\n"
    ) % time.monotonic()
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_server(("127.0.0.1", 0)) as other:
        port, shut = server.getsockname()[1], other.getsockname()[1]
        flags = ["--allow", f"tcp connect 127.0.0.1:{port}", "--receipt", "r.json"]
        ambit("run", *flags, "--", "python3", "-c", script, port, shut, shut)
    body = json.loads((ambit.work / "r.json").read_text())
    assert [body] == bodies(ambit)
    assert body["pkg"] == {"name": "ambit", "version": "0.0.0", "hash": None}
    assert {"userns", "seccomp"} <= set(body["host"]["enforced"]) and body["host"]["platform"] == "linux"
    assert body["exit"] == {"code": 0, "reason": "clean"}
    started = datetime.datetime.strptime(body["run_id"][:20], "%Y-%m-%dT%H:%M:%S%z")
    assert abs(started.timestamp() - time.time()) < 60
    used = body["resources"]
    assert used["max_rss"] > 40 * MIB and used["mapped_bytes"] > 1024 * MIB and used["cpu_ms"] >= 90
    connected, denied = body["events"]
    assert (connected["type"], connected["dest"]) == ("net_connect", f"127.0.0.1:{port}")
    assert (denied["type"], denied["syscall"], denied["count"]) == ("cap_deny", "connect", 2)
    assert denied["allow"] == f"tcp connect 127.0.0.1:{shut}" and denied["tid"] == 2 and int(denied["ip"], 16)


def test_every_ending_leaves_one(ambit):
    ambit("run", "--", "sh", "-c", "exit 7", status=7)
    ambit("run", "--", "sh", "-c", "kill -TERM $$", status=-signal.SIGTERM)
    ambit("run", "--timeout", "50ms", "--", "sleep", "10", status=124)
    ambit("run", "--allow", "file read ./**", "--", ambit.write("junk", "junk", 0o755), status=126)
    ends = [(body["exit"]["code"], body["exit"]["reason"]) for body in bodies(ambit)]
    assert ends == [(7, "error"), (143, "signal"), (124, "timeout"), (126, "error")]
    assert bodies(ambit)[-1]["host"]["enforced"] == []


def test_runs_show_beside_the_stores_receipts(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0"))
    ambit("run", "app")
    *_, install, run = ambit.json("receipts", "app")
    assert run["body"]["pkg"] == {"name": "app", "version": "1.0.0", "hash": install["body"]["bundle_hash"]}
    assert "clean (0)" in ambit("receipts", "app").stdout
    assert ambit.json("audit", "app", "--expect", run["body_hash"])["run_head"] == run["body_hash"]
    assert "kept no output" in ambit("logs", "app", status=1).stderr


def test_a_flood_of_odd_names_is_bounded_json(ambit):
    for number in range(250):
        ambit.write(os.fsdecode(b"hidden/\xff\x1b\n" + b"\x01" * 100 + b"%d" % number))
    script = (
        "for n in range(250):\n"
        r"    try: open(b'hidden/\xff\x1b\n' + b'\1' * 100 + b'%d' % n)"
        "\n    except OSError: pass"
    )
    ambit("run", "--explain", "-q", "--", "python3", "-I", "-c", script)
    (body,) = bodies(ambit)
    assert len(body["events"]) + body["unlisted_events"]["cap_deny"] == 250 and body["events"]
    assert files(ambit)[0].stat().st_size < 128 << 10


def test_the_receipt_file(ambit):
    done = ambit("run", "--receipt", "no/r.json", "--", "echo", "ran", status=125)
    assert done.stdout == "" and "no/r.json" in done.stderr
    with open(ambit.write("out"), "w") as out:
        ambit("run", "--receipt", "/dev/stdout", "--", "echo", "first", stdout=out)
    first, rest = (ambit.work / "out").read_text().split("\n", 1)
    assert first == "first" and json.loads(rest)["exit"]["code"] == 0
    other = ambit.write("other", "as it was")
    ambit.mkdir("shared")
    flags = ["--allow", "file readwrite ./shared/**", "--receipt", "shared/r"]
    ambit("run", *flags, "--", "ln", "-sf", other, "shared/r")
    assert other.read_text() == "as it was"


def test_a_receipt_that_cannot_be_stored_keeps_the_status(ambit):
    ambit("run", "--", "true")
    ambit.store.chmod(0o777)
    done = ambit("run", "--receipt", "r", "--", "sh", "-c", "exit 5", status=5)
    assert "receipt was not stored" in done.stderr
    assert json.loads((ambit.work / "r").read_text())["exit"]["code"] == 5


def test_concurrent_runs_make_one_chain_whose_damage_shows(ambit):
    for process in [ambit.start("run", "--", "true") for _ in range(8)]:
        assert process.communicate(timeout=60) == ("", "") and process.returncode == 0
    assert [body["sequence"] for body in bodies(ambit)] == list(range(1, 9)) and not faults(ambit)
    paths = files(ambit)
    for path in (paths[0], paths[3], paths[-1]):
        text = path.read_text()
        for damaged, word in [(text.replace("clean", "error"), "edited"), (paths[1].read_text(), "of place")]:
            path.write_text(damaged)
            assert path.name in faults(ambit) and word in faults(ambit)
        path.unlink()
        assert f"{path.name}' is missing" in faults(ambit)
        assert len(ambit.json("receipts", "ambit", status=1)) == 7
        ambit.write(path, text)
    assert not faults(ambit)


def test_what_a_kill_or_a_power_cut_leaves_blocks_nothing(ambit):
    def run():
        assert ambit("run", "--", "true").stderr == ""

    run()
    head = ambit.store / "runs/ambit/head"
    before = head.read_text()
    run()
    head.write_text(before)  # killed between the receipt and the head
    assert not faults(ambit)
    run()
    ambit.write(head.with_name("000000000004.json"), '{"bo')  # killed in the receipt
    assert not faults(ambit)
    run()
    head.write_bytes(bytes(len(before)))
    assert "head" in faults(ambit)
    run()
    assert len(bodies(ambit)) == 5 and not faults(ambit)
    files(ambit)[-1].write_text("")  # the head reached the disk, and the receipt did not
    run()
    assert len(files(ambit)) == 6 and faults(ambit).count(".json") == 1


def test_old_receipts_logs_and_names_go(ambit):
    project = audited(ambit, "echo hello")
    for _ in range(22):
        ambit("run", project)
    assert len(list((ambit.store / "runs/app/logs").iterdir())) == 40 and not faults(ambit)
    head = ambit.store / "runs/app/head"
    head.write_text(f"{1004:012}{head.read_text()[12:]}")
    ambit("run", project)
    assert int(files(ambit, "app")[0].stem) == 6

    ambit("install", "--yes", release(ambit, "1.0.0", name="kept"))
    ambit("run", "kept")
    ambit("run", "--", "true")
    for name in ("app", "kept"):
        os.utime(ambit.store / "runs" / name / "head", (0, time.time() - 31 * 86400))
    assert [item["path"] for item in ambit.json("gc")["removed"] if item["kind"] == "runs"] == ["runs/app"]
    assert sorted(os.listdir(ambit.store / "runs")) == ["ambit", "kept"] and not faults(ambit)


@pytest.mark.parametrize("ambit", ["root"], indirect=True)
def test_root_keeps_the_receipt_of_another_users_run(ambit):
    project = audited(ambit, "echo up; read -r _")
    process = ambit.start("run", "--user", UNPRIVILEGED_UID, "--receipt", "r", project, stdin=subprocess.PIPE)
    assert process.stdout.readline() == "up\n"
    os.killpg(process.pid, signal.SIGTERM)
    assert process.wait(10) == -signal.SIGTERM and process.stderr.read() == ""
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert bodies(ambit, "app") == [json.loads((ambit.work / "r").read_text())]
    assert files(ambit, "app")[0].stat().st_uid == 0 and ambit("logs", "app").stdout == "up\n"


@pytest.mark.parametrize("ambit", ["root"], indirect=True)
def test_roots_store_may_lie_in_another_users_folder(ambit):
    closed = ambit.mkdir("closed")
    closed.chmod(0o700)
    os.chown(closed, UNPRIVILEGED_UID, UNPRIVILEGED_UID)
    ambit.env["AMBIT_HOME"] = str(closed / "store")
    assert ambit("run", "--", "true").stderr == "" and len(bodies(ambit)) == 1


def test_output_is_passed_on_kept_and_checked(ambit):
    done = ambit("run", audited(ambit, r"printf 'a\0\033[2J\377\n'; echo b >/dev/stderr"), text=False)
    assert (done.stdout, done.stderr) == (b"a\0\x1b[2J\xff\n", b"b\n")
    assert ambit("logs", "app", text=False).stdout == done.stdout + done.stderr
    kept = ambit.json("logs", "app")["stdout"]
    assert (kept["text"], kept["bytes"], kept["cut"]) == ("a\0\x1b[2J\ufffd\n", 8, False)
    assert kept["hash"] == kept["kept_hash"] == bodies(ambit, "app")[0]["stdout"]["hash"]
    ours, theirs = pty.openpty()
    with open(ours, "rb", 0) as screen, open(theirs, "wb") as terminal:
        ambit("logs", "app", stdout=terminal)
        assert screen.read(100).lower().startswith(rb"a\x00\x1b[2j\xff")
    (log,) = ambit.store.glob("runs/app/logs/*.stdout")
    log.write_text("other")
    assert "was edited" in faults(ambit) and "was edited" in ambit("logs", "app", status=1).stderr
    log.unlink()
    assert log.name in faults(ambit)
    assert "no run of 'other'" in ambit("logs", "other", status=1).stderr


def test_long_output_is_cut_only_in_the_log(ambit):
    done = ambit("run", audited(ambit, "print('x' * 3_000_000)", "/usr/bin/python3"))
    assert len(done.stdout) == 3_000_001
    kept = bodies(ambit, "app")[0]["stdout"]
    assert (kept["bytes"], kept["kept_bytes"], kept["cut"]) == (3_000_001, MIB, True) and not faults(ambit)
    assert "only the first" in ambit("logs", "app").stderr


def test_a_reader_that_leaves_or_stalls(ambit):
    project = audited(ambit, "while :; do printf '%4000s\\n' y; done")
    process = ambit.start("run", project)
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(10) == -signal.SIGPIPE
    assert ambit.start("run", "--timeout", "200ms", project).wait(10) == 124
    assert bodies(ambit, "app")[-1]["exit"]["reason"] == "timeout"
