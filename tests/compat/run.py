"""Runs each release's end-to-end tests, taken from git, against today's build.

usage: run.py BUILD [PYTEST ARGUMENT]...

releases.toml names the releases, and differences.toml the tests that must now fail. Two pytest plugins do
the rest: compat_product.py points the tests at today's product, and compat_verdict.py judges their results.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]
PYTEST = [sys.executable, "-m", "pytest"]


def read_table(path):
    try:
        return tomllib.loads(path.read_text())
    except tomllib.TOMLDecodeError as error:
        sys.exit(f"compat: {path}: {error}")


def read_differences(path, versions):
    """Returns the reason for each listed test, by version."""
    table = read_table(path)
    for version, listed in table.items():
        if version not in versions or not isinstance(listed, dict):
            sys.exit(f"compat: {path}: '{version}' is not the table of a release in releases.toml")
        for test, reason in listed.items():
            if not isinstance(reason, str) or not reason.strip():
                sys.exit(f"compat: {path}: {test} needs a reason: say why its old result was wrong")
    return table


def quietly(*command, **options):
    """Returns the command's output, which is shown only if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}compat: this failed: {' '.join(map(str, command))}")
    return done.stdout


def extract(repository, commit, tree):
    """Starts afresh each time, so that no edit lasts. Git dates the files, so nothing is built again."""
    git = ["git", "-C", repository]
    found = subprocess.run([*git, "cat-file", "-e", f"{commit}^{{commit}}"], capture_output=True, text=True)
    if found.returncode:
        sys.exit(
            f"{found.stderr}compat: cannot read the released commit {commit} from {repository}\n"
            "In a shallow clone, run `git fetch --unshallow`. A tarball has no history: use a git clone."
        )
    if tree.exists():
        shutil.rmtree(tree)
    tree.mkdir(parents=True)
    archive = tree.with_suffix(".tar")
    quietly(*git, "archive", "--output", archive, commit)
    quietly("tar", "-xf", archive, "-C", tree)
    archive.unlink()


def build_drivers(tree, folder):
    """Builds the release's probe, and its library to link against. The release's ambit is never built."""
    if not (folder / "build.ninja").exists():
        quietly("meson", "setup", folder, tree, "-Dtests=true", "-Dhelpers=false")
    quietly("meson", "compile", "-C", folder, "probe", "ambit:shared_library")


def gather_programs(build, drivers, folder):
    """Makes what the tests take for a build folder: today's programs, with the release's probe."""
    if folder.exists():
        shutil.rmtree(folder)
    (folder / "tests").mkdir(parents=True)
    for program in [build / "ambit", *build.glob("ambit-*")]:
        if program.is_file():
            (folder / program.name).symlink_to(program)
    (folder / "tests/probe").symlink_to(drivers / "tests/probe")


def run_tests(tree, listed, arguments, **variables):
    """Returns pytest's status. Entries are sought among all the tests, whichever the arguments select."""
    env = {**os.environ, **variables, "PYTHONPATH": str(HERE), "AMBIT_COMPAT_LISTED": json.dumps(listed)}
    if listed:
        tests = quietly(*PYTEST, "--collect-only", "--quiet", cwd=tree, env=env).splitlines()
        known = {*tests, *(test.partition("[")[0] for test in tests)}
        if absent := [test for test in listed if test not in known]:
            sys.exit("\n".join(f"compat: stale entry, as there is no such test: {test}" for test in absent))
    return subprocess.run([*PYTEST, "-p", "compat_verdict", *arguments], cwd=tree, env=env).returncode


def run_release(release, listed, build, arguments):
    folder = PROJECT / "build-compat" / release["commit"][:12]
    tree, drivers, programs = folder / "tree", folder / "drivers", folder / "programs"
    extract(PROJECT, release["commit"], tree)
    build_drivers(tree, drivers)
    gather_programs(build, drivers, programs)
    (tree / "build").symlink_to(build)  # from which the tests install the library and the packaged files
    return run_tests(
        tree,
        listed,
        ["-p", "compat_product", *arguments],
        AMBIT_BUILD=str(programs),
        AMBIT_TEST_DATA=os.path.abspath(os.environ.get("AMBIT_TEST_DATA", PROJECT.parent / "shared/data")),
        AMBIT_COMPAT_LIBRARY=str(drivers / "lib/libambit.so"),
        AMBIT_COMPAT_READS_PRODUCT=json.dumps(release["reads_product"]),
    )


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    build, arguments = Path(sys.argv[1]).resolve(), sys.argv[2:]
    releases = read_table(HERE / "releases.toml")
    differences = read_differences(HERE / "differences.toml", releases)
    statuses = set()
    for version, release in releases.items():
        print(f"== The tests of {version} ({release['commit'][:7]}) against {build}", flush=True)
        statuses.add(run_release(release, differences.get(version, {}), build, arguments))
    # The arguments may select tests that only some releases have.
    nothing = pytest.ExitCode.NO_TESTS_COLLECTED
    return max(statuses - {nothing}, key=abs, default=nothing)


if __name__ == "__main__":
    sys.exit(main())
