"""The `plan` command reports what a run would enforce."""

import json

from confined import flags


def test_paths_and_schemes(ambit):
    ambit.write("d/secret")
    ambit.mkdir("out")
    allow = ["system use runtime", "file readwrite $PWD/d/** at=/d", "file write $PWD/out/**", "env read A"]
    ambit.project(allow=allow, deny=["file read $PWD/d/secret"])
    plan = ambit.json("plan", "app", env={"A": "confidential"})
    paths = {entry["path"]: entry for entry in plan["paths"]}
    access = {path: paths[path]["access"] for path in ["/app", "/d", "/d/secret", "/tmp"]}
    assert access == {"/app": "read", "/d": "readwrite", "/d/secret": "denied", "/tmp": "private"}
    assert [entry["access"] for path, entry in paths.items() if "write-only" in path] == ["write"]
    assert paths["/d/secret"]["watched"] and paths["/usr/bin/true"]["execute"] == "allowed"
    seen = {scheme["name"]: scheme["visibility"] for scheme in plan["schemes"]}
    assert (seen["file"], seen["env"], seen["tcp"]) == ("readwrite", "readonly", "hidden")
    assert not plan["children"] and "A" in plan["environment"] and "confidential" not in json.dumps(plan)


def test_a_command_is_planned_and_not_run(ambit):
    text = ambit("plan", *flags(["file readwrite ./**"]), "--", "touch", "made", "\x1b[2J").stdout
    assert "/usr/bin/touch made" in text and "\x1b" not in text
    assert not (ambit.work / "made").exists()


def test_plan_refuses_what_run_would(ambit):
    assert "cannot reach" in ambit("plan", "--allow=file read gone", "--", "true", status=1).stderr
    assert "'linux'" in ambit("plan", "--target=other", "--", "true", status=2).stderr


def test_a_single_writable_file_says_what_to_grant_instead(ambit):
    ambit.write("d/a")
    assert "grant its folder" in ambit("plan", "--allow=file readwrite d/a", "--", "true").stdout
    assert "grant its folder" not in ambit("plan", "--allow=file readwrite d/**", "--", "true").stdout
