"""Job control and interactive programs, under an interactive bash on a pseudo-terminal."""

import os
import signal
import time

import pytest
from harness import wait_until
from processes import Terminal, descendants, state

PROMPT = "outer> "


@pytest.fixture
def shell(ambit):
    env = {"PS1": PROMPT, "HISTFILE": "", "TERM": "vt100", "PATH": f"{ambit.programs}:/usr/bin:/bin"}
    with Terminal(ambit, "bash", "--norc", "--noediting", "-i", env=env) as terminal:
        terminal.expect(PROMPT)
        yield terminal


def expect_status(shell, status):
    seen = shell.expect(PROMPT)
    shell.type("echo status=$?.\n")
    assert f"status={status}." in shell.expect(r"status=\d+\.")
    shell.expect(PROMPT)
    return seen


def resume(shell):
    shell.expect("Stopped")
    shell.expect(PROMPT)
    job = descendants(shell.process.pid)
    assert state(job[0]) == state(job[-1]) == "T"
    shell.type("fg\n")
    wait_until(lambda: "T" not in map(state, job))


def test_interrupt_suspend_and_resume(shell):
    shell.type("ambit run -- sed -u s/ping/pong/\nping\n")
    for _ in range(2):
        shell.expect("pong\r\n")
        shell.type("\x1a")
        resume(shell)
        shell.type("ping\n")
    shell.expect("pong\r\n")
    shell.type("\x03")
    expect_status(shell, 130)


def test_a_suspend_right_after_a_resume_holds(shell):
    shell.type("ambit run -- sh -c 'echo $((6 * 7)); exec sleep 600' &\n")
    shell.expect("42\r\n")
    job = descendants(shell.process.pid)
    for microseconds in [*range(0, 300, 5)] * 2:  # some fall while the resume is being relayed
        os.killpg(job[0], signal.SIGCONT)
        until = time.perf_counter() + microseconds / 1e6
        while time.perf_counter() < until:
            pass
        os.killpg(job[0], signal.SIGTSTP)
        time.sleep(0.005)
        wait_until(lambda: state(job[0]) == state(job[-1]) == "T")
    os.killpg(job[0], signal.SIGKILL)


def test_keys_and_resizing_signal_once(shell):
    shell.type("ambit run -- probe signals\n")
    shell.expect("ready")
    os.kill(descendants(shell.process.pid)[0], signal.SIGUSR1)  # its arrival shows that start-up is over
    shell.expect("SIGUSR1")
    for key, name in [("\x03", "SIGINT"), ("\x1c", "SIGQUIT")]:
        shell.type(key)
        assert shell.expect(name).count("SIG") == 1
    shell.resize(30, 100)
    assert shell.expect("SIGWINCH").count("SIG") == 1


def test_reading_in_the_background_stops_the_job(shell):
    shell.type("set -b; ambit run -- sed -u 's/ping/pong/;q' &\n")
    shell.expect("Stopped")
    shell.type("fg\nping\n")
    shell.expect("pong\r\n")
    expect_status(shell, 0)


def test_python_repl(shell):
    shell.type("ambit run -- python3 -q\n")
    shell.expect(">>> ")
    shell.resize(31, 101)
    shell.type("import os; print(os.get_terminal_size(), os.ttyname(0))\n")
    shell.expect(r"columns=101, lines=31\) /dev/")
    shell.expect(">>> ")
    shell.type("print(6 * 7); any(iter(lambda: os.sched_yield(), 1))\n")
    shell.expect("42\r\n")
    shell.type("\x03")
    shell.expect("KeyboardInterrupt")
    shell.expect(">>> ")
    shell.type("exit(7)\n")
    expect_status(shell, 7)


def test_editor(ambit, shell):
    note = ambit.write("note", "world\n")
    shell.type("ambit run --allow 'file readwrite ./note' -- busybox vi note\n")
    shell.expect("world")
    shell.type("\x1a")
    resume(shell)
    shell.expect("world")
    shell.type(":s/world/saved/\r")
    shell.expect("saved")
    shell.type("ZZ")
    expect_status(shell, 0)
    assert note.read_text() == "saved\n"


@pytest.mark.parametrize("inner", ["bash --norc --noediting", "dash"])
def test_shell_inside_has_job_control_and_exits_cleanly(shell, inner):
    shell.type(f"ambit run -- env PS1=inner'> ' {inner} -i\n")
    seen = shell.expect("inner> ")
    shell.type("sed -u s/ping/pong/\nping\n")
    seen += shell.expect("pong\r\n")
    shell.type("\x1a")
    seen += shell.expect("Stopped") + shell.expect("inner> ")
    shell.type("fg\nping\n")
    seen += shell.expect("pong\r\n")
    shell.type("\x03")
    seen += shell.expect("inner> ")
    shell.type("exit 5\n")
    seen += expect_status(shell, 5)
    assert not any(word in seen.lower() for word in ("cannot", "can't", "permission denied", "no such")), seen


def test_a_script_gets_the_terminal_back_from_a_killed_shell(shell):
    shell.type("""sh -c 'ambit run -- dash -ic "kill -9 \\$\\$"; echo turn$?; sed "s/ping/pong/;q"'\n""")
    shell.expect("turn137")
    shell.type("ping\n")
    shell.expect("pong\r\n")
    expect_status(shell, 0)


def test_a_program_given_no_terminal_cannot_open_one(shell):
    for redirection, status in [("", 0), ("</dev/null &>/dev/null", 2)]:
        shell.type(f"ambit run -- sh -c ': </dev/tty' {redirection}\n")
        expect_status(shell, status)


def test_a_shell_started_in_the_background_leaves_the_terminal_alone(shell):
    shell.type("set -b; ambit run -- bash --norc --noediting -i &\n")
    shell.expect("Stopped")
    assert os.tcgetpgrp(shell.master.fileno()) == shell.process.pid
    shell.type("fg\nexit 5\n")
    expect_status(shell, 5)


@pytest.mark.parametrize("number, status", [(signal.SIGCONT, 6), (signal.SIGKILL, -signal.SIGKILL)])
def test_ambit_wakes_with_a_program_that_was_woken_behind_its_back(ambit, number, status):
    with Terminal(ambit, ambit.binary, "run", "--", "sh", "-c", "kill -STOP $$; exit 6") as terminal:
        wait_until(lambda: state(terminal.process.pid) == "T")
        os.kill(descendants(terminal.process.pid)[-1], number)
        assert terminal.process.wait(5) == status
