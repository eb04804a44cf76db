"""Unmodified programs, and what they assume about a system."""

import os
import shutil

import pytest
from confined import sh

PYTHON = """
import locale, multiprocessing, os, pwd, grp, socket, ssl, tempfile, threading, zoneinfo
with multiprocessing.Pool(2) as pool:
    assert pool.map(abs, [-1, -2]) == [1, 2]
assert pwd.getpwuid(os.getuid()).pw_dir == os.environ["HOME"] and grp.getgrgid(os.getgid())
assert locale.setlocale(locale.LC_ALL, "") == "C.UTF-8"
assert zoneinfo.ZoneInfo("Europe/Oslo")
assert socket.gethostbyname(socket.gethostname()) == "127.0.0.1"
assert tempfile.TemporaryFile().write(b"x")
thread = threading.Thread(target=lambda: print(os.readlink("/proc/self") == str(os.getpid())))
thread.start()
thread.join()
"""
CERTIFICATES = "import ssl; print(ssl.create_default_context().cert_store_stats()['x509_ca'])"


def need(program):
    if not shutil.which(program, path="/usr/bin:/bin"):
        pytest.skip(f"{program} is not installed")


def test_coreutils_and_bash(ambit):
    script = (
        "cd /tmp; mkdir w; cd w; seq 3 >a; cp -a a b; install -m600 a c; tar czf t.gz a; rm a; tar xf t.gz; "
        "diff <(sort -r a) <(tac b); df . >/dev/null; whoami; wc -m <<<é"
    )
    done = ambit("run", "--", "bash", "-ec", script)
    assert (done.stdout, done.stderr) == ("ambit\n2\n", "")


def test_python(ambit):
    done = ambit("run", "--", "python3", "-c", PYTHON + CERTIFICATES)
    assert (done.stdout, done.stderr) == ("True\n" + ambit.host("python3", "-c", CERTIFICATES).stdout, "")


def test_localtime_keeps_its_link(ambit):
    script = "readlink /etc/localtime; date +%Z"
    assert sh(ambit, script) == ambit.host("sh", "-c", script).stdout


def test_node(ambit):
    need("node")
    code = (
        "const os = require('os'); console.log(os.userInfo().username, Object.keys(os.networkInterfaces()), "
        "require('child_process').execSync('echo child').toString().trim()); "
        "require('fs').promises.readFile('in', 'utf8').then(console.log)"
    )
    ambit.write("in", "text")
    done = ambit("run", "--allow=file read in", "--", "node", "-e", code)
    assert (done.stdout, done.stderr) == ("ambit [ 'lo' ] child\ntext\n", "")


def test_java_without_a_spawn_rule(ambit):
    need("javac")
    source = """class Main { public static void main(String[] args) throws Exception {
        javax.net.ssl.SSLContext.getDefault();
        java.io.File.createTempFile("abc", null);
        System.out.println(System.getProperty("user.name") + " " + java.time.ZoneId.systemDefault());
    } }"""
    ambit.write("app/Main.java", source)
    ambit.project(cmd="/usr/bin/java", args=["-XX:TieredStopAtLevel=1", "Main.java"])
    done = ambit("run", "app", env={"TZ": "Europe/Oslo"})
    assert (done.stdout, done.stderr) == ("ambit Europe/Oslo\n", "")


def test_git(ambit):
    ambit.write("file", "text")
    script = "git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm one; git gc -q"
    sh(ambit, script + "; git clone -q . /tmp/copy", "file readwrite ./**")
    assert ambit.host("git", "log", "--format=%s").stdout == "one\n"


def test_gcc(ambit):
    ambit.write("main.c", '#include <stdio.h>\nint main(void) { puts("built"); }')
    assert sh(ambit, "gcc main.c; ./a.out", "file readwrite ./**", "process spawn ./**") == "built\n"


def test_a_static_program_needs_no_rule(ambit):
    ambit.project(cmd="/app/busybox", args=["ls", "/"], allow=[])
    need("busybox")
    shutil.copy(os.path.realpath("/bin/busybox"), ambit.work / "app")
    assert ambit("run", "app").stdout.split() == ["app", "dev", "etc", "proc", "tmp"]


@pytest.mark.parametrize("allow", [[], ["system use runtime"]])
def test_bundled_libraries(ambit, allow):
    shutil.copy("/usr/bin/ls", ambit.project(cmd="/app/ls", args=["/"], allow=allow))
    ambit("build", "app", "-o", "app.capsule", "--bundle-libs")
    assert ("usr" in ambit("run", "app.capsule").stdout.split()) == bool(allow)
