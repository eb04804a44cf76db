"""Receipts, and what `audit` finds."""

import json
import os
import shutil

import pytest
from stored import receipt_files, release


@pytest.fixture
def spoil(ambit):
    """spoil(action, *words): audit must fail and say the words. The store is then put back."""

    def check(action, *words, scope=()):
        backup = ambit.base / "backup"
        ambit.host("cp", "-a", ambit.store, backup)
        action()
        report = ambit("audit", *scope, status=1).stdout
        assert all(str(word) in report for word in words), report
        shutil.rmtree(ambit.store)
        backup.rename(ambit.store)

    return check


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def swap(a, b):
    first, second = a.read_bytes(), b.read_bytes()
    a.write_bytes(second)
    b.write_bytes(first)


def test_receipts_form_two_chains(ambit):
    ambit("keygen", "-o", "key")
    capsule = release(ambit, "1.0.0", key="key")
    ambit("install", capsule)
    early = [ambit.json("audit", *scope)["head"] for scope in ([], ["app"])]
    ambit("install", release(ambit, "2.0.0", key="key"))
    ambit("install", release(ambit, "1.0.0", name="other"))
    assert (ambit.store / "key/receipts").stat().st_mode & 0o777 == 0o600

    receipts = [json.loads(path.read_text()) for path in receipt_files(ambit)]
    assert receipts == ambit.json("receipts", "app")
    assert set(receipts[0]) == {"receipt_version", "event", "body", "body_hash", "signature"}
    body, seen = receipts[0]["body"], ambit.json("inspect", capsule)
    assert (body["name"], body["version"], body["bundle_hash"]) == ("app", "1.0.0", seen["hash"])
    assert (body["signer"], body["manifest_hash"]) == (seen["signer"], seen["files"][0]["hash"])
    assert body["permission_hash"] == ambit.json("diff", capsule, capsule)["permission_hash"]
    assert body["install_root"] == str(ambit.store / "capsules/app/versions/1.0.0")
    hashes = [receipt["body_hash"] for receipt in receipts]
    assert [receipt["body"]["previous_receipt"] for receipt in receipts] == [None, *hashes[:-1]]
    canonical = json.dumps(body, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    assert hashes[0] == "blake3:" + ambit.host("b3sum", "--no-names", input=canonical).stdout.strip()

    paths = sorted(ambit.store.glob("**/receipts/*.json"), key=lambda path: path.name)
    everything = [json.loads(path.read_text()) for path in paths]
    links = [receipt["body"]["previous_store_receipt"] for receipt in everything]
    assert links == [None, *(receipt["body_hash"] for receipt in everything[:-1])]

    assert f"Head: {hashes[-1]}\n" in ambit("audit", "app").stdout
    assert ambit.json("audit")["head"] == everything[-1]["body_hash"]
    for head in early:
        ambit("audit", "--expect", head)
        ambit("audit", "app", "--expect", head)
    for command in ("audit", "receipts"):
        ambit(command, "absent", status=1)


def test_a_store_put_back_in_time_is_found_by_its_head(ambit):
    ambit("install", release(ambit, "1.0.0"))
    ambit.host("cp", "-a", ambit.store, "earlier")
    ambit("install", release(ambit, "2.0.0"))
    head = ambit.json("audit")["head"]
    assert head in ambit("audit", "--expect", head, env={"AMBIT_HOME": "earlier"}, status=1).stdout


def test_damaged_receipts_are_named(ambit, spoil):
    first = release(ambit, "1.0.0")
    ambit("install", first, env={"AMBIT_HOME": "elsewhere"})
    foreign = min((ambit.work / "elsewhere/capsules/app/receipts").iterdir())
    ambit("install", first)
    ambit("install", release(ambit, "1.0.0", name="gone"))
    ambit("uninstall", "gone")
    ambit("install", release(ambit, "2.0.0"))
    ambit("rollback", "app")
    files = receipt_files(ambit)
    for path in files:
        spoil(path.unlink, f"{path.name}' is missing")
    spoil(files[-1].unlink, files[-1].name, scope=["app"])
    spoil(lambda: edit(files[0], b"1.0.0", b"1.0.1"), f"{files[0].name}' was edited")
    spoil(lambda: edit(files[0], b'\n  "event": "install"', b'\n  "event": "remove"'), files[0].name)
    spoil(lambda: edit(files[1], b"\n}", b" }"), f"{files[1].name}' was edited")
    spoil(lambda: files[1].write_text("["), files[1].name)
    spoil(lambda: swap(*files[:2]), files[0].name, files[1].name, "out of place")
    spoil(lambda: files[0].write_bytes(foreign.read_bytes()), files[0].name, "another store")
    spoil(lambda: ambit.write(files[0].with_name("copy.json"), files[0].read_bytes()), "copy.json")
    spoil(lambda: shutil.rmtree(ambit.store / "capsules/gone"), "capsules/gone/receipts/")
    spoil(lambda: shutil.rmtree(ambit.store / "capsules"), files[-1].name)
    spoil(lambda: (ambit.store / "head").write_bytes(files[-1].read_bytes()), "'head'")
    ambit("audit")

    (ambit.store / "head").unlink()
    assert "'head' is gone" in ambit("uninstall", "app", status=1).stderr
    assert "'head'" in ambit("audit", status=1).stdout


def test_damaged_files_are_named(ambit, spoil):
    long = "/".join(["d" * 100] * 3)
    ambit.write(f"app/{long}", "far")
    ambit.write("app/tool", "#!/bin/sh\n", 0o755)
    ambit.mkdir("app/empty")
    (ambit.work / "app/link").symlink_to("tool")
    ambit("install", release(ambit, "1.0.0", flags=["--compress"]))
    ambit("install", release(ambit, "2.0.0"))
    ambit("audit")
    app = ambit.store / "capsules/app"
    old, new = app / "versions/1.0.0", app / "versions/2.0.0"

    def relink(path, target):
        path.unlink()
        path.symlink_to(target)

    spoil(lambda: edit(old / long, b"far", b"fur"), f"1.0.0/{long}' was edited")
    spoil(lambda: edit(new / "ambit.toml", b"dash", b"bash"), "2.0.0/ambit.toml' was edited")
    spoil(lambda: ambit.write(new / "data/more\x1b"), "data/more\\x1b' was added")
    spoil(lambda: os.mkfifo(new / "empty/pipe"), "empty/pipe' was added")
    spoil((new / "data/says").unlink, "data/says' is missing")
    spoil((old / "empty").rmdir, "empty' is missing")
    spoil(lambda: (new / "tool").chmod(0o4755), "tool' has mode 4755")
    spoil(lambda: (new / "data").chmod(0o777), "data' has mode 0777")
    spoil(lambda: relink(new / "link", "data"), "link' was edited")
    spoil(lambda: relink(new / "tool", old / "tool"), "tool' was replaced")
    spoil(lambda: relink(app / "current", "versions/1.0.0"), "current' leads to 1.0.0")
    spoil(lambda: shutil.rmtree(old), "1.0.0' is missing")
    spoil(lambda: ambit.mkdir(app / "versions/3.0.0"), "3.0.0' has no receipt")
    spoil(lambda: edit(app / "signed/2.0.0", b"tool", b"fool"), "signed/2.0.0' is damaged")
    spoil(lambda: edit(app / "signed/1.0.0", b"empty", b"emptY"), "signed/1.0.0' is damaged")
    spoil(lambda: os.truncate(app / "signed/2.0.0", 140), "signed/2.0.0' does not match")


def test_state_files_are_held_to_their_receipts(ambit, spoil):
    ambit("keygen", "-o", "key")
    ambit("trust", "add", "key.pub")
    path = ambit.store / ambit.json("receipts")[-1]["body"]["state_file"]["path"]
    assert ambit.json("audit")["state_files"] == 1
    spoil(lambda: ambit.write(path.with_name("planted.json"), "{}"), "planted.json' has no receipt")
    spoil(lambda: path.write_text(path.read_text() + " "), f"{path.name}' was edited")
    spoil(path.unlink, f"{path.name}' is missing")
