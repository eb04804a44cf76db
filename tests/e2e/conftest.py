"""Fixtures for tests that drive the real binary.

$AMBIT_BUILD names the build folder under test (default: build). Asking for `ambit` runs a test once as
an unprivileged user and once as root.
"""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from harness import PROJECT, UNPRIVILEGED_UID, Ambit


@pytest.fixture(scope="session")
def programs():
    """A folder with the built programs that any user can reach, wherever the checkout is."""
    build = Path(os.environ.get("AMBIT_BUILD", PROJECT / "build"))
    with tempfile.TemporaryDirectory(prefix="ambit-programs-") as folder:
        os.chmod(folder, 0o755)
        for program in [build / "ambit", *build.glob("tests/probe*")]:
            if program.is_file():
                shutil.copy(program, folder)
        yield Path(folder)


@pytest.fixture(params=["user", "root"])
def ambit(request, programs):
    if os.geteuid() == 0:
        uid = 0 if request.param == "root" else UNPRIVILEGED_UID
    elif request.param == "root":
        pytest.skip("needs root")
    else:
        uid = os.geteuid()
    with tempfile.TemporaryDirectory(prefix="ambit-test-") as folder:
        driver = Ambit(programs, Path(folder), uid)
        yield driver
        driver.stop_all()


@pytest.fixture(scope="session")
def data():
    """Files made by other people's tools."""
    folder = Path(os.environ.get("AMBIT_TEST_DATA", PROJECT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no outside test data: set AMBIT_TEST_DATA")
    return folder
