"""The fitted exposure of a long stock, against the quadrature and mpmath."""

import mpmath
import numpy as np
import pytest

import lambertprice as lp
from lambertprice._core.exposure import of_stock
from lambertprice._engines import engine_for
from lambertprice._engines.policy import Paths
from lambertprice._model.position import position

RNG = np.random.default_rng(0)
PATHS = 301
SPOTS, LEFT = 100 * np.exp(RNG.standard_normal((40, PATHS))), np.linspace(1, 0, 40)[:, None]
VOLS, GAMMAS = RNG.uniform(0, 0.8, PATHS), np.append(0, 10 ** RNG.uniform(-9, 0.5, PATHS - 1))


def fitted(spots=SPOTS, paths=slice(None), quantity=2.0):
    variance = VOLS[paths] ** 2
    return of_stock(spots[:, paths], LEFT, quantity, GAMMAS[paths], 0.03 - variance / 2, variance, 0.02)


def test_it_is_the_quadratures_where_it_gives_a_number(level):
    market = lp.Market(spot=SPOTS, drift=0.03, vol=VOLS, hedge_drift=0.02, hedge_vol=0.2, corr=0, rate=0.02)
    expected = SPOTS * lp.greeks(lp.Stock(quantity=2, maturity=LEFT), market, GAMMAS).d_spot
    found, incomplete = fitted()
    variance = VOLS**2 * LEFT
    w = lp.lambertw(GAMMAS * 2 * SPOTS * np.exp(0.03 * LEFT - variance / 2) * variance)
    inside = (w <= 2) & (variance <= 0.5)
    assert incomplete and np.array_equal(np.isnan(found), ~inside) and 0.9 < inside.mean() < 1
    np.testing.assert_allclose(found[inside], expected[inside], rtol=4e-12)


@pytest.mark.parametrize(("kappa", "variance"), [(1e-3, 0.09), (2.0, 0.2), (0.05, 0.37), (28.0, 0.5)])
def test_against_mpmath(level, kappa, variance):
    def integral(power):
        def integrand(x):
            return mpmath.exp(power * x - kappa * mpmath.exp(x) - x * x / (2 * variance))

        return mpmath.quad(integrand, np.linspace(-9, 7, 9).tolist())

    (found,), incomplete = of_stock(np.ones((1, 1)), 1.0, 1.0, kappa, 0.0, variance, 0.0)
    assert not incomplete and found[0] == pytest.approx(float(integral(1) / integral(0)), rel=4e-12)


def test_bits_depend_on_neither_neighbours_nor_layout(level):
    whole, _ = fitted()
    np.testing.assert_array_equal(fitted(paths=slice(3, None, 7))[0], whole[:, 3::7])
    np.testing.assert_array_equal(fitted(np.asfortranarray(SPOTS))[0], whole)


def test_what_has_no_exposure_is_missing(level):
    spoilt = np.where(np.arange(PATHS) == 5, np.nan, SPOTS)
    np.testing.assert_array_equal(fitted(spoilt)[0], np.where(np.isnan(spoilt), np.nan, fitted()[0]))
    assert np.isnan(fitted(quantity=-1.0)[0][:-1, 1:]).all()
    with pytest.raises(ValueError, match="must broadcast"):
        of_stock(SPOTS, LEFT[:7], 1.0, 1.0, 0.0, 0.1, 0.0)


def test_the_quicker_policy_fills_in_what_the_fit_leaves():
    vol = lp.Curve(times=[0.5, 1], values=[VOLS, 1.2 * VOLS])
    market = lp.Market(spot=100, drift=0.1, vol=vol, hedge_drift=0.07, hedge_vol=0.2, corr=0.6, dividend_yield=0.03)
    held = position(lp.Stock(quantity=RNG.uniform(1, 3, PATHS), maturity=1) + lp.Cash(maturity=1), market, GAMMAS)
    policy = engine_for(held).policy(held, np.broadcast_to(1 - LEFT.T, (PATHS, 40)), "exact")
    paths = Paths(SPOTS.T, SPOTS.T[..., None])
    quick, plain = (each.follow(paths, slice(2, 39)).exposure for each in (policy.quicker(), policy))
    np.testing.assert_allclose(quick, plain, rtol=4e-12)
    assert not np.array_equal(quick, plain)
