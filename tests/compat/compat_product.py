"""A pytest plugin that points a release's tests at today's product where a build folder alone does not.

The released tests link their library programs statically, which would say nothing about the ABI. Here each
is built as a user of the release built it, with the released header and against the released shared library,
so that it asks for the released symbol versions. It then runs with today's libambit.so.1. Most of these
sandboxes hold no libraries, so they go beside the program, where `ambit build --bundle-libs` would put them.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

import pytest

TODAY = Path(__file__).resolve().parents[2]
RELEASED_LIBRARY = Path(os.environ["AMBIT_COMPAT_LIBRARY"])
READS_PRODUCT = json.loads(os.environ["AMBIT_COMPAT_READS_PRODUCT"])
KNOW_THE_PROCESSES = {"test_library", "test_powerbox"}

bundles = {}  # for the bytes of each library program, the files that must go beside it
placed = set()  # the paths to which those programs have been written


def bundle_for(program, installed):
    from library import output

    listing = output("ldd", program, env={**os.environ, "LD_LIBRARY_PATH": str(installed)})
    libraries = dict(re.findall(r"^\t(\S+) => (/.*) \(0x", listing, re.MULTILINE))
    assert libraries.get("libambit.so.1") == str(installed / "libambit.so.1"), listing
    (loader,) = re.findall(r"^\t(/\S+) \(0x", listing, re.MULTILINE)
    files = {f".ambit/lib/{name}": Path(path) for name, path in libraries.items()}
    return {**files, f".ambit/loader{loader}": Path(loader)}


def link_dynamically(patch):
    from harness import PROJECT
    from library import Library, output

    build_against_today = Library.build

    def build(self, source, *flags, compiler="cc", **options):
        # The source must still compile with today's header too, but that program is not the one that runs.
        program = build_against_today(self, source, *flags, compiler=compiler, **options).with_suffix(".old")
        if not program.exists():
            released = ["-I", PROJECT / "lib", source, RELEASED_LIBRARY]
            output(compiler, *flags, "-o", program, *released, "-Wl,-rpath,$ORIGIN/.ambit/lib")
        bundles[program.read_bytes()] = bundle_for(program, self.folder)
        return program

    patch.setattr(Library, "build", build)


def bring_libraries(patch):
    from harness import Ambit

    plain_write, plain_call = Ambit.write, Ambit.__call__

    def write(self, path, content="", mode=0o644):
        path = plain_write(self, path, content, mode)
        if isinstance(content, bytes) and content in bundles:
            placed.add(str(path))
            for place, source in bundles[content].items():
                plain_write(self, path.parent / place, source.read_bytes(), 0o755)
        return path

    def call(self, *args, **options):
        """A bare command has no payload, so it needs a rule to see its libraries."""
        for at, (word, command) in enumerate(zip(args, args[1:])):
            if word == "--" and str(command) in placed:
                rule = f"--allow=file read {Path(command).parent}/.ambit/lib/**"
                return plain_call(self, *args[:at], rule, *args[at:], **options)
        return plain_call(self, *args, **options)

    patch.setattr(Ambit, "write", write)
    patch.setattr(Ambit, "__call__", call)


@pytest.fixture(scope="session", autouse=True)
def todays_library():
    """The release's modules can be imported only once pytest has found its tests."""
    with pytest.MonkeyPatch.context() as patch:
        link_dynamically(patch)
        bring_libraries(patch)
        yield


@pytest.fixture(autouse=True)
def todays_checkout(request, monkeypatch):
    if request.node.nodeid.partition("[")[0] in READS_PRODUCT:
        monkeypatch.setattr(request.module, "PROJECT", TODAY)


def command_line(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    return b""


@pytest.fixture(autouse=True)
def todays_processes(request, monkeypatch):
    """Release 0.1.0 had no workers. Its tests take every descendant after init for one of the program's, and
    stop the supervisor in order to stop whatever reads the portal."""
    if request.module.__name__ not in KNOW_THE_PROCESSES:
        return
    everyone, leave_lingering = request.module.descendants, getattr(request.module, "leave_lingering", None)

    def descendants(pid):
        try:
            return [one for one in everyone(pid) if not command_line(one).startswith(b"ambit-worker\0")]
        except (FileNotFoundError, ProcessLookupError):  # one ended while the tree was being read
            return descendants(pid)

    def leave_to_the_reader(channel, supervisor, *rest):
        portals = [
            one for one in everyone(supervisor) if command_line(one).startswith(b"ambit-worker\0portal")
        ]
        leave_lingering(channel, (portals or [supervisor])[0], *rest)

    monkeypatch.setattr(request.module, "descendants", descendants)
    if leave_lingering:
        monkeypatch.setattr(request.module, "leave_lingering", leave_to_the_reader)
