"""Positions of the American engine: the reference tables', and the market of the textbooks."""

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


PARTS = ("legs", "awards", "grants")
KINDS = {"stock": lp.Stock, "put": lp.Put, "call": lp.Call}
JUMPS = ("jump_rate", "jump_mean", "jump_sd", "default_rate")


def table(name):
    with open(Path(__file__).parents[1] / "reference" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _leg(kind, *numbers):
    return KINDS[kind](**dict(zip(("quantity", "maturity", "strike"), map(float, numbers), strict=False)))


def _holding(row):
    legs, awards, grants = ([word.split(":") for word in row.pop(name).split(";") if word] for name in PARTS)
    family, number = row.pop("family"), {name: float(word) for name, word in row.items()}
    exit_rate = number["exit_rate"]
    parts = [_leg(*words) for words in legs] + [lp.Award(claim=_leg(*words), exit_rate=exit_rate) for words in awards]
    for *words, vesting in grants:
        parts.append(lp.American(option=_leg(*words), vesting=[*map(float, vesting.split("|"))], exit_rate=exit_rate))
    claim = sum(parts)
    if number["release_rate"]:
        claim = lp.Release(claim=claim, release_rate=number["release_rate"], earliest=number["release_from"])
    inputs = claim, lp.Market(**{name: number[name] for name in MARKET + JUMPS}), number["risk_aversion"]
    return Reference(family, inputs, number["price"], number["error"] + 2e-6 * number["notional"])


def holdings(name):
    """The rows of jumps.csv, release.csv or holdings.csv."""
    return [_holding(row) for row in table(name)]


def shifted(value, by):
    return value.replace(values=value.values + by) if isinstance(value, lp.Curve) else value + by
