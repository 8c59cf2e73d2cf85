"""The rules that every function follows: broadcasting, labels, missing values, errors and pickling."""

import ast
import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lambertprice as lp

STOCK, MARKET = lp.situation(2, 0.5)
PUT = lp.Put(strike=1.1, maturity=0.3, quantity=-5)
SAMPLED = {"paths": 200, "steps": 4, "rng": 0}
FIGURES = {
    "price": lp.price,
    "ask": lambda claim, *rest: lp.ask(-claim, *rest),
    "value_function": lp.value_function,
    "greeks": lambda *inputs: lp.greeks(*inputs).d_vol,
    "hedge": lambda *inputs: lp.hedge(*inputs).total,
    "lmc": lambda *inputs: lp.lmc(*inputs, rng=0).value,
    "dmc": lambda *inputs: lp.dmc(*inputs, rng=0).standard_error,
    "simulate": lambda *inputs: lp.simulate(*inputs, **SAMPLED).superhedging_probability.value,
    "summary": lambda *inputs: lp.simulate(*inputs, **SAMPLED).summary().expected_shortfall,
}
each_figure = pytest.mark.parametrize("figure", FIGURES.values(), ids=FIGURES)


def with_field(name, values):
    """(claim, market, risk_aversion), with one number scaled by `values`."""
    claim, market, gamma = PUT, MARKET, 0.1
    if name == "risk_aversion":
        return claim, market, gamma * values
    if hasattr(claim, name):
        return claim.replace(**{name: getattr(claim, name) * values}), market, gamma
    return claim, market.replace(**{name: getattr(market, name) * values}), gamma


@each_figure
@pytest.mark.parametrize("name", [*MARKET._arguments(), *PUT._arguments(), "risk_aversion"])
def test_every_number_broadcasts_and_a_missing_one_spoils_only_its_element(figure, name):
    found = figure(*with_field(name, pd.Series([1.0, pd.NA, 1.25], index=list("abc"), dtype="Float64")))
    alone = [figure(*with_field(name, scale)) for scale in (1.0, 1.25)]
    assert all(type(value) is float for value in alone)
    expected = pd.Series([alone[0], math.nan, alone[1]], index=list("abc"))
    pd.testing.assert_series_equal(found, expected, rtol=1e-14, atol=0)


@each_figure
def test_axes_combine(figure):
    strikes, corrs, gammas = np.array([0.9, 1.2]), np.array([-0.5, 0, 0.7]), np.array([0.05, 0.1])
    found = figure(PUT.replace(strike=strikes[:, None, None]), MARKET.replace(corr=corrs[:, None]), gammas)
    for (i, j, k), value in np.ndenumerate(found):
        alone = figure(PUT.replace(strike=strikes[i]), MARKET.replace(corr=corrs[j]), gammas[k])
        assert value == pytest.approx(alone, rel=1e-14)
    assert found.shape == (2, 3, 2)


@each_figure
@pytest.mark.parametrize("shape", [(0,), (3, 0)])
def test_empty_arrays(figure, shape):
    assert figure(PUT, MARKET, np.ones(shape)).shape == shape


def test_every_layout_of_array(level):
    values = np.arange(1, 601).reshape(20, 30)
    true = lp.price(PUT, MARKET, values.astype(float))
    read_only = values.astype(float)
    read_only.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + read_only.tobytes(), offset=1).reshape(20, 30)
    for same in (
        values,
        values.tolist(),
        np.float32(values),
        np.asfortranarray(read_only),
        values.astype(">f8"),
        unaligned,
    ):
        np.testing.assert_array_equal(lp.price(PUT, MARKET, same), true)
    for view in (np.s_[::-1], np.s_[::3, ::-2], np.s_[:, 4], *(np.s_[0, :count] for count in range(20))):
        np.testing.assert_array_equal(lp.price(PUT, MARKET, read_only[view]), true[view])


def test_bounds_broadcast():
    found = lp.bounds(STOCK, MARKET, pd.Series([0.1, math.nan], index=[7, 9]))
    for name, values in vars(found).items():
        assert values[7] == getattr(lp.bounds(STOCK, MARKET, 0.1), name)
        assert math.isnan(values[9])


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: MARKET.replace(corr=1.5), ValueError, "corr must be between -1 and 1, got 1.5"),
        (lambda: MARKET.replace(vol=[0.2, -0.1]), ValueError, "vol must be .* got -0.1 at position 1"),
        (lambda: MARKET.replace(spot=0), ValueError, "spot must be positive"),
        (lambda: MARKET.replace(hedge_vol=0.0), ValueError, "hedge_vol must be positive"),
        (lambda: MARKET.replace(drift=math.nan), ValueError, "drift must be finite, got nan"),
        (lambda: MARKET.replace(rate="3%"), TypeError, "rate must hold real numbers, got '3%'"),
        (
            lambda: MARKET.replace(vol=[1, 2], corr=[0, 0, 0]),
            ValueError,
            r"vol has shape \(2,\), corr has shape \(3,\)",
        ),
        (lambda: MARKET.replace(volatility=1), TypeError, "volatility"),
        (lambda: lp.Stock(1.0), TypeError, "positional"),
        (lambda: PUT.replace(strike=pd.Series({"x": -1})), ValueError, r"strike .* \(label 'x'\)"),
        (lambda: PUT.replace(maturity=math.inf), ValueError, "maturity must be finite"),
        (lambda: (PUT + STOCK.replace(maturity=1)).payoff(1), ValueError, "a payoff needs one date"),
        (lambda: (PUT + STOCK).replace(quantity=2), TypeError, "no one quantity"),
        (lambda: lp.price(lp.Custom(function=math.sqrt, maturity=1), MARKET, 1), TypeError, "must take an array"),
        (lambda: lp.Custom(function=lambda s: max(s, 1), maturity=1).payoff([1, 2]), TypeError, "must take an array"),
        (lambda: PUT / 0, ValueError, "divisor must not be zero"),
        (lambda: PUT * PUT, TypeError, "unsupported"),
        (lambda: PUT + 1, TypeError, "unsupported"),
        (lambda: sum([PUT] * 2001), ValueError, "at most 2,000 legs"),
        (lambda: lp.price(PUT, MARKET, -1.0), ValueError, "risk_aversion must be .* got -1.0"),
        (lambda: lp.price(PUT, MARKET, math.nan), ValueError, "risk_aversion must be .* got nan"),
        (lambda: lp.price(MARKET, PUT, 1.0), TypeError, "claim must be a claim"),
        (lambda: lp.price(PUT, None, 1.0), TypeError, "market must be a Market"),
        (lambda: lp.price(PUT, MARKET, 1.0, method="mc"), ValueError, "method must be one of 'exact', 'lambert'"),
        (lambda: lp.price(PUT, MARKET, 1.0, workers=0), ValueError, "workers must be at least 1"),
        (lambda: lp.price(PUT * pd.Series([1]), MARKET, pd.Series({5: 1})), ValueError, "different indexes"),
        (lambda: lp.price(PUT * np.ones((10**6, 1)), MARKET, np.ones(10**6)), MemoryError, "8,000.0 GB"),
        (lambda: lp.situation(4, 0.5), ValueError, "at most 3, got 4"),
    ],
)
def test_errors_name_their_cause(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_inputs_cannot_be_changed_from_inside_or_outside():
    spots = np.array([1.0, 2.0])
    market = MARKET.replace(spot=spots)
    spots[0] = 5
    assert market.spot.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        market.spot[0] = 5
    for frozen, name in ((market, "vol"), (PUT, "strike"), (STOCK, "quantity"), (PUT + STOCK, "maturity")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, name, 1.0)


def test_payoffs_and_their_algebra():
    spots = np.array([0.0, 1.0, 2.0, 3.0])
    put, call, below, above = (kind(strike=2, maturity=1) for kind in (lp.Put, lp.Call, lp.DigitalPut, lp.DigitalCall))
    stock, cash = lp.Stock(maturity=1), lp.Cash(maturity=1)
    assert [claim.payoff(spots).tolist() for claim in (put, call, below, above, cash)] == [
        [2, 1, 0, 0],
        [0, 0, 0, 1],
        [1, 1, 1, 0],
        [0, 0, 0, 1],
        [1, 1, 1, 1],
    ]
    assert not (call - put - stock + 2 * cash).payoff(spots).any()
    assert sum([below, above, -cash / 2]).payoff(2) == 0.5
    scale = pd.Series([1, -2], index=["a", "b"])
    pd.testing.assert_series_equal((scale * (put + stock)).payoff(1), 2.0 * scale)
    assert np.array([1, -2]) * put == put.replace(quantity=[1, -2]) != call * [1, -2]
    assert (put + stock).replace(maturity=2).legs == (put.replace(maturity=2), stock.replace(maturity=2))


def test_inputs_and_results_pickle():
    curve = lp.Curve(times=[1, 2], values=[0.1, 0.2])
    inputs = [MARKET, MARKET.replace(spot=pd.Series([1, 2]), vol=curve), curve, PUT * [1, math.nan], STOCK - PUT]
    results = [function(STOCK, MARKET, 0.1) for function in (lp.greeks, lp.hedge, lp.bounds, lp.lmc)]
    for value in inputs + results:
        assert pickle.loads(pickle.dumps(value)) == value
    assert len({MARKET, MARKET.replace(), STOCK, STOCK.replace(quantity=20)}) == 2
    simulation = lp.simulate(STOCK, MARKET, 0.1, **SAMPLED)
    assert pickle.loads(pickle.dumps(simulation)).summary() == simulation.summary()


def test_the_stub_lists_the_public_names_and_each_is_documented():
    stub = ast.parse(Path(lp.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    listed = {alias.name for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert listed == set(dir(lp)) - {"__version__"}
    assert [name for name in listed if not getattr(lp, name).__doc__] == []


def test_the_main_job_loads_no_heavy_library():
    code = "from lambertprice import *; import sys; simulate(*situation(1, 0.8), 0.5, paths=9); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pandas", "matplotlib"} & set(loaded)
