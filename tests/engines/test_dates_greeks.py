"""Greeks, hedges and policies of claims on several dates, against differences of their prices."""

import pickle

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._engines import engine_for
from lambertprice._engines.policy import Paths
from lambertprice._model.hedge import hedge_loading
from lambertprice._model.position import position

PLAIN = lp.Market(spot=30, drift=0.08, vol=0.35, hedge_drift=0.07, hedge_vol=0.18, corr=0.6, rate=0.03)
CURVES = PLAIN.replace(
    vol=lp.Curve(times=[0.4, 1, 3], values=[0.5, 0.3, 0.2]),
    rate=lp.Curve(times=[0.7, 3], values=[0.01, 0.05]),
    hedge_vol=lp.Curve(times=[1.2, 3], values=[0.15, 0.25]),
    dividend_yield=lp.Curve(times=[0.6, 3], values=[0.04, 0.01]),
)
MARKETS = {
    "plain": PLAIN.replace(dividend_yield=0.02),
    "curves": CURVES,
    "corr": CURVES.replace(corr=lp.Curve(times=[0.3, 1, 1.3, 3], values=[0.9, -0.2, 0.5, 0.95])),
    "basket": lp.BasketMarket(
        spot=30,
        drift=0.08,
        vol=CURVES.vol,
        hedge_drift=[0.07, 0.04],
        hedge_vol=[0.18, 0.3],
        corr=[0.6, 0.5],
        hedge_corr=[[1, 0.4], [0.4, 1]],
        rate=0.03,
    ),
}
DATES = np.array([0.5, 1, 1.5])
CLAIMS = {
    "tranches": lambda d: (
        lp.Stock(quantity=[100, 200, 150], maturity=d).sum()
        + lp.Stock(quantity=40, maturity=d[1], dividends=False)
        + lp.Cash(quantity=500, maturity=d[0])
    ),
    "options": lambda d: (
        (lp.Call(strike=36, quantity=80, maturity=d) - lp.Stock(quantity=80, maturity=d, dividends=False)).sum()
        + lp.DigitalPut(strike=27, quantity=300, maturity=d[0])
        + lp.Custom(function=np.sqrt, quantity=200, maturity=d[1])
    ),
    "average": lambda d: lp.Average(claim=lp.Stock(quantity=300, maturity=d[2] + 0.1), fixings=d, fixed=[28.0]),
}


def shifted(market, name, step):
    field = getattr(market, name)
    moved = field.replace(values=field.values + step) if isinstance(field, lp.Curve) else field + step
    return market.replace(**{name: moved})


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.parametrize(
    ("market", "method", "gamma"),
    [(name, "exact", 4e-4) for name in MARKETS] + [("curves", "exact", 1e-9), ("curves", "lambert", 1e-3)],
)
def test_greeks_are_differences_of_prices(claim, market, method, gamma):
    made, market = CLAIMS[claim], MARKETS[market]
    found = lp.greeks(made(DATES), market, gamma, method=method)

    def bid(claim=None, market=market, gamma=gamma):
        return lp.price(claim or made(DATES), market, gamma, method=method)

    def slope(function, step=1e-4):
        return (function(step) - function(-step)) / (2 * step)

    expected = {
        "d2_spot": slope(
            lambda h: lp.greeks(made(DATES), shifted(market, "spot", h), gamma, method=method).d_spot, 1e-2
        ),
        "d_scale": slope(lambda h: bid(made(DATES) * (1 + h))),
        "d_risk_aversion": slope(lambda h: bid(gamma=gamma + h), gamma * (1e-4 if gamma > 1e-6 else 0.5)),
        # One date is on a knot, where the derivative is from the left.
        "d_maturity": np.dot([11, -18, 9, -2], [bid(made(DATES - 1e-3 * k)) for k in range(4)]) / 6e-3,
    }
    for name in "spot", "vol", "drift", "rate", "dividend_yield", "corr", "hedge_drift", "hedge_vol":
        units = np.eye(2) if np.ndim(getattr(found, f"d_{name}")) else [1]
        slopes = [slope(lambda h, name=name, unit=unit: bid(market=shifted(market, name, h * unit))) for unit in units]
        expected[f"d_{name}"] = np.squeeze(slopes)
    for name, value in expected.items():
        assert getattr(found, name) == pytest.approx(value, rel=2e-5, abs=1e-5), name


def test_greeks_with_no_vol_are_those_of_the_legs(level):
    claim, market = CLAIMS["options"](DATES) + lp.Put(strike=40, quantity=9, maturity=0), PLAIN.replace(vol=0)
    apart = [vars(lp.greeks(leg, market, 0.0)) for leg in claim.legs]
    for name, value in vars(lp.greeks(claim, market, 0.0)).items():
        assert value == pytest.approx(sum(own[name] for own in apart), rel=1e-9, abs=1e-9), name


def test_greeks_across_a_stretch_with_no_vol_are_right_or_warn():
    claim = CLAIMS["tranches"](DATES) + lp.Put(strike=30, quantity=100, maturity=1)
    market = PLAIN.replace(vol=lp.Curve(times=[0.4, 1.1, 2], values=[0.3, 0, 0.3]))
    bids = [lp.price(claim, shifted(market, "drift", step), 1e-3) for step in (-1e-4, 1e-4)]
    assert lp.greeks(claim, market, 1e-3).d_drift == pytest.approx((bids[1] - bids[0]) / 2e-4, rel=1e-6)
    with pytest.warns(lp.AccuracyWarning, match="a vol that is not all but zero"):
        lp.greeks(claim + lp.DigitalCall(strike=30, maturity=1), market, 1e-3)


@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("time", [0.0, 0.2, 0.5 - 1e-7, 0.5, 0.3 / 3 * 5, 1.2, 1.5])
def test_a_later_hedge_is_that_of_what_is_left(time, method):
    claim = CLAIMS["options"](DATES) + lp.Stock(quantity=30, maturity=0)
    left = [leg for leg in claim.legs if leg.maturity > time + 1e-12 or leg.maturity == 1.5]
    later = sum(leg.replace(maturity=leg.maturity - time) for leg in left)
    found = lp.hedge(claim, PLAIN, 4e-4, time=time, method=method)
    assert found.total == pytest.approx(lp.hedge(later, PLAIN, 4e-4, method=method).total, rel=1e-8)
    assert lp.hedge(claim, PLAIN, 4e-4, time=[0.1, time], method=method).hedge[1] == pytest.approx(
        found.hedge, rel=1e-12
    )


def test_a_price_includes_what_is_due_at_once():
    claim = CLAIMS["tranches"](DATES)
    now, later = lp.greeks(claim + lp.Stock(quantity=7, maturity=0), PLAIN, 1e-3), lp.greeks(claim, PLAIN, 1e-3)
    assert (now.price - later.price, now.d_spot - later.d_spot) == pytest.approx((210, 7), rel=1e-9)


def policy_of(claim, market, gamma, times, method="exact"):
    held = position(claim, market, gamma)
    return engine_for(held).policy(held, times, method)


def exposure_by_hedge(claim, market, gamma, times, spots, method):
    found = lp.hedge(claim, market.replace(spot=spots), gamma, time=times, method=method)
    return found.hedge / hedge_loading(market, times)[..., 0]


@pytest.mark.parametrize("claim", ["tranches", "options"])
@pytest.mark.parametrize(
    ("market", "method"),
    [("plain", "exact"), ("corr", "exact"), ("curves", "lambert"), ("curves", "mean_variance")],
)
def test_a_policy_gives_the_hedge_at_any_spot(claim, market, method, level):
    claim, market, times = CLAIMS[claim](DATES), MARKETS[market], np.array([0, 0.2, 0.4999, 0.5, 0.8, 1, 1.3, 1.5])
    spots = np.array([[30.0], [21], [36.1], [55], [0.5], [2000]]) * np.exp(0.1 * times)
    policy = pickle.loads(pickle.dumps(policy_of(claim, market, 2e-3, times, method)))
    found = policy.follow(Paths(spots, spots[..., None]), slice(0, 8), marks=True)
    expected = exposure_by_hedge(claim, market, 2e-3, times, spots, method)
    np.testing.assert_allclose(found.exposure[:, :-1], expected[:, :-1], rtol=1e-7, atol=1e-4)
    np.testing.assert_array_equal(found.marks[:, -1], 0)
    bid = lp.price(claim, market, 2e-3 * (method != "mean_variance"), method=method.replace("mean_variance", "exact"))
    assert found.marks[0, 0] == pytest.approx(bid, rel=1e-9)
    assert policy.exposure(np.array([4]), spots[2, 4:5]) == found.exposure[2, 4]


@pytest.mark.parametrize("market", ["plain", "corr"])
def test_each_path_may_have_its_own_position_and_pays_on_its_nearest_date(market):
    scales, times = (
        np.array([1.0, 1.3, np.nan]),
        np.array([[0, 0.25, 0.48, 0.99, 1.5], [0, 0.29, 0.9, 1.5, 1.5]])[[0, 1, 1]],
    )
    claim, market = CLAIMS["options"](DATES), MARKETS[market]
    spots = np.full(times.shape, 33.0)
    found = policy_of(claim * scales, market, 2e-3, times).follow(Paths(spots, spots[..., None]), slice(1, 3)).exposure
    for path, date, paid in (0, 1, 0), (0, 2, 0.5), (1, 1, 0.5), (1, 2, 1):
        left = sum(leg for leg in claim.legs if leg.maturity > paid) * scales[path]
        expected = exposure_by_hedge(left, market, 2e-3, times[path, date], 33.0, "exact")
        assert found[path, date - 1] == pytest.approx(expected, rel=1e-7)
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_quicker_policy_of_long_stock_is_within_its_stated_error(seed, level):
    """From risks that the short way serves to those that it declines, with a crash on one path."""
    rng, times = np.random.default_rng([26, seed]), np.linspace(0, 1.5, 31)
    claim = lp.Stock(quantity=rng.uniform(0, 100, 12), maturity=rng.uniform(0, 1.5, 12)).sum() + CLAIMS["tranches"](
        DATES
    )
    market = MARKETS[("plain", "corr", "basket", "plain")[seed % 4]]
    spots = 30 * np.exp(rng.normal(0, 0.1, (10, 31)).cumsum(axis=1))
    spots[0, 9:] /= 50
    if seed % 4 == 3:
        market = market.replace(vol=np.geomspace(0.05, 1.2, 10))
    gamma = 10 ** rng.uniform(-8, -2, 10) if seed % 2 else 10.0 ** (seed / 2 - 6)
    policy = policy_of(claim, market, gamma, np.broadcast_to(times, (10, 31)) if seed % 2 else times)
    paths, quicker = Paths(spots, spots[..., None]), policy.quicker()
    found, true = (each.follow(paths, slice(0, 31)).exposure for each in (quicker, policy))
    assert (found != true).mean() > 0.2
    assert (abs(found - true) <= 1e-5 * claim._shares * np.maximum(spots, 30)).all()
    assert np.array_equal(quicker.follow(paths, slice(11, 17)).exposure, found[:, 11:17])


@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
def test_one_price_has_the_bits_of_one_among_many(claim, method):
    for gamma in 0.0, 1e-3:
        assert (
            lp.price(claim(DATES), PLAIN, gamma, method=method)
            == lp.price(claim(DATES), PLAIN, [gamma], method=method)[0]
        )


def test_a_policy_is_as_smooth_as_its_next_strike_allows():
    claim = CLAIMS["tranches"](DATES) + lp.Put(strike=30, maturity=1)
    found = policy_of(claim, PLAIN, 1e-3, np.array([0, 0.5, 0.75, 1, 1.5])).smoothness()
    np.testing.assert_allclose(found, 0.35 * np.sqrt([1, 0.5, 0.25, np.inf]))


def test_a_first_step_too_short_for_gamma_warns():
    claim = CLAIMS["options"](DATES)
    with pytest.warns(lp.AccuracyWarning, match="all but zero"):
        lp.greeks(claim, PLAIN.replace(vol=1e-9), 1e-3)
    assert lp.price(claim, PLAIN.replace(vol=1e-9), 1e-3) == pytest.approx(lp.price(claim, PLAIN.replace(vol=0), 1e-3))
