"""What is asked, what is remembered, and what the flags agree to."""

import pytest
from processes import Terminal
from versions import keygen, release

A, B = "env read A", "env read B"


@pytest.mark.parametrize("command", ["run", "install"])
def test_an_answer_holds_until_authority_expands(ambit, command):
    key = keygen(ambit)
    first = release(ambit, "1.0.0", A, key=key)
    refused = ambit(command, first, status=3)
    assert "MEDIUM  allow env read A" in refused.stderr and "Confirmation required: yes" in refused.stderr
    ambit(command, first, "--yes")
    ambit(command, release(ambit, "1.1.0", A, key=key))
    wider = release(ambit, "1.2.0", A, B, key=key)
    asked = ambit(command, wider, status=3).stderr
    assert "allow env read B" in asked and "allow env read A" not in asked
    ambit(command, wider, "--yes")
    assert ambit("run", wider if command == "run" else "app").stdout == "1.2.0\n"
    ambit("audit")


def test_an_answer_is_for_one_name_one_signer_or_one_folder(ambit):
    key, other = keygen(ambit), keygen(ambit, "other")
    ambit("run", "--yes", release(ambit, "1.0.0", A, key=key))
    ambit("run", release(ambit, "1.0.0", A, key=key, name="else"), status=3)
    assert "signer changed" in ambit("run", release(ambit, "1.0.0", key=other), status=3).stderr
    ambit("run", release(ambit, "1.0.0", A), status=3)
    ambit("run", "./app", status=3)
    ambit("run", "./app", "--yes")
    ambit("run", "./app")
    ambit.host("cp", "-r", "app", "copy")
    ambit("run", "./copy", status=3)
    release(ambit, "1.0.0", A, B)
    ambit("run", "./app", status=3)


def test_accept_agrees_to_exactly_one_authority(ambit):
    narrow, wide = release(ambit, "1.0.0", A), release(ambit, "1.1.0", A, B)
    wanted = ambit.json("inspect", narrow)["permission_hash"]
    assert "--accept" in ambit("install", wide, "--accept", wanted, "--yes", status=3).stderr
    assert ambit.json("list") == []
    ambit("install", narrow, "--accept", wanted)
    ambit("install", wide, "--accept", ambit.json("diff", "app", wide, status=3)["permission_hash"])
    assert ambit("run", "app").stdout == "1.1.0\n"


@pytest.mark.parametrize("answer, status", [("y", 0), ("", 3)])
def test_the_question_on_a_terminal(ambit, answer, status):
    with Terminal(ambit, ambit.binary, "install", release(ambit, "1.0.0", A)) as terminal:
        terminal.expect(r"Install\? \[y/N\] ")
        terminal.type(answer + "\n")
        assert terminal.process.wait(20) == status
    assert len(ambit.json("list")) == (status == 0)


def test_a_rollback_that_expands_asks(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0", A))
    ambit("install", release(ambit, "1.1.0"))
    assert "allow env read A" in ambit("rollback", "app", status=3).stderr
    ambit("rollback", "app", "--yes")
    assert ambit("run", "app").stdout == "1.0.0\n"


def test_the_working_directory_asks_again_where_it_reaches_secrets(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0", "file read $PWD/**"))
    ambit("run", "app", cwd=ambit.mkdir(ambit.home / "project"))
    assert "reaches secrets" in ambit("run", "app", cwd=ambit.home, status=3).stderr
    ambit("run", "app", "--yes", cwd=ambit.home)
    ambit("run", "app", cwd=ambit.home)


@pytest.mark.parametrize("anchor", ["{}", "$PWD"])
def test_no_later_version_follows_a_link_that_an_earlier_one_could_have_made(ambit, anchor):
    (ambit.mkdir("data/plain").parent / "link").symlink_to(ambit.mkdir("elsewhere"))
    data = anchor.format(ambit.work) + "/data"
    ambit("run", "--yes", release(ambit, "1.0.0", f"file read {data}/link/**", name="other"))
    ambit("install", "--yes", release(ambit, "1.0.0", f"file readwrite {data}/**"))
    ambit("install", release(ambit, "1.1.0", f"file read {data}/**"))
    narrowed = release(ambit, "1.2.0", f"file read {data}/link/**", f"file read {data}/plain/**")
    ambit("install", "--yes", narrowed)
    assert "an earlier version could have made" in ambit("run", "app", status=125).stderr
    ambit("install", release(ambit, "1.3.0", f"file read {data}/plain/**"))
    ambit("run", "app")


def test_agreeing_to_a_namesake_in_a_home_agrees_to_nothing_else_there(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0", "file read $PWD/**"))
    ambit("run", "--yes", ambit.work / release(ambit, "1.0.0", A), cwd=ambit.home)
    ambit("run", "app", cwd=ambit.home, status=3)


def test_signing_an_update_does_not_hide_a_dropped_limit(ambit):
    ambit("install", release(ambit, "1.0.0", tables='[resources]\ntimeout = "1s"'))
    assert "timeout" in ambit("install", release(ambit, "1.1.0", key=keygen(ambit)), status=3).stderr


def test_uninstalling_forgets_the_answer(ambit):
    capsule = release(ambit, "1.0.0", A)
    ambit("install", "--yes", capsule)
    ambit("uninstall", "app")
    ambit("install", capsule, status=3)
    ambit("run", "--yes", capsule)
    ambit("uninstall", "app")
    ambit("run", capsule, status=3)


def test_a_damaged_answer_agrees_to_nothing(ambit):
    capsule = release(ambit, "1.0.0", A)
    ambit("run", "--yes", capsule)
    (ambit.store / "consent/app.json").write_text("{")
    assert "damaged" in ambit("run", capsule, status=1).stderr
    ambit("audit", status=1)


def test_the_audit_of_a_name_covers_its_answer(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0", A))
    ambit("audit", "app")
    with open(ambit.store / "consent/app.json", "a") as answer:
        answer.write(" ")
    done = ambit("audit", "app", status=1)
    assert "consent/app.json" in done.stdout + done.stderr
