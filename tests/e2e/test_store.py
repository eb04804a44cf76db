"""install, rollback, uninstall, list and gc, and installed names as targets."""

import os
import pty
import re
import select
import shutil

from stored import kept, release, running, says


def read_until(terminal, words):
    shown = b""
    while words not in shown:
        assert select.select([terminal], [], [], 20)[0], shown
        shown += terminal.read(4096)
    return shown


def test_life_of_a_capsule(ambit):
    ambit("keygen", "-o", "key")
    first, second = (release(ambit, version, key="key") for version in ("1.0.0", "1.1.0"))
    assert ambit.json("list") == []
    ambit("install", first, umask=0o077)
    assert "no previous version" in ambit("rollback", "app", status=1).stderr
    ambit("install", second)
    assert says(ambit) == "1.1.0"
    if ambit.uid == 0:
        assert ambit("run", "--user", "nobody", "app").stdout == "1.1.0\n"
    assert os.readlink(ambit.store / "capsules/app/current") == "versions/1.1.0"
    assert sorted(os.listdir(ambit.store / "capsules/app/current")) == ["ambit.toml", "data"]
    [row] = ambit.json("list")
    assert (row["name"], row["version"], row["versions"]) == ("app", "1.1.0", ["1.0.0", "1.1.0"])
    assert re.fullmatch(r"app  1\.1\.0  SHA256:\S+  also kept: 1\.0\.0\n", ambit("list").stdout)

    ambit("rollback", "app")
    assert says(ambit) == "1.0.0"
    assert "is not in the store" in ambit("rollback", "app", "--to", "0.9.0", status=1).stderr
    ambit("rollback", "app", "--to", "1.1.0")
    assert says(ambit) == "1.1.0"

    ambit("uninstall", "app")
    assert ambit.json("list") == [] and kept(ambit) == []
    for command in ("uninstall", "rollback"):
        assert "not installed" in ambit(command, "app", status=1).stderr
        ambit(command, "../app", status=2)
    events = [receipt["event"] for receipt in ambit.json("receipts", "app")]
    changes = [event for event in events if event in ("install", "rollback", "uninstall")]
    assert changes == ["install", "install", "rollback", "rollback", "uninstall"]
    ambit("audit")


def test_an_installed_name_is_a_target(ambit):
    capsule = release(ambit, "1.0.0", flags=["--compress"])
    ambit("install", capsule)
    release(ambit, "2.0.0")
    assert (says(ambit, "app"), says(ambit, "./app")) == ("1.0.0", "2.0.0")
    assert ambit.json("inspect", "app") == {**ambit.json("inspect", capsule), "kind": "installed"}
    assert ambit.json("diff", "app", capsule)["changes"] == []
    assert "versions/1.0.0" in ambit("plan", "app").stdout

    ambit("install", release(ambit, "3.0.0", name="file.capsule"))
    shutil.rmtree(ambit.work / "file.capsule")
    assert says(ambit, "file.capsule") == "3.0.0"
    capsule.rename(ambit.work / "file.capsule")
    assert says(ambit, "file.capsule") == "1.0.0"

    manifest = ambit.store / "capsules/app/current/ambit.toml"
    manifest.write_text(manifest.read_text() + "\n")
    assert "ambit.toml' was edited" in ambit("run", "app", status=1).stderr
    assert "was edited" in ambit.json("list")[0]["damage"]
    ambit("uninstall", "app")
    ambit("audit")


def test_downgrade_replacement_and_repetition(ambit):
    old, new, other = release(ambit, "1.0.0"), release(ambit, "2.0.0"), release(ambit, "2.0.0", says="other")
    ambit("install", new)
    head = ambit.json("audit")["head"]
    assert "already installed" in ambit("install", new).stderr
    assert "--allow-downgrade" in ambit("install", old, "--yes", status=1).stderr
    assert "--replace" in ambit("install", other, "--yes", status=1).stderr
    assert "--replace" in ambit("install", release(ambit, "2.0.0+b"), status=1).stderr
    assert ambit.json("audit")["head"] == head

    ambit("install", other, "--replace")
    assert says(ambit) == "other"
    ambit("install", old, "--allow-downgrade")
    assert "--replace" in ambit("install", new, status=1).stderr
    ambit("install", new, "--replace")
    ambit("install", old, "--allow-downgrade")
    assert says(ambit) == "1.0.0"

    (ambit.store / "capsules/app/versions/2.0.0/data/says").write_text("edited\n")
    for command in (["rollback", "app"], ["install", new]):
        assert "data/says' was edited" in ambit(*command, status=1).stderr
    ambit("install", new, "--replace")
    assert says(ambit) == "2.0.0"
    ambit("audit")


def test_a_version_may_forbid_going_back(ambit):
    old = release(ambit, "1.0.0")
    ambit("install", old)
    ambit("install", release(ambit, "2.0.0", tables="[update]\nrollback = false"), "--yes")
    for command in (["rollback", "app"], ["install", old, "--allow-downgrade"]):
        assert "rollback = false" in ambit(*command, "--yes", status=1).stderr


def test_refusal_leaves_nothing(ambit):
    wide = release(ambit, "1.0.0", allow=["system use runtime", "env read EDITOR"])
    ambit("install", wide, status=3)
    assert not list(ambit.store.glob("c[ah]*"))
    damaged = ambit.write("damaged.capsule", wide.read_bytes()[:-1] + b"!")
    assert "does not match its hash" in ambit("install", damaged, "--yes", status=1).stderr
    assert not list(ambit.store.glob("c[ah]*"))

    ambit("install", wide, "--yes")
    ambit("install", damaged, "--yes", status=1)
    ambit("install", release(ambit, "2.0.0"))
    assert "env read EDITOR" in ambit("rollback", "app", status=3).stderr
    assert says(ambit) == "2.0.0"
    ambit("rollback", "app", "--yes")
    assert says(ambit) == "1.0.0"


def test_only_the_capsule_that_was_shown_is_installed(ambit):
    shown = release(ambit, "1.0.0", allow=["system use runtime", "env read EDITOR"])
    swapped = release(ambit, "1.0.0", says="swapped", allow=["system use runtime", "env read TOKEN"])
    ours, theirs = pty.openpty()
    with open(ours, "r+b", 0) as terminal, open(theirs, "r+b", 0) as far_end:
        process = ambit.start("install", shown, stdin=far_end, stderr=far_end)
        read_until(terminal, b"[y/N]")
        ambit("gc")  # the question holds no lock
        shown.write_bytes(swapped.read_bytes())
        terminal.write(b"y\n")
        read_until(terminal, b"the file changed")
    assert process.wait(10) == 1 and kept(ambit) == []


def test_gc_and_what_is_running(ambit):
    capsules = [release(ambit, f"{major}.0.0") for major in range(1, 5)]
    rival = release(ambit, "1.0.0", says="rival")
    ambit("install", capsules[0])
    installed, cached = running(ambit), running(ambit, capsules[1])
    assert says(ambit, capsules[2]) == "3.0.0"
    assert "is running" in ambit("install", rival, "--replace", status=1).stderr
    for capsule in capsules[1:]:
        ambit("install", capsule)
    assert "1.0.0 is running" in ambit("uninstall", "app", status=1).stderr
    ambit.write(ambit.store / "change/tree/half", "left by a crash")

    report = ambit.json("gc")
    assert sorted(item["kind"] for item in report["removed"]) == ["cache", "leftover", "version"]
    assert sorted(item["kind"] for item in report["in_use"]) == ["cache", "version"]
    assert report["freed_bytes"] == sum(item["bytes"] for item in report["removed"]) > 0
    assert kept(ambit) == ["1.0.0", "3.0.0", "4.0.0"]
    assert (installed.communicate("\n")[0], cached.communicate("\n")[0]) == ("1.0.0\n", "2.0.0\n")

    assert "capsules/app/versions/1.0.0" in ambit("gc").stdout
    assert kept(ambit) == ["3.0.0", "4.0.0"] and not os.listdir(ambit.store / "cache")
    assert says(ambit, capsules[2]) == "3.0.0"
    ambit("audit")


def test_slow_work_shows_progress_on_a_terminal(ambit):
    for number in range(4):
        ambit.write(f"app/file-{number}", "content")
    capsule = release(ambit, "1.0.0")
    slowly = ["strace", "-o", "trace", "-e", "inject=pwrite64:delay_enter=120ms", ambit.binary]
    env = {"ASAN_OPTIONS": "detect_leaks=0"}
    ours, theirs = pty.openpty()
    with open(ours, "rb", 0) as terminal, open(theirs, "wb", 0) as far_end:
        options = {"stdin": far_end, "stderr": far_end, "start_new_session": False}
        ambit.host("setsid", "--ctty", "--wait", *slowly, "install", capsule, env=env, **options)
        shown = read_until(terminal, b"installed")
    assert re.search(rb"\rambit: installing +\d+%\r +\r", shown)
    assert "%" not in ambit.host(*slowly, "install", capsule, "--replace", env=env).stderr
