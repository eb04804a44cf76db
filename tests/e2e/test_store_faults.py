"""The store survives a kill, a full disk and a failing disk at every call that changes it, and a crowd."""

import os
import re
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from harness import Ambit
from stored import kept, release, says

CALLS = "write pwrite64 fsync syncfs fchmod openat2 mkdirat symlinkat linkat unlinkat renameat2".split()
CALLS += ["?mkdir", "?rename", "?renameat", "?unlink"]  # not on every architecture
FAULTS = {"kill": "signal=KILL", "ENOSPC": "error=ENOSPC", "EIO": "error=EIO"}
UNTRACEABLE = {"ASAN_OPTIONS": "detect_leaks=0"}  # LeakSanitizer needs ptrace for itself

# What is installed at first, the command, and what runs before and after it.
CHANGES = {
    "first install": ([], ["install", "app-1.0.0.capsule"], None, "1.0.0"),
    "update": (["1.0.0"], ["install", "app-2.0.0.capsule"], "1.0.0", "2.0.0"),
    "replace": (["2.0.0"], ["install", "app-other.capsule", "--replace"], "2.0.0", "other"),
    "rollback": (["1.0.0", "2.0.0"], ["rollback", "app", "--to", "1.0.0"], "2.0.0", "1.0.0"),
    "uninstall": (["1.0.0"], ["uninstall", "app"], "1.0.0", None),
}
CASES = [(change, fault) for change in ("update", "rollback", "uninstall") for fault in FAULTS]
CASES += [("first install", "kill"), ("replace", "kill")]


@pytest.fixture
def ambit(programs):
    """One user is enough. In memory, since these faults are of calls and thousands of syncs take time."""
    with tempfile.TemporaryDirectory(prefix="ambit-test-", dir="/dev/shm") as folder:
        driver = Ambit(programs, Path(folder), os.geteuid())
        yield driver
        driver.stop_all()


def traced(ambit, command, calls, *options):
    strace = ["strace", "-o", "trace", "-e", f"trace={calls}", *options]
    done = ambit.host(*strace, ambit.binary, *command, env=UNTRACEABLE, status=None)
    return done, (ambit.work / "trace").read_text()


def changing_calls(trace):
    """Each as its name, and which call of that name it is."""
    counts = Counter()
    for call, rest in re.findall(r"^(\w+)\((.*)$", trace, re.MULTILINE):
        counts[call] += 1
        only_reads = call == "openat2" and "O_CREAT" not in rest
        if not only_reads and not rest.startswith("2,") and " = -1 " not in rest:
            yield call, counts[call]


def what_runs(ambit):
    done = ambit("run", "app", cwd=ambit.home, env=UNTRACEABLE, status=None)
    assert done.returncode == 0 or "cannot open 'app'" in done.stderr, done.stderr
    return done.stdout.strip() or None


@pytest.mark.parametrize("change, fault", CASES)
def test_a_fault_at_every_call(ambit, change, fault):
    installed, command, before, after = CHANGES[change]
    capsules = {version: release(ambit, version) for version in ("1.0.0", "2.0.0")}
    release(ambit, "2.0.0", says="other")
    ambit.mkdir(ambit.store).chmod(0o700)
    for version in installed:
        ambit("install", capsules[version])
    ambit.host("cp", "-a", ambit.store, "pristine")
    points = list(changing_calls(traced(ambit, command, ",".join(CALLS))[1]))
    assert len(points) > 20
    if b"__asan_init" in ambit.binary.read_bytes():  # far slower, so there the faults share out the calls
        first = list(FAULTS).index(fault)
        points = points[first::4]

    outcomes = set()
    for call, number in points:
        shutil.rmtree(ambit.store)
        ambit.host("cp", "-a", "pristine", ambit.store)
        done, trace = traced(ambit, command, call, "-e", f"inject={call}:{FAULTS[fault]}:when={number}")
        where = f"{call} {number}: {done.stderr}"
        assert "INJECTED" in trace or "killed by SIGKILL" in trace, where
        outcome = what_runs(ambit)
        outcomes.add(outcome)
        if fault != "kill":
            switched = done.returncode == 0 or "but the consent" in done.stderr
            assert done.returncode in (0, 1) and outcome == (after if switched else before), where
        ambit("audit", env=UNTRACEABLE)
        assert not (ambit.store / "change").exists(), where
        ambit(*(command if outcome or after else ["install", capsules["1.0.0"]]), env=UNTRACEABLE)
        if after:
            assert (ambit.store / "capsules/app/current/data/says").read_text().strip() == after, where
    assert outcomes == {before, after}


def test_twenty_installs_at_once(ambit):
    versions = [f"1.{minor}.0" for minor in range(10, 24)]
    capsules = [release(ambit, version) for version in versions]
    capsules += capsules[:3] + [release(ambit, "1.0.0", name=f"other{number}") for number in range(3)]
    ambit("install", release(ambit, "1.0.0"))
    crowd = [ambit.start("install", capsule, "--allow-downgrade") for capsule in capsules]
    while any(process.poll() is None for process in crowd):
        assert says(ambit) in ["1.0.0", *versions]
    for process in crowd:
        assert process.wait() == 0, process.stderr.read()
    assert kept(ambit) == ["1.0.0", *versions] and len(ambit.json("list")) == 4
    assert ambit.json("audit")["versions"] == 18
    installs = [receipt["body"] for receipt in ambit.json("receipts", "app") if receipt["event"] == "install"]
    assert [body["previous_version"] for body in installs[1:]] == [body["version"] for body in installs[:-1]]
    assert says(ambit) == installs[-1]["version"]
