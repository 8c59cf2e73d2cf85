import pytest

from lambertprice._core import dispatch


@pytest.fixture(params=dispatch.levels())
def level(request):
    """Runs a test once at every instruction set that this CPU has."""
    before = dispatch.level()
    dispatch.use(request.param)
    yield request.param
    dispatch.use(before)
