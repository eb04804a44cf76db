"""ambit verify, sign, inspect and extract."""

import os
import resource
import signal

import pytest

CAPSULE = "app-1.0.0.capsule"


@pytest.fixture
def capsule(ambit):
    ambit.project(
        allow=["system use runtime", "file read /srv/maps/**"],
        deny=["file read /srv/maps/private/**"],
        tables='[resources]\nmemory = "64MiB"',
    )
    ambit.write("app/one", "first file")
    ambit.write("app/two", "second file")
    ambit("keygen", "-o", "key")
    ambit("build", "app")
    return ambit.work / CAPSULE


def findings(ambit, *args, status):
    report = ambit.json("verify", *args, status=status)
    assert report["ok"] == (status == 0)
    return [(finding["level"], finding["kind"]) for finding in report["findings"]]


def test_only_a_named_key_is_trusted(ambit, capsule):
    ambit("keygen", "-o", "other")
    for _ in "unsigned", "signed":
        assert findings(ambit, capsule, status=0) == [("warning", "signature")]
        assert findings(ambit, capsule, "--strict", status=1) == [("error", "signature")]
        assert findings(ambit, capsule, "--key", "other.pub", status=1) == [("error", "signature")]
        ambit("sign", capsule, "--key", "key")
    assert findings(ambit, capsule, "--strict", "--key", "other.pub", "--key", "key.pub", status=0) == []
    assert "replaced the signature" in ambit("sign", capsule, "--key", "other").stderr
    assert findings(ambit, capsule, "--key", "key.pub", status=1) == [("error", "signature")]


def test_signing_later_equals_signing_at_once(ambit, capsule):
    capsule.chmod(0o640)
    ambit("sign", capsule, "--key", "key")
    ambit("build", "app", "--key", "key", "-o", "direct.capsule")
    assert capsule.read_bytes() == (ambit.work / "direct.capsule").read_bytes()
    assert capsule.stat().st_mode & 0o777 == 0o640
    ambit("sign", capsule, status=2)


def test_every_fault_is_reported(ambit, capsule):
    ambit("sign", capsule, "--key", "key")
    damaged = bytearray(capsule.read_bytes().replace(b" file", b" FILE") + b"\0")
    damaged[96] ^= 1
    capsule.write_bytes(damaged)
    kinds = ["signature", "table_hash", "layout", "file_hash", "file_hash"]
    assert findings(ambit, capsule, status=1) == [("error", kind) for kind in kinds]
    assert "error: file hash: 'two' does not match" in ambit("verify", capsule, status=1).stdout


def test_a_damaged_capsule_changes_nothing(ambit, capsule):
    capsule.write_bytes(damaged := capsule.read_bytes().replace(b"second", b"SECOND"))
    empty = ambit.mkdir("empty")
    before = sorted(os.listdir(ambit.work))
    for command, *rest in [["sign", "--key", "key"], ["inspect"], ["extract", "a/b/"], ["extract", "empty"]]:
        assert "'two' does not match" in ambit(command, capsule, *rest, status=1).stderr
    assert (sorted(os.listdir(ambit.work)), os.listdir(empty), capsule.read_bytes()) == (before, [], damaged)


def test_a_failed_write_leaves_nothing(ambit, capsule):
    def allow_one_mebibyte():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    ambit.write("app/large", bytes(9 << 20))
    ambit("build", "app")
    before = sorted(os.listdir(ambit.work))
    for command in ["extract", capsule, "out"], ["build", "app"], ["sign", capsule, "--key", "key"]:
        assert "File too large" in ambit(*command, status=1, preexec_fn=allow_one_mebibyte).stderr
    assert sorted(os.listdir(ambit.work)) == before
    ambit("verify", capsule)


def test_a_chain_of_long_links_to_the_entry_point_is_refused(ambit):
    folder = ambit.project(cmd="/app/l0")
    for number in range(6):
        (folder / f"l{number}").symlink_to((f"l{number + 1}" if number < 5 else "/usr") + "/a" * 2000)
    assert "more than 4095 bytes" in ambit("build", folder, status=1).stderr


def test_extract_needs_an_empty_folder(ambit, capsule):
    assert "not empty" in ambit("extract", capsule, "app", status=1).stderr
    assert (ambit.work / "app/one").exists()


@pytest.mark.parametrize("content", ["", "#!/bin/sh\n" * 50])
def test_other_files_are_not_capsules(ambit, content):
    ambit.write("x.capsule", content)
    assert findings(ambit, "x.capsule", status=1) == [("error", "layout")]
    assert "not a capsule" in ambit("inspect", "x.capsule", status=1).stderr


def test_inspect(ambit, capsule):
    fingerprint = ambit.json("sign", capsule, "--key", "key")["signer"]["fingerprint"]
    text = ambit("inspect", capsule).stdout
    for part in "app 1.0.0", fingerprint, "    MEDIUM  allow file read /srv/maps/**\n", "64 MiB", "two":
        assert part in text
    report = ambit.json("inspect", capsule)
    assert report["hash"] == "blake3:" + capsule.read_bytes()[96:128].hex()
    assert report["authority"] == {
        "severity": "MEDIUM",
        "allow": [
            {"rule": "system use runtime", "severity": "LOW"},
            {"rule": "file read /srv/maps/**", "severity": "MEDIUM"},
        ],
        "deny": [{"rule": "file read /srv/maps/private/**"}],
    }
    folder = ambit.json("inspect", "app/ambit.toml")
    assert folder == ambit.json("inspect", "app")
    assert (folder["kind"], folder["signer"], folder["hash"]) == ("folder", None, report["files"][0]["hash"])


def copy_in(ambit, data, name):
    return ambit.write(name, (data / "pkgar" / name).read_bytes())


@pytest.mark.parametrize(
    "name, files, links", [("hicolor-icon-theme", 2, 0), ("netdb", 4, 0), ("ca-certificates", 175, 351)]
)
def test_redox_packages(ambit, data, name, files, links):
    package, key = copy_in(ambit, data, f"{name}.pkgar"), copy_in(ambit, data, "redox-builder.pub.toml")
    assert findings(ambit, package, "--key", key, status=0) == [("warning", "manifest")]
    assert ambit.json("inspect", package)["kind"] == "pkgar"
    ambit("extract", package, "out")
    kinds = [
        path.is_symlink() for path in (ambit.work / "out").rglob("*") if path.is_symlink() or path.is_file()
    ]
    assert (kinds.count(False), kinds.count(True)) == (files, links)
    renamed = package.rename(ambit.work / "x.capsule")
    assert findings(ambit, renamed, "--key", key, status=1) == [("error", "manifest")]


@pytest.mark.parametrize("name", ["sample.pkgar", "sample-lzma2.pkgar"])
def test_pkgar_samples(ambit, data, name):
    ambit("verify", copy_in(ambit, data, name), "--key", copy_in(ambit, data, "sample.pub.toml"))
    ambit("extract", name, "out")
    assert (ambit.work / "out/bin/numbers").read_text() == "".join(f"{n}\n" for n in range(1, 20001))
    assert (ambit.work / "out/bin/hello").stat().st_mode & 0o100
