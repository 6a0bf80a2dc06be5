import faulthandler
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Third-party reference data, which is kept beside the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference data in ../shared/data is absent")
    return folder


LIMIT_S = 600  # for a test with its fixtures, on a slow machine that must compile the kernels


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """A test that overruns fails. Its children end first, or it would wait for them on its way out."""

    def end_the_test(*_):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        pytest.fail(f"The test took over {LIMIT_S} s.")

    before = signal.signal(signal.SIGALRM, end_the_test)
    signal.alarm(LIMIT_S)
    faulthandler.dump_traceback_later(2 * LIMIT_S, exit=True, file=sys.__stderr__)  # a kernel takes no signals
    try:
        return (yield)
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
