import math

import numpy as np
import oracle
import pandas as pd
import paper_twins as twin
import pytest
from mpmath import mp, mpf

import lambertprice as lp
from lambertprice.series import monoyios, taylor

BOTH = pytest.mark.parametrize("series", [taylor, monoyios])
STOCK, MARKET = lp.situation(1, 0.9)


def observed_order(series, order, near, nearer):
    """The power at which the error falls, between two positions whose small parameter is halved."""
    errors = [series(*p.inputs(), order=order) - oracle.price(p) for p in (near, nearer)]
    return math.log2(errors[0] / errors[1])


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize(("number", "aversion", "gap"), [(1, 0.5, 0.003), (2, 2.0, 0.004), (3, 1e-5, 0.04)])
def test_taylor_converges_at_its_order(number, aversion, gap, order):
    near, nearer = (twin.held(number, 1 - step, aversion) for step in (gap, gap / 2))
    assert observed_order(taylor, order, near, nearer) == pytest.approx(order + 1, abs=0.15)


@pytest.mark.parametrize("order", range(5))
@pytest.mark.parametrize(
    "position",
    [
        twin.held(1, 0.6, 0.004),
        twin.sold_put(1, 0.6, 0.004, 100),
        twin.held(1, -0.3, 0.004, claim="put", strike=95),
        twin.held(1, 0.2, 0.004, claim="collar", strike=100, strike2=150),
        twin.held(1, 0.2, 0.02, claim="digital_call", strike=130),
    ],
    ids=lambda p: p.claim,
)
def test_monoyios_converges_at_its_order(position, order):
    nearer = position.replace(risk_aversion=position.risk_aversion / 2)
    assert observed_order(monoyios, order, position, nearer) == pytest.approx(order + 1, abs=0.15)


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("corr", [-1, 0, 0.7, 0.99])
def test_taylor_has_the_coefficients_of_the_appendix(number, corr):
    p = twin.held(number, corr, 0.5)
    terms = np.array(twin.taylor_coefficients(p)) * (1 - corr) ** np.arange(5)
    assert [taylor(*p.inputs(), order=order) for order in range(5)] == pytest.approx(np.cumsum(terms), rel=1e-11)


def cumulant_sum(p, order):
    """From the lognormal's closed-form partial moments, with digits to spare for their cancellation."""
    with mp.workdps(120):
        m, s, kappa = mpf(twin.median(p)), mp.sqrt(twin.variance(p)), mpf(twin.kappa(p))
        edge, level, slope = (mp.log(p.strike / m) / s, mpf(p.strike), -1) if p.strike else (mp.inf, 0, 1)
        partial = [(slope * m) ** j * mp.exp((j * s) ** 2 / 2) * mp.ncdf(edge - j * s) for j in range(order + 2)]
        scaled = [
            (-kappa * p.quantity) ** n
            * mp.fsum(mp.binomial(n, j) * level ** (n - j) * partial[j] for j in range(n + 1))
            for n in range(order + 2)
        ]
        series = [1, *(scaled[n] / mp.factorial(n) for n in range(1, order + 2))]
        logarithm = [0]
        for n in range(1, order + 2):
            logarithm.append(series[n] - mp.fsum(k * logarithm[k] * series[n - k] for k in range(1, n)) / n)
        return float(-mp.exp(-p.rate * p.maturity) * mp.fsum(logarithm) / kappa)


@pytest.mark.parametrize("order", [0, 1, 4, 8])
@pytest.mark.parametrize("strike", [None, 60, 100, 400])
@pytest.mark.parametrize(("vol", "aversion"), [(1e-4, 20.0), (0.3, 0.02), (2.0, 1e-3), (5.0, 1e-9)])
def test_monoyios_sums_the_true_cumulants(vol, aversion, strike, order):
    p = (twin.sold_put(1, 0.3, aversion, strike) if strike else twin.held(1, 0.3, aversion)).replace(vol=vol)
    assert monoyios(*p.inputs(), order=order) == pytest.approx(cumulant_sum(p, order), rel=1e-10, abs=1e-12)


def test_monoyios_takes_a_custom_claim():
    put = lp.Put(strike=95, quantity=2, maturity=0.25)
    custom = lp.Custom(function=lambda spot: np.maximum(95 - spot, 0), quantity=2, maturity=0.25, breaks=[95])
    assert monoyios(custom + STOCK, MARKET, 0.1) == pytest.approx(monoyios(put + STOCK, MARKET, 0.1), rel=1e-10)


def curved(corr):
    vol, hedge_drift = lp.Curve(times=[0.1, 1], values=[0.2, 0.4]), lp.Curve(times=[0.2, 1], values=[0.3, 0.05])
    return MARKET.replace(corr=corr, vol=vol, hedge_drift=hedge_drift)


def basket(corr):
    return lp.BasketMarket(
        spot=100,
        drift=0.2,
        vol=0.3,
        hedge_drift=[0.1, 0.3],
        hedge_vol=[0.2, 0.25],
        corr=[0.6 * corr, -0.8 * corr],
        hedge_corr=np.eye(2),
        rate=0.02,
    )


@BOTH
@pytest.mark.parametrize("market", [curved, basket])
def test_curves_and_baskets_converge_too(series, market):
    errors = [series(STOCK, market(corr), 0.5) - lp.price(STOCK, market(corr), 0.5) for corr in (0.998, 0.999)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.15)


@BOTH
def test_arrays_give_what_their_elements_give(series):
    quantities, correlations, aversions = [1, 3], np.float32([[0.5], [0.75], [1]]), np.array([[[0]], [[0.01]]])
    found = series(STOCK.replace(quantity=quantities), MARKET.replace(corr=correlations), aversions)
    assert found.shape == (2, 3, 2)
    for i, j, k in np.ndindex(found.shape):
        market = MARKET.replace(corr=float(correlations[j, 0]))
        one = series(STOCK.replace(quantity=quantities[k]), market, aversions[i, 0, 0])
        assert type(one) is float
        assert found[i, j, k] == pytest.approx(one, rel=1e-13)
    assert series(STOCK, MARKET, np.empty((0, 2))).shape == (0, 2)


def test_strikes_broadcast():
    puts = lp.Put(strike=[80, np.nan, 120], maturity=0.25)
    expected = [monoyios(puts.replace(strike=strike), MARKET, 0.1) for strike in (80, 120)]
    assert monoyios(puts, MARKET, 0.1) == pytest.approx([expected[0], np.nan, expected[1]], rel=1e-13, nan_ok=True)


@BOTH
@pytest.mark.parametrize("order", [0, 4])
def test_a_series_keeps_its_index_and_its_gaps(series, order):
    aversions = pd.Series([0.01, pd.NA], index=["a", "b"], dtype="Float64")
    found = series(STOCK, MARKET, aversions, order=order)
    assert found.index.equals(aversions.index)
    assert found["a"] == pytest.approx(series(STOCK, MARKET, 0.01, order=order))
    assert np.isnan(found["b"])
    with pytest.raises(ValueError, match="different indexes"):
        series(STOCK, MARKET.replace(spot=pd.Series([1, 2])), aversions)


@BOTH
@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (STOCK, MARKET.replace(corr=1)),
        (-STOCK, MARKET.replace(corr=1)),
        (STOCK, MARKET.replace(vol=0)),
        (STOCK.replace(maturity=0), MARKET),
        (STOCK.replace(quantity=0), MARKET),
    ],
)
def test_limits_are_values(series, claim, market):
    assert series(claim, market, 1e6) == pytest.approx(lp.price(claim, market, 1e6), rel=1e-13)


@pytest.mark.parametrize(("corr", "aversion"), [(-1, 0.5), (0.3, 0)])
def test_monoyios_is_exact_without_unhedged_risk(corr, aversion):
    held = lp.Put(strike=100, maturity=1), MARKET.replace(corr=corr), aversion
    assert monoyios(*held) == pytest.approx(lp.price(*held), rel=1e-13)


@BOTH
def test_a_loss_without_bound_has_no_finite_bid(series):
    with pytest.warns(lp.UnboundedLossWarning, match="1 of 2") as caught:
        found = series(STOCK.replace(quantity=[1, -1]), MARKET, 0.01)
    assert len(caught) == 1
    assert np.isfinite(found[0])
    assert found[1] == -np.inf


@BOTH
def test_an_overflow_warns(series):
    with pytest.warns(lp.AccuracyWarning, match="overflow"):
        assert not np.isfinite(series(STOCK, MARKET.replace(vol=12), 0.5, order=8))


@BOTH
def test_bad_input_is_named(series):
    for order, words in ((-1, "at least 0"), (9, "at most 8"), (1.5, "a whole number")):
        with pytest.raises(ValueError, match=f"order must be {words}"):
            series(STOCK, MARKET, 0.5, order=order)
    with pytest.raises(ValueError, match=r"risk_aversion .* -1.0 at position 1"):
        series(STOCK, MARKET, [1, -1])


def test_taylor_refuses_an_option():
    with pytest.raises(ValueError, match="with a Put: use monoyios"):
        taylor(STOCK + lp.Put(strike=90, maturity=0.25), MARKET, 0.5)
