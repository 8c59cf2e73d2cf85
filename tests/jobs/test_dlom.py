import doctest
import itertools

import mpmath as mp
import numpy as np
import pandas as pd
import pytest

from lambertprice import dlom

MODELS = [dlom.chaffe, dlom.finnerty, dlom.ghaidarov, dlom.longstaff]
# Both sides of the crossovers at vol²·maturity = 1 and 2, and far from them.
VOLS = [1e-40, 1e-16, 1e-9, 1e-4, 0.003, 0.05, 0.45, 0.9999, 1.0001, 1.4142, 1.4143, 3, 12, 30, 200]


def put(vol, maturity, rate, dividend_yield):
    s, carry = vol * mp.sqrt(maturity), (rate - dividend_yield) * maturity
    low, high = mp.ncdf(-s / 2 - carry / s), mp.ncdf(s / 2 - carry / s)
    return mp.exp(-rate * maturity) * high - mp.exp(-dividend_yield * maturity) * low


def test_published_figures():
    assert dlom.chaffe(0.45, 5, 0.05) == pytest.approx(0.24152077, abs=5e-9)
    assert dlom.finnerty(0.45, 5) == pytest.approx(0.20955289, abs=5e-9)
    assert dlom.ghaidarov(0.45, 5) == pytest.approx(0.23808668, abs=5e-9)
    assert dlom.longstaff(0.6, 2) == pytest.approx(0.8772, abs=5e-5)


@pytest.mark.parametrize("vol", VOLS)
def test_against_the_defining_formulas(vol):
    with mp.workdps(400):
        for maturity in (1 / 365, 1.0, 7.0):
            x = mp.mpf(vol) ** 2 * maturity
            moment = mp.log(2 * (mp.exp(x) - x - 1))
            squares = {dlom.finnerty: x + moment - 2 * mp.log(mp.exp(x) - 1), dlom.ghaidarov: moment - 2 * mp.log(x)}
            for model, square in squares.items():
                expected = mp.exp(-mp.mpf(0.02) * maturity) * (2 * mp.ncdf(mp.sqrt(square) / 2) - 1)
                assert model(vol, maturity, 0.02) == pytest.approx(float(expected), rel=1e-14, abs=0)
            expected = (2 + x / 2) * mp.ncdf(mp.sqrt(x) / 2) + mp.sqrt(x / 2 / mp.pi) * mp.exp(-x / 8) - 1
            assert dlom.longstaff(vol, maturity) == pytest.approx(float(expected), rel=1e-14, abs=0)


@pytest.mark.parametrize("vol", VOLS)
def test_chaffe_against_black_scholes(vol):
    with mp.workdps(100):
        for rest in itertools.product((1 / 365, 1.0, 7.0), (-0.01, 0.0, 1e-9, 0.05, 0.4), (0.0, 0.05)):
            expected = float(put(*map(mp.mpf, (vol, *rest))))
            assert dlom.chaffe(vol, *rest) == pytest.approx(expected, rel=1e-12, abs=1e-300)


def test_limits():
    for model in MODELS:
        assert model(0, 3) == model(0.3, 0) == 0
        assert model(1e-200, 1) > 0
    assert dlom.chaffe(0, 2, 0.01, 0.03) == pytest.approx(np.exp(-0.02) - np.exp(-0.06), rel=1e-14)
    assert dlom.chaffe(1e300, 1e300) == dlom.ghaidarov(1e300, 1e300) == 1
    assert dlom.finnerty(1e300, 1e300) == pytest.approx(0.3228, abs=5e-5)
    assert dlom.longstaff(1e300, 1e300) == np.inf


@pytest.mark.parametrize("model", MODELS)
def test_shapes_labels_and_bad_input(model):
    assert type(model(0.3, 2)) is float
    grid = model([[0.2], [np.nan]], [1, 2, 3])
    np.testing.assert_allclose(grid, [[model(0.2, t) for t in (1, 2, 3)], [np.nan] * 3], rtol=1e-15)
    assert model([], 1).shape == (0,)
    vols = pd.Series([0.2, 0.4], index=["a", "b"])
    assert model(vols, 2)["b"] == pytest.approx(model(0.4, 2), rel=1e-15)
    with pytest.raises(ValueError, match="different indexes"):
        model(vols, pd.Series([1, 2]))
    with pytest.raises(ValueError, match=r"maturity must be .* -1.0 at position 1"):
        model(0.2, [1, -1])


def test_examples():
    result = doctest.testmod(dlom)
    assert (result.attempted, result.failed) == (4, 0)
