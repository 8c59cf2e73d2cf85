"""The picture of an exercise boundary."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import lambertprice as lp
from lambertprice._plots.boundaries import exercise_boundary

MARKET = lp.Market(spot=50, drift=0.08, vol=0.3, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.04)
GRANT = lp.American(option=lp.Call(strike=50, quantity=4000, maturity=4), vesting=[1, 2])


def drawn(found):
    ax = exercise_boundary(found, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def test_each_block_has_a_line_from_when_it_vests():
    found = lp.exercise(GRANT, MARKET, 1e-5, times=[3, 0.5, 1.5, 4])
    ax = drawn(found)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Block 1", "Block 2"]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), [0.5, 1.5, 3, 4])
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [np.nan, np.nan, *found.boundary[1, [0, 3]]])
    assert not ax.collections


def test_exercise_dates_are_not_joined():
    ax = drawn(lp.exercise(GRANT.replace(exercise_times=[2, 3]), MARKET, 1e-5))
    assert ax.lines[0].get_linestyle() == "None" and all(ax.lines[0].get_markevery())


def test_two_regions_are_shaded_and_in_view():
    falling = lp.Market(spot=1, drift=-0.25, vol=0.3, hedge_drift=0.05, hedge_vol=0.2, corr=0, rate=0.05)
    found = lp.exercise(lp.American(option=lp.Put(strike=1, maturity=0.25)), falling, 9)
    ax = drawn(found)
    assert len(ax.collections) == 2 and ax.get_ylim()[0] < found.regions[0, 0, 1, 0]


def test_it_is_for_one_exercise():
    with pytest.raises(TypeError, match="result of exercise"):
        exercise_boundary(GRANT)
    with pytest.raises(ValueError, match="one position"):
        exercise_boundary(lp.exercise(GRANT, MARKET, [1e-5, 2e-5], times=3))
