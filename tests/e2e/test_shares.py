"""Granting, offering and ending shares. test_membrane.py is about how their files behave."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from harness import UNPRIVILEGED_UID, one_user, wait_until
from processes import named, state
from puppet import Puppet, capsule, share, start

pytestmark = pytest.mark.usefixtures("fuse")
HOLD = "f = os.open('/shared/docs/a', os.O_RDONLY); os.pread(f, 9, 0)"
AGAIN = "os.pread(f, 9, 0)"


@pytest.fixture
def docs(ambit):
    ambit.write("docs/sub/b", "deep")
    return ambit.write("docs/a", "hello").parent


def offer(puppet, path, to, role="reader", label="docs", **more):
    return puppet(f"portal('Offer', **{dict(path=path, label=label, role=role, **{'with': to}, **more)})")


def standing(ambit):
    return {item["id"]: item for item in ambit.json("shares")}


@pytest.mark.vm
def test_a_share_appears_in_a_running_capsule_and_revoking_cuts_off_what_is_open(ambit, docs):
    app = start(ambit, capsule(ambit))
    assert app("os.listdir('/shared')") == "ENOENT"
    granted = share(ambit, docs)
    assert standing(ambit)[granted].items() >= {"path": str(docs), "role": "writer", "with": "app"}.items()
    assert f"{granted}  writer of {docs}" in ambit("shares").stdout
    app.do(f"{HOLD}; w = os.open('/shared/docs/a', os.O_RDWR); d = os.open('/shared/docs', os.O_RDONLY)")
    app.do("fcntl.lockf(w, LOCK_EX); m = mmap.mmap(f, 0, prot=mmap.PROT_READ)")
    app.do("p = mmap.mmap(w, 0, mmap.MAP_PRIVATE); own = mmap.mmap(w, 0, mmap.MAP_PRIVATE); own[0] = 72")
    app.do("write('/shared/docs/db-shm', 'old'); index = mmap.mmap(os.open('/shared/docs/db-shm', 2), 0)")
    app.do("index[:] = b'new'")
    assert app("m[:], p[:]") == (b"hello", b"hello")

    ambit("revoke", granted)
    for attempt in (AGAIN, "os.write(w, b'x')", "os.fstat(f)", "os.listdir(d)", "os.open('a', 0, dir_fd=d)"):
        assert app(attempt) == "ENOTCONN", attempt
    assert app("in_child(lambda: m[0]), in_child(lambda: p[0]), own[:]") == ("SIGBUS", "SIGBUS", b"Hello")
    assert app("in_child(lambda: index[0])") == "SIGBUS"
    assert wait_until(lambda: app("os.listdir('/shared')") == [])
    assert (docs / "a").read_text() == "hello" and not standing(ambit)
    assert "there is no share" in ambit("revoke", granted, status=1).stderr

    (ambit.work / "alias").symlink_to(ambit.store)
    ambit("share", docs / "sub", "--with=app", "--as=docs", "--role=writer", env={"AMBIT_HOME": "alias"})
    assert app("read('/shared/docs/b')") == "deep" and app(AGAIN) == "ENOTCONN"
    app.end()
    receipts = ambit.json("receipts", "app")
    grants = [event for r in receipts for event in r["body"].get("events", []) if event["type"] == "grant"]
    assert [(g["by"], g["path"], g["at"], g["role"]) for g in grants] == [
        ("share", str(path), "/shared/docs", "writer") for path in (docs, docs / "sub")
    ]
    kinds = [path.stem.partition("-")[2] for path in sorted(ambit.store.glob("receipts/*"))]
    assert [kind for kind in kinds if kind in ("share", "revoke")] == ["share", "revoke", "share"]
    ambit("audit")


def test_a_reader_cannot_write_and_a_file_is_shared_alone(ambit, docs):
    project = capsule(ambit)
    share(ambit, docs, project, "docs", "reader")
    share(ambit, docs / "a", project, "one")
    app = start(ambit, project)
    app.do(f"{HOLD}; os.chdir('/shared/docs')")
    for attempt in (
        "write('a', '')",
        "write('new', '')",
        "os.unlink('a')",
        "os.chmod('a', 0)",
        "os.mkdir('d')",
    ):
        assert app(attempt) == "EROFS", attempt
    assert app("write(f'/proc/self/fd/{f}', '')") == "EROFS"
    assert app("os.statvfs('.').f_flag & os.ST_RDONLY") == 1  # the kernel refuses, not just the membrane
    assert app("write('../one', '!', 'a')\nread('a'), sorted(os.listdir('..'))") == (
        "hello!",
        ["docs", "one"],
    )
    app.end()


@one_user
def test_a_share_is_for_one_name_and_signer_and_its_record_is_no_token(ambit, docs):
    for key in ("ours", "theirs"):
        ambit("keygen", "-o", key)
        ambit("build", capsule(ambit), "-o", f"{key}.capsule", "--key", key)
    share(ambit, docs, "ours.capsule")
    assert start(ambit, "ours.capsule")("read('/shared/docs/a')") == "hello"
    impostor = start(ambit, "theirs.capsule")
    share(ambit, docs, "ours.capsule", "later")
    assert impostor("os.listdir('/shared')") == "ENOENT"
    record = next(ambit.store.glob("shares/*"))
    record.write_text(record.read_text().replace("writer", "reader"))
    assert record.name in ambit("audit", status=1).stdout


@one_user
def test_bad_shares_are_refused(ambit, docs):
    project = capsule(ambit, deny=[f"file read {docs}/sub/**"])

    def refusal(path=docs, to=project, label="docs", role="reader"):
        done = ambit("share", path, "--with", to, "--as", label, "--role", role, status=None)
        assert done.returncode and not done.stdout
        return done.stderr

    app = start(ambit, project)
    assert "cannot be a label" in refusal(label="../up")
    assert "no role" in refusal(role="owner")
    assert "No such file" in refusal("absent")
    assert "own state" in refusal(ambit.base)
    assert "no capsule" in refusal(to="nobody")
    assert "deny" in refusal() and not standing(ambit)
    share(ambit, docs / "a")
    assert "already" in refusal(docs / "a")
    assert app("os.listdir('/shared')") == ["docs"]


@one_user
def test_a_stopped_supervisor_delays_neither_revocation_nor_expiry(ambit, docs):
    app = start(ambit, capsule(ambit))
    granted = share(ambit, docs)
    share(ambit, docs, "app", "brief", "reader", "--expires", "2s")
    app.do(f"{HOLD}; g = os.open('/shared/brief/a', 0); m = mmap.mmap(g, 0, prot=mmap.PROT_READ); m[0]")
    membranes = app.membranes()
    app.process.send_signal(signal.SIGSTOP)
    began = time.monotonic()
    ambit("revoke", granted)
    assert time.monotonic() - began < 2 and app(AGAIN) == "ENOTCONN"
    wait_until(lambda: all(state(pid) in (None, "Z") for pid in membranes))  # with no request to wake it
    assert app("in_child(lambda: m[0])") == "SIGBUS" and app("os.read(g, 1)") == "ENOTCONN"
    assert not standing(ambit)
    app.process.send_signal(signal.SIGCONT)
    wait_until(lambda: app("os.listdir('/shared')") == [])
    app.end()


@one_user
def test_a_membranes_stopped_supervisor_holds_up_a_busy_broker_only_briefly(ambit, docs):
    app = start(ambit, capsule(ambit, "app", "log write any"))
    granted = share(ambit, docs)
    app.do("import socket; busy = socket.socket(socket.AF_UNIX); busy.connect('/run/ambit/portal')")
    stopped = named(app.process.pid, "ambit-helper")
    os.kill(stopped, signal.SIGSTOP)
    ambit("revoke", granted)
    wait_until(lambda: app("os.listdir('/shared')") == [])
    assert state(stopped) is None
    app.end()


@one_user
def test_an_idle_membrane_does_not_wake(ambit, docs):
    app = start(ambit, capsule(ambit))
    share(ambit, docs, "app", "docs", "reader", "--expires", "1h")
    tasks = list(Path(f"/proc/{app.membranes()[0]}/task").iterdir())

    def is_still():
        before = [(task / "status").read_text().partition("voluntary")[2] for task in tasks]
        time.sleep(0.3)
        return before == [(task / "status").read_text().partition("voluntary")[2] for task in tasks]

    wait_until(is_still)


@one_user
def test_revoking_works_when_inotify_instances_have_run_out(ambit, docs):
    failing = ["strace", "-fqq", "-o", "trace", "-e", "trace=inotify_init1"]
    failing += ["-e", "inject=inotify_init1:error=EMFILE"]
    words = [*failing, ambit.binary, "run", "--yes", capsule(ambit)]
    app = Puppet(ambit.start_host(*words, stdin=subprocess.PIPE, env={"ASAN_OPTIONS": "detect_leaks=0"}))
    granted = share(ambit, docs)
    app.do(HOLD)
    ambit("revoke", granted)
    assert app(AGAIN) == "ENOTCONN"
    app.end()
    assert "INJECTED" in (ambit.work / "trace").read_text()


def test_a_reshare_is_never_wider_or_longer_and_dies_with_its_source(ambit, docs):
    (docs / "link").symlink_to("sub")
    app = start(ambit, capsule(ambit, "app", "share offer friend"))
    friend = start(ambit, capsule(ambit, "friend", "share offer app"))
    source = share(ambit, docs, "app", "docs", "reader", "--expires", "1h")
    assert offer(app, "/shared/docs", "friend", "writer") == "Denied"
    assert offer(app, "/shared/docs", "stranger") == "Denied"
    for path in ("/shared/docs/..", "/shared/docs/link", "/shared/docs/absent", "sub", str(docs)):
        assert offer(app, path, "friend") == "Failed", path
    child = offer(app, "/shared/docs", "friend", seconds=99999)
    grandchild = offer(friend, "/shared/docs/sub", "app", label="back", seconds=60)
    shares = standing(ambit)
    assert shares[grandchild]["expires"] < shares[child]["expires"] == shares[source]["expires"]
    assert app("os.listdir('/shared/back')") == ["b"]
    assert friend(f"portal('Revoke', id='{child}')") == app(f"portal('Revoke', id='{source}')") == "Failed"
    friend.do(HOLD)
    app.do("f = os.open('/shared/back/b', 0)")
    ambit("revoke", source)
    assert friend(AGAIN) == app(AGAIN) == "ENOTCONN" and not standing(ambit)
    app.end()
    friend.end()
    ambit("audit")


@one_user
def test_an_offer_holds_nothing_that_the_offerer_cannot_reach(ambit, docs):
    cover = f"file read {ambit.mkdir('empty')}/** at=/docs/sub"
    ambit.write("docs/plain/c")
    app = start(
        ambit, capsule(ambit, "app", "share offer friend", f"file readwrite {docs}/** at=/docs", cover)
    )
    friend = start(ambit, capsule(ambit, "friend"))
    assert app("read('/docs/sub/b')") == "ENOENT" and offer(app, "/docs", "friend") == "Denied"
    assert offer(app, "/docs/plain", "friend") in standing(ambit)
    assert friend("os.listdir('/shared/docs')") == ["c"]


@one_user
@pytest.mark.parametrize("ending", ["revoke", "exit", "kill"])
def test_an_offer_from_a_rule_ends_with_the_run(ambit, docs, ending):
    app = start(ambit, capsule(ambit, "app", "share offer friend", f"file readwrite {docs}/** at=/docs"))
    friend = start(ambit, capsule(ambit, "friend"))
    offered = offer(app, "/docs", "friend", "writer")
    assert standing(ambit)[offered]["ends_with_run"]
    friend.do(f"{HOLD}; write('/shared/docs/new', 'thanks')")
    assert app("read('/docs/new')") == "thanks"
    if ending == "revoke":
        assert app(f"portal('Revoke', id='{offered}')") is None
    elif ending == "exit":
        app.end()
    else:
        app.process.kill()
        app.process.wait()
        wait_until(lambda: friend(AGAIN) == "ENOTCONN")  # nobody is left to wait for the membrane to notice
    assert friend(AGAIN) == "ENOTCONN" and not standing(ambit)
    friend.end()
    ambit("audit")


@one_user
def test_without_fuse_a_share_is_refused_with_the_remedy(ambit, docs, fuse):
    project = capsule(ambit)
    earlier = share(ambit, docs, project)
    words = ("share", docs, "--with", project, "--as", "more", "--role", "reader")
    fuse.forbid()
    assert "mode 0666" in ambit(*words, status=1).stderr
    fuse.hide()
    said = ambit(*words, status=1).stderr
    assert "/dev/fuse" in said and "modprobe fuse" in said and list(standing(ambit)) == [earlier]
    app = start(ambit, project)
    assert app("read('/shared/docs/a')") == "ENOENT"
    assert "/dev/fuse" in app.end()


@pytest.mark.parametrize("ambit", ["root"], indirect=True)
def test_a_run_as_another_user_has_that_users_rights_in_a_share(ambit, docs):
    project = capsule(ambit)
    os.chown(docs, UNPRIVILEGED_UID, UNPRIVILEGED_UID)
    granted = share(ambit, docs, project)
    app = start(ambit, project, "--user", UNPRIVILEGED_UID)
    share(ambit, docs / "sub", "app", "later")
    app.do(f"{HOLD}; write('/shared/docs/new', '')")
    assert app("read('/shared/later/b')") == "deep" and app("write('/shared/docs/a', '')") == "EACCES"
    assert (docs / "new").stat().st_uid == UNPRIVILEGED_UID
    ambit("revoke", granted)
    assert app(AGAIN) == "ENOTCONN"
    app.end()


def test_a_service_of_a_stack_gets_shares(ambit, docs, stack):
    stack.add_public("web", "await=/shared/docs/a", "await=/shared/later/b", way="bound")
    granted = share(ambit, docs, "./web")
    stack.start()
    wait_until(stack.journal)
    assert not stack.status()["ready"]
    share(ambit, docs / "sub", "web", "later")
    stack.wait_ready()
    ambit("revoke", granted)
    stack.down()


def test_a_link_is_not_shared_and_a_broken_store_does_not_stop_a_revocation(ambit, docs):
    project = capsule(ambit)
    ambit.host("ln", "-s", docs, "planted")
    refused = ambit("share", "planted", "--with", project, "--as", "x", "--role", "reader", status=1)
    assert f"if you mean '{docs}'" in refused.stderr
    granted = share(ambit, docs, project)
    app = start(ambit, project)
    assert app("sorted(os.listdir('/shared'))") == ["docs"]
    failed = ambit.host(
        "sh", "-c", f"trap '' XFSZ; ulimit -f 0; exec {ambit.binary} revoke {granted}", status=1
    )
    assert "without a receipt" in failed.stderr
    assert app("os.stat('/shared/docs/a')") in ("ENOENT", "ENOTCONN") and ambit.json("shares") == []
