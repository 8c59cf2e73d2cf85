"""Jumps and default, for one date, several dates and early exercise."""

import numpy as np
import pytest
from grants import holdings, neutral_market, shifted
from scipy.special import logsumexp
from scipy.stats import norm, poisson

import lambertprice as lp

PLAIN = lp.Market(spot=30, drift=0.08, vol=0.25, hedge_drift=0.07, hedge_vol=0.18, corr=0.7, rate=0.03)
MARKET = PLAIN.replace(jump_rate=0.4, jump_mean=-0.3, jump_sd=0.15, default_rate=0.02)
STOCK, PUT, CALL = lp.Stock(maturity=1), lp.Put(strike=28, maturity=1), lp.Call(strike=34, maturity=1)
AVERSION = 0.06


def test_every_row_of_the_reference_table(level):
    rows = holdings("jumps")
    assert len(rows) == 31
    assert max(abs(lp.price(*row.inputs) - row.price) / row.allowed for row in rows) <= 1


def mertons_series(claim, market, aversion):
    """The bid where nothing is hedged: a mixture of lognormals, and a spot of 0. Strikes end Gauss-Legendre panels."""
    time, jumps = claim.maturity, np.arange(60)[:, None, None]
    drift = market.drift + market.default_rate - market.jump_rate * np.expm1(market.jump_mean + market.jump_sd**2 / 2)
    mean = np.log(market.spot) + (drift - market.vol**2 / 2) * time + jumps * market.jump_mean
    deviation = np.sqrt(market.vol**2 * time + jumps * market.jump_sd**2)
    beside = np.log([[28], [34]]) + np.outer([1, -1], np.r_[0, 0.5 ** np.arange(14)]).ravel()
    edges, (nodes, weights) = np.union1d(np.arange(-12, 10, 0.1), beside), np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + halves * (1 + nodes)
    chances = logsumexp(norm.logpdf(x, mean, deviation) + poisson.logpmf(jumps, market.jump_rate * time), axis=0)
    survives = logsumexp(chances + np.log(halves * weights) - aversion * claim.payoff(np.exp(x)))
    failure = -np.expm1(-market.default_rate * time)
    total = logsumexp([survives, -aversion * claim.payoff(0)], b=[1 - failure, failure])
    return -total / aversion * np.exp(-market.rate * time)


@pytest.mark.parametrize(
    ("claim", "risk", "changes"),
    [
        (PUT + CALL, 2, {"jump_sd": 0.01}),
        (STOCK, 300, {"default_rate": 0}),
        (STOCK, 1e-5, {"jump_rate": 6, "jump_mean": 0.02}),
        (-PUT, 30, {"jump_sd": 0}),
        (CALL - STOCK, 30, {"jump_mean": 0.3}),
        (CALL, 500, {}),
        (30 * lp.DigitalPut(strike=28, maturity=1), 5, {}),
        (lp.Custom(function=lambda spot: np.where(spot > 34, 40, np.sqrt(28 * spot)), maturity=1, breaks=[34]), 2, {}),
        (lp.Custom(function=lambda spot: abs(spot - 28), maturity=1), 2, {}),
    ],
)
def test_one_date_agrees_with_mertons_series(claim, risk, changes):
    market = MARKET.replace(corr=0, **changes)
    assert lp.price(claim, market, risk / 30) == pytest.approx(mertons_series(claim, market, risk / 30), abs=1e-6 * 32)


CURVED = PLAIN.replace(
    vol=lp.Curve(times=[0.4, 1], values=[0.3, 0.2]), rate=lp.Curve(times=[0.6, 1], values=[0.01, 0.05])
)
BASKET = lp.BasketMarket(**PLAIN._arguments() | {"corr": [0.7, 0.5]}, hedge_corr=[[1, 0.3], [0.3, 1]])
PROGRAMME = lp.Average(claim=STOCK, fixings=[0, 0.3, 0.8], fixed=[29]) + STOCK.replace(maturity=0.5) + PUT


@pytest.mark.parametrize(
    ("claim", "market"),
    [(STOCK + PUT - CALL, BASKET), (PROGRAMME, CURVED.replace(dividend_yield=0.03)), (lp.American(option=PUT), PLAIN)],
    ids=["collar", "programme", "american"],
)
def test_at_zero_they_change_no_bit_and_near_it_next_to_nothing(claim, market):
    rates = np.array([0, 1e-9])
    plain, near = (
        vars(lp.greeks(claim, each, AVERSION))
        for each in (market, market.replace(jump_rate=rates, jump_mean=-0.3, jump_sd=0.1, default_rate=rates))
    )
    for name, greek in plain.items():
        assert (near[name][0] == greek).all(), name
        assert near[name][1] == pytest.approx(greek, rel=2e-4, abs=3e-4), name
    assert near["price"][1] == pytest.approx(plain["price"], abs=2e-6 * 60)


def test_the_greeks_of_a_stock_at_every_level(level):
    test_the_greeks_are_the_prices_derivatives("stock", AVERSION)


@pytest.mark.parametrize(("kind", "aversion"), [("put", AVERSION), ("stock", 2)])
def test_the_greeks_are_the_prices_derivatives(kind, aversion):
    def bid(later=0.0, factor=1.0, **moved):
        claim = lp.American(option=PUT) if kind == "put" else STOCK
        market = MARKET.replace(**{name: shifted(getattr(MARKET, name), by) for name, by in moved.items()})
        return claim.replace(maturity=1 + later), market.replace(default_rate=0.02 * (aversion < 1)), aversion * factor

    greeks = lp.greeks(*bid())
    moves = {"d_vol": ("vol", 0, 0.005), "d_spot": ("spot", 0, 0.2), "d_maturity": ("later", 0, 0.02)}
    for greek, (name, base, step) in (moves | {"d_risk_aversion": ("factor", 1, 0.03)}).items():
        up, down = (lp.price(*bid(**{name: base + by})) for by in (step, -step))
        slope = (up - down) / (2 * step) / (aversion if name == "factor" else 1)
        assert getattr(greeks, greek) == pytest.approx(slope, rel=2e-3, abs=3e-3), greek


def test_with_no_time_left_nothing_is_taken_for_an_overflow():
    due = STOCK.replace(maturity=0)
    assert lp.price(due, MARKET, AVERSION, method="mean_variance") == 30
    assert lp.hedged_deviation(due, MARKET) == pytest.approx(0, abs=1e-12)
    with pytest.warns(lp.AccuracyWarning, match="d_maturity is NaN: with no time left"):
        assert lp.greeks(due, MARKET, AVERSION).d_spot == 1


def test_the_mean_variance_bid_of_a_short_stock_has_a_closed_form():
    """With nothing hedged the charge is half the variance, and E S² follows from the jumps' second moment."""
    growth = MARKET.vol**2 + 0.02 + 0.4 * (np.exp(-0.6 + 2 * 0.15**2) - 2 * np.exp(-0.3 + 0.15**2 / 2) + 1)
    forward = 30 * np.exp(0.08)
    true = -(forward + 0.001 * forward**2 * np.expm1(growth) / 2) * np.exp(-0.03)
    assert lp.price(-STOCK, MARKET.replace(corr=0), 0.001, method="mean_variance") == pytest.approx(true, rel=2e-6)


def test_a_stock_that_may_fail_is_worth_no_more_than_that_chance_allows():
    rng = np.random.default_rng(0)
    rates, maturity, aversion = 10 ** rng.uniform(-3, 0, 20), rng.uniform(0.1, 6, 20), 10 ** rng.uniform(-2, 1.3, 20)
    market = PLAIN.replace(default_rate=rates, corr=rng.uniform(-1, 1, 20))
    bids = lp.price(STOCK.replace(maturity=maturity), market, aversion)
    most = -np.log(-np.expm1(-rates * maturity)) / aversion * np.exp(-0.03 * maturity)
    assert (bids > 0).all() and (bids <= most + 3e-5).all() and (bids > 0.999 * most).any()


def test_a_perfect_hedge_bounds_a_short_stocks_loss_only_if_no_jump_goes_up():
    complete = MARKET.replace(corr=1)
    with pytest.warns(lp.UnboundedLossWarning):
        assert lp.ask(STOCK, complete, AVERSION) == np.inf
    down = complete.replace(jump_sd=0)
    assert lp.price(STOCK, down, AVERSION) < lp.price(STOCK, down, 0) < lp.ask(STOCK, down, AVERSION) < 33


def test_a_put_is_exercised_at_once_after_a_default():
    """With no vol and a drift that keeps the put out of the money, only a default pays."""
    market = neutral_market(30, 0, 0.03).replace(default_rate=0.2)
    assert lp.price(lp.American(option=PUT), market, 0) == pytest.approx(28 * 0.2 * -np.expm1(-0.23) / 0.23, abs=3e-5)


def test_the_cheapest_correlation_is_a_dip():
    market = PLAIN.replace(default_rate=0.001, hedge_drift=0.04)
    corr = lp.cheapest_correlation(STOCK, market, 0.03)
    assert np.argmin(lp.price(STOCK, market.replace(corr=corr + np.array([-0.05, 0, 0.05])), 0.03)) == 1


def test_it_warns_beyond_the_tested_range():
    for market, aversion in (PLAIN.replace(default_rate=0.1), 100), (MARKET.replace(vol=0.001), 0):
        with pytest.warns(lp.AccuracyWarning, match="with jumps, for up to 100"):
            lp.price(STOCK, market, aversion)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: lp.price(STOCK, MARKET.replace(reversion=1), 0), "not built beside"),
        (lambda: lp.price(STOCK, MARKET.replace(drift_sd=0.1), 0), "not built beside"),
        (lambda: lp.price(STOCK, MARKET.replace(corr=lp.Curve(times=[0.5, 1], values=[0, 1])), 0), "not built beside"),
        (lambda: lp.price(lp.Average(claim=CALL, fixings=[0.5, 1]), MARKET, 0), "default_rate to 0"),
        (lambda: lp.bounds(STOCK, MARKET, AVERSION), "without jumps"),
        (lambda: lp.cheapest_correlation(STOCK, MARKET, AVERSION, method="lambert"), "use price"),
        (lambda: lp.risk_aversion_from_correlation(STOCK, MARKET), "use price"),
    ],
)
def test_refusals_name_their_cause(job, message):
    with pytest.raises(ValueError, match=message):
        job()


def test_with_no_time_left_it_is_the_payoff_and_theta_is_not_guessed():
    with pytest.warns(lp.AccuracyWarning, match=r"1 of 2.*with no time left"):
        greeks = lp.greeks(STOCK.replace(maturity=[0, 0.1]), MARKET, AVERSION)
    assert (greeks.price[0], greeks.d_spot[0]) == (30, 1) and np.isnan(greeks.d_maturity).tolist() == [True, False]
