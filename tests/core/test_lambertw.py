import math
import pickle

import numpy as np
import pandas as pd
import pytest
from mpmath import mp

import lambertprice as lp
from lambertprice._core.lambertw import lambertw_lower, lambertw_upper

BRANCH_POINT = -math.exp(-1)
SERIES_ENDS = (0.6**2 / 2 - 1) / math.e  # where the series at the branch point hands over


def neighbours(x, count=20):
    return x + np.arange(-count, count + 1) * math.ulp(x)


def arguments(region):
    rng = np.random.default_rng(0)
    negative = [
        -rng.uniform(0, 1 / math.e, 500),
        -(10 ** rng.uniform(-323, -1, 300)),
        BRANCH_POINT + 10 ** rng.uniform(-16, -1, 300),
        neighbours(BRANCH_POINT)[21:],
        neighbours(SERIES_ENDS),
        [-5e-324, -2.2250738585072014e-308],
    ]
    positive = [
        10 ** rng.uniform(-323, 308, 400),
        10 ** rng.uniform(-6, 6, 500),
        10 ** rng.uniform(290, 308.25, 200),
        rng.uniform(0, 4, 300),
        neighbours(math.e),
        [5e-324, 1.7976931348623157e308],
    ]
    return np.concatenate(positive if region == "positive" else negative)


@pytest.fixture(scope="module", params=[("positive", 0, 2), ("negative", 0, 4), ("negative", -1, 4)], ids=str)
def known(request):
    region, branch, ulps = request.param
    x = arguments(region)
    with mp.workdps(50):
        return x, branch, ulps, [mp.lambertw(value, branch).real for value in x.tolist()]


def test_is_within_its_ulps_of_mpmath(level, known):
    x, branch, ulps, true = known
    found = lp.lambertw(x, branch).tolist()
    with mp.workdps(50):
        errors = [float(abs(t - w) / math.ulp(float(t))) for t, w in zip(true, found, strict=True)]
    assert np.max(errors) <= ulps, x[np.argmax(errors)]


def test_edges(level):
    inf, nan = math.inf, math.nan
    x = [BRANCH_POINT, math.nextafter(BRANCH_POINT, -1), 0.0, -0.0, 1.0, inf, -inf, nan]
    upper, lower = lp.lambertw(x), lp.lambertw(x, -1)
    np.testing.assert_allclose(upper, [-1, nan, 0, 0, 0.5671432904097838, inf, nan, nan], rtol=3e-16)
    np.testing.assert_array_equal(lower, [-1, nan, -inf, -inf, nan, nan, nan, nan])
    assert np.signbit(upper[2:4]).tolist() == [False, True]
    assert lp.lambertw(-5e-324, -1) == pytest.approx(-751.0615595398791, rel=4e-16)


@pytest.mark.parametrize("branch", [0, -1])
def test_a_value_does_not_depend_on_its_neighbours_or_its_layout(level, branch):
    x = np.random.default_rng(1).permutation([*np.linspace(-0.4, 0.5, 1100), math.nan, math.inf, 0.0])
    alone = np.array([lp.lambertw(value, branch) for value in x.tolist()])
    with np.errstate(all="raise"):
        for view in (np.s_[:], np.s_[::-1], np.s_[::3], *(np.s_[1:count] for count in range(20))):
            np.testing.assert_array_equal(lp.lambertw(x[view], branch), alone[view])
        np.testing.assert_array_equal(lp.lambertw(np.broadcast_to(x[5], 30), branch), alone[5])
        in_place = x.copy()
        assert lp.lambertw(in_place, branch, out=in_place) is in_place
    np.testing.assert_array_equal(in_place, alone)


def test_out_and_where():
    out = np.full(6, 7.0)
    lp.lambertw([math.e, 1, 0], out=out[::2], where=[True, False, True])
    assert out.tolist() == [1, 7, 7, 7, 0, 7]
    np.testing.assert_array_equal(lp.lambertw([math.e, 1], where=[True, False]), [1, math.nan])


def test_takes_every_kind_of_number():
    assert type(lp.lambertw(1)) is float
    assert lp.lambertw(np.float32([1, 2])).tolist() == lp.lambertw([1.0, 2.0]).tolist()
    found = lp.lambertw(pd.Series([math.e, pd.NA], index=["a", "b"], dtype="Float64"))
    pd.testing.assert_series_equal(found, pd.Series([1, math.nan], index=["a", "b"]))


def test_refuses_what_is_not_real():
    with pytest.raises(ValueError, match="branch must be 0 or -1, got 1"):
        lp.lambertw(1.0, 1)
    with pytest.raises(TypeError, match="x must hold real numbers"):
        lp.lambertw(1j)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # an old NumPy searches all modules, deprecated ones too
def test_ufuncs_pickle_by_name():
    assert [pickle.loads(pickle.dumps(f)) for f in (lambertw_upper, lambertw_lower)] == [lambertw_upper, lambertw_lower]


def test_a_large_array_is_taken_in_runs(monkeypatch):
    x = np.linspace(0, 9, 1000).reshape(25, 40)
    whole = lp.lambertw(x)
    monkeypatch.setattr("lambertprice.special._AT_ONCE", 64)
    np.testing.assert_array_equal(lp.lambertw(x.T[::2]), whole.T[::2])
    assert lp.lambertw(x, out=x) is x
    np.testing.assert_array_equal(x, whole)
