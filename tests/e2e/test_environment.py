"""The variables and the working directory that a program starts with."""

from confined import flags, sh

CALLER = {"TOKEN": "t", "OTHER": "o", "TERM": "vt100", "TZ": "UTC", "LC_TIME": "C", "LISTEN_FDS": "1"}


def variables(ambit, *words):
    return dict(line.split("=", 1) for line in ambit("run", *words, env=CALLER).stdout.splitlines())


def test_only_harmless_and_granted_variables_pass(ambit):
    clean = variables(ambit, "--", "env")
    assert set(clean) == {"PATH", "HOME", "TERM", "TZ", "LANG", "LC_TIME"}
    allow = ["env read TOKEN", "env read UNSET", "env read LISTEN_FDS"]
    assert variables(ambit, *flags(allow), "--", "env") == {**clean, "TOKEN": "t"}
    denied = variables(ambit, *flags(allow, ["env read TOKEN", "env read TZ", "env read PATH"]), "--", "env")
    assert set(denied) == set(clean) - {"TZ"}
    assert denied["PATH"] != clean["PATH"] == ambit.env["PATH"]


def test_entry_env_wins_and_reaches_only_the_program(ambit):
    ambit.project(cmd="/usr/bin/env", entry='env = { TZ = "Asia/Tokyo", AMBIT_HOME = "/x" }')
    assert variables(ambit, "app")["TZ"] == "Asia/Tokyo"
    ambit.project(entry='env = { LD_PRELOAD = "/app/gone.so" }')
    assert ambit("run", "app").stderr.count("gone.so") == 1


def test_home_is_private_unless_a_rule_points_there(ambit):
    ambit.write(ambit.home / ".rc")
    plain = ambit.write(ambit.home / "plain")
    assert sh(ambit, "touch ~/cache; echo ~", f"file read {plain}") == "/tmp\n"
    for rule in ["file read ~/plain", f"file read {ambit.home}/.rc"]:
        assert sh(ambit, "echo ~; echo ~ambit", rule).split() == [str(ambit.home)] * 2


def test_working_directory(ambit):
    assert sh(ambit, "pwd -P") == f"{ambit.work}\n"
    ambit.mkdir("app/sub")
    for entry, seen in [("", "/app"), ('root = "/opt/x"', "/opt/x"), ('cwd = "/app/sub"', "/app/sub")]:
        ambit.project(cmd="/usr/bin/pwd", entry=entry)
        assert ambit("run", "app").stdout == f"{seen}\n"
    ambit.project(cmd="/usr/bin/ls", entry='cwd = "$PWD"')
    assert ambit("run", "app").stdout == ""
    assert ambit("run", "--allow=file read ./**", "app").stdout == "app\n"
    ambit.project(entry='cwd = "/gone"')
    assert "working directory '/gone'" in ambit("run", "app", status=125).stderr


def test_scratch_folders_are_private(ambit):
    name = ambit.base.name + "-scratch"
    sh(ambit, f"touch /tmp/{name} /dev/shm/{name}; ln /dev/shm/{name} /dev/shm/link")
    sh(ambit, f"no ls /tmp/{name}; no ls /dev/shm/{name}")
    ambit.host("ls", f"/tmp/{name}", status=2)
