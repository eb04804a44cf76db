"""A short run of the property test in tests/differential, whose cases alternate between a user and root."""

import subprocess
import sys

from harness import PROJECT


def test_why_and_consent_agree_with_the_kernel(programs, pytestconfig):
    cases = 20 if pytestconfig.getoption("brief") else 64
    command = [sys.executable, PROJECT / "tests/differential/run.py", "--build", programs]
    command += [f"--probe={programs}/probe-paths", f"--cases={cases}", "--jobs=1", "--shrink=1"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
