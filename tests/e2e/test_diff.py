"""ambit diff, and whether its idea of what a deny takes away is the planner's."""

import re
import time


def test_an_expansion_is_reported_and_exits_3(ambit):
    old = ambit.project("old", allow=["file read /srv/a/**", "env read A"], tables="[resources]\ncpu = 0.5")
    new = ambit.project("new", allow=["file read /srv/**", "tcp connect api.example.com:443", "env read A"])
    text = ambit("diff", old, new, status=3).stdout
    assert text.startswith(
        "Authority changes detected:\n\nAdded permissions:\n"
        "      HIGH  allow tcp connect api.example.com:443\n"
        "    MEDIUM  allow file read /srv/**\n\n"
    )
    assert "Removed limits:\n    MEDIUM  resources.cpu = 0.5  (expands)\n" in text
    assert text.endswith("Confirmation required: yes\n")

    report = ambit.json("diff", old, new, status=3)
    assert report["confirmation_required"] is True
    assert [(c["kind"], c["severity"], c["rule"], c["expands"]) for c in report["changes"]] == [
        ("added", "HIGH", "allow tcp connect api.example.com:443", True),
        ("added", "MEDIUM", "allow file read /srv/**", True),
        ("removed", "MEDIUM", "allow file read /srv/a/**", False),
        ("modified", "HIGH", "scheme tcp = readwrite", True),
        ("removed", "MEDIUM", "resources.cpu = 0.5", True),
    ]
    assert any("environment variables" in warning for warning in report["warnings"])
    assert re.fullmatch("blake3:[0-9a-f]{64}", report["permission_hash"])
    assert report["permission_hash"] == ambit.json("inspect", new)["permission_hash"]
    assert report["permission_hash"] in text and report["permission_hash"] in ambit("inspect", new).stdout


def test_reordering_narrowing_and_low_expansions_pass(ambit):
    rules = ["file read /srv/**", "tcp connect example.com:1-9"]
    old = ambit.project("old", allow=rules)
    same = ambit.project("same", allow=rules[::-1] + rules, version="2.0.0")
    report = ambit.json("diff", old, same)
    assert report["changes"] == []
    assert report["permission_hash"] == ambit.json("inspect", old)["permission_hash"]
    less = ambit.project("less", allow=["file read /srv/a", "tcp connect example.com:2", "log write main"])
    report = ambit.json("diff", old, less)
    assert report["confirmation_required"] is False
    assert {change["severity"] for change in report["changes"] if change["expands"]} == {"LOW"}


def test_a_changed_signer_needs_confirmation(ambit):
    project = ambit.project()
    for name in "ab":
        ambit("keygen", "-o", name)
        ambit("build", project, "-o", f"{name}.capsule", "--key", name)
    ambit("build", project, "-o", "plain.capsule")
    for new in "b.capsule", "plain.capsule":
        report = ambit.json("diff", "a.capsule", new, status=3)
        assert report["changes"] == [] and any("signer" in warning for warning in report["warnings"])
    ambit("diff", "a.capsule", "a.capsule")
    ambit("diff", "plain.capsule", "a.capsule")


def test_bad_input_is_an_error_and_odd_text_is_escaped(ambit):
    old = ambit.project("old")
    assert "missing" in ambit("diff", old, "./missing", status=1).stderr
    ambit("diff", old, status=2)
    done = ambit("diff", old, ambit.project("new", allow=["file read /srv/a\u200bb"]), status=3)
    assert "\u200b" not in done.stdout and "/srv/a\\u{" in done.stdout


def test_dropping_a_deny_of_anything_that_the_planner_shows_unasked_expands(ambit):
    new = ambit.project("new")
    plan = ambit.json("plan", new, env={"TERM": "dumb", "TZ": "UTC", "LANG": "C", "LC_TIME": "C"})
    shown = [path["path"] for path in plan["paths"] if path["host"]]
    deny = [f"{'device' if path.startswith('/dev/') else 'file'} read {path}" for path in shown]
    deny += [f"env read {name}" for name in plan["environment"] if name not in ("PATH", "HOME")]
    assert {"file read /usr", "file read /app", "device read /dev/null", "env read TZ"} <= set(deny)
    changes = ambit.json("diff", ambit.project("old", deny=deny), new, status=3)["changes"]
    assert len(changes) == len(deny) and [change for change in changes if not change["expands"]] == []


def test_rules_that_cross_too_often_count_as_an_expansion(ambit):
    hosts = [f"tcp connect h{n}.test:*" for n in range(3000)]
    old = ambit.project("old", allow=hosts, deny=[f"tcp connect *:{2 * n + 1}" for n in range(3000)])
    new = ambit.project("new", allow=hosts, deny=[f"tcp connect h{n}.test:1-7000" for n in range(3000)])
    start = time.monotonic()
    report = ambit.json("diff", old, new, status=3)
    assert time.monotonic() - start < 20
    assert any("too many ways" in warning for warning in report["warnings"])
