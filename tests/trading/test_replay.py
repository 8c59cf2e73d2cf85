import math

import numpy as np
import pandas as pd
import pytest
from markets import BASKET, COLLAR, MARKETS, PLAIN, PUT, STOCK

import lambertprice as lp

KEPT = lp.simulate(STOCK, PLAIN, 0.1, paths=6, steps=4, keep_paths=6, rng=0)
PATHS = {"spots": KEPT.spots, "hedge_prices": KEPT.hedge_prices}


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
@pytest.mark.parametrize("strategy", ["exact", "lambert", "min_variance", "none", "callable"])
def test_replaying_kept_paths_gives_the_same_pnl(level, market, strategy):
    claim = STOCK if strategy == "lambert" else COLLAR
    if strategy == "callable":

        def strategy(time, spots):
            return np.multiply.outer(time - 5 * spots, np.ones(np.shape(market.corr)))

    options = {"strategy": strategy, "cost": 0.001, "band": 0.4}
    first = lp.simulate(claim, market, 0.1, paths=1500, steps=12, keep_paths=601, rng=1, **options)
    again = lp.replay(
        claim, market, 0.1, spots=first.spots, hedge_prices=first.hedge_prices, times=first.times, **options
    )
    np.testing.assert_allclose(again.pnl, first.pnl[:601], rtol=0, atol=1e-9)
    np.testing.assert_allclose(again.turnover, first.turnover[:601], rtol=1e-9)


@pytest.mark.parametrize("futures", [False, True])
def test_one_path_by_hand(futures):
    market, claim = PLAIN.replace(rate=0.1), lp.Stock(maturity=1, quantity=2)
    path = {"spots": [1, 1.5, 0.8], "hedge_prices": [50, 55, 44], "times": [0, 0.25, 1]}
    found = lp.replay(claim, market, 0.1, **path, strategy=lambda t, s: -10 * s, cost=0.01, price=1.9, futures=futures)
    early, late = math.exp(0.025), math.exp(0.075)
    # It sells 10, which grow to 11; sells 4 more; and buys back 12.
    gains = -1 * late + 3 if futures else (10 * early + 4) * late - 12
    costs = 0.01 * ((10 * early + 4) * late + 12)
    assert found.pnl.tolist() == pytest.approx([gains - costs + 1.6 - 1.9 * early * late], rel=1e-13)
    assert found.turnover.tolist() == pytest.approx([26])


def test_each_path_may_have_its_own_market_strike_and_dates():
    rng = np.random.default_rng(0)
    maturity, vol, strike = rng.uniform([[0.1], [0.2], [0.9]], [[0.5], [0.6], [1.2]], (3, 6))
    times = np.sort(rng.uniform(size=(6, 5)))
    times = (times - times[:, :1]) / np.ptp(times, axis=1, keepdims=True) * maturity[:, None]
    spots = KEPT.spots * strike[:, None]

    def run(at):
        claim, market = -PUT.replace(strike=strike[at], maturity=maturity[at]), PLAIN.replace(vol=vol[at])
        return lp.replay(
            claim, market, 0.1, spots=spots[at], hedge_prices=KEPT.hedge_prices[at], times=times[at], cost=0.01
        )

    together = run(slice(None))
    np.testing.assert_allclose(together.pnl, [run(path).pnl[0] for path in range(6)], rtol=1e-13)
    bids = lp.price(-PUT.replace(strike=strike, maturity=maturity), PLAIN.replace(vol=vol, spot=spots[:, 0]), 0.1)
    np.testing.assert_array_equal(together.price, bids)
    assert together.summary().mean == pytest.approx(together.pnl.mean())


def test_repeating_the_last_date_pads_a_path():
    padded = {name: values[:, [0, 1, 2, 3, 4, 4, 4]] for name, values in PATHS.items()}
    found = lp.replay(COLLAR, PLAIN, 0.1, **padded, times=KEPT.times[[0, 1, 2, 3, 4, 4, 4]], cost=0.01)
    np.testing.assert_allclose(found.pnl, lp.replay(COLLAR, PLAIN, 0.1, **PATHS, cost=0.01).pnl, rtol=1e-14)


def test_leading_axes_broadcast_over_the_paths():
    found = lp.replay(STOCK, PLAIN, [[0.1], [0.3]], **PATHS)
    np.testing.assert_array_equal(found.pnl, [lp.replay(STOCK, PLAIN, gamma, **PATHS).pnl for gamma in (0.1, 0.3)])
    assert found.certainty_equivalent.value.shape == (2,)
    halves = lp.replay(STOCK, PLAIN, [[0.1], [0.3]], **PATHS, strategy=lambda time, spots: -spots / 2)
    assert np.ptp(halves.pnl[0] - halves.pnl[1]) < 1e-13


@pytest.mark.parametrize("strategy", ["exact", "none", lambda time, spots: spots], ids=["exact", "none", "callable"])
@pytest.mark.parametrize("name", PATHS)
def test_a_missing_price_spoils_only_its_path(strategy, name):
    gappy = PATHS[name].copy()
    gappy[2, 1] = math.nan
    found = lp.replay(STOCK, PLAIN, 0.1, **PATHS | {name: gappy}, strategy=strategy)
    assert (
        np.isnan(found.pnl).tolist() == np.isnan(found.turnover).tolist() == [False, False, True, False, False, False]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spots": [1.0]}, "at least one step"),
        ({"spots": -KEPT.spots}, r"spots must be positive .* at position \(0, 0\)"),
        ({"hedge_prices": KEPT.hedge_prices[:, 1:]}, r"hedge_prices must have shape \(6, 5\)"),
        ({"market": BASKET}, r"hedge_prices must have shape \(6, 5, 3\)"),
        ({"times": [0, 0.3]}, "times must have shape"),
        ({"times": [0.1, 0.1, 0.2, 0.2, 0.3]}, "times must start at 0"),
        ({"times": [0, 0.2, 0.1, 0.2, 0.3]}, "times must not fall, got 0.1 after 0.2"),
        ({"times": [0, 1, 2, 3, 4]}, "times must end at the claim's maturity, got 4.0"),
        ({"claim": STOCK * [1, 2]}, "the number of paths"),
        ({"claim": -STOCK}, "no bound"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        lp.replay(**{"claim": STOCK, "market": PLAIN, "risk_aversion": 0.1} | PATHS | changes)


def test_each_path_may_have_its_own_cost_band_and_risk_aversion():
    cost, band, gamma = np.linspace([0, 0, 0.1], [0.02, 3, 0.2], 6).T
    found = lp.replay(STOCK, PLAIN, gamma, **PATHS, cost=cost, band=band)
    alone = [lp.replay(STOCK, PLAIN, gamma[i], **PATHS, cost=cost[i], band=band[i]).pnl[i] for i in range(6)]
    assert found.pnl.tolist() == alone
    assert found.summary(quantiles=0.5).quantiles == {0.5: np.median(alone)}
    assert math.isnan(found.certainty_equivalent.value)


def test_a_callable_sees_a_time_for_each_spot_when_maturities_differ():
    def run(maturity):
        return lp.replay(STOCK.replace(maturity=maturity), PLAIN, 0.1, **PATHS, strategy=lambda t, s: -s * t).pnl

    np.testing.assert_array_equal(run([[0.5], [0.1]]), [run(0.5), run(0.1)])


def test_times_in_single_precision():
    found = lp.replay(STOCK, PLAIN, 0.1, **PATHS, times=np.float32(KEPT.times))
    np.testing.assert_allclose(found.pnl, KEPT.pnl, atol=1e-6)


def test_labelled_paths_must_line_up():
    spots, prices = (
        pd.DataFrame(KEPT.spots, index=list("abcdef")),
        pd.DataFrame(KEPT.hedge_prices, index=list("abcdef")),
    )
    assert lp.replay(STOCK, PLAIN, 0.1, spots=spots, hedge_prices=prices).price.index.equals(spots.index)
    basket, three = BASKET.replace(corr=pd.Series(BASKET.corr, list("xyz"))), prices[:3].T.set_axis(list("xyz"), axis=1)
    assert lp.replay(STOCK, basket, 0.1, spots=spots.loc["a"], hedge_prices=three).pnl.shape == (1,)
    for claim, market, own, traded in [
        (STOCK, PLAIN, spots, prices[::-1]),
        (STOCK, PLAIN, spots, prices.iloc[:, ::-1]),
        (STOCK, PLAIN, spots.loc["a"], prices.loc["a"][::-1]),
        (STOCK * pd.Series(np.ones(6)), PLAIN, spots, prices),
        (STOCK, basket, spots.loc["a"], three[list("yxz")]),
    ]:
        with pytest.raises(ValueError, match="different indexes"):
            lp.replay(claim, market, 0.1, spots=own, hedge_prices=traded)


def test_no_paths_have_no_statistics():
    found = lp.replay(STOCK, PLAIN, 0.1, spots=np.ones((0, 3)), hedge_prices=np.ones((0, 3)))
    assert found.pnl.shape == (0,)
    for call in (
        found.summary,
        found.expected_utility,
        lambda: found.superhedging_probability,
        lambda: found.compare(found),
    ):
        with pytest.raises(ValueError, match="at least one path"):
            call()
