"""ambit init."""

import tomllib

import pytest


def manifest(folder):
    return tomllib.loads((folder / "ambit.toml").read_text())


def test_writes_a_manifest_here_and_says_what_is_next(ambit):
    done = ambit("init")
    assert done.stdout == ""
    assert "ambit run .\n" in done.stderr and "ambit build .\n" in done.stderr
    written = manifest(ambit.work)
    assert written["capsule"] == {"name": "work", "version": "0.1.0"}
    assert written["authority"] == {"allow": ["system use runtime"]}


def test_the_starter_builds_as_it_is(ambit):
    ambit("init", "hello")
    ambit("build", "hello", "-o", "hello.capsule")
    report = ambit.json("inspect", "hello.capsule")
    assert (report["name"], report["authority"]["severity"]) == ("hello", "LOW")


@pytest.mark.parametrize(
    "folder, name",
    [
        ("new/nested/", "nested"),
        ("My App (2)", "my-app-2"),
        ("2024_report.v2", "report.v2"),
        ('a"\n[b]', "a-b"),
        ("天気", "app"),
        ("x" * 100, "x" * 64),
    ],
)
def test_names_the_capsule_after_its_folder(ambit, folder, name):
    ambit("init", folder)
    assert manifest(ambit.work / folder)["capsule"]["name"] == name


def test_next_steps_can_be_pasted_into_a_shell(ambit):
    word = ambit("init", "it's here").stderr.split("ambit run ")[1].splitlines()[0]
    assert ambit.host("sh", "-c", f"ls {word}").stdout == "ambit.toml\n"


def test_never_overwrites(ambit):
    mine = ambit.write("ambit.toml", "mine")
    assert "already exists" in ambit("init", status=1).stderr
    assert mine.read_text() == "mine"


def test_does_not_write_through_a_dangling_link(ambit):
    (ambit.work / "ambit.toml").symlink_to("elsewhere")
    assert "already exists" in ambit("init", status=1).stderr
    assert not (ambit.work / "elsewhere").exists()


def test_refuses_a_file_as_the_folder(ambit):
    ambit.write("file")
    assert "Not a directory" in ambit("init", "file", status=1).stderr
