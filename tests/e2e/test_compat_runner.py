"""How `./dev compat` judges a release's tests, shown on a toy suite."""

import runpy
from types import SimpleNamespace

import pytest
from harness import PROJECT

compat = SimpleNamespace(**runpy.run_path(str(PROJECT / "tests/compat/run.py")))

SUITE = """
import pytest

@pytest.fixture
def untidy():
    yield
    assert False

def test_same(): pass
def test_changed(): assert False
def test_teardown(untidy): pass
def test_skipped(): pytest.skip()

@pytest.mark.parametrize("form", ["same", "changed"])
def test_forms(form): assert form == "same"
"""
CHANGED = ["test_changed", "test_teardown", "test_forms[changed]"]
WORKERS = ["-p", "xdist.plugin", "-n", "1"]


@pytest.fixture
def judge(tmp_path, capfd):
    (tmp_path / "pytest.ini").touch()
    (tmp_path / "test_toy.py").write_text(SUITE)

    def run(names, *arguments):
        listed = {f"test_toy.py::{name}": "It was wrong." for name in names}
        status = compat.run_tests(tmp_path, listed, arguments, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
        lines = capfd.readouterr().out.replace("test_toy.py::", "").splitlines()
        return status, [line.removeprefix("compat: ") for line in lines if line.startswith("compat: ")]

    return run


@pytest.mark.parametrize("workers", [[], WORKERS], ids=["alone", "xdist"])
def test_exactly_the_listed_tests_must_fail(judge, workers):
    assert judge([*CHANGED, "test_skipped"], "-x", *workers) == (0, [])
    assert judge(CHANGED[1:], *workers) == (1, ["unlisted failure: test_changed"])
    stale = "stale entry, as the test passes: test_forms[same]"
    assert judge([*CHANGED[:2], "test_forms"], *workers) == (1, [stale])


def test_a_partial_run_judges_only_what_it_selects(judge):
    assert judge(["test_same", "test_changed"], "-k", "test_changed") == (0, [])
    assert judge(["test_same", "test_changed"], "test_toy.py::test_changed") == (0, [])


def test_an_entry_must_name_a_test(judge):
    with pytest.raises(SystemExit, match="no such test: test_toy.py::test_gone"):
        judge([*CHANGED, "test_gone"])


@pytest.mark.parametrize(
    "text, complaint",
    [
        ('["1.0"]\n"a" = " "', "a needs a reason"),
        ('["1.0"]\n"a" = true', "a needs a reason"),
        ('["1.0"]\n"a"', "line 2|end of document"),
        ('["2.0"]\n"a" = "why"', "not the table of a release"),
    ],
)
def test_an_entry_needs_a_reason_and_a_release(tmp_path, text, complaint):
    (tmp_path / "list").write_text(text)
    with pytest.raises(SystemExit, match=complaint):
        compat.read_differences(tmp_path / "list", ["1.0"])


def test_the_real_list_is_well_formed():
    compat.read_differences(
        compat.HERE / "differences.toml", compat.read_table(compat.HERE / "releases.toml")
    )


def test_a_missing_commit_comes_with_a_remedy(tmp_path):
    with pytest.raises(SystemExit, match="git fetch --unshallow"):
        compat.extract(tmp_path, "1" * 40, tmp_path / "tree")
