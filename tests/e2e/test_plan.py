"""The `plan` command reports what a run would enforce."""

import json
import os
import stat
from pathlib import Path

import pytest
from confined import flags, paused
from processes import descendants

RULE_SETS = {
    "nothing": ([], []),
    "a file rule": (["file read $PWD/d/**"], []),
    "denies": (["file readwrite $PWD/d/** at=/d", "file read /etc/**"], ["file read $PWD/d/in/secret"]),
    "write-only": (["file write $PWD/d/**"], []),
    "what Ambit adds": (
        ["secret read token", "log write events", "log read events", "powerbox pick file"],
        [],
    ),
}
FILE_TYPES = {
    **dict.fromkeys(["folder", "scratch", "mount point", "proc", "ptys"], stat.S_IFDIR),
    **{"link": stat.S_IFLNK, "file": stat.S_IFREG, "socket": stat.S_IFSOCK, "fifo": stat.S_IFIFO},
}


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


def mounts_of(pid):
    """Maps each mount point to whether it is writable, less init's working mounts, which /proc hides."""
    rows = [line.split() for line in Path(f"/proc/{pid}/mountinfo").read_text().splitlines()]
    return {
        row[4]: "rw" in row[5].split(",")
        for row in rows
        if not row[4].startswith("/proc/") or os.path.lexists(f"/proc/{pid}/root{row[4]}")
    }


@pytest.mark.parametrize("rules", RULE_SETS)
def test_the_printed_plan_is_the_real_sandbox(ambit, rules):
    allow, deny = RULE_SETS[rules]
    ambit.write("d/in/secret")
    ambit("secret", "set", "token", input="value")
    plan = json.loads(ambit("plan", "--json", *flags(allow, deny), "--", "sh").stdout)
    tree = {entry["path"]: entry for entry in plan["tree"]}
    access = {entry["path"]: entry["access"] for entry in plan["paths"]}
    program = descendants(paused(ambit, "true", *allow, deny=deny).pid)[-1]
    root = f"/proc/{program}/root"

    # Each made folder holds what is planned, and nothing else.
    made = ["/"] + [path for path in tree if tree[path]["kind"] in ("folder", "scratch", "mount point")]
    found = {os.path.join(folder, name) for folder in made for name in os.listdir(root + folder)}
    assert found == {path for path in tree if os.path.dirname(path) in made}
    for path, entry in tree.items():
        found_type = stat.S_IFMT(os.lstat(root + path).st_mode)
        assert found_type == FILE_TYPES.get(entry["kind"], found_type), path
        assert entry["target"] == (os.readlink(root + path) if entry["kind"] == "link" else None)
        assert entry["kind"] not in ("socket", "fifo", "file") or path in access
    assert ("/run/ambit/portal" in access) == bool(allow)

    # Each planned mount is there. Any other is one of the host's, beneath a folder that is shown.
    mounts = mounts_of(program)
    planned = {path for path in tree if tree[path]["kind"] in ("host", "scratch", "proc", "ptys")}
    planned |= {path for path in access if access[path] == "denied" and os.path.lexists(root + path)}
    assert planned <= mounts.keys()
    hosts = tuple(f"{path}/" for path in tree if tree[path]["kind"] == "host")
    for path in mounts.keys() - planned - {"/"}:
        assert path.startswith(hosts) or (path in tree and not mounts[path]), path
    for path in mounts.keys() & access.keys():
        if access[path] != "private" and not path.startswith("/dev/"):
            assert mounts[path] == (access[path] in ("write", "readwrite")), path


def test_why_knows_the_portal(ambit):
    ambit.project(allow=["system use runtime", "file read $PWD/**"])
    assert "Ambit listens" in ambit("why", "app", "unix connect /run/ambit/portal").stdout
