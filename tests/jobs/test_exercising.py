"""The holder's boundary, the expected life and the issuer's cost."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from exercise_twin import Terms, follow_boundary, tree
from grants import neutral_market

import lambertprice as lp
from lambertprice.exercising import exercise

MARKET = lp.Market(
    spot=50, drift=0.1, vol=0.35, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.04, dividend_yield=0.02
)
CALL = lp.Call(strike=50, quantity=1000, maturity=5)
GRANT = lp.American(option=CALL, vesting=[1, 2], exit_rate=0.1)
AVERSION = 5e-5


@pytest.mark.parametrize(
    "claim",
    [
        GRANT,
        GRANT.replace(exercise_times=[1, 1.5, 2, 3, 4]),
        GRANT.replace(option=lp.Put(strike=55, quantity=1000, maturity=5)),
    ],
    ids=["any time", "dates", "put"],
)
def test_simulating_the_boundary_gives_the_cost_and_the_life(claim):
    found, paths, sign = exercise(claim, MARKET, AVERSION), 40_000, 1 if isinstance(claim.option, lp.Call) else -1
    terms = Terms(sign, claim.option.strike, 1000, 5, 50, 0.02, 0.35, 0.04, vesting=(1, 2), exit_rate=0.1)
    path = {"times": found.times, "boundary": found.boundary, "paths": paths, "continuous": not found.dated}

    paid, _, _ = follow_boundary(terms, seed=1, **path)
    assert found.issuer_cost == pytest.approx(paid.mean(), abs=3.5 * paid.std() / math.sqrt(paths))
    _, ends, vested = follow_boundary(terms._replace(drift=0.08), seed=2, **path)
    lives = [end[kept] for end, kept in zip(ends, vested, strict=True)]
    error = np.mean([life.std() / math.sqrt(life.size) for life in lives])
    assert found.expected_life == pytest.approx(np.mean([life.mean() for life in lives]), abs=3.5 * error)
    assert error < 0.008 and paid.std() / math.sqrt(paths) < 0.008 * found.issuer_cost


def test_an_issuer_pays_the_price_of_a_holder_like_itself_and_less_for_any_other(level):
    market = neutral_market(50, 0.35, 0.04, 0.03)
    cost = exercise(GRANT, market, [0, AVERSION], times=[]).issuer_cost
    price = lp.price(GRANT, market, [0, AVERSION])
    assert cost[0] == pytest.approx(price[0], rel=1e-4)
    assert price[1] < cost[1] < cost[0]


def test_the_boundary_of_a_long_put_is_the_perpetual_one():
    claim = lp.American(option=lp.Put(strike=100, maturity=100))
    found = exercise(claim, neutral_market(100, 0.25, 0.1), 0, times=0)
    assert found.boundary[0, 0] == pytest.approx(100 / (1 + 0.25**2 / 0.2), rel=1e-4)


def test_the_boundary_is_where_a_tree_exercises():
    claim = GRANT.replace(vesting=[0, 0])
    terms = Terms(1, 50, 1000, 5, 50, 0.08 - 0.6 * 0.35 * 0.2, 0.35, 0.04, 0.64 * AVERSION, AVERSION, (0, 0), 0.1)
    _, spots, exercised = tree(terms, 2000)
    first, second = exercise(claim, MARKET, AVERSION, times=0).boundary[:, 0]
    assert first == pytest.approx(spots[exercised][0], rel=spots[1] / spots[0] - 1)
    assert 50 < first < second


def test_where_a_block_is_not_exercised_its_boundary_is_out_of_reach():
    found = exercise(GRANT, MARKET, AVERSION, times=[5, 0.5, 1, 1.999, 2])
    np.testing.assert_array_equal(np.isinf(found.boundary), [[0, 1, 0, 0, 0], [0, 1, 1, 1, 0]])
    assert found.boundary[:, 0] == pytest.approx(50, rel=1e-12)
    assert np.isinf(found.regions.reshape(2, 5, 4)[..., 1:]).all()
    put = lp.American(option=lp.Put(strike=50, maturity=1), exercise_times=[0.5])
    np.testing.assert_array_equal(exercise(put, MARKET, 0, times=[0.4, 0.5, 0.6]).boundary > 0, [[0, 1, 0]])


@pytest.mark.parametrize("rate", [0, 0.04])
def test_a_call_that_is_never_exercised_lasts_until_an_exit(rate):
    found = exercise(GRANT, neutral_market(50, 0.35, rate), 0)
    assert np.isinf(found.boundary[:, :-1]).all()
    lives = [start + (1 - math.exp(-0.1 * (5 - start))) / 0.1 for start in (1, 2)]
    assert found.expected_life == pytest.approx(np.mean(lives), rel=1e-5)


def test_a_negative_rate_gives_a_put_a_band():
    found = exercise(lp.American(option=lp.Put(strike=1, maturity=0.5)), neutral_market(1, 0.1, -0.02, -0.06), 0)
    (near, far), second = found.regions[0, 0]
    assert 1 > near > far > 0.02 / 0.06 and not second.any()
    assert found.regions[0, -2, 0, 1] == pytest.approx(0.02 / 0.06, rel=0.01)


def test_default_times_hold_the_claims_own_dates():
    assert {0, 0.123, 5} <= set(exercise(GRANT.replace(vesting=0.123), MARKET, AVERSION).times)
    assert exercise(GRANT.replace(exercise_times=[2, 3]), MARKET, AVERSION).times.tolist() == [2, 3, 5]


def test_it_broadcasts_and_keeps_labels():
    claim = lp.American(option=CALL.replace(maturity=pd.Series([0, 2, np.nan], index=list("abc"))))
    found = exercise(claim, MARKET.replace(spot=55), AVERSION, workers=2)
    assert found.times.shape == (3, 101) and found.boundary.shape == (3, 1, 101)
    alone = exercise(lp.American(option=CALL.replace(maturity=2)), MARKET.replace(spot=55), AVERSION)
    np.testing.assert_array_equal(found.boundary[1], alone.boundary)
    np.testing.assert_allclose(found.issuer_cost[list("abc")], [5000, alone.issuer_cost, np.nan])
    np.testing.assert_allclose(found.expected_life, [0, alone.expected_life, np.nan])
    np.testing.assert_allclose(found.boundary[[0, 2], 0, 0], [50, np.nan])
    table = pickle.loads(pickle.dumps(found)).to_frame()
    assert list(table.columns) == ["time", "boundary[0]", "expected_life", "issuer_cost"]
    pd.testing.assert_frame_equal(table.loc["b"], alone.to_frame(), check_index_type=False)
    assert "issuer_cost" in alone._repr_html_()


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"claim": CALL}, TypeError, "must be an American"),
        ({"times": [1, 6]}, ValueError, "beyond the maturity of 5, got 6"),
        ({"times": [-1]}, ValueError, "times"),
        ({"times": [1, np.nan]}, ValueError, "must not be missing"),
        ({"times": [[1]]}, ValueError, "one list"),
        ({"market": MARKET.replace(drift_sd=0.1)}, ValueError, "no engine is built"),
    ],
)
def test_bad_input_names_its_cause(changes, error, words):
    with pytest.raises(error, match=words):
        exercise(**{"claim": GRANT, "market": MARKET, "risk_aversion": AVERSION} | changes)
