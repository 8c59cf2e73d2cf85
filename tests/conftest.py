import shutil
import sys

import pytest

from lambertprice import examples
from lambertprice._core import dispatch


@pytest.fixture(params=dispatch.levels())
def level(request):
    """Runs a test once at every instruction set that this CPU has."""
    before = dispatch.level()
    dispatch.use(request.param)
    yield request.param
    dispatch.use(before)


@pytest.fixture
def lower_level(level):
    """Gives a function that goes down from `level` to the baseline, for tests that compare the two."""
    if level == "baseline" or "baseline" not in dispatch.levels():
        pytest.skip("there is no lower instruction set to compare with")
    return lambda: dispatch.use("baseline")


@pytest.fixture
def example_folder(tmp_path, monkeypatch):
    """Runs a test in a folder of its own, which holds the example files."""
    for name in examples.NAMES:
        shutil.copy(examples.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)


def pytest_addoption(parser):
    parser.addoption("--kernels", action="store_true", help="only the first case of each test that takes `level`")


def pytest_collection_modifyitems(config, items):
    if config.getoption("kernels"):
        first = {}
        for item in (item for item in items if "level" in getattr(item, "fixturenames", ())):
            first.setdefault((item.path, item.originalname, item.callspec.params["level"]), item)
        items[:] = first.values()


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("it forks, sends a signal, or needs a POSIX shell, files or display")
