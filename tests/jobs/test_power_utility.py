"""`power_utility`, against its table, closed forms, quadrature and a simulation of its own strategy."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

import lambertprice as lp
from lambertprice import power_utility

MARKET = lp.Market(spot=100, drift=0.1, vol=0.45, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.03)
BLOCK = lp.Stock(maturity=2.0)
NO_TRADE = MARKET.replace(corr=0.0, hedge_drift=0.03)


def test_the_reference_table(level):
    rows = np.genfromtxt(Path(__file__).parents[1] / "reference" / "power_utility.csv", delimiter=",", names=True)
    market = lp.Market(**{name: rows[name] for name in rows.dtype.names[2:9]})
    claim = lp.Stock(quantity=rows["quantity"], maturity=rows["maturity"])
    found = power_utility(claim, market, rows["relative_risk_aversion"], liquid_wealth=rows["liquid_wealth"])
    assert (abs(found.price - rows["price"]) <= rows["error"] + 1e-5 * rows["notional"]).all()


def sure_sum(log_wealth, log_weights, relative):
    if relative == 1:
        return math.exp(np.sum(np.exp(log_weights) * log_wealth))
    return math.exp(logsumexp(log_weights + (1 - relative) * log_wealth) / (1 - relative))


@pytest.mark.parametrize("number", range(12))
def test_tranches_against_quadrature_where_nothing_is_worth_trading(number):
    """The first three are corners of the stated range."""
    rng = np.random.default_rng([16, number])
    relative = (0.25, 1, 20, *np.exp(rng.uniform(-1.3, 3, 9)))[number]
    variance, liquid = 8.99 if number < 3 else rng.uniform(0.2, 3) ** 2, 100 * math.exp(rng.uniform(-5, 5))
    dates, share = np.array([rng.uniform(0.5, 4), 5.0]), rng.uniform()
    market, claim = NO_TRADE.replace(vol=math.sqrt(variance / 5)), lp.Stock(maturity=dates, quantity=[share, 1 - share])
    x = np.arange(-70, 12, 0.1)
    first, second = (
        (0.07 - market.vol**2 / 2) * span + market.vol * span**0.5 * x for span in np.diff(dates, prepend=0)
    )
    wealth = liquid + 100 * np.exp(first[:, None]) * (share + (1 - share) * np.exp(second))
    log_weights = -(x**2 + x[:, None] ** 2) / 2 + math.log(0.01 / (2 * math.pi))
    true = sure_sum(np.log(wealth), log_weights, relative) - liquid
    assert power_utility(claim.sum(), market, relative, liquid_wealth=liquid).price == pytest.approx(true, abs=1e-3)


def test_tranches_against_a_simulation_of_her_strategy():
    """Her holdings earn the price, and no more; a hedge that is a third smaller or larger earns less."""
    relative, liquid, dates, steps, paths = 3.0, 60.0, (0.5, 1.0, 1.5), 30, 40_000
    shares, length = np.linspace(0.0, 0.999, 24), dates[-1] / steps
    half = np.random.default_rng(3).standard_normal((steps, 2, paths // 2))
    noises = np.concatenate([half, -half], axis=-1) * math.sqrt(length)
    spot, cash, merton = np.full(paths, 100.0), np.full((3, paths), liquid), np.ones(paths)
    controls = []
    for step, (traded, own) in enumerate(noises):  # all in money of today
        left = np.array([date - step * length for date in dates if date > (step + 0.5) * length])
        claim = lp.Stock(maturity=left, quantity=shares[:, None] / 100 / left.size).sum()
        table = power_utility(claim, MARKET, relative, liquid_wealth=1 - shares).total
        wealth = cash + spot * left.size / 3
        held = wealth * np.interp(1 - cash / wealth, shares, table)
        held = table[0] * wealth + (held - table[0] * wealth) * np.array([[1], [2 / 3], [4 / 3]])
        gain = np.expm1((0.05 - 0.02) * length + 0.2 * traded)
        controls += [
            wealth[0] ** (1 - relative) * shock for shock in (traded, own, own**2 - length, traded**2 - length)
        ]
        cash, merton = cash + held * gain, merton * (1 + table[0] * gain)
        spot = spot * np.exp((0.07 - 0.45**2 / 2) * length + 0.45 * (0.6 * traded + 0.8 * own))
        cash += spot / 3 * (left[0] < 1.5 * length)
    assert cash[0].min() > 0
    utilities = np.maximum(cash, 1).T ** (1 - relative)
    means = np.linalg.lstsq(np.column_stack([np.ones(paths), *controls]), utilities, rcond=None)[0][0]
    earned = means ** (1 / (1 - relative)) * math.exp(-(0.25**2) * dates[-1] / (2 * relative)) - liquid
    found = power_utility(lp.Stock(maturity=dates, quantity=1 / 3).sum(), MARKET, relative, liquid_wealth=liquid).price
    assert earned[0] == pytest.approx(found, abs=0.1)
    assert max(earned[1:]) < earned[0] - 0.1


@pytest.mark.parametrize("relative", [0.5, 1, 4])
def test_closed_forms_at_the_limits(relative):
    found = power_utility(BLOCK, MARKET, relative, liquid_wealth=[0, 1e9])
    all_locked = 100 * math.exp((0.07 - relative * 0.45**2 / 2 - 0.25**2 / (2 * relative)) * 2)
    assert found.price == pytest.approx([all_locked, lp.price(BLOCK, MARKET, 0.0)], rel=1e-5)
    assert found.total == pytest.approx([0, 1e9 * 0.05 / 0.04 / relative], rel=1e-5)
    free = power_utility(lp.Stock(maturity=[0, 1, 1], quantity=[1, 0, 0]), MARKET, relative, liquid_wealth=[0, 50, 0])
    assert free.price == pytest.approx([100, 0, 0])
    assert free.total == pytest.approx(np.array([100, 50, 0]) * 1.25 / relative)


def test_a_small_block_has_the_exponential_price_and_hedge():
    market, wealth = MARKET.replace(hedge_drift=0.03, drift=0.03), 1e4
    found, gamma = power_utility(BLOCK, market, 5, liquid_wealth=wealth - 100), 5 / wealth / math.exp(0.06)
    assert 100 - found.price == pytest.approx(100 - lp.price(BLOCK, market, gamma), rel=0.02)
    assert found.total == pytest.approx(lp.hedge(BLOCK, market, gamma).total, rel=0.01)


def test_log_utility_is_the_limit_of_its_neighbours():
    below, at, above = power_utility(BLOCK, MARKET, [0.999, 1, 1.001], liquid_wealth=30).price
    assert below > at > above
    assert at == pytest.approx((below + above) / 2, abs=1e-4)


def test_dividends_count_only_where_they_are_forgone():
    paying, value = MARKET.replace(dividend_yield=0.04), lambda *held: power_utility(*held, 3, liquid_wealth=40).price
    assert value(BLOCK, paying) == value(BLOCK, MARKET)
    assert value(BLOCK.replace(dividends=False), paying) == pytest.approx(value(math.exp(-0.08) * BLOCK, MARKET))


def test_curves_change_the_clock():
    """A year with four times the variances and the excess returns is four years."""

    def curve(first, second):
        return lp.Curve(times=[1, 2], values=[first, second])

    fast = MARKET.replace(
        vol=curve(0.9, 0.45), hedge_vol=curve(0.4, 0.2), drift=curve(0.31, 0.1), hedge_drift=curve(0.23, 0.08)
    )
    found = power_utility(lp.Stock(maturity=[0.5, 2]).sum(), fast, 2, liquid_wealth=150)
    true = power_utility(lp.Stock(maturity=[2, 5]).sum(), MARKET, 2, liquid_wealth=150)
    assert (found.price, found.total) == pytest.approx((true.price, true.total), rel=2e-5)
    late, early = (
        power_utility(BLOCK, NO_TRADE.replace(corr=curve(*corr)), 3, liquid_wealth=100) for corr in ((0, 0.9), (0.9, 0))
    )
    assert late.total == 0 > early.total
    assert min(late.price, early.price) > power_utility(BLOCK, NO_TRADE, 3, liquid_wealth=100).price + 1


def test_a_basket_is_its_best_portfolios():
    fields = {"spot": 100, "drift": 0.1, "vol": 0.45, "rate": 0.03, "hedge_vol": [0.2, 0.3]}

    def value(market):
        return power_utility(BLOCK, market, 3, liquid_wealth=50)

    # The second asset is the first plus noise that earns nothing.
    found = value(
        lp.BasketMarket(**fields, hedge_drift=[0.08, 0.0675], corr=[0.6, 0.3], hedge_corr=[[1, 0.5], [0.5, 1]])
    )
    assert [found.price, *found.total] == pytest.approx([value(MARKET).price, value(MARKET).total, 0], abs=1e-6)
    # Two that the spot ignores are one with both Sharpe ratios; and a faint correlation changes little.
    single = value(MARKET.replace(corr=0, hedge_drift=0.13))
    for corr in ([0, 0], [1e-7, 0]):
        found = value(lp.BasketMarket(**fields, hedge_drift=[0.09, 0.15], corr=corr, hedge_corr=np.eye(2)))
        assert [found.price, *found.total] == pytest.approx(
            [single.price, 0.6 * single.total, 0.8 * single.total / 1.5], rel=1e-5
        )
    assert list(found._table()) == ["price", "total[0]", "total[1]"]


def test_arrays_workers_and_missing_values():
    liquid = np.tile([10, np.nan, 500], 30)
    found = power_utility(BLOCK, MARKET, [[2], [np.nan]], liquid_wealth=liquid, workers=2)
    assert np.array_equal(np.isnan(found.total), [np.isnan(liquid), [True] * 90])
    assert (found.price[0, 2::3] == power_utility(BLOCK, MARKET, 2, liquid_wealth=500).price).all()
    assert power_utility(BLOCK, MARKET, 2, liquid_wealth=[]).price.shape == (0,)


@pytest.mark.parametrize(
    ("claim", "market", "relative", "liquid", "words"),
    [
        (BLOCK + lp.Put(strike=90, maturity=2), MARKET, 2, 1, "a claim with a Put"),
        (lp.Average(claim=BLOCK, fixings=[1, 2]), MARKET, 2, 1, "Average"),
        (-BLOCK, MARKET, 2, 1, "quantity of -1"),
        (BLOCK, MARKET.replace(reversion=1), 2, 1, "takes no reversion"),
        (BLOCK, MARKET.replace(drift_sd=0.1), 2, 1, "takes no drift_sd"),
        (BLOCK, MARKET.replace(jump_rate=0.1, jump_mean=-0.3), 2, 1, "takes no jump_rate"),
        (BLOCK, MARKET, 0, 1, "relative_risk_aversion must be positive"),
        (BLOCK, MARKET, 2, -1, "liquid_wealth must be finite and at least 0"),
    ],
)
def test_what_is_refused(claim, market, relative, liquid, words):
    with pytest.raises(ValueError, match=words):
        power_utility(claim, market, relative, liquid_wealth=liquid)


@pytest.mark.parametrize(("relative", "vol"), [(30, 0.2), (0.2, 0.3), (2, 2.2)])
def test_outside_the_tested_range_it_warns(relative, vol):
    with pytest.warns(lp.AccuracyWarning, match="tested for a relative_risk_aversion from 0.25 to 20"):
        power_utility(BLOCK, MARKET.replace(vol=vol), relative, liquid_wealth=100)


def test_it_warns_where_the_finest_grid_still_moves_the_price(monkeypatch):
    """No input within the tested range is known to need more grids than there are, so the finest are taken away."""
    settled = power_utility(BLOCK, MARKET, 20, liquid_wealth=[100, 1e4]).price
    monkeypatch.setattr("lambertprice._engines.power.solving._INTERVALS", (24, 48, 96))
    with pytest.warns(lp.AccuracyWarning, match=r"may be inaccurate \(1 of 2 positions\)"):
        rough = power_utility(BLOCK, MARKET, 20, liquid_wealth=[100, 1e4]).price
    assert (abs(rough - settled) > 1e-5 * MARKET.spot).tolist() == [True, False]


@pytest.mark.parametrize("number", range(10))
def test_default_against_quadrature_where_nothing_is_worth_trading(level, number):
    """She may lose both tranches, the second, or neither. The first four are corners of the stated range."""
    rng = np.random.default_rng([24, number])
    relative = (0.25, 1, 20, 0.98, *np.exp(rng.uniform(-1.3, 3, 6)))[number]
    hazard, liquid = (0.599, 0.0101) if number < 4 else (rng.uniform(0, 0.4), 100 * math.exp(rng.uniform(-5, 4)))
    dates, share, vol = np.array([rng.uniform(0.5, 4), 5.0]), rng.uniform(), rng.uniform(0.1, 0.8)
    x = np.arange(-40, 12, 0.15)
    first, second = ((0.07 + hazard - vol**2 / 2) * span + vol * span**0.5 * x for span in np.diff(dates, prepend=0))
    normal, (early, late) = -(x**2) / 2 + math.log(0.15 / math.sqrt(2 * math.pi)), np.exp(-hazard * dates)
    paid = [0], share * np.exp(first), (np.exp(first[:, None]) * (share + (1 - share) * np.exp(second))).ravel()
    chances = (
        [math.log(1 - early)],
        math.log(early - late) + normal,
        math.log(late) + np.add.outer(normal, normal).ravel(),
    )
    true = sure_sum(np.log(liquid + 100 * np.concatenate(paid)), np.concatenate(chances), relative) - liquid
    claim, market = (
        lp.Stock(maturity=dates, quantity=[share, 1 - share]),
        NO_TRADE.replace(vol=vol, default_rate=hazard),
    )
    assert power_utility(claim.sum(), market, relative, liquid_wealth=liquid).price == pytest.approx(true, abs=1e-3)


def test_default_at_its_limits():
    failing, plain = MARKET.replace(default_rate=[0.1, 0, 1e-9]), power_utility(BLOCK, MARKET, 3, liquid_wealth=60)
    prices = power_utility(BLOCK, failing, 3, liquid_wealth=60).price
    assert prices[0] < 0.8 * plain.price and prices[1] == plain.price == pytest.approx(prices[2], abs=1e-3)
    all_locked = 100 * math.exp((0.17 - 0.5 * 0.45**2 / 2 - 0.25**2 - 0.1 / 0.5) * 2)
    penniless = power_utility(BLOCK, MARKET.replace(default_rate=0.1), [0.5, 1, 3], liquid_wealth=0).price
    assert penniless == pytest.approx([all_locked, 0, 0], abs=1e-3)
    with pytest.warns(lp.AccuracyWarning, match="liquid share of wealth"):
        power_utility(BLOCK, MARKET.replace(default_rate=0.1), 1, liquid_wealth=1e-6)


def test_a_small_block_that_may_fail_has_the_exponential_price_and_hedge():
    market, wealth = MARKET.replace(hedge_drift=0.03, drift=0.03, default_rate=0.2), 1e4
    found, gamma = power_utility(BLOCK, market, 5, liquid_wealth=wealth - 100), 5 / wealth / math.exp(0.06)
    assert 100 - found.price == pytest.approx(100 - lp.price(BLOCK, market, gamma), rel=0.02)
    assert found.total == pytest.approx(lp.hedge(BLOCK, market, gamma).total, rel=0.01)


def test_an_overflow_is_no_bare_nan():
    with pytest.warns(lp.AccuracyWarning, match="overflowed"):
        assert math.isnan(power_utility(1000 * BLOCK, MARKET.replace(spot=1e306), 2, liquid_wealth=10).price)
