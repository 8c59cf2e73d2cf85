"""The price of an `American`, and its Greeks."""

import math

import numpy as np
import pandas as pd
import pytest
from exercise_twin import Terms, tree
from grants import neutral_market, reference, shifted
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import lambertprice as lp
from lambertprice._base import tasks
from lambertprice._engines.american import refining
from lambertprice.exercising import exercise

MARKET = lp.Market(
    spot=52, drift=0.08, vol=0.3, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.04, dividend_yield=0.02
)
CALL, PUT = lp.Call(strike=50, quantity=100, maturity=3), lp.Put(strike=50, quantity=100, maturity=3)
GRADED = lp.American(option=CALL, vesting=[0.5, 1], exit_rate=0.1)
CURVED = MARKET.replace(
    vol=lp.Curve(times=[0.75, 3], values=[0.4, 0.25]),
    rate=lp.Curve(times=[1, 3], values=[0.02, 0.06]),
    dividend_yield=lp.Curve(times=[1.5, 3], values=[0.0, 0.05]),
)
BASKET = lp.BasketMarket(
    spot=52,
    drift=0.08,
    vol=0.3,
    hedge_drift=[0.08, 0.05],
    hedge_vol=[0.2, 0.25],
    corr=[0.6, 0.4],
    hedge_corr=[[1, 0.3], [0.3, 1]],
    rate=0.04,
)
AVERSION, NOTIONAL = 5e-4, 5000


def random_positions(count, seed):
    """Arrays of options' terms, their market, and risks from 0.01 to 1000."""
    rng = np.random.default_rng(seed)
    terms = {"strike": rng.uniform(35, 70, count), "maturity": rng.uniform(0.2, 6, count)}
    market = MARKET.replace(
        drift=rng.uniform(-0.05, 0.15, count), vol=rng.uniform(0.1, 0.6, count), corr=rng.uniform(-1, 1, count)
    )
    return terms, market, 10 ** rng.uniform(-2, 3, count) / 50


def test_every_row_of_the_reference_table(level):
    rows = reference()
    assert len(rows) == 46
    assert max(abs(lp.price(*row.inputs) - row.price) / row.allowed for row in rows) <= 1


@pytest.mark.parametrize(
    ("is_call", "strike", "maturity", "spot", "vol", "rate", "paid"),
    [
        (False, 40, 1, 36, 0.2, 0.06, 0),
        (False, 40, 1, 33.1, 0.2, 0.06, 0),  # a hair from the boundary
        (False, 100, 10, 120, 0.5, 0.08, 0.02),
        (False, 100, 1 / 12, 97, 0.15, 0.05, 0.04),
        (False, 100, 2, 100, 0.03, 0.08, 0),  # the drift outruns the diffusion
        (True, 100, 5, 130, 0.3, 0.04, 0.03),
        (True, 100, 0.5, 80, 0.9, 0.0, 0.1),
    ],
)
def test_without_risk_aversion_it_agrees_with_quantlib(is_call, strike, maturity, spot, vol, rate, paid):
    ql = pytest.importorskip("QuantLib")
    today, days = ql.Date(1, 1, 2030), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, float(each), days)) for each in (paid, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(360 * maturity)))
    claim = lp.American(option=(lp.Call if is_call else lp.Put)(strike=strike, maturity=maturity))
    ours = lp.price(claim, neutral_market(spot, vol, rate, paid), 0)

    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    assert ours == pytest.approx(option.NPV(), abs=1e-6 * strike)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 800, 300))
    assert ours == pytest.approx(option.NPV(), abs=2e-4 * strike)


@pytest.mark.parametrize("rate", [0.0, 0.05])
def test_a_call_with_no_dividend_and_no_exit_is_black_and_scholes(rate, level):
    spot, deviation = np.array([30, 50, 90]), 0.4 * math.sqrt(3)
    upper = (np.log(spot / 50) + 3 * rate) / deviation + deviation / 2
    found = lp.greeks(lp.American(option=CALL, vesting=[0, 1]), neutral_market(spot, 0.4, rate), 0)
    true = spot * norm.cdf(upper) - 50 * math.exp(-3 * rate) * norm.cdf(upper - deviation)
    assert found.price == pytest.approx(100 * true, abs=1e-6 * NOTIONAL)
    assert found.d_spot == pytest.approx(100 * norm.cdf(upper), rel=2e-5)
    assert found.d2_spot == pytest.approx(100 * norm.pdf(upper) / spot / deviation, rel=1e-4)


@pytest.mark.parametrize("kind", [lp.Call, lp.Put])
@pytest.mark.parametrize(
    ("risk", "vol"), [(1, 0.3), (1e2, 0.3), (1e4, 0.3), (1e6, 0.3), (0, 1.7), (30, 1.7), (30, 0.01)]
)
def test_vested_at_maturity_it_is_the_european_option_at_any_risk(kind, risk, vol):
    """The bid falls far below the notional, and is right as a share of itself too."""
    option, market = kind(strike=50, maturity=3), MARKET.replace(spot=[40, 70], vol=vol)
    found, true = (lp.price(claim, market, risk / 50) for claim in (lp.American(option=option, vesting=3), option))
    assert found == pytest.approx(true, abs=1e-6 * 50)
    assert found == pytest.approx(true, rel=3e-4, abs=3e-4 * 50 / max(risk, 1))


@pytest.mark.parametrize("risk", [3, 300, 3e4, 1e6])
def test_a_holder_who_will_not_wait_long_is_a_problem_of_first_passage(risk):
    """With no rate and no drift in ln(spot), touching a level has a closed form. The best flat level is a lower bound;
    one that may be chosen after seeing the highest spot is an upper one. They close in as the risk grows."""
    market = lp.Market(spot=0.9, drift=0.02, vol=0.2, hedge_drift=0, hedge_vol=0.2, corr=0, rate=0)

    def sure(level):
        touches = 2 * norm.cdf(-math.log(level / 0.9) / 0.2)
        return -math.log1p(touches * math.expm1(-risk * (level - 1))) / risk

    flat = -minimize_scalar(lambda x: -sure(1 + math.exp(x) / risk), bounds=(-3, 4), method="bounded").fun
    lost = quad(lambda u: math.exp(-u) * 2 * norm.cdf(-math.log((1 + u / risk) / 0.9) / 0.2), 0, 60)[0]
    foreseen = -math.log1p(-lost) / risk
    found = lp.price(lp.American(option=lp.Call(strike=1, maturity=1)), market, risk)
    assert flat * (1 - 3e-4) <= found <= foreseen * (1 + 3e-4)
    assert risk < 3e4 or foreseen < 1.005 * flat


@pytest.mark.parametrize("kind", [lp.Call, lp.Put])
def test_the_bid_is_ordered_as_the_holders_choices_are(kind):
    terms, market, aversion = random_positions(12, seed=1)
    option, slack = kind(**terms), 2e-6 * 70

    def bid(factor=1, **rights):
        return lp.price(lp.American(option=option, **rights), market, factor * aversion)

    whole, halves, quarters = bid(), bid(vesting=[0, 0]), bid(vesting=[0, 0, 0, 0])
    dated, european = bid(exercise_times=[0.1, 0.2]), lp.price(option, market, aversion)
    assert (european <= dated + slack).all() and (dated <= whole + slack).all()
    assert (whole <= halves + slack).all() and (halves <= quarters + slack).all()
    assert (whole > european + 0.1).any() and (quarters > halves + 1e-3).any()
    assert (bid(exit_rate=0.2) >= option.payoff(52) - 1e-12).all() and (whole >= option.payoff(52) - 1e-12).all()
    assert (bid(2) <= whole + slack).all() and (bid(2) < whole - 0.1).any()


def extrapolated_tree(terms, steps=600):
    return 2 * tree(terms, 2 * steps)[0] - tree(terms, steps)[0]


def test_curves_blocks_and_exits_together_agree_with_a_tree():
    market = CURVED.replace(spot=50)

    def drift(times):
        return 0.08 - market.dividend_yield(times) - 0.6 * market.vol(times) * (0.08 - market.rate(times)) / 0.2

    terms = Terms(1, 50, 100, 3, 50, drift, market.vol, market.rate, 0.64 * AVERSION, AVERSION, (0.5, 1), 0.1)
    assert lp.price(GRADED, market, AVERSION) == pytest.approx(extrapolated_tree(terms), abs=3e-5 * NOTIONAL)


def test_a_put_with_two_exercise_regions(level):
    """Deep in the money the strike earns interest; near the strike the risk is too great; between, the fall pays."""
    market = lp.Market(spot=1, drift=-0.25, vol=0.3, hedge_drift=0.05, hedge_vol=0.2, corr=0, rate=0.05)
    claim, terms = lp.American(option=lp.Put(strike=1, maturity=0.25)), Terms(-1, 1, 1, 0.25, 1, -0.25, 0.3, 0.05, 9, 9)
    (near, far), (second, last) = exercise(claim, market, 9, times=0).regions[0, 0]
    assert 1 > near > far > second > last == 0
    for spot in 0.25, 0.4, far - 0.03, near + 0.03:
        true, spots, exercised = tree(terms._replace(spot=spot), 1000)
        assert lp.price(claim, market.replace(spot=spot), 9) == pytest.approx(true, abs=2e-5)
        clear = (abs(np.log(spots[:, None] / [near, far, second])).min(axis=1) > 0.02) & (
            abs(np.log(spots / spot)) < 0.5
        )
        assert (exercised == ((far < spots) & (spots < near) | (spots < second)))[clear].all()


def test_a_basket_is_the_one_asset_that_it_amounts_to():
    weights = np.linalg.solve(BASKET.hedge_corr, BASKET.corr)
    corr = math.sqrt(weights @ BASKET.corr)
    sharpe = weights @ ((BASKET.hedge_drift - 0.04) / BASKET.hedge_vol) / corr
    one = MARKET.replace(corr=corr, hedge_drift=0.04 + 0.2 * sharpe, dividend_yield=0)
    assert lp.price(GRADED, BASKET, AVERSION) == pytest.approx(lp.price(GRADED, one, AVERSION), rel=1e-9)
    exposure = 52 * lp.greeks(GRADED, one, AVERSION).d_spot
    assert lp.hedge(GRADED, BASKET, AVERSION).hedge == pytest.approx(-0.3 * weights / BASKET.hedge_vol * exposure)


def later(claim, by):
    """The claim with all of its future dates moved."""
    dates = None if claim.exercise_times is None else claim.exercise_times + by
    option = claim.option.replace(maturity=claim.maturity + by)
    return claim.replace(option=option, vesting=claim.vesting + by * (claim.vesting > 0), exercise_times=dates)


@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (lp.American(option=PUT), MARKET),
        (GRADED, CURVED),
        (lp.American(option=CALL, exercise_times=[1, 2], vesting=[0, 1.5], exit_rate=0.2), BASKET),
    ],
    ids=["put", "graded in curves", "dated in a basket"],
)
def test_the_greeks_are_the_prices_derivatives(claim, market, monkeypatch):
    found = lp.greeks(claim, market, AVERSION)
    monkeypatch.setattr(refining, "PRICE_ERROR", 2e-7)

    def slope(moved, step):
        """From one side, since a date that lies on a curve's knot has two."""
        prices = [lp.price(*moved(-count * step)) for count in range(4)]
        return np.dot(prices, [11, -18, 9, -2]) / (6 * step)

    def by_field(name, direction=1.0, step=0.01):
        value = getattr(market, name)
        return slope(lambda by: (claim, market.replace(**{name: shifted(value, by * direction)}), AVERSION), step)

    expected = {
        "d_spot": by_field("spot", step=0.5),
        "d_maturity": slope(lambda by: (later(claim, by), market, AVERSION), 0.04),
        "d_risk_aversion": slope(lambda by: (claim, market, AVERSION + by), AVERSION / 30),
        "d_scale": slope(
            lambda by: (claim.replace(option=claim.option.replace(quantity=100 * (1 + by))), market, AVERSION), 0.05
        ),
    }
    expected |= {f"d_{name}": by_field(name, step=0.003) for name in ("vol", "drift", "rate", "dividend_yield")}
    last = np.array([0, 1.0]) if market is BASKET else 1.0
    for name, step in ("corr", 0.02), ("hedge_drift", 0.003), ("hedge_vol", 0.003):
        assert np.dot(getattr(found, f"d_{name}"), last) == pytest.approx(by_field(name, last, step), rel=2e-3), name
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=2e-3)
    up, down = (lp.greeks(claim, market.replace(spot=52 + by), AVERSION).d_spot for by in (0.25, -0.25))
    assert found.d2_spot == pytest.approx((up - down) / 0.5, rel=2e-3)


@pytest.mark.parametrize("aversion", [0, AVERSION, 0.2])
@pytest.mark.parametrize("market", [MARKET, CURVED, BASKET], ids=["plain", "curves", "basket"])
def test_vested_at_maturity_it_has_the_european_greeks(market, aversion):
    found, true = (vars(lp.greeks(claim, market, aversion)) for claim in (lp.American(option=CALL, vesting=3), CALL))
    for name, value in true.items():
        assert found[name] == pytest.approx(value, rel=1e-4, abs=1e-6 * NOTIONAL), name


def test_the_greeks_agree_at_every_level_and_hold_the_price(level):
    found = lp.greeks(GRADED, MARKET, AVERSION)
    assert found.price == lp.price(GRADED, MARKET, AVERSION)
    theta = lp.greeks(lp.American(option=PUT), neutral_market(52, 0.3, 0.04), 0)
    black_scholes = 0.3**2 / 2 * 52**2 * theta.d2_spot + 0.04 * (52 * theta.d_spot - theta.price)
    assert theta.d_maturity == pytest.approx(black_scholes, rel=3e-4)


def test_a_later_hedge_is_that_of_what_is_left():
    times = np.array([0, 0.5, 0.7, 2.9, 3])
    found = lp.hedge(GRADED, MARKET, AVERSION, time=times).hedge
    for time, hedge in zip(times, found, strict=True):
        left = GRADED.replace(option=CALL.replace(maturity=3 - time), vesting=np.maximum(GRADED.vesting - time, 0))
        assert hedge == pytest.approx(-0.9 * 52 * lp.greeks(left, MARKET, AVERSION).d_spot, rel=1e-5)
    assert found[-1] == pytest.approx(-0.9 * 52 * 100)


def test_today_is_an_exercise_date_only_if_it_is_listed():
    deep = MARKET.replace(spot=20)
    assert lp.price(lp.American(option=PUT, exercise_times=[0, 1]), deep, AVERSION) == pytest.approx(3000, rel=1e-12)
    assert lp.price(lp.American(option=PUT, exercise_times=[1]), deep, AVERSION) < 2900


def test_zero_vol_picks_the_best_moment():
    market, claim = neutral_market(60, 0, 0.1, 0.04), lp.American(option=lp.Call(strike=50, maturity=20))
    best = math.log(0.1 * 50 / (0.04 * 60)) / 0.06
    true = 60 * math.exp(-0.04 * best) - 50 * math.exp(-0.1 * best)
    assert lp.price(claim, market, 0.3) == pytest.approx(true, abs=1e-6 * 50)
    assert lp.price(claim, market.replace(vol=1e-5), 0.3) == pytest.approx(true, abs=1e-6 * 50)


@pytest.mark.parametrize(("kind", "rate", "paid"), [(lp.Call, 0.08, 0.04), (lp.Put, 0.04, 0.08)])
def test_gamma_is_right_or_missing_where_the_spot_is_all_but_certain(kind, rate, paid, monkeypatch):
    monkeypatch.setattr(refining, "_MOST_WORK", 2e7)
    best = 4.0
    claim = lp.American(option=kind(strike=100 * paid / rate * math.exp((rate - paid) * best), maturity=10))
    true = paid * math.exp(-paid * best) / abs(rate - paid) / 100
    assert lp.greeks(claim, neutral_market(100, 2e-3, rate, paid), 0).d2_spot == pytest.approx(true, rel=2e-3)
    with pytest.warns(lp.AccuracyWarning, match="2 of 2"):
        found = lp.greeks(claim, neutral_market(100, np.array([0, 1e-6]), rate, paid), 0)
    assert np.isnan(found.d2_spot).all()
    assert abs(found.d_spot) == pytest.approx(math.exp(-paid * best), rel=5e-3)
    short = claim.replace(maturity=best / 2)
    assert lp.greeks(short, neutral_market(100, 0, rate, paid), 0).d2_spot == pytest.approx(0, abs=1e-8)


def test_no_greek_is_taken_from_grids_that_are_too_coarse_for_the_price():
    drift = lp.Curve(times=[3.4435826, 8.1416282, 8.3590432], values=[0.0534228, 0.08075, 0.0016508])
    market = lp.Market(spot=100, drift=drift, vol=0.377121, hedge_drift=0.086109, hedge_vol=0.2, corr=-0.324351)
    market, put = market.replace(rate=0.051302, dividend_yield=0.092787), lp.Put(strike=3019.844, maturity=8.204097)
    found = lp.greeks(lp.American(option=put, vesting=[8.204097] * 2), market, 0.305621)
    true = lp.greeks(put, market, 0.305621)
    for name in "d2_spot", "d_vol", "d_corr", "d_hedge_drift", "d_rate":
        assert getattr(found, name) == pytest.approx(getattr(true, name), rel=1e-4)


def test_an_exit_is_a_risk_even_where_the_spot_is_none():
    claim = lp.American(option=CALL, vesting=3, exit_rate=0.1)
    paid, stays = 100 * (52 * math.exp(0.06) - 50), math.exp(-0.3)
    for aversion in 1e-3, 10:
        true = -math.log(1 - stays + stays * math.exp(-aversion * paid)) / aversion * math.exp(-0.12)
        assert lp.price(claim, neutral_market(52, 0, 0.04, 0.02), aversion) == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("corr", [-1, 1])
def test_a_perfect_hedge_leaves_no_part_to_risk_aversion(corr):
    market, claim = MARKET.replace(corr=corr), lp.American(option=PUT)
    assert lp.price(claim, market, 0.5) == lp.price(claim, market, 0)
    assert lp.price(GRADED, market, AVERSION) == pytest.approx(
        lp.price(GRADED, market.replace(corr=corr * (1 - 1e-9)), AVERSION), rel=1e-6
    )


def test_no_time_no_quantity_and_no_strike_are_values():
    expiring = lp.greeks(lp.American(option=PUT.replace(maturity=[0, 1e-9])), MARKET.replace(spot=40), AVERSION)
    assert expiring.price == pytest.approx(1000) and expiring.d_spot == pytest.approx(-100)
    assert expiring.d_maturity == pytest.approx(0, abs=1e-3)
    assert lp.price(lp.American(option=CALL.replace(quantity=0)), MARKET, AVERSION) == 0
    award = lp.American(option=CALL.replace(strike=1e-9), vesting=1)
    shares = lp.Stock(quantity=100, maturity=1, dividends=False)
    assert lp.price(award, neutral_market(52, 0.3, 0.04, 0.05), 0) == pytest.approx(
        lp.price(shares, neutral_market(52, 0.3, 0.04, 0.05), 0), rel=1e-6
    )


def test_it_broadcasts_with_the_same_bits_for_any_workers():
    spots, exits = pd.Series([45, np.nan, 60], index=list("abc")), np.array([[0], [0.1]])
    claim = lp.American(option=CALL, vesting=[[0.5, 1], [0, 2], [1, 1]], exit_rate=exits)
    found = lp.price(claim, MARKET.replace(spot=spots), AVERSION)
    np.testing.assert_array_equal(found, lp.price(claim, MARKET.replace(spot=spots), AVERSION, workers=3))
    np.testing.assert_array_equal(np.isnan(found), [[False, True, False]] * 2)
    assert np.asarray(found)[1, 0] == lp.price(GRADED, MARKET.replace(spot=45), AVERSION)
    assert lp.greeks(GRADED, MARKET.replace(spot=np.empty(0)), AVERSION).d_corr.shape == (0,)


def test_it_warns_beyond_the_tested_range_and_where_grids_do_not_agree(monkeypatch):
    claim = lp.American(option=PUT)
    with pytest.warns(lp.AccuracyWarning, match=r"\(1 of 2 positions\).*vol·√maturity up to 3"):
        lp.price(claim, MARKET.replace(vol=[0.3, 2]), AVERSION)
    with pytest.warns(lp.AccuracyWarning):
        lp.price(claim, MARKET, 1e4)
    monkeypatch.setattr(refining, "PRICE_ERROR", 1e-12)
    monkeypatch.setattr(refining, "_MOST_WORK", 1e5)
    with pytest.warns(lp.AccuracyWarning, match="grids come to agree"):
        lp.price(claim, MARKET, AVERSION)


def test_a_long_solution_can_be_interrupted(monkeypatch):
    def interrupt(work):
        raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "checkpoint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        lp.price(lp.American(option=CALL, vesting=np.linspace(0, 2, 200)), MARKET, AVERSION)


@pytest.mark.parametrize("vol", [2, 4.692, 50])
def test_at_a_vast_variance_a_long_option_is_the_perpetual_one(vol):
    market, half = neutral_market(444.2, vol, 0.078, 0.151), 0.5 + 0.073 / vol**2
    for sign, option in (1, lp.Call(strike=97.84, maturity=20.24)), (-1, lp.Put(strike=600, maturity=20.24)):
        power = half + sign * math.sqrt(half**2 + 2 * 0.078 / vol**2)
        boundary = option.strike * power / (power - 1)
        with pytest.warns(lp.AccuracyWarning):
            bid = lp.price(lp.American(option=option), market, 0)
        assert bid == pytest.approx(option.payoff(boundary) * (444.2 / boundary) ** power, rel=1e-6)


def test_what_overflows_is_warned_of():
    for job in lp.price, lambda *held: exercise(*held, times=0).issuer_cost:
        with pytest.warns(lp.AccuracyWarning, match="overflowed"):
            assert np.isnan(job(lp.American(option=CALL), MARKET.replace(drift=1e5), 0))
