"""Helpers for tests that talk to a program while it runs."""

import fcntl
import os
import re
import select
import signal
import termios
from contextlib import suppress
from pathlib import Path

from harness import wait_until

PYTHON = ("/usr/bin/python3", "-ISu")
ATTEMPT = """
import errno, os, signal, sys
from socket import *
def attempt(action, *args):
    try:
        action(*args)
        print("ok")
    except OSError as error:
        print(errno.errorcode[error.errno])
"""


def allowing(*rules):
    return [word for rule in rules for word in ("--allow", rule)]


def python(code):
    """A command that runs `code`, in which attempt(f, ...) prints "ok" or the name of the error."""
    return [*PYTHON, "-c", ATTEMPT + code]


def read_line(stream):
    """Unbuffered, and bounded in time. Empty at the end of the stream."""
    line = b""
    while not line.endswith(b"\n"):
        assert select.select([stream], [], [], 20)[0], "timed out"
        if not (byte := os.read(stream.fileno(), 1)):
            break
        line += byte
    return line.decode().strip()


def state(pid):
    """The letter that ps would show, or None."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def all_descendants(pid):
    children = []
    with suppress(FileNotFoundError, ProcessLookupError):  # it has ended meanwhile
        for path in Path(f"/proc/{pid}/task").glob("*/children"):
            children += map(int, path.read_text().split())
    return children + [further for child in children for further in all_descendants(child)]


def arguments(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_bytes().decode(errors="replace").split("\0")
    except (FileNotFoundError, ProcessLookupError):
        return [""]


def descendants(pid):
    """Supervisors, their inits and their programs. Workers start as they are needed, and are left out."""
    return [one for one in all_descendants(pid) if arguments(one)[0] != "ambit-worker"]


def workers(pid):
    """Those beneath `pid`, by their job."""
    return {words[1]: one for one in all_descendants(pid) if (words := arguments(one))[0] == "ambit-worker"}


def end_descendants(pid):
    """Once this returns, none can still write to a folder that is about to be removed."""
    family = all_descendants(pid)
    for member in family:
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)
    wait_until(lambda: all(state(member) in (None, "Z") for member in family))


def named(pid, name):
    """The first descendant with that argv[0]."""
    return next(one for one in descendants(pid) if arguments(one)[0] == name)


class Terminal:
    """A command that leads a session on a new pseudo-terminal."""

    def __init__(self, ambit, *command, **options):
        master, slave = os.openpty()
        self.master, self.unread = open(master, "r+b", buffering=0), ""
        ambit.own(os.ttyname(slave))
        self.resize(24, 80)
        streams = dict(stdin=slave, stdout=slave, stderr=slave)
        self.process = ambit.start_host(
            *command, preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0), **streams, **options
        )
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """A job that handles SIGHUP would outlive its terminal."""
        if self.process.poll() is None:
            end_descendants(self.process.pid)
        self.master.close()

    def resize(self, rows, columns):
        termios.tcsetwinsize(self.master, (rows, columns))

    def type(self, text):
        self.master.write(text.encode())

    def expect(self, pattern):
        """Returns the output up to the end of the next match."""
        while not (match := re.search(pattern, self.unread)):
            assert select.select([self.master], [], [], 20)[0], f"no {pattern!r} in {self.unread!r}"
            try:
                self.unread += self.master.read(4096).decode(errors="replace")
            except OSError as error:
                raise AssertionError(f"no {pattern!r} in {self.unread!r}") from error
        end = match.end()
        seen, self.unread = self.unread[:end], self.unread[end:]
        return seen
