"""Prices of claims on several dates, against the reference table, an oracle, and what must hold of any."""

import tracemalloc

import numpy as np
import pytest
import strips
from strips import Leg

import lambertprice as lp

ROWS = [row for row in strips.table("strips.csv") if row["family"] != "unbounded"]
MARKET = lp.Market(spot=30, drift=0.08, vol=0.35, hedge_drift=0.07, hedge_vol=0.18, corr=0.6, rate=0.03)
TRANCHES = lp.Stock(quantity=[100, 200, 150, 50], maturity=[0.5, 1, 1.5, 2]).sum()
MONTHS = np.arange(1, 7) / 12
FUEL = (lp.Call(strike=36, quantity=80, maturity=MONTHS) - lp.Stock(quantity=80, maturity=MONTHS)).sum()


def assert_like_oracle(strip, inputs=None, **options):
    bid, delta = strips.oracle(strip, **options)
    found = lp.greeks(*(inputs or strip.inputs))
    assert abs(found.price - bid) < 1e-9 * strip.notional
    assert abs(found.d_spot - delta) < 1e-7 * strip.notional / strip.fields["spot"]


def test_reference_table(level):
    for row in ROWS:
        strip, notional = strips.from_row(row), float(row["notional"])
        bid, found = lp.price(*strip.inputs), lp.greeks(*strip.inputs)
        for value in bid, found.price:
            assert abs(value - float(row["price"])) <= 1e-9 * notional + float(row["error"]), row
        assert abs(found.d_spot - float(row["delta"])) <= 1e-7 * notional / strip.fields["spot"], row


def test_the_oracle_meets_the_reference_table():
    for row in [row for row in ROWS if row["legs"].count(";") < 3 and row["family"] != "tiny_risk"][::4]:
        assert strips.oracle(strips.from_row(row))[0] == pytest.approx(
            float(row["price"]), abs=1e-10 * float(row["notional"])
        )


@pytest.mark.parametrize("shape", strips.SHAPES)
@pytest.mark.parametrize("risk", [1e-6, 3.0, 1e4])
def test_drawn_positions(shape, risk):
    rng = np.random.default_rng([len(shape), int(risk)])
    first = rng.uniform(0.05, 0.3)
    assert_like_oracle(strips.draw(rng, shape, [first, first + 1 / 365, first + rng.uniform(0.1, 1)], risk))


@pytest.mark.parametrize(
    ("shape", "risk", "days"),
    [("tranches", 100.0, 100), ("collars", 1e4, 60), ("digitals", 1e-6, 100), ("capped fuel", 5.0, 500)],
)
def test_many_dates_a_day_apart(shape, risk, days):
    assert_like_oracle(strips.draw(np.random.default_rng(1), shape, np.arange(1, days + 1) / 365, risk))


@pytest.mark.parametrize("shape", strips.SHAPES)
def test_drawn_positions_at_a_risk_of_1e8(shape):
    assert_like_oracle(strips.draw(np.random.default_rng(9), shape, [0.3, 0.5], 5e7))


@pytest.mark.parametrize("shape", strips.SHAPES)
@pytest.mark.parametrize("corr", [0.5, [0.99, -0.3, 0.9, 0.0]])
def test_curves(shape, corr):
    rng = np.random.default_rng(len(shape))
    strip = strips.draw(rng, shape, [0.2, 0.3, 0.7, 1], 10 ** rng.uniform(0, 3))
    curves = {name: strip.fields[name] * rng.uniform(0.5, 1.5, 4) for name in ("drift", "vol", "hedge_vol", "rate")}
    assert_like_oracle(strip._replace(fields=strip.fields | curves | {"corr": corr}))


@pytest.mark.parametrize("claim", [TRANCHES, FUEL])
def test_a_basket_with_an_asset_of_no_use_is_the_plain_market(claim):
    hedges = {"hedge_drift": [0.07, 0.03 + 0.5 * 0.3 * MARKET.sharpe], "hedge_vol": [0.18, 0.3], "corr": [0.6, 0.3]}
    basket = lp.BasketMarket(spot=30, drift=0.08, vol=0.35, rate=0.03, hedge_corr=[[1, 0.5], [0.5, 1]], **hedges)
    assert lp.price(claim, basket, 1e-3) == pytest.approx(lp.price(claim, MARKET, 1e-3), rel=1e-11)
    plain = lp.hedge(claim, MARKET, 1e-3, time=0.3).hedge
    assert lp.hedge(claim, basket, 1e-3, time=0.3).hedge == pytest.approx([plain, 0], rel=1e-9, abs=1e-9)


def test_memory_is_linear_in_the_dates():
    """Python's arrays. The kernels' memory is capped at a multiple of the dates, past which the result is NaN."""
    peaks = []
    for dates in 100, 1000:
        claim = lp.Put(strike=30, quantity=-1, maturity=np.arange(1, dates + 1) / 365).sum()
        tracemalloc.start()
        assert np.isfinite(lp.greeks(claim, MARKET, 1e-3).d_vol)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 900 * 1024


@pytest.mark.parametrize("risk", [1e-6, 1.0, 1e4])
def test_both_methods_agree_on_500_tranches(risk):
    """A call that no path reaches sends a stock the general way."""
    stock, market, gamma = strips.draw(np.random.default_rng(2), "tranches", np.arange(1, 501) / 365, risk).inputs
    quick, general = (
        lp.greeks(stock + lp.Call(strike=1e9, maturity=1) * 0 if n else stock, market, gamma) for n in (0, 1)
    )
    for name, value in vars(quick).items():
        assert value == pytest.approx(
            getattr(general, name), rel=1e-10 if name == "price" else 1e-6, abs=1e-8 * quick.price
        ), name


def test_2000_legs_on_1000_dates_add_at_zero_risk_aversion():
    dates = np.arange(1, 1001) / 365
    legs = lp.Call(strike=np.linspace(25, 40, 1000), maturity=dates) - lp.Stock(maturity=dates)
    assert lp.price(legs.sum(), MARKET, 0.0) == pytest.approx(lp.price(legs, MARKET, 0.0).sum(), abs=1e-9 * 60_000)


@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("gamma", [0.0, 1e-4, 0.1])
@pytest.mark.parametrize(
    "claim",
    [
        lp.Stock(quantity=100, maturity=1),
        lp.Put(strike=24, quantity=-100, maturity=1),
        lp.Stock(quantity=100, maturity=1) + lp.Put(strike=25, quantity=100, maturity=1),
        lp.DigitalCall(strike=25, quantity=900, maturity=1) + lp.Cash(quantity=7, maturity=1),
    ],
)
def test_one_date_gives_the_one_date_figures(claim, gamma, method, level):
    market = MARKET.replace(dividend_yield=0.02)
    one = lp.greeks(claim, market, gamma, method=method)
    several = lp.greeks(claim + lp.Cash(quantity=0, maturity=0.4), market, gamma, method=method)
    for name, value in vars(one).items():
        assert getattr(several, name) == pytest.approx(value, rel=1e-7, abs=1e-7), name


def test_tranches_that_move_together_converge_to_one_block():
    block = lp.price(lp.Stock(quantity=400, maturity=1), MARKET, 1e-3)
    gaps = 10.0 ** -np.arange(1, 11)
    tranches = lp.Stock(quantity=100, maturity=1 - np.outer(gaps, np.arange(4))).sum()
    slopes = (lp.price(tranches, MARKET, 1e-3) - block) / block / gaps
    assert np.all((slopes > 0.1) & (slopes < 1))
    assert np.ptp(slopes[2:7]) < 1e-3


def drawn_tranches(count=400):
    rng = np.random.default_rng(3)
    legs = lp.Stock(quantity=rng.uniform(0, 100, (count, 5)), maturity=rng.uniform(0, 4, (count, 5)))
    fields = {"drift": (-0.1, 0.2), "vol": (0.05, 0.8), "corr": (-0.95, 0.95), "rate": (0, 0.08)}
    market = MARKET.replace(**{name: rng.uniform(*limits, count) for name, limits in fields.items()})
    return legs, market, 10 ** rng.uniform(-9, 0, count)


def test_the_joint_bid_of_long_tranches_is_at_most_the_sum_of_their_bids():
    legs, market, gamma = drawn_tranches()
    apart = sum(
        lp.price(lp.Stock(quantity=q, maturity=t), market, gamma)
        for q, t in zip(legs.quantity.T, legs.maturity.T, strict=True)
    )
    assert np.all(lp.price(legs.sum(), market, gamma) < apart)


def test_the_bid_lies_between_d_and_g(level):
    legs, market, gamma = drawn_tranches()
    found, bid = lp.bounds(legs.sum(), market, gamma), lp.price(legs.sum(), market, gamma)
    assert np.all((found.lower < bid) & (bid < found.upper))
    assert np.all((found.min_lower_ratio <= found.lower / bid) & (found.upper / bid <= found.max_upper_ratio))
    np.testing.assert_array_equal(found.lower, lp.price(legs.sum(), market, gamma, method="lambert"))
    one = lp.Stock(quantity=100, maturity=1)
    several = lp.bounds(one + lp.Stock(quantity=0, maturity=0.5), MARKET, 1e-3)
    assert several.upper == pytest.approx(lp.bounds(one, MARKET, 1e-3).upper, rel=1e-12)


@pytest.mark.parametrize("shape", strips.SHAPES)
@pytest.mark.parametrize("limit", [{"risk_aversion": 0.0}, {"corr": 1.0}, {"corr": -1.0}, {"vol": 0.0}])
def test_where_no_risk_is_charged_for_bids_add_and_are_odd(shape, limit):
    claim, market, gamma = strips.draw(np.random.default_rng(4), shape, [0.2, 0.5, 1.5], 5.0).inputs
    market, gamma = (
        market.replace(**{k: v for k, v in limit.items() if k != "risk_aversion"}),
        limit.get("risk_aversion", gamma),
    )
    bids = [lp.price(leg, market, gamma) for leg in claim.legs]
    for found in lp.price(claim, market, gamma), lp.ask(claim, market, gamma):
        assert found == pytest.approx(sum(bids), abs=1e-10 * sum(map(abs, bids)) + 1e-300)


@pytest.mark.parametrize("row", [row for row in strips.table("strips.csv") if row["family"] == "unbounded"])
def test_dates_do_not_offset_each_other(row):
    strip = strips.from_row(row)
    date = next(leg.maturity for leg in strip.legs if leg.quantity < 0)
    with pytest.warns(lp.UnboundedLossWarning, match=f"no bound on the date {date:g}"):
        found = vars(lp.greeks(*strip.inputs))
    assert found.pop("price") == float(row["price"]) == -np.inf
    assert np.isnan(list(found.values())).all()
    with pytest.raises(ValueError, match=f"no bound on the date {date:g}"):
        lp.hedge(*strip.inputs)


def test_dates_offset_each_other_if_nothing_unhedged_lies_between():
    spread = lp.Stock(quantity=120, maturity=1) - lp.Stock(quantity=100, maturity=2)
    still = MARKET.replace(vol=lp.Curve(times=[1, 2], values=[0.35, 0]))
    complete = MARKET.replace(corr=lp.Curve(times=[1, 2], values=[0.6, 1]))
    for market, forward in (still, 0.08), (complete, 0.08 - 0.35 * MARKET.sharpe):
        net = lp.Stock(quantity=120 - 100 * np.exp(forward - 0.03), maturity=1)
        assert lp.price(spread, market, 1e-2) == pytest.approx(lp.price(net, MARKET, 1e-2 * np.exp(0.03)), rel=1e-9)
        with pytest.warns(lp.UnboundedLossWarning, match="on the date 2"):
            assert lp.price(spread - lp.Stock(quantity=30, maturity=2), market, 1e-2) == -np.inf


def test_a_curve_for_corr_meets_its_reference_table():
    for row in strips.table("corr_curve.csv"):
        times, values = ([*map(float, row[name].split(";"))] for name in ("corr_times", "corr_values"))
        fields = {name: float(row[name]) for name in strips.FIELDS if name != "corr"}
        leg = Leg(row["claim"], float(row["quantity"]), float(row["maturity"]), float(row["strike"] or 0))
        claim = strips.Strip((leg, Leg("cash", 0, leg.maturity / 3)), {}, 0).claim
        bid = lp.price(
            claim, lp.Market(corr=lp.Curve(times=times, values=values), **fields), float(row["risk_aversion"])
        )
        assert abs(bid - float(row["price"])) <= 1e-9 * float(row["notional"]) + float(row["error"]), row


def test_each_element_has_its_own_order_of_dates(level):
    rng = np.random.default_rng(5)
    dates, gammas = rng.choice([0, 0.25, 0.5, 1], (3, 19)), np.array([[0], [1e-4], [0.3]])

    def claims(a, b, c):
        stock = lp.Stock(quantity=10, maturity=a) + lp.Stock(quantity=20, maturity=b) + lp.Cash(quantity=5, maturity=c)
        return stock, stock + lp.Put(strike=28, quantity=15, maturity=c)

    for which, claim in enumerate(claims(*dates)):
        alone = [[lp.price(claims(*own)[which], MARKET, gamma) for own in dates.T] for gamma in gammas[:, 0]]
        np.testing.assert_allclose(lp.price(claim, MARKET, gammas), alone, rtol=1e-10)


@pytest.mark.parametrize("claim", [TRANCHES, FUEL])
def test_workers_and_neighbours_change_no_bit(claim, level):
    rng = np.random.default_rng(6)
    count = 2500 if claim is TRANCHES else 60
    vol, gamma = rng.uniform(0.1, 0.8, count), 10 ** rng.uniform(-7, 0, count)
    vol[3] = np.nan
    whole = lp.greeks(claim, MARKET.replace(vol=vol), gamma)
    threaded = lp.greeks(claim, MARKET.replace(vol=vol), gamma, workers=3)
    for name, values in vars(whole).items():
        np.testing.assert_array_equal(values, getattr(threaded, name))
        assert np.flatnonzero(np.isnan(values)).tolist() == [3]
        assert values[5] == getattr(lp.greeks(claim, MARKET.replace(vol=vol[5]), gamma[5]), name)


@pytest.mark.parametrize("name", ["maturity", "quantity", "strike"])
def test_a_missing_term_spoils_its_own_element_only(name):
    terms = {"maturity": 1.0, "quantity": 5.0, "strike": 30.0}
    bids = lp.price(TRANCHES + lp.Put(**terms | {name: [terms[name], np.nan]}), MARKET, 1e-3)
    assert bids[0] == lp.price(TRANCHES + lp.Put(**terms), MARKET, 1e-3)
    assert np.isnan(bids[1])


def test_no_positions():
    assert lp.greeks(TRANCHES, MARKET, np.empty((0, 3))).d_corr.shape == (0, 3)


def test_dividends_leave_a_stock_alone_and_lower_one_that_forgoes_them():
    paying = MARKET.replace(dividend_yield=0.04)
    assert lp.price(TRANCHES, paying, 1e-3) == pytest.approx(lp.price(TRANCHES, MARKET, 1e-3), rel=1e-12)
    award = sum(leg.replace(dividends=False) for leg in TRANCHES.legs)
    assert lp.price(award, paying, 1e-3) == pytest.approx(
        lp.price(TRANCHES, MARKET.replace(drift=0.04), 1e-3), rel=1e-12
    )


def test_beyond_the_tested_range_it_warns():
    with pytest.warns(lp.AccuracyWarning, match="size up to 1e8"):
        worst = lp.price(FUEL, MARKET, 1e12)
    assert worst == pytest.approx(-80 * 36 * np.exp(-0.03 * MONTHS).sum(), rel=1e-8)


def test_the_implied_calls():
    for claim in TRANCHES, FUEL:
        assert lp.risk_aversion_from_price(claim, MARKET, lp.price(claim, MARKET, 2e-4)) == pytest.approx(
            2e-4, rel=1e-8
        )
        corr = lp.cheapest_correlation(claim, MARKET, 2e-4)
        bids = lp.price(claim, MARKET.replace(corr=np.append(corr, np.linspace(-1, 1, 101))), 2e-4)
        assert bids[0] <= bids[1:].min()
    gamma = lp.risk_aversion_from_correlation(TRANCHES, MARKET)
    assert lp.cheapest_correlation(TRANCHES, MARKET, gamma, method="lambert") == pytest.approx(0.6, rel=1e-8)


@pytest.mark.parametrize("claim", [TRANCHES, FUEL])
def test_mean_variance_is_the_first_order_of_the_bid(claim):
    gammas = np.array([1e-6, 1e-7])
    gaps = lp.price(claim, MARKET, gammas) - lp.price(claim, MARKET, gammas, method="mean_variance")
    assert gaps[0] / gaps[1] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("shape", ["collars", "short puts", "digitals", "ranges", "straddles", "capped fuel"])
@pytest.mark.parametrize("risk", [0.3, 30.0])
def test_the_deterministic_part_is_the_least_cost_of_a_path(shape, risk):
    strip = strips.draw(np.random.default_rng(7), shape, [0.3, 0.5, 1.2], risk)
    found, least = lp.price(*strip.inputs, method="lambert"), strips.least_cost(strip)
    assert least - 1e-4 * strip.notional < found < least + 1e-9 * strip.notional


CUSTOMS = {
    "root": lambda spot, strike: 10 * np.sqrt(spot),
    "square": lambda spot, strike: spot**2 / 100,
    "soaring": lambda spot, strike: np.exp(np.minimum(spot / strike, 600)),
    "ledge": lambda spot, strike: np.sqrt(spot) * (spot <= strike),
}


@pytest.mark.parametrize("kind", CUSTOMS)
@pytest.mark.parametrize("risk", [1e-4, 2.0, 300.0])
def test_custom_legs(kind, risk):
    strip = strips.draw(np.random.default_rng(8), "short puts", [0.25, 0.6], risk)
    own = [Leg(kind, 90.0, date, 1.1 * strip.fields["spot"]) for date in (0.25, 0.5)]
    customs = (
        lp.Custom(function=lambda spot, leg=leg: CUSTOMS[kind](spot, leg.strike), quantity=90, maturity=leg.maturity)
        for leg in own
    )
    inputs = strip.claim + sum(customs), *strip.inputs[1:]
    assert_like_oracle(strip._replace(legs=(*strip.legs, *own)), inputs, pays=strips.PAYS | CUSTOMS)


@pytest.mark.parametrize("method", ["exact", "lambert"])
def test_a_custom_call_caps_a_short_stock_as_a_call_does(method, level):
    cap = lp.Custom(function=lambda spot: np.maximum(spot - 36, 0), quantity=80, maturity=MONTHS)
    found = lp.greeks((cap - lp.Stock(quantity=80, maturity=MONTHS)).sum(), MARKET, 2e-3, method=method)
    for name, value in vars(lp.greeks(FUEL, MARKET, 2e-3, method=method)).items():
        assert getattr(found, name) == pytest.approx(value, rel=1e-6), name


def test_what_is_wrong_with_a_custom_is_said():
    def with_custom(function, quantity=1, **options):
        return lp.price(
            TRANCHES + lp.Custom(function=function, quantity=quantity, maturity=0.7, **options), MARKET, 1e-3
        )

    with pytest.warns(lp.UnboundedLossWarning, match="on the date 0.7"):
        assert with_custom(np.tanh, -1) == -np.inf
    assert np.isfinite(with_custom(np.tanh, -1, bounded=True))
    with pytest.warns(lp.AccuracyWarning, match="Custom"):
        with_custom(lambda spot: np.sqrt(spot).astype(np.float32))
    with pytest.raises(ValueError, match="got nan at a spot"):
        with_custom(lambda spot: np.sqrt(spot - 20))
