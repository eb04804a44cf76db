"""An update that needs no consent reaches no file that the agreed version could not.

tests/differential tries that at random. These are the ways into consent that it does not take."""

import pytest
from confined import link
from harness import one_user, wait_until
from versions import policy, release

pytestmark = one_user


@pytest.fixture(autouse=True)
def tree(ambit):
    ambit.write("data/plain/file", "plain")
    ambit.write("data/keys/file", "key")
    ambit.write("elsewhere/file", "private")
    link(ambit, "data/link", "../elsewhere")


def reader(ambit, version, *allow, **more):
    return release(ambit, version, *allow, cmd="/usr/bin/cat", args=[], **more)


def test_narrowing_to_a_link_that_leads_out_is_a_question(ambit):
    data = ambit.work / "data"
    ambit("install", "--yes", reader(ambit, "1.0.0", f"file read {data}/**"))
    ambit("run", "app", "--", "data/link/file", status=1)
    update = reader(ambit, "1.1.0", f"file read {data}/link/**")
    assert f"can now  read {ambit.work}/elsewhere\n" in ambit("install", update, status=3).stderr
    changes = ambit.json("diff", "app", update, status=3)["changes"]
    assert [change["gain"] for change in changes if change["expands"]] == [f"read {ambit.work}/elsewhere"]
    ambit("install", "--yes", update)
    assert ambit("run", "app", "--", data / "link/file").stdout == "private"


def test_each_run_compares_with_the_version_that_was_asked_about(ambit):
    """An install does not know the working directory, nor what will become a link."""
    ambit("install", "--yes", reader(ambit, "1.0.0", "file read $PWD/**"))
    ambit("install", reader(ambit, "1.1.0", "file read $PWD/link/** at=/in"))
    ambit("install", reader(ambit, "1.2.0", "file read $PWD/link/** at=/in", "log write main"))
    project = ambit.write("project/link/file", "own").parents[1]
    assert ambit("run", "app", "--", "/in/file", cwd=project).stdout == "own"
    asked = ambit("run", "app", "--", "/in/file", cwd=ambit.work / "data", status=3)
    assert (
        asked.stdout == "" and "more than version 1.0.0" in asked.stderr and "log write" not in asked.stderr
    )

    (project / "link").rename(project / "old")
    link(ambit, project / "link", ambit.work / "elsewhere")
    ambit("run", "app", "--", "/in/file", cwd=project, status=3)
    assert ambit("run", "--yes", "app", "--", "/in/file", cwd=project).stdout == "private"
    assert ambit("run", "app", "--", "/in/file", cwd=project).stdout == "private"
    ambit("audit")


def test_an_unasked_run_does_not_become_the_agreed_version(ambit):
    """This one is recorded, since it is the first that can write."""
    allow = ["system use runtime", "file readwrite $PWD/** optional"]
    app = ambit.project(allow=allow)
    project = ambit.mkdir("project/link").parent
    ambit("run", "--yes", f"--deny=file write {project}", app, cwd=project)
    ambit.project(allow=["system use runtime", "file readwrite $PWD/link/**"])
    ambit("run", app, cwd=project)
    ambit("run", app, cwd=ambit.work / "data", status=3)


def test_a_ceiling_does_not_reach_through_a_link(ambit):
    data = ambit.work / "data"
    policy(ambit, f'ceiling = ["file read {data}/**", "tcp connect *.example.com:443"]')
    ambit("install", release(ambit, "1.0.0"))
    asked = ambit("install", release(ambit, "1.1.0", f"file read {data}/link/**"), status=3).stderr
    assert f"can now  read {ambit.work}/elsewhere" in asked and "not within the operator's ceiling" in asked
    ambit("install", release(ambit, "1.1.0", "tcp connect a.example.com:443"), status=3)
    ambit("install", release(ambit, "1.1.0", f"file read {data}/plain/**"))
    ambit("run", "app")


def test_an_update_does_not_slip_from_under_the_operators_deny(ambit):
    policy(ambit, 'deny = ["file read /in/keys"]')
    grant = f"file read {ambit.work}/data/**"
    ambit("install", "--yes", reader(ambit, "1.0.0", f"{grant} at=/in"))
    ambit("run", "app", "--", "/in/keys/file", status=1)
    ambit("install", reader(ambit, "1.1.0", f"{grant} at=/other"), status=3)


@pytest.mark.parametrize("change", ['deny = ["file read {}/empty"]', 'allow = ["file read {}/data/link/**"]'])
def test_a_stack_asks_about_what_its_rules_uncover(ambit, change):
    cover = f"file read {ambit.mkdir('empty')}/** at={ambit.work}/data/keys"
    ambit("run", "--yes", ambit.project(allow=["system use runtime", "file read $PWD/data/**", cover]))
    service = '[service.app]\ncapsule = "./app"\n'
    ambit.write("stack.toml", service + change.format(ambit.work).replace(f"{ambit.work}/data", "$PWD/data"))
    assert "can now  read" in ambit("up", "stack.toml", status=3).stderr


def test_a_wildcard_narrowed_to_a_name_is_a_question(ambit):
    ambit("install", "--yes", release(ambit, "1.0.0", "tcp connect *.example.com:443"))
    named = release(ambit, "1.1.0", "tcp connect a.example.com:443")
    assert "private address" in ambit("install", named, status=3).stderr
    ambit("install", release(ambit, "1.1.0", "tcp connect *.a.example.com:443"))


@pytest.mark.parametrize("typed", [False, True])
def test_a_write_rule_that_a_deny_cancels_is_not_held_against_the_next_run(ambit, typed):
    data = ambit.work / "data"
    deny = f"file write {data}"
    allow = ["system use runtime", f"file readwrite {data}/**", f"file read {data}/link/**"]
    app = ambit.project(
        cmd="/usr/bin/cat", args=[data / "link/file"], allow=allow, deny=[] if typed else [deny]
    )
    for _ in range(2):
        assert ambit("run", "--yes", *([f"--deny={deny}"] if typed else []), app).stdout == "private"


@pytest.mark.parametrize("added", [[], ["appdata readwrite /data"]], ids=["alone", "beside-a-low-rule"])
def test_diff_of_folders_sees_a_deny_that_fell_on_the_old_one(ambit, added):
    old = ambit.project("old", allow=[], deny=[f"file read {ambit.work}/old/key"])
    new = ambit.project("new", allow=added)
    for folder in ["old", "new"]:
        ambit.write(f"{folder}/key", "private")
    changes = ambit.json("diff", old, new, status=3)["changes"]
    assert [change["expands"] for change in changes if change["kind"] == "removed"] == [True]


def test_an_added_deny_is_no_permission(ambit):
    old, new = ambit.project("old"), ambit.project("new", deny=["tcp connect *:*", "file read ~/.ssh"])
    text = ambit("diff", old, new).stdout
    assert "Added denies:\n       LOW  deny file read ~/.ssh\n       LOW  deny tcp connect *:*\n" in text
    assert "permissions" not in text


@pytest.mark.parametrize("flag", ["--yes", "--accept"])
def test_agreeing_at_the_install_covers_every_run(ambit, flag):
    ambit("install", "--yes", reader(ambit, "1.0.0", "file read $PWD/**"))
    update = reader(ambit, "1.1.0", "file read $PWD/link/** at=/in")
    ambit("install", update, flag, *[ambit.json("inspect", update)["permission_hash"]] * (flag == "--accept"))
    assert ambit("run", "app", "--", "/in/file", cwd=ambit.work / "data").stdout == "private"


def test_appdata_may_move_off_a_folder_of_the_capsule(ambit):
    ambit.write("app/cache/placeholder")
    ambit("install", release(ambit, "1.0.0", "appdata readwrite /app/cache"))
    ambit("install", release(ambit, "1.1.0", "appdata readwrite /data"))
    ambit("run", "app")


def test_agreeing_to_a_namesake_leaves_the_installed_version_held(ambit):
    ambit("install", "--yes", reader(ambit, "1.0.0", "file read $PWD/**"))
    ambit("install", reader(ambit, "1.1.0", "file read $PWD/link/** at=/in"))
    ambit("run", "--yes", release(ambit, "2.0.0", "env read A"))
    ambit("run", "app", "--", "/in/file", cwd=ambit.work / "data", status=3)


@pytest.mark.parametrize("way", ["up", "upgrade"])
def test_a_restart_is_held_to_the_agreed_version(ambit, stack, way):
    """A deny hides what the update gains, by way of a link that a program could replace."""
    link(ambit, "state/first", "/state/second")
    second = link(ambit, "state/second", ambit.work / "elsewhere")
    stack.add("web", rules=[f"file read {ambit.work}/data/**"])
    stack.up()
    rules = [f"file read {ambit.work}/data/link/**"]
    stack.capsule("web", rules=rules, deny=["file read /state/first"], version="1.1.0")
    if way == "upgrade":
        stack("upgrade", "web")
    else:
        stack.down()
        stack.up(flags=())
    stack.wait_for("web", version="1.1.0")
    stack("restart", "web")
    second.unlink()
    ambit.write(second)
    stack("restart", "web", status=None)
    wait_until(lambda: f"now reaches '{ambit.work}/elsewhere'" in stack.said())


def test_links_in_a_payload_cannot_make_a_place_of_any_length(ambit):
    allow = ["appdata readwrite /app/l0/d", f"file write {ambit.work}/data/**"]
    app = ambit.project(allow=allow)
    for n in range(38):
        link(ambit, app / f"l{n}", f"l{n + 1}" + "/x" * 2000)
    assert "too long" in ambit("run", "--yes", app, status=125).stderr


def test_a_cancelled_spawn_rule_is_still_asked_about(ambit):
    """It shows its file, which a link could lead anywhere."""
    rule = "process spawn /usr/bin/env"
    ambit("run", ambit.project(allow=["system use runtime", rule], deny=[rule]), status=3)
