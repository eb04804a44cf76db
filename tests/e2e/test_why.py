"""ambit why, checked against what a run really allows."""

import json
import shlex

from confined import flags, link, place  # noqa: F401

RUNTIME = "system use runtime"


def ask(ambit, target, question, *more, **options):
    done = ambit("why", *more, "--json", target, question, status=None, **options)
    answer = json.loads(done.stdout)
    assert done.returncode == (0 if answer["allowed"] else 1)
    return answer


def assert_agreement(ambit, target, expected, *more, **options):
    """Tries every question in one run of a shell."""
    attempts = {"read": ": < {}", "write": ": >> {}", "spawn": "{} --version"}
    script = ""
    for question in expected:
        scheme, action, subject = question.split()
        attempt = 'test -n "${}"' if scheme == "env" else attempts[action]
        script += f"({attempt.format(shlex.quote(subject))}) >/dev/null 2>&1 && echo y || echo n\n"
    said = {question: ask(ambit, target, question, *more, **options)["allowed"] for question in expected}
    seen = ambit("run", "--yes", *more, target, "--", "-c", script, **options).stdout.split()
    assert said == dict(zip(expected, (word == "y" for word in seen))) == expected


def test_agrees_with_a_run(ambit):
    w = ambit.work
    for name in [
        "ro/a",
        "ro/private/b",
        "rw/c",
        "drop/d",
        "moved/e",
        "moved/f",
        "other",
        "app/data",
        "real/g",
    ]:
        ambit.write(name)
    ambit.write(ambit.home / "notes")
    link(ambit, "ro/out", w / "other")
    link(ambit, "ro/in", "private/b")
    link(ambit, "unseen", "ro/a")
    link(ambit, "alias", "real")
    allow = [RUNTIME, "file read $PWD/ro/**", f"file readwrite {w}/rw/**", f"file write {w}/drop/**"]
    allow += [f"file read {w}/moved/** at=/data", "file read ~/notes", f"file read {w}/alias/**"]
    allow += ["process spawn /bin/cat", "process spawn /usr/sbin/**", "env read ONE"]
    deny = [
        f"file read {w}/ro/private/**",
        "file read /data/f",
        "env read TZ",
        "process spawn /usr/sbin/nologin",
    ]
    app = ambit.project(cmd="/bin/sh", allow=allow, deny=deny)
    yes = [f"file read {w}/{name}" for name in ["ro/a", "rw/c", "real/g", "alias/g"]]
    yes += [f"file write {w}/rw/new", f"file write {w}/drop/d", f"file read {ambit.home}/notes"]
    yes += ["file read /data/e", "file read /app/data", "file read /bin/ls", "file read /etc/passwd"]
    yes += [f"file write /tmp/{ambit.base.name}-private", "device read /dev/null"]
    yes += ["process spawn /usr/bin/cat", "process spawn /sbin/chroot", "env read ONE", "env read LANG"]
    no = [
        f"file read {w}/{name}" for name in ["ro/private/b", "ro/out", "ro/in", "unseen", "other", "drop/d"]
    ]
    no += [f"file write {w}/ro/a", "file read /data/f", "file write /app/data", "file read /etc/shells"]
    no += ["process spawn /usr/bin/ls", "process spawn /sbin/nologin", "env read TWO", "env read TZ"]
    expected = {**dict.fromkeys(yes, True), **dict.fromkeys(no, False)}
    env = {"ONE": "1", "TWO": "2", "TZ": "UTC"}
    assert_agreement(ambit, app, expected, env=env)

    remedies = [ask(ambit, app, question)["allow"] for question in no]
    mended = {question: True for question, remedy in zip(no, remedies) if remedy}
    assert len(mended) == 8
    assert_agreement(ambit, app, mended, *flags(filter(None, remedies)), env=env)
    assert "/data/e" in ask(ambit, app, "file read moved/e")["reason"]
    assert ask(ambit, app, "file read ro/**")["rule"] == deny[0]
    assert ask(ambit, app, "process spawn self")["allowed"]


def test_state_is_out_of_reach_but_for_a_capsules_own_tree(ambit):
    ambit.write("app/data")
    app = ambit.project(cmd="/bin/sh", allow=[RUNTIME, f"file read {ambit.base}/**", "process spawn self"])
    ambit("build", app, "-o", "app.capsule")
    ambit.write(ambit.store / "kept")
    expected = {"file read /app/data": True, f"file read {ambit.store}/kept": False}
    assert_agreement(ambit, "app.capsule", expected)
    assert "own state" in ask(ambit, "app.capsule", f"unix connect {ambit.store}/s")["reason"]


def test_names_the_rule_and_where_it_is_from(ambit):
    app = ambit.project(allow=[RUNTIME, "tcp connect *.example.com:443", "file read /no/such/**"])
    ambit.write(ambit.store / "policy.toml", 'deny = ["tcp connect bad.example.com:*"]\n')
    done = ambit("why", app, "tcp connect a.example.com:443")
    assert 'by allow "tcp connect *.example.com:443", from the manifest' in done.stdout
    assert "no run would start" in done.stderr
    assert ask(ambit, app, "file read /no/such/file")["source"] == "manifest"
    assert ask(ambit, app, "tcp connect bad.example.com:443")["source"] == "operator's policy"
    assert ask(ambit, app, "kernel call read", "--deny=kernel call read")["source"] == "command line"
    assert ask(ambit, app, "kernel call read")["allowed"]
    assert ask(ambit, app, "kernel call bpf")["allow"] == "kernel call bpf"
    assert not ask(ambit, app, "process spawn self")["allowed"]
    assert "private" in ambit("why", app, "tcp listen 127.0.0.1:80", status=1).stdout
    assert "file" in ambit("why", app, "fiel read /x", status=2).stderr


def test_a_tree_is_allowed_only_if_all_of_it_is(ambit):
    w = ambit.work
    for name in ["d/open/a", "d/closed/b", "d/fixed/c", "other/e"]:
        ambit.write(name)
    allow = [RUNTIME, f"file readwrite {w}/d/** at=/d", f"file read {w}/other/**", "process spawn /d/**"]
    deny = ["file read /d/closed", f"file write {w}/d/fixed/c", f"file read {w}/other/later"]
    app = ambit.project(allow=allow, deny=[*deny, "process spawn /d/open/a"])
    for question, part, rule in [
        ("file read /d/**", "/d/closed", deny[0]),
        ("file write /d/fixed/**", "/d/fixed/c", deny[1]),
        (f"file read {w}/other/**", f"{w}/other/later", deny[2]),
        ("process spawn /d/open/**", "/d/open/a", "process spawn /d/open/a"),
    ]:
        answer = ask(ambit, app, question)
        assert (answer["allowed"], answer["part"], answer["rule"]) == (False, part, rule)
    assert (
        "not all of it is allowed: /d/closed is not" in ambit("why", app, "file read /d/**", status=1).stdout
    )
    assert ask(ambit, app, "file readwrite /d/open/**")["allowed"]
    assert ask(ambit, app, "file read d/fixed/**")["seen_as"] == "/d/fixed"


def test_a_script_needs_its_interpreter(ambit):
    script = ambit.write("bin/job", "#!/usr/bin/perl\n", 0o755)
    allow = [RUNTIME, f"file read {script.parent}/**", f"process spawn {script.parent}/**"]
    app, question = ambit.project(cmd="/bin/sh", allow=allow), f"process spawn {script}"
    assert_agreement(ambit, app, {question: False})
    assert_agreement(ambit, app, {question: True}, "--allow", ask(ambit, app, question)["allow"])


def test_a_bare_command(ambit):
    ambit.write("f")
    tool = ambit.write("tool", "#!/bin/sh\n", 0o755)
    assert "from the command line" in ambit("why", "--allow=file read f", "file read f", "--", "cat").stdout
    assert "add --allow 'file read " in ambit("why", "file read f", status=1).stdout
    assert "from the bare command" in ambit("why", f"process spawn {tool}", "--", tool, "an argument").stdout
    ambit("why", f"process spawn {tool}", "--", "sh", status=1)
    app = ambit.project()
    for words in [["--", app, "file read /usr/**"], [app, "--", "file read /usr/**"]]:
        assert "from the manifest" in ambit("why", *words).stdout
    assert "put a RULE after it" in ambit("why", app, status=2).stderr
    assert "a RULE" in ambit("why", status=2).stderr


def test_a_tree_of_sockets(ambit):
    ambit.mkdir("d/closed")
    words = ["why", "--json", "--allow=unix connect d/**", "--allow=file read d/**", "unix connect d/**"]
    ambit(*words)
    for deny in ["unix connect d/closed", "file read d/closed"]:
        assert (
            json.loads(ambit(*words, f"--deny={deny}", status=1).stdout)["part"] == f"{ambit.work}/d/closed"
        )
