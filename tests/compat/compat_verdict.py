"""A pytest plugin: a listed test must fail, and any other must not.

A listed failure is shown as xfailed. Pytest's own xfail mark would not do: under CI=true the released
conftest.py takes it for a needless skip. A listed test that is skipped or not selected proves nothing.
"""

import json
import os

import pytest

LISTED = json.loads(os.environ["AMBIT_COMPAT_LISTED"])
passed, differed, unlisted = set(), set(), set()


def reason_for(test):
    return LISTED.get(test) or LISTED.get(test.partition("[")[0])


def stale():
    """A test can pass and then fail in its teardown, so this is known only at the end."""
    return sorted(test for test in passed - differed if reason_for(test))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_logreport(report):
    """A wrapper, to change a report before pytest counts it. Under xdist a worker has changed it already."""
    reason = reason_for(report.nodeid)
    if report.failed and reason:
        report.outcome, report.wasxfail = "skipped", reason
    if hasattr(report, "wasxfail") and reason:
        differed.add(report.nodeid)
    elif report.failed:
        unlisted.add(report.nodeid)
    elif report.passed and report.when == "call":
        passed.add(report.nodeid)
    yield


def pytest_sessionfinish(session):
    if stale() and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config):
    """Comes after pytest's own last line, which would call a run with a stale entry a success."""
    if hasattr(config, "workerinput"):
        return
    for test in sorted(unlisted):
        print(f"compat: unlisted failure: {test}")
    if unlisted:
        print("Mend the product, or say in tests/compat/differences.toml why the old result was wrong.")
    for test in stale():
        print(f"compat: stale entry, as the test passes: {test}")
    if stale():
        print("Remove it from tests/compat/differences.toml, or list only the forms that fail.")
