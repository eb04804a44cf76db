"""A deny holds inside a grant, whatever happens to the paths around it."""

import pytest
from confined import link, paused, place, refusal, resume, sh  # noqa: F401

pytestmark = pytest.mark.vm

SECRET = ["file read d/sub/secret"]


@pytest.fixture(autouse=True)
def tree(ambit):
    for name in ["d/a", "d/sub/b", "d/sub/secret", "d/private/key"]:
        ambit.write(name, name.split("/")[-1])


@pytest.mark.parametrize("action", ["read", "readwrite"])
def test_files_and_trees_are_hidden_and_nothing_is_left(ambit, action):
    before = sorted(ambit.work.rglob("*"))
    assert sh(ambit, "cat d/sub/secret d/private/key", f"file {action} d/**") == "secretkey"
    script = "cat d/a d/sub/b; no cat d/sub/secret; no ls d/private; no chmod 777 d/private"
    deny = [*SECRET, "file read d/private/**"]
    assert sh(ambit, script + "; no cat d/private/key", f"file {action} d/**", deny=deny) == "ab"
    assert sorted(ambit.work.rglob("*")) == before


def test_a_deny_beats_a_narrower_allow(ambit):
    sh(ambit, "no cat d/sub/b", "file read d/sub/b", deny=["file read d/**"])
    script = "cat d/sub/b; no touch d/sub/b"
    assert sh(ambit, script, "file readwrite d/sub/**", deny=["file write d/**"]) == "b"


def test_a_deny_beats_an_allow_that_leaves_it_by_a_link(ambit):
    """A reader takes such an allow for nothing."""
    (ambit.work / "d/sub/out").symlink_to("../private")
    allow = ["file read d/sub/out/**", "unix listen d/sub/out/socket"]
    deny = ["file read d/sub/**", "unix listen d/sub/**"]
    sh(ambit, "no cat d/private/key; no test -e d/private", *allow, deny=deny)


def test_a_write_deny_leaves_reading(ambit):
    script = "cat d/sub/b; no 'echo >d/sub/b'; no rm d/sub/b; no mv d/sub d/x; no ln d/sub/b d/x; touch d/y"
    for deny in ["file write d/sub/b", "file write d/sub/**"]:
        assert sh(ambit, script, "file readwrite d/**", deny=[deny]) == "b"


def test_the_program_cannot_move_a_denied_path(ambit):
    script = (
        "no mv d/sub d/x; no mv d/sub/secret d/x; no ln d/sub/secret d/x; no rm d/sub/secret; "
        "no mv d/a d/sub/secret; ln d/sub/b d/b; touch d/sub/new"
    )
    sh(ambit, script, "file readwrite d/**", deny=SECRET)
    assert (ambit.work / "d/sub/secret").read_text() == "secret"


def test_changes_from_outside_to_a_read_only_grant(ambit):
    script = "cat d/later d/sub/secret d/moved/secret d/moved/old d/sub/old d/a"
    process = paused(ambit, script, "file read d/**", deny=[*SECRET, "file read d/later"])
    ambit.write("d/later", "later")
    (ambit.work / "d/sub/secret").rename(ambit.work / "d/sub/old")
    ambit.write("d/sub/secret", "replaced")
    (ambit.work / "d/sub").rename(ambit.work / "d/moved")
    assert resume(process) == "a"


@pytest.mark.parametrize("old, new", [("d/a", "d/sub/secret"), ("d/sub", "d/moved")])
def test_changes_from_outside_to_a_writable_grant_end_the_run(ambit, old, new):
    process = paused(ambit, "true", "file readwrite d/**", deny=SECRET)
    (ambit.work / old).rename(ambit.work / new)
    assert process.wait(20) == 125
    assert "replaced from outside" in process.stderr.read()


def test_a_missing_path_in_a_writable_grant_is_refused(ambit):
    assert "create it first" in refusal(ambit, "file readwrite d/**", deny=["file write d/later"])
    assert not (ambit.work / "d/later").exists()


def test_a_deny_follows_links_and_keeps_them(ambit):
    link(ambit, "d/alias", "private")
    script = "no cat d/alias/key; no cat d/private/key; no rm d/alias; no mv d/alias d/x; cat d/a"
    for action in ["read", "readwrite"]:
        assert sh(ambit, script, f"file {action} d/**", deny=["file read d/alias/**"]) == "a"


def test_a_deny_holds_in_every_place_that_shows_the_path(ambit):
    rules = ["file read d/**", "file readwrite d/** at=/r", "file write d/** at=/w"]
    script = "for d in d /r /w; do no cat $d/sub/secret; done; cat /r/a"
    for deny in [SECRET, ["file read /r/sub/secret"]]:
        assert sh(ambit, script, *rules, deny=deny) == "a"


def test_a_deny_may_name_the_path_that_the_program_sees(ambit):
    assert sh(ambit, "cat /x/a; no cat /x/sub/b", "file read d/** at=/x", deny=["file read /x/sub"]) == "a"
    sh(ambit, "no cat /x/y/a", "file read d/** at=/x/y", deny=["file read /x/**"])
    sh(ambit, "echo >/x/new; no 'echo >/x/a'", "file write d/** at=/x", deny=["file write /x/a"])


def test_a_deny_in_the_payload(ambit):
    ambit.project(cmd="/usr/bin/cat", args=["open", "closed"], deny=["file read /app/closed"])
    ambit.write("app/open", "open")
    ambit.write("app/closed", "closed")
    ambit("build", "app", "-o", "app.capsule")
    for target in ["app", "app.capsule"]:
        assert ambit("run", target, status=1).stdout == "open"


def test_names_may_come_and_go_beside_a_denied_path(ambit):
    churn = "for (my $i = 0;; $i++) { mkdir qq(d/sub/$i); rmdir q(d/sub/) . ($i - 20) }"
    ambit.start_host("perl", "-e", churn)
    for _ in range(5):
        assert sh(ambit, "cat d/sub/b; no cat d/sub/secret", "file read d/**", deny=SECRET) == "b"
