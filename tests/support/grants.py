"""Positions in an `American`: the reference table's, and the market of the textbooks."""

import csv
from pathlib import Path
from typing import NamedTuple

import lambertprice as lp

MARKET = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")


class Reference(NamedTuple):
    family: str
    inputs: tuple
    price: float
    allowed: float


def reference():
    """The rows of tests/reference/exercise.csv."""
    with open(Path(__file__).parents[1] / "reference" / "exercise.csv", encoding="utf-8") as file:
        return [_read(row) for row in csv.DictReader(file)]


def _read(row):
    lists = {name: [float(word) for word in row.pop(name).split(";") if word] for name in ("vesting", "exercise_dates")}
    family, kind = row.pop("family"), {"put": lp.Put, "call": lp.Call}[row.pop("kind")]
    number = {name: float(word) for name, word in row.items()}
    claim = lp.American(
        option=kind(strike=number["strike"], quantity=number["quantity"], maturity=number["maturity"]),
        exercise_times=lists["exercise_dates"] or None,
        vesting=lists["vesting"],
        exit_rate=number["exit_rate"],
    )
    inputs = claim, lp.Market(**{name: number[name] for name in MARKET}), number["risk_aversion"]
    return Reference(family, inputs, number["price"], number["error"] + 1e-6 * number["notional"])


def neutral_market(spot, vol, rate, dividend_yield=0.0):
    """Both assets earn the rate, so that the price at zero risk aversion is the usual one."""
    return lp.Market(
        spot=spot,
        drift=rate,
        vol=vol,
        hedge_drift=rate,
        hedge_vol=0.2,
        corr=0.5,
        rate=rate,
        dividend_yield=dividend_yield,
    )
