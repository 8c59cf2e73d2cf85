"""Sums with Americans, unequal blocks, awards and a release."""

import pickle

import numpy as np
import pandas as pd
import pytest
from grants import holdings, neutral_market, shifted
from holding_twin import Block, tree
from scipy.integrate import quad

import lambertprice as lp
from lambertprice._engines.american import sets

MARKET = lp.Market(spot=50, drift=0.075, vol=0.35, hedge_drift=0.07, hedge_vol=0.18, corr=0.6, rate=0.03)
OLD, NEW = lp.Call(strike=35, quantity=100, maturity=1), lp.Call(strike=55, quantity=160, maturity=2)
PUT, SHARES = lp.Put(strike=55, quantity=120, maturity=1.5), lp.Stock(quantity=80, maturity=1.5)
UNITS = lp.Stock(quantity=40, maturity=[0.5, 1], dividends=False).sum()
AVERSION, NOTIONAL, EXIT = 3e-4, 2e4, 0.15


def american(option, **terms):
    return lp.American(option=option, **{"exit_rate": EXIT} | terms)


def whole(later=0.0):
    """With every future date moved."""
    shares, old, new, *units = (leg.replace(maturity=leg.maturity + later) for leg in (SHARES, OLD, NEW, *UNITS.legs))
    grants = american(old) + american(new, vesting=[0, 0.5 + later], weights=[1, 3])
    return shares + lp.Award(claim=sum(units), exit_rate=EXIT) + grants


@pytest.mark.parametrize("name", ["release", "holdings"])
def test_every_row_of_the_reference_tables(level, name):
    rows = holdings(name)
    assert len(rows) == 12
    assert max(abs(lp.price(*row.inputs) - row.price) / row.allowed for row in rows) <= 1


def part(option, share):
    return option.replace(quantity=option.quantity * share)


@pytest.mark.parametrize(
    ("claim", "terms"),
    [
        (
            american(NEW, vesting=[1, 0, 0], weights=[2, 1, 5]),
            {"blocks": [Block(part(NEW, 2 / 8), 1), Block(part(NEW, 1 / 8)), Block(part(NEW, 5 / 8))]},
        ),
        (
            SHARES + american(PUT, vesting=0.5) + american(NEW) + american(OLD, exercise_times=[0.25, 0.5]),
            {"blocks": [Block(PUT, 0.5), Block(NEW), Block(OLD, 0, (0.25, 0.5))], "kept": [SHARES]},
        ),
        (
            lp.Release(claim=whole() - part(OLD, 0) - part(PUT, 0.5), release_rate=0.6, earliest=0.25),
            {"blocks": [Block(OLD), Block(part(NEW, 1 / 4)), Block(part(NEW, 3 / 4), 0.5)], "awards": UNITS.legs}
            | {"kept": [SHARES, part(PUT, -0.5)], "release_rate": 0.6, "earliest": 0.25},
        ),
    ],
    ids=["unequal blocks", "a put among calls", "released"],
)
def test_it_agrees_with_a_tree_of_every_subset(claim, terms):
    market = MARKET.replace(default_rate=0.05)
    coarse, fine = (tree(market, AVERSION, steps, exit_rate=EXIT, **terms)[0] for steps in (240, 480))
    assert lp.price(claim, market, AVERSION) == pytest.approx(2 * fine - coarse, abs=1.5e-5 * NOTIONAL)


def random_grants(seed, count=4):
    rng = np.random.default_rng(seed)
    market = MARKET.replace(vol=rng.uniform(0.15, 0.6, count), corr=rng.uniform(-1, 1, count), dividend_yield=0.02)
    grants = []
    for kind in lp.Call, lp.Put if seed % 2 else lp.Call:
        maturity = rng.uniform(0.5, 4, count)
        option = kind(strike=rng.uniform(35, 70, count), quantity=100, maturity=maturity)
        grants.append(american(option, vesting=(maturity * rng.uniform(0, 0.5, count))[:, None]))
    return *grants, market, 10 ** rng.uniform(-1, 1.5, count) / 5000


@pytest.mark.parametrize("seed", [0, 1])
def test_the_properties_of_a_sum(seed):
    first, second, market, aversion = random_grants(seed)
    alone, slack = lp.price(first, market, aversion), 2e-6 * 1.5e4
    nothing, cash = (lp.Cash(quantity=amount, maturity=first.maturity / 2) for amount in (0, 700))
    assert lp.price(first + nothing, market, aversion) == pytest.approx(alone, abs=slack)
    sure = 700 * np.exp(-0.03 * cash.maturity)
    assert lp.price(first + cash, market, aversion) == pytest.approx(alone + sure, abs=slack)

    # Risk aversion is per unit of money at the last date, so both sides are given the same one.
    horizon, units = lp.Cash(quantity=0, maturity=4), lp.Award(claim=UNITS, exit_rate=EXIT)
    bids = [lp.price(horizon + first + more, market, aversion) for more in (horizon, second, second + units)]
    assert (np.diff(bids, axis=0) > -slack).all() and (np.diff(bids, axis=0) > 1).any()

    parts = first, second, units, SHARES
    assert lp.price(sum(parts), market, 0) == pytest.approx(sum(lp.price(part, market, 0) for part in parts), abs=slack)


def test_like_blocks_are_one_grant_however_they_are_written():
    graded = lp.price(american(NEW, vesting=[0, 0.5, 1]), MARKET, AVERSION)
    apart = sum(american(part(NEW, 1 / 3), vesting=time) for time in (1, 0, 0.5))
    padded = american(NEW, vesting=[0, 0.5, 1, 1], weights=[5, 5, 5, 0])
    assert lp.price(apart, MARKET, AVERSION) == pytest.approx(graded, rel=1e-9)
    assert lp.price(padded, MARKET, AVERSION) == pytest.approx(graded, rel=1e-9)


def test_an_award_and_a_release_have_closed_forms_without_risk(level):
    market, put = neutral_market(50, 0.3, 0.03, 0.02), PUT.replace(maturity=2)
    assert lp.price(lp.Award(claim=put, exit_rate=0.2), market, 0) == pytest.approx(
        np.exp(-0.4) * lp.price(put, market, 0), rel=3e-6
    )

    def paid_at(time):
        return lp.price(put.replace(maturity=time) + SHARES.replace(maturity=time), market, 0)

    true = quad(lambda time: 0.7 * np.exp(-0.7 * (time - 0.5)) * paid_at(time), 0.5, 2)[0] + np.exp(-1.05) * paid_at(2)
    released = lp.Release(claim=put + SHARES.replace(maturity=2), release_rate=0.7, earliest=0.5)
    assert lp.price(released, market, 0) == pytest.approx(true, rel=2e-6)
    assert lp.ask(released, market, 0) == pytest.approx(true, rel=2e-6)

    kept = np.exp(-0.4)
    bonus = lp.Award(claim=lp.Cash(quantity=1000, maturity=2), exit_rate=0.2)
    assert lp.price(bonus, market, 0.004) == pytest.approx(
        -np.log(1 - kept + kept * np.exp(-4)) / 0.004 * np.exp(-0.06), rel=3e-6
    )


def test_the_greeks_of_a_whole_holding_are_its_prices_derivatives():
    market = MARKET.replace(vol=lp.Curve(times=[0.8, 2], values=[0.4, 0.3]), dividend_yield=0.02, default_rate=0.03)

    def bid(later=0.0, scale=1.0, aversion=AVERSION, **moved):
        claim = lp.Release(claim=whole(later), release_rate=0.3, earliest=0.25 + later) * scale
        return (
            claim,
            market.replace(**{name: shifted(getattr(market, name), by) for name, by in moved.items()}),
            aversion,
        )

    moves = {f"d_{name}": (name, 0, 0.01) for name in ("vol", "drift", "rate", "dividend_yield")}
    moves |= {"d_spot": ("spot", 0, 0.5), "d_corr": ("corr", 0, 0.02), "d_maturity": ("later", 0, 0.02)}
    moves |= {"d_scale": ("scale", 1, 0.03), "d_risk_aversion": ("aversion", AVERSION, AVERSION / 30)}
    greeks = lp.greeks(*bid())
    for greek, (name, base, step) in moves.items():
        up, down = (lp.price(*bid(**{name: base + by})) for by in (step, -step))
        assert getattr(greeks, greek) == pytest.approx((up - down) / (2 * step), rel=2e-3), greek


def test_a_later_hedge_is_that_of_what_is_left():
    left = SHARES.replace(maturity=0.5) + american(NEW.replace(maturity=1), weights=[1, 3])
    exposure = 50 * lp.greeks(left, MARKET, AVERSION).d_spot
    later, last = lp.hedge(whole(), MARKET.replace(spot=[50, 60]), AVERSION, time=[1, 2]).hedge
    assert later == pytest.approx(-0.6 * 0.35 / 0.18 * exposure, rel=1e-4)
    assert last == pytest.approx(-0.6 * 0.35 / 0.18 * 60 * 160)


def test_what_is_due_today_is_paid_at_todays_spot():
    due = SHARES.replace(maturity=0) + american(OLD.replace(maturity=0)) + lp.Custom(function=np.sqrt, maturity=0)
    both, later = (lp.greeks(claim, MARKET, AVERSION) for claim in (due + american(NEW), american(NEW)))
    assert both.price - later.price == pytest.approx(4000 + 1500 + 50**0.5, abs=0.03)
    assert both.d_spot - later.d_spot == pytest.approx(180 + 0.5 / 50**0.5, abs=0.01)
    assert lp.price(due, MARKET, AVERSION) == pytest.approx(5500 + 50**0.5)


def test_past_the_exact_count_the_bid_is_a_close_lower_bound(monkeypatch):
    claim = american(OLD, vesting=[0, 0]) + american(NEW, vesting=[0, 0]) + american(NEW.replace(strike=45))
    exact = lp.price(claim, MARKET, AVERSION)
    sets.sets_of.cache_clear()
    monkeypatch.setattr(sets, "MOST_EXACT", 10)
    with pytest.warns(lp.AccuracyWarning, match="lower bound"):
        assert -2e-6 * NOTIONAL <= exact - lp.price(claim, MARKET, AVERSION) <= 1e-4 * NOTIONAL
    sets.sets_of.cache_clear()


def test_too_many_orders_of_exercise_are_refused_at_once():
    claim = lp.American(option=lp.Call(strike=np.arange(60, 40, -1), maturity=np.arange(1, 21))).sum()
    with pytest.raises(ValueError, match="more than 4,000 sets"):
        lp.price(claim, MARKET, AVERSION)


@pytest.mark.parametrize(
    ("claim", "is_bounded"),
    [
        (american(NEW, exit_rate=0) - OLD, True),
        (american(NEW) - OLD, False),  # an exit leaves the short call uncovered
        (american(NEW, exit_rate=0, vesting=1.5) - OLD, False),
        (american(NEW, exit_rate=0, exercise_times=[0.5]) - OLD, False),
        (american(NEW, exit_rate=0) - OLD - OLD.replace(maturity=0.5), False),  # a block covers one date
        (american(NEW) - lp.Award(claim=OLD, exit_rate=EXIT), True),
        (lp.Award(claim=SHARES, exit_rate=EXIT) - part(OLD, 0.5).replace(maturity=1.5), False),
        (lp.Release(claim=SHARES - part(OLD, 0.8).replace(maturity=1.5), release_rate=1), True),
    ],
)
def test_a_short_call_must_be_covered_whatever_happens(claim, is_bounded):
    if is_bounded:
        assert -4000 < lp.price(claim, MARKET, AVERSION) < lp.price(claim, MARKET, 0)
        return
    with pytest.warns(lp.UnboundedLossWarning, match="on the date 1"):
        assert lp.price(claim, MARKET, AVERSION) == -np.inf
    assert np.isfinite(lp.price(claim, MARKET, 0))


def test_it_broadcasts_with_labels_and_the_same_bits_for_any_workers():
    exits = pd.Series([0.1, np.nan, 0.3], index=list("abc"))
    grant = american(NEW, vesting=[0, 1], weights=[[1, 1], [1, 2], [1, 0]], exit_rate=exits)
    claim = lp.Release(claim=grant + lp.Award(claim=UNITS, exit_rate=exits), release_rate=[0, 0.2, 0.5])
    bids = lp.price(pickle.loads(pickle.dumps(claim)), MARKET, AVERSION, workers=2)
    assert list(bids.index) == list("abc") and np.isnan(bids["b"])
    third = lp.Release(claim=american(NEW, exit_rate=0.3) + lp.Award(claim=UNITS, exit_rate=0.3), release_rate=0.5)
    assert bids["c"] == pytest.approx(lp.price(third, MARKET, AVERSION), rel=3e-6)
    pd.testing.assert_series_equal(bids, lp.price(claim, MARKET, AVERSION), check_exact=True)


def test_the_implied_risk_aversion_gives_back_the_bid():
    claim = lp.Award(claim=UNITS, exit_rate=EXIT)
    market = MARKET.replace(corr=1)  # the exit is a risk even so
    assert lp.risk_aversion_from_price(claim, market, lp.price(claim, market, AVERSION)) == pytest.approx(
        AVERSION, rel=1e-5
    )
    with pytest.raises(ValueError, match="at the largest that can be priced"):
        lp.risk_aversion_from_price(claim, market, -1.0)


AVERAGE = lp.Average(claim=OLD, fixings=[0.5, 1])


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: american(OLD) + lp.Award(claim=UNITS, exit_rate=0.1), "leaves once.*got 0.15 and 0.1"),
        (lambda: american(OLD) + lp.American(option=NEW), "leaves once"),
        (lambda: american(OLD, vesting=[0, 1], weights=[1, 2, 3]), "one entry for each of the 2 times"),
        (lambda: american(OLD, weights=[0, 0]), "must not all be 0"),
        (lambda: american(OLD, weights=[1, -1]), "weights"),
        (lambda: lp.Award(claim=american(OLD), exit_rate=EXIT), "add it beside"),
        (lambda: lp.Award(claim=AVERAGE, exit_rate=EXIT), "takes no Average"),
        (lambda: lp.Award(claim=100, exit_rate=EXIT), "must be a claim"),
        (lambda: lp.Release(claim=lp.Release(claim=OLD, release_rate=1), release_rate=1), "wrap the sum"),
        (lambda: lp.Release(claim=OLD, release_rate=-1), "release_rate"),
        (lambda: lp.ask(whole(), MARKET, AVERSION), "no ask"),
        (lambda: lp.price(american(OLD) + AVERAGE, MARKET, AVERSION), "average is not built beside"),
        (lambda: lp.price(lp.Award(claim=UNITS, exit_rate=EXIT), MARKET.replace(reversion=1), 0), "dated legs alone"),
        (lambda: lp.bounds(lp.Award(claim=UNITS, exit_rate=EXIT), MARKET, AVERSION), "long Stock only"),
    ],
)
def test_refusals_name_their_cause(job, message):
    with pytest.raises((ValueError, TypeError), match=message):
        job()
