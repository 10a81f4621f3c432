import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["helpers.file_fixtures", "helpers.live_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside scenes and captures."""
    folder = os.environ.get("CRTPULSE_TEST_DATA")
    if not folder:
        pytest.skip(
            "needs outside recordings: set CRTPULSE_TEST_DATA to the folder with scenes/ and captures/"
        )
    return Path(folder)


@pytest.fixture(scope="session")
def missing():
    """Skip for want of a tool, or fail under ``make test``, which has installed them all."""

    def give_up(what):
        (pytest.fail if os.environ.get("CRTPULSE_REQUIRE_GNURADIO") else pytest.skip)(f"needs {what}")

    return give_up


@pytest.fixture(scope="session")
def gnuradio(missing):
    """For a test that imports GNU Radio."""
    try:
        import gnuradio.gr  # noqa: F401
    except ImportError:
        missing("GNU Radio")


@pytest.fixture(scope="session")
def terminate():
    """End a script from Companion and give its status. It handles SIGTERM only once its window is up."""

    def handles_it(status):
        caught = re.search(r"SigCgt:\s*(\w+)", status.read_text())[1]
        return int(caught, 16) >> (signal.SIGTERM - 1) & 1

    def end(process):
        status = Path(f"/proc/{process.pid}/status")
        while process.poll() is None and status.exists() and not handles_it(status):
            time.sleep(0.02)
        process.terminate()
        try:
            return process.wait(15)
        except subprocess.TimeoutExpired:
            process.terminate()  # Qt forgets a request to quit that comes before its loop has begun
            return process.wait(60)

    return end


@pytest.fixture(scope="session")
def crtpulse():
    """Run the command in a process of its own, as a user would."""

    def run(*args, timeout=120, **settings):
        command = [sys.executable, "-m", "crtpulse_cli", *map(str, args)]
        return subprocess.run(command, capture_output=True, timeout=timeout, **{"text": True} | settings)

    return run


@pytest.fixture
def cli(capsys):
    """Run the command in this process, which is much quicker."""
    from crtpulse_cli.main import main

    def run(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(args, status, out, err)

    return run
