import doctest
import math

import numpy as np
import oracle
import pandas as pd
import positions
import pytest
from mpmath import mp

import lambertprice as lp
from lambertprice import implied

BLOCK, MARKET = lp.situation(2, corr=0.5)
CURVED = MARKET.replace(vol=lp.Curve(times=[0.1, 1], values=[0.5, 0.3]))
BASKET = lp.BasketMarket(
    spot=1, drift=0.1, vol=0.4, hedge_drift=0.05, hedge_vol=0.2, corr=[0.5, 0.6], hedge_corr=[[1, 0.3], [0.3, 1]]
)


@pytest.mark.parametrize("family", positions.FAMILIES)
def test_no_correlation_on_a_fine_grid_is_cheaper(family):
    rows = [row for row in positions.reference("prices") if row.family == family]
    grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 1001))[:, None]
    for kind in {row.claim for row in rows}:
        some = [row for row in rows if row.claim == kind]
        claim, market, aversion = positions.stacked(some)
        lowest = lp.price(claim, market.replace(corr=lp.cheapest_correlation(claim, market, aversion)), aversion)
        scanned = lp.price(claim, market.replace(corr=grid), aversion).min(axis=0)
        assert np.all(lowest <= scanned + 1e-12 * abs(scanned) + 1e-14 * np.array([row.notional for row in some]))


def test_an_inner_minimum_is_a_root_of_the_oracles_slope():
    checked = 0
    for row in positions.draw("ordinary", 12, seed=5):
        corr = lp.cheapest_correlation(*row.inputs())
        if abs(corr) < 1:
            before, after = (oracle.greeks(row.replace(corr=corr + step))["d_corr"] for step in (-1e-10, 1e-10))
            assert before < 0 < after
            checked += 1
    assert checked >= 4


def test_the_lower_of_two_minima_wins():
    market = MARKET.replace(drift=0.08, hedge_drift=0.4, rate=0)
    grid = np.linspace(-1, 1, 2001)
    signs = set()
    for left, right in ((1, 1.05), (1.05, 1)):
        claim = sum(
            size * (lp.DigitalPut(strike=0.9 * centre, maturity=4) - lp.DigitalPut(strike=1.1 * centre, maturity=4))
            for size, centre in ((left, math.exp(-2)), (right, math.exp(2)))
        )
        bids = lp.price(claim, market.replace(corr=grid), 0.1)
        assert np.count_nonzero((bids[1:-1] < bids[:-2]) & (bids[1:-1] < bids[2:])) == 2
        found = lp.cheapest_correlation(claim, market, 0.1)
        assert found == pytest.approx(grid[bids.argmin()], abs=1e-3)
        signs.add(np.sign(found))
    assert signs == {-1, 1}


def test_cheapest_correlation_at_ends_and_where_the_bid_is_flat():
    assert list(lp.cheapest_correlation(BLOCK, MARKET.replace(hedge_drift=[0.1, -0.1]), 0)) == [1, -1]
    assert lp.cheapest_correlation(lp.Call(strike=3000, maturity=0.3), MARKET.replace(hedge_drift=1), 0) == 1
    assert lp.cheapest_correlation(BLOCK, MARKET.replace(hedge_drift=MARKET.rate), 0.1) == 0
    assert lp.cheapest_correlation(BLOCK, MARKET.replace(vol=0), 0.1) == 0
    for claim in (lp.Cash(maturity=1), 0 * BLOCK, BLOCK.replace(maturity=0)):
        assert lp.cheapest_correlation(claim, MARKET, 0.1) == 0
    assert lp.cheapest_correlation(-BLOCK, MARKET, 0) == -1
    with pytest.raises(ValueError, match="loss has no bound at position 1"):
        lp.cheapest_correlation(BLOCK * [1, -1], MARKET, 0.1)


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("aversion", [1e-9, 0.1, 15, 1e306])
def test_the_papers_correlation_against_mpmath(number, aversion):
    block, m = lp.situation(number, corr=0)
    with mp.workdps(30):
        size = mp.mpf(aversion) * block.quantity * m.spot * mp.exp((m.drift - m.vol**2 / 2) * block.maturity)
        expected = float(m.vol * block.maturity * m.sharpe / mp.lambertw(size * m.vol**2 * block.maturity))
    assert lp.cheapest_correlation(block, m, aversion, method="lambert") == pytest.approx(expected, rel=1e-13)
    if expected < 1:
        assert lp.risk_aversion_from_correlation(block, m.replace(corr=expected)) == pytest.approx(aversion, rel=1e-12)
        assert abs(lp.greeks(block, m.replace(corr=expected), aversion, method="lambert").d_corr) < 1e-11


def test_the_papers_correlation_at_its_limits():
    now = BLOCK.replace(maturity=0)
    assert lp.cheapest_correlation(now, MARKET, 0.1, method="lambert") == pytest.approx(0.61875, rel=1e-14)
    assert lp.risk_aversion_from_correlation(now, MARKET.replace(corr=0.61875)) == pytest.approx(0.1, rel=1e-14)
    assert lp.cheapest_correlation(BLOCK, MARKET.unhedged(), 0, method="lambert") == 0
    with pytest.raises(ValueError, match=r"no finite limit .* at position 1"):
        lp.cheapest_correlation(BLOCK, MARKET, [1, 0], method="lambert")
    with pytest.raises(ValueError, match="long Stock only"):
        lp.cheapest_correlation(lp.Put(strike=1, maturity=1), MARKET, 1, method="lambert")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"corr": [0.5, -0.5]}, r"corr=-0.5 at position 1 .* sign .* 0.495"),
        ({"corr": 0}, "sign"),
        ({"hedge_drift": MARKET.rate}, "Sharpe ratio is 0"),
        ({"vol": 0}, "vol or a quantity of 0"),
        ({"corr": 1e-9}, "too large"),
    ],
)
def test_a_correlation_that_implies_nothing_says_why(changes, words):
    with pytest.raises(ValueError, match=words):
        lp.risk_aversion_from_correlation(BLOCK, MARKET.replace(**changes))


@pytest.mark.parametrize("market", [CURVED, BASKET])
def test_only_the_price_is_inverted_in_other_markets(market):
    aversion = np.array([1e-4, 0.1, 1e4])
    found = lp.risk_aversion_from_price(BLOCK, market, lp.price(BLOCK, market, aversion))
    np.testing.assert_allclose(found, aversion, rtol=1e-9)
    with pytest.raises(TypeError, match="constant coefficients"):
        lp.cheapest_correlation(BLOCK, market, 1)
    with pytest.raises(TypeError, match="constant coefficients"):
        lp.risk_aversion_from_correlation(BLOCK, market)


@pytest.mark.parametrize("kind", positions.RECIPES)
def test_the_reference_positions_bids_give_back_their_risk_aversion(kind):
    def slope(row):
        return abs(lp.greeks(*row.inputs()).d_risk_aversion)

    rows = [row for row in positions.reference("prices") if row.claim == kind]
    rows = [row for row in rows if slope(row) * row.risk_aversion > 1e-11 * row.notional]
    assert len(rows) > 30
    claim, market, true = positions.stacked(rows)
    found = lp.risk_aversion_from_price(claim, market, lp.price(claim, market, true), workers=2)
    for row, aversion in zip(rows, found, strict=True):
        assert abs(aversion - row.risk_aversion) * slope(row) <= 2 * positions.allowed(
            row, "price", row.expected["price"]
        )


def test_an_unreachable_price_gets_the_range():
    claim = BLOCK + lp.Put(strike=0.8, quantity=20, maturity=0.3)
    top, floor = lp.price(claim, MARKET, 0), 16 * math.exp(-0.001 * 0.3)
    assert lp.risk_aversion_from_price(claim, MARKET, top) == 0
    for price in (top + 1e-6, floor - 1e-6, -1e9):
        with pytest.raises(ValueError, match=rf"at position 1: .* from {top:.12g} .* towards {floor:.12g}"):
            lp.risk_aversion_from_price(claim, MARKET, [18, price])
    with pytest.raises(ValueError, match="towards 0,"):
        lp.risk_aversion_from_price(BLOCK, MARKET, 0)
    assert lp.price(BLOCK, MARKET, lp.risk_aversion_from_price(BLOCK, MARKET, 1e-20)) == pytest.approx(
        1e-20, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("claim", "market", "words"),
    [
        (BLOCK, MARKET.replace(corr=-1), "hedges all the risk"),
        (BLOCK, MARKET.replace(vol=0), "vol is 0"),
        (BLOCK.replace(maturity=0), MARKET, "matures now"),
        (0 * BLOCK, MARKET, "does not depend on the spot"),
        (lp.Cash(maturity=1), MARKET, "does not depend on the spot"),
        (-BLOCK, MARKET, "loss has no bound"),
    ],
)
def test_a_price_that_ignores_risk_aversion_says_why(claim, market, words):
    with pytest.raises(ValueError, match=words):
        lp.risk_aversion_from_price(claim, market, -30)


@pytest.mark.parametrize(
    "call",
    [
        lambda spot: lp.cheapest_correlation(BLOCK, MARKET.replace(spot=spot), 0.1),
        lambda spot: lp.cheapest_correlation(BLOCK * spot, MARKET, 0.1),
        lambda spot: lp.cheapest_correlation(BLOCK, MARKET.replace(spot=spot), 0.1, method="lambert"),
        lambda spot: lp.risk_aversion_from_correlation(BLOCK, MARKET.replace(spot=spot)),
        lambda spot: lp.risk_aversion_from_price(BLOCK * spot, MARKET, 15),
        lambda spot: lp.risk_aversion_from_price(BLOCK, MARKET, spot),
        lambda spot: lp.risk_aversion_from_relative(3, spot),
    ],
)
def test_arrays_series_and_missing_values(call):
    assert type(call(2)) is float
    found = call(pd.Series([1, pd.NA, 2], index=list("abc"), dtype="Float64"))
    assert list(found.index) == list("abc")
    np.testing.assert_array_equal(found, [call(1), math.nan, call(2)])
    np.testing.assert_array_equal(call([[1], [2]]), [[call(1)], [call(2)]])
    assert call(np.empty((0, 3))).shape == (0, 3)


def test_relative_risk_aversion():
    assert lp.risk_aversion_from_relative(3, 4) == 0.75
    with pytest.raises(ValueError, match=r"wealth must be positive and finite, got 0\.0 at position 1"):
        lp.risk_aversion_from_relative(3, [1, 0])
    with pytest.raises(ValueError, match=r"relative must be .* got -1"):
        lp.risk_aversion_from_relative(-1, 1)


def test_examples():
    assert doctest.testmod(implied).failed == 0
