"""`best_sale`, against closed forms and a plain search."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import lambertprice as lp

MARKET = lp.Market(spot=30, drift=0.08, vol=0.4, hedge_drift=0.07, hedge_vol=0.18, corr=0.5, rate=0.03)
SHARES = lp.Stock(quantity=200_000, maturity=2)


@pytest.mark.parametrize("aversion", [1e-7, 1e-6, 1e-4])
@pytest.mark.parametrize("each", [24.0, 27.5])
def test_the_last_share_kept_is_worth_the_offer(aversion, each):
    def excess(kept):  # the bid depends on quantity times spot
        return lp.greeks(kept * SHARES, MARKET, aversion).d_spot * 30 / (kept * 200_000) - each

    kept = brentq(excess, 1e-9, 1) if excess(1) < 0 else 1
    sale = lp.best_sale(SHARES, MARKET, aversion, offer=each * 200_000)
    true = (1 - kept) * each * 200_000 + lp.price(kept * SHARES, MARKET, aversion) - lp.price(SHARES, MARKET, aversion)
    assert sale.share == pytest.approx(1 - kept, abs=1e-3)
    assert sale.gain == pytest.approx(true, abs=6)


def test_without_risk_aversion_all_is_sold_or_nothing():
    worth = lp.price(SHARES, MARKET, 0.0)
    sale = lp.best_sale(SHARES, MARKET, 0.0, offer=[worth - 1000, worth + 1000])
    assert sale.share.tolist() == [0, 1]
    np.testing.assert_allclose(sale.gain, [0, 1000], atol=1e-6)


def test_shares_that_cover_a_short_call_are_kept():
    calls = lp.Call(strike=40, quantity=-70_000, maturity=2)
    sale = lp.best_sale(SHARES, MARKET, 3e-7, offer=7e6, keeping=calls)
    assert sale.share == pytest.approx(0.65, abs=1e-6) and sale.share <= 0.65 + 1e-12
    with pytest.raises(ValueError, match="a best sale does not exist for a claim whose loss has no bound"):
        lp.best_sale(SHARES, MARKET, 3e-7, offer=7e6, keeping=3 * calls)


def test_it_broadcasts_with_labels_and_missing_values():
    offers = pd.Series([5e6, np.nan, 5.6e6], index=list("abc"))
    sale = lp.best_sale(SHARES, MARKET, 3e-7, offer=offers, keeping=SHARES * pd.Series([0, 1, 0.1], offers.index))
    assert sale.share.isna().tolist() == [False, True, False] and list(sale.to_frame().index) == list("abc")
    assert sale.share["c"] == lp.best_sale(SHARES, MARKET, 3e-7, offer=5.6e6, keeping=0.1 * SHARES).share
    assert lp.best_sale(SHARES, MARKET, [[1e-7], [1e-6]], offer=[]).gain.shape == (2, 0)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"offer": math.inf}, ValueError, "offer must be finite"),
        ({"offer": 1, "keeping": 5}, TypeError, "keeping must"),
    ],
)
def test_what_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        lp.best_sale(SHARES, MARKET, 3e-7, **options)


def test_a_stock_that_can_only_fail_has_a_closed_form():
    """It pays a sure sum with the chance p, so she keeps what makes p·e^(−γ·kept)/(1 − p) the offer's odds."""
    market = MARKET.replace(vol=0, drift=0, rate=0, hedge_drift=0, default_rate=0.1)
    chance, odds = math.exp(-0.2), 0.6 / 0.4
    pays = 6e6 / chance
    kept = math.log(chance / (1 - chance) / odds) / (1e-6 * pays)
    assert lp.best_sale(SHARES, market, 1e-6, offer=0.6 * pays).share == pytest.approx(1 - kept, abs=1e-3)


def test_beside_a_grant_under_a_release_it_beats_a_plain_search():
    grant = lp.American(option=lp.Call(strike=25, quantity=150_000, maturity=4), vesting=1)
    shares, keeping = (lp.Release(claim=each, release_rate=0.3) for each in (SHARES, grant))
    sale = lp.best_sale(shares, MARKET, 5e-7, offer=4.6e6, keeping=keeping)
    tried = np.array([0, sale.share - 0.02, sale.share, sale.share + 0.02])
    worth = 4.6e6 * tried + lp.price(lp.Release(claim=SHARES * (1 - tried) + grant, release_rate=0.3), MARKET, 5e-7)
    assert worth.argmax() == 2 and sale.gain == pytest.approx(worth[2] - worth[0], abs=20)
    assert lp.best_sale(shares, MARKET, 5e-7, offer=4.6e6).share < sale.share - 0.1
    with pytest.raises(ValueError, match="make both claim and keeping a Release"):
        lp.best_sale(shares, MARKET, 5e-7, offer=4.6e6, keeping=grant)
