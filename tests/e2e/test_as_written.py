"""People read a manifest's text, so links and mounts must not give a program more than that text does."""

import pytest
from confined import refusal, sh
from harness import one_user

pytestmark = one_user


@pytest.fixture(autouse=True)
def tree(ambit):
    ambit.write("d/private/key", "key")
    ambit.write("d/public", "")
    ambit.write("bin/tool", "#!/bin/sh\n", 0o755)
    (ambit.work / "d/link").symlink_to(ambit.work / "d/private")
    (ambit.work / "d/tool").symlink_to("../bin/tool")


def reads(ambit, path, *allow, deny=()):
    script = f"read -r line <{path}; echo $line"
    project = ambit.project("app", "/usr/bin/sh", ["-c", script], ["system use runtime", *allow], deny)
    return ambit("run", "--yes", project, status=None).stdout.strip()


def test_a_deny_beneath_an_at_path_holds_for_the_hosts_files(ambit):
    folder = ambit.work / "d"
    grants = [f"file read {folder}/**", f"file read {folder}/** at=/g"]
    assert reads(ambit, "/g/private/key", *grants) == "key"
    assert reads(ambit, "/g/private/key", *grants, deny=["file read /g/link"]) == ""
    grants.append("appdata readwrite /g/private")
    assert reads(ambit, folder / "private/key", *grants) == "key"
    assert reads(ambit, folder / "private/key", *grants, deny=["file read /g/private"]) == ""


def test_a_spawn_rule_shows_no_file_that_the_text_has_accounted_for(ambit):
    tool = ambit.work / "bin/tool"
    linked = f"process spawn {ambit.work}/d/tool"
    assert reads(ambit, tool, linked) == "#!/bin/sh"
    assert reads(ambit, tool, f"{linked} optional", deny=[f"file read {ambit.work}/d"]) == ""
    assert (
        reads(
            ambit,
            tool,
            f"process spawn {tool} optional",
            f"file read {ambit.work}/d/private/** at={tool.parent}",
        )
        == ""
    )


def test_what_may_not_be_read_cannot_be_moved_into_view(ambit):
    sh(
        ambit,
        "no mv d/private/key d/public; no mv d/private d/x",
        "file write d/**",
        deny=["file read d/private"],
    )
    sh(ambit, "mv d/private/key d/public", "file write d/**")
    assert (ambit.work / "d/public").read_text() == "key"


def test_a_rule_follows_no_link_that_a_capsule_brought(ambit):
    project = ambit.project("bringer")
    (project / "link").symlink_to(ambit.work / "d/private")
    ambit("build", project, "-o", "bringer.capsule")
    ambit("install", "--yes", "bringer.capsule")
    assert sh(ambit, "cat d/link/key", "file read d/link/**") == "key"
    rule = f"file read {ambit.store}/capsules/bringer/current/link/**"
    assert "a capsule could have put" in refusal(ambit, rule)


def test_a_file_cannot_be_moved_from_a_write_only_tree_into_a_readable_part(ambit):
    ambit.mkdir("d/open")
    rules = ["file write d/** at=/out", "file read d/open/** at=/in/open"]
    sh(
        ambit,
        "no mv /out/private/key /out/open; no ln /out/private/key /out/open; no cat /in/open/key",
        *rules,
    )
    assert sh(ambit, "echo new >/out/open/file; cat /in/open/file", *rules) == "new\n"


def test_a_spawn_deny_holds_where_another_place_lends_the_right(ambit):
    rules = ["file read bin/**", "file read bin/** at=/other", "process spawn bin/tool"]
    sh(ambit, "bin/tool; /other/tool", *rules)
    sh(ambit, "bin/tool; no /other/tool", *rules, deny=["process spawn /other"])


def test_no_rule_names_the_place_of_write_only_grants(ambit):
    """Their numbers depend on which optional paths exist, so such a deny could hit one grant or another."""
    assert "no rule can name it" in refusal(ambit, "file write d/**", deny=["file write /.write-only/1/d"])
    assert "no rule can name it" in refusal(
        ambit, "file write d/**", "file read bin/** at=/.write-only/1/d/private"
    )


def test_a_denied_folder_shows_no_names_at_the_root(ambit):
    rules = ["file read d/** at=/", "file write d/** at=/g"]
    rules += [f"file read /usr/{name}/** at=/{name} optional" for name in ["lib", "lib64"]]
    assert "private" in sh(ambit, "echo /*", *rules, deny=["file write /g"])
    assert "private" not in sh(ambit, "echo /*", *rules, deny=["file write /g", "file read /g"])


def test_a_spawn_rule_may_name_a_folder_of_ambits_own(ambit):
    sh(ambit, "test -S /run/ambit/portal", "file read d/**", "process spawn /run/**")
