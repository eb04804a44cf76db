"""ambit build: what is packed, what is left out, and what is refused."""

import os
import random
import shutil

import pytest

CAPSULE = "app-1.0.0.capsule"


def packed(ambit, capsule=CAPSULE):
    return {file["path"] for file in ambit.json("inspect", capsule)["files"]} - {"ambit.toml"}


def snapshot(folder):
    def describe(path):
        if path.is_symlink():
            return os.readlink(path)
        return "folder" if path.is_dir() else (path.read_bytes(), bool(path.stat().st_mode & 0o100))

    return {path.relative_to(folder): describe(path) for path in folder.rglob("*")}


@pytest.mark.parametrize("flags", [[], ["--compress"]])
def test_a_tree_comes_back_as_it_was(ambit, flags):
    app = ambit.project(cmd="/app/start", allow=[])
    ambit.write("app/bin/run", "#!/bin/sh\n", 0o755)
    (app / "start").symlink_to("bin/run")
    (app / "dangling").symlink_to("/no/such/place")
    ambit.write("app/empty")
    ambit.write("app/é \n\udcff", "odd name")
    ambit.write("app/large", random.Random(1).randbytes(100_000) * 50)
    long = "/".join(["d" * 200] * 3)
    ambit.write(f"app/{long}/file", "deep")
    (app / long / "link").symlink_to("file")
    ambit.write("app/" + "n" * 255, "fits a row")
    ambit.mkdir(f"app/{long}/hollow")
    ambit.mkdir("app/var/empty")
    assert ambit("build", "app", *flags).stdout == CAPSULE + "\n"
    ambit("extract", CAPSULE, "out")
    assert snapshot(ambit.work / "out") == snapshot(app)
    assert ((ambit.work / CAPSULE).stat().st_size < 1_000_000) == bool(flags)
    assert "é \\x0a\\xff" in ambit("inspect", CAPSULE).stdout


@pytest.mark.parametrize("flags", [[], ["--compress"]])
def test_builds_are_reproducible(ambit, flags):
    ambit("keygen", "-o", "key")
    names = ["a", "a.b", "b/c", "b-c", "B", "z/y/x"]
    for folder, order, plain, program in [("one", 1, 0o644, 0o755), ("two", -1, 0o611, 0o4700)]:
        ambit.project().rename(ambit.work / folder)
        for name in names[::order]:
            os.utime(ambit.write(f"{folder}/{name}", name, plain), (plain, program))
        ambit.write(f"{folder}/run", "x", program)
        ambit("build", folder, "-o", f"{folder}.capsule", "--key", "key", *flags, umask=0o777 & ~program)
    assert (ambit.work / "one.capsule").read_bytes() == (ambit.work / "two.capsule").read_bytes()
    assert {file["mode"] for file in ambit.json("inspect", "two.capsule")["files"]} == {"0644", "0755"}


def test_outputs_git_state_and_the_key_are_left_out(ambit):
    app = ambit.project()
    for name in [".git/config", "sub/.git", "app-0.9.0.capsule", "sub/app-0.9.0.capsule", "state/secret"]:
        ambit.write(f"app/{name}")
    ambit("keygen", "-o", "app/key")
    hashes = {
        ambit.json("build", "--key", "key", "-o", "sub/out", cwd=app, env={"AMBIT_HOME": "state"})["hash"]
        for _ in range(2)
    }
    assert len(hashes) == 1
    assert packed(ambit, "app/sub/out") == {"key.pub", "sub/app-0.9.0.capsule"}


PATHS = """a.log keep.log x/a.log x/build/o build/o top x/top
           doc/a/b/t.md doc/t.md x/doc/t.md #h !b f1 fx é""".split()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_patterns_mean_what_they_mean_to_git(ambit):
    ambit.project()
    for path in PATHS:
        ambit.write(f"app/{path}")
    ambit.host("git", "init", "-q", "app")
    patterns = r"""*.log !keep.log build/ /top top/ doc/**/t.md **/doc doc/** !doc/t.md x/* !x/build \#h \!b
                   f[0-9] f? f[!x] é /build/o */top #h""".split()
    generator = random.Random(2)
    for _ in range(25):
        text = "\n".join(generator.sample(patterns, 4))
        ambit.write("app/.ambitignore", text)
        listed = ambit.host("git", "-C", "app", "ls-files", "-oz", "-X", ".ambitignore").stdout
        files = ambit.json("inspect", "app")["files"]
        assert {file["path"] for file in files if file["type"] == "file"} == set(
            listed[:-1].split("\0")
        ), text


@pytest.mark.parametrize("text", ["\ufeffa\r\nb/\r\n", "a\rb/", " a \t\n\n# c\n./b\u00a0\n"])
def test_ignore_files_as_people_save_them(ambit, text):
    ambit.project()
    for name, content in {"a": "", "b/x": "", "c": "", ".ambitignore": text}.items():
        ambit.write(f"app/{name}", content)
    ambit("build", "app")
    assert packed(ambit) == {"c", ".ambitignore"}


@pytest.mark.parametrize(
    "name, content, message",
    [
        (".ambitignore", "a\n".encode("utf-16"), "UTF-16"),
        (".ambitignore", "a\n".encode("utf-16-be"), "UTF-16"),
        (".ambitignore", "a\r\nclé\n".encode("latin-1"), ".ambitignore:2: 'cl\\xe9': not UTF-8"),
        (".ambitignore", "build\\out", "separate folders with '/'"),
        (".ambit/index", "", "reserved"),
        ("ambit.toml", "[capsule]\nnme = 1", "app/ambit.toml:2:1"),
        ("old/id", "-----BEGIN OPENSSH PRIVATE KEY-----\n", "'old/id' is a private key"),
    ],
)
def test_a_refused_build_keeps_the_earlier_output(ambit, name, content, message):
    ambit.project()
    ambit.write(CAPSULE, "earlier")
    ambit.write(f"app/{name}", content)
    assert message in ambit("build", "app", status=1).stderr
    assert sorted(os.listdir(ambit.work)) == ["app", CAPSULE]
    assert (ambit.work / CAPSULE).read_text() == "earlier"


def test_other_refusals_name_the_remedy(ambit):
    assert "ambit init" in ambit("build", status=1).stderr
    app = ambit.project(cmd="/app/sevre")
    ambit.write("app/serve")
    assert "did you mean 'serve'" in ambit("build", "app", status=1).stderr
    ambit.project(cmd="/app/serve")
    assert "chmod +x" in ambit("build", "app", status=1).stderr
    ambit.project(allow=[])
    assert "system use runtime" in ambit("build", "app", status=1).stderr
    ambit.project()
    assert "would destroy" in ambit("build", "app", "-o", "app/ambit.toml", status=1).stderr
    assert "not a regular file" in ambit("build", "app", "-o", "app", status=1).stderr
    os.truncate(ambit.write("app/huge"), (8 << 30) + 1)
    assert "limit of 8589934592" in ambit("build", "app", status=1).stderr
    os.mkfifo(app / "pipe")
    assert "'pipe' is a special file" in ambit("build", "app", status=1).stderr
    ambit.write("app/.ambitignore", "huge\npipe\n")
    ambit("build", "app")
