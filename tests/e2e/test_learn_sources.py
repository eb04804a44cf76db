"""ambit learn --strace and --elf, with the real strace and the real compiler."""

import shutil
import socket

import pytest

SCRIPT = "cd data && cat 'é>.txt' & (cd out && ../tool -c 'echo hi > made') ; wait"
STYLES = ["-f", "-f -yy -tt -T", "-f -xx -y -ttt -i -C", "-f -r -x -qq", "-f -t -v -e trace=%file,%process"]


def rules(report):
    return sorted(item["rule"] for item in report["rules"])


@pytest.fixture
def traced(ambit):
    ambit.write("data/é>.txt", "text\n")
    ambit.mkdir("out")
    ambit.own(shutil.copy("/bin/sh", ambit.work / "tool"))
    return lambda *flags: ambit.host("strace", "-s4096", *flags, "sh", "-c", SCRIPT + " >/dev/null")


def test_every_style_of_log_gives_a_manifest_that_runs(ambit, traced):
    learned = []
    for style in STYLES:
        traced("-o", "log", *style.split())
        report = ambit.json("learn", "--strace", "log")
        assert not [note for note in report["notes"] if "skipped" in note or "left out" in note]
        learned.append(rules(report))
    ambit.write("log", "\ufeff" + traced("-f").stderr.replace("\n", "\r\n"))
    learned.append(rules(ambit.json("learn", "--strace", "log", "-o", "ambit.toml")))
    assert learned == [learned[0]] * len(learned)
    (ambit.work / "out/made").unlink()
    assert ambit("run", "--yes", ".").stdout == "text\n"
    assert (ambit.work / "out/made").read_text() == "hi\n"


def test_sockets_are_added_to_a_commented_manifest(ambit):
    manifest = ambit.project(tables="# mine") / "ambit.toml"
    with socket.create_server(("127.0.0.1", 0)) as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        ports = {"tcp": tcp.getsockname()[1], "udp": udp.getsockname()[1]}
        script = "".join(f"echo x > /dev/{kind}/127.0.0.1/{port};" for kind, port in ports.items())
        ambit.host("strace", "-fs4096", "-o", "log", "bash", "-c", script)
    ambit("learn", "--strace", "log", "-o", manifest)
    assert "# mine" in manifest.read_text()
    for kind, port in ports.items():
        ambit("why", manifest, f"{kind} connect 127.0.0.1:{port}")


def test_a_bad_log_is_reported(ambit):
    ambit.host("strace", "-o", "log", "true", "x" * 40)
    text = (ambit.work / "log").read_text()
    ambit.write("log", text + 'openat(AT_FDCWD, "/et')
    stderr = ambit("learn", "--strace", "log").stderr
    assert f"line {len(text.splitlines()) + 1} " in stderr and "-s 4096" in stderr
    ambit.write("log", text.encode("utf-16"))
    assert "UTF-16" in ambit("learn", "--strace", "log", status=1).stderr
    ambit.write("log", "\x1b[2Jprose\n")
    stderr = ambit("learn", "--strace", "log", status=1).stderr
    assert "line 1 " in stderr and "\x1b" not in stderr


def test_a_program_is_read_and_not_run(ambit):
    settings = ambit.write("settings.conf")
    secret = ambit.write(ambit.home / ".ssh/id_ed25519")
    source = f"""#include <netdb.h>
        #include <stdio.h>
        #include <stdlib.h>
        int main(int n, char **words) {{
            char line[64];
            sprintf(line, "touch ran %s %d", getenv("APP_MODE"), n);
            return system(line) + !fopen("{settings}", "r") + !fopen("{secret}", "r") +
                   !gethostbyname("api.example.com") + puts("https://files.example.org:8443/x");
        }}"""
    ambit.write("a.c", source)
    hard = "-O2 -D_FORTIFY_SOURCE=2 -fstack-protector-all -fPIE -pie -Wl,-z,relro,-z,now"
    soft = "-U_FORTIFY_SOURCE -fno-stack-protector -no-pie -Wl,-z,norelro,-z,lazy,-z,execstack,-rpath,/opt/x"
    ambit.host("cc", "a.c", "-o", "hard", *hard.split())
    ambit.host("cc", "a.c", "-o", "soft", *soft.split())
    names = ["PIE", "BIND_NOW", "NX stack", "stack protector", "fortify"]
    done = ambit("learn", "--elf", "hard")
    assert {f"{name}: yes" for name in names} | {"RELRO: full"} <= set(done.stderr.splitlines())
    assert all(guess in done.stdout for guess in ["api.example.com:443", "example.org:8443", "APP_MODE"])
    done = ambit("learn", "--elf", "soft", "-o", "app/ambit.toml")
    assert {f"{name}: no" for name in names} | {"RPATH: /opt/x"} <= set(done.stdout.splitlines())
    ambit("why", "app", f"file read {settings}")
    ambit("why", "app", "process spawn /bin/sh")
    ambit("why", "app", f"file read {secret}", status=1)
    assert not (ambit.work / "ran").exists()
    assert "not an ELF" in ambit("learn", "--elf", "a.c", status=1).stderr
