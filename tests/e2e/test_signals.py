"""To its caller, ambit ends and takes signals as the program would."""

import os
import signal

import pytest
from processes import python, read_line

RELAYED = [signal.Signals[f"SIG{name}"] for name in "TERM HUP INT QUIT USR1 USR2 WINCH".split()]


def test_exit_codes_come_through(ambit):
    for code in (0, 1, 125, 130, 255):
        assert ambit("run", "--quiet", "--", "sh", "-c", f"exit {code}", status=code).stderr == ""


def test_deaths_by_signal_come_through(ambit):
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGSEGV, signal.SIGPIPE, signal.SIGALRM, 40):
        ambit("run", "--", "sh", "-c", f"ulimit -c 0; kill -{int(number)} $$", status=-number)


@pytest.mark.parametrize("send", [os.kill, os.killpg])
@pytest.mark.parametrize("prefix", [[], ["setsid"]], ids=["same-group", "own-group"])
def test_each_signal_arrives_once(ambit, send, prefix):
    probe = ambit.programs / "probe"
    rules = ["--allow", f"file read {probe}", "--allow", f"process spawn {probe}"]
    run = ambit.start("run", *rules, "--", *prefix, probe, "signals")
    assert read_line(run.stdout) == "ready"
    run.send_signal(signal.SIGCONT)  # its arrival shows that start-up is over
    assert read_line(run.stdout) == "SIGCONT"
    for number in RELAYED:
        send(run.pid, number)
        assert read_line(run.stdout) == number.name
        # Lower numbers are relayed first, so a second copy would come ahead of this one.
        run.send_signal(signal.SIGCONT if number != signal.SIGWINCH else signal.SIGUSR1)
        assert read_line(run.stdout) in ("SIGCONT", "SIGUSR1")
    assert run.poll() is None


def test_an_ignored_signal_stays_ignored(ambit):
    script = "kill -HUP $$; echo alive"
    assert ambit.host("nohup", ambit.binary, "run", "--", "sh", "-c", script).stdout == "alive\n"
    ambit("run", "--", "sh", "-c", script, status=-signal.SIGHUP)


def test_the_program_starts_with_the_callers_mask(ambit):
    command = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"]
    assert ambit("run", "--", *command).stdout == ambit.host(*command).stdout


def test_signalling_the_own_group_reaches_nothing_outside(ambit):
    outer = ["sh", "-c", 'trap "echo outside" USR1; "$@"; true', "sh"]
    inner = ["sh", "-c", 'trap "echo inside" USR1; kill -USR1 0']
    assert ambit.host(*outer, *inner).stdout.split() == ["inside", "outside"]
    assert ambit.host(*outer, ambit.binary, "run", "--", *inner).stdout.split() == ["inside"]


def test_signalling_the_own_group_reaches_undumpable_members(ambit):
    code = "import ctypes; ctypes.CDLL(None).prctl(4, 0); os.kill(0, signal.SIGTERM)"
    ambit("run", "--", *python(code), status=-signal.SIGTERM)


def test_a_timeout_ends_the_program(ambit):
    assert "timeout" in ambit("run", "--timeout", "100ms", "--", "sleep", "60", status=124).stderr
