import sys

import pytest

from lambertprice._core import dispatch


@pytest.fixture(params=dispatch.levels())
def level(request):
    """Runs a test once at every instruction set that this CPU has."""
    before = dispatch.level()
    dispatch.use(request.param)
    yield request.param
    dispatch.use(before)


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("it forks, sends a signal, or needs a POSIX shell, files or display")
