"""The reference positions on averages and on several dates, and a plain twin of the engine for averages."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from strips import CLAIMS, FIELDS

import lambertprice as lp


class Row(NamedTuple):
    family: str
    inputs: tuple
    price: float
    notional: float
    error: float


def leg(kind, quantity, maturity, strike=""):
    return CLAIMS[kind](
        quantity=float(quantity), maturity=float(maturity), **{"strike": float(strike)} if strike else {}
    )


def table(name):
    """The rows of averages.csv or strips.csv."""
    with open(Path(__file__).parents[1] / "reference" / f"{name}.csv") as file:
        for row in csv.DictReader(file):
            if "legs" in row:
                claim = sum(leg(*words.split(":")) for words in row["legs"].split(";"))
            else:
                fixings = [float(time) for time in row["fixings"].split(";")]
                claim = lp.Average(claim=leg(row["kind"], row["quantity"], fixings[-1], row["strike"]), fixings=fixings)
            inputs = claim, lp.Market(**{field: float(row[field]) for field in FIELDS}), float(row["risk_aversion"])
            yield Row(row.get("family", name), inputs, *(float(row[key]) for key in ("price", "notional", "error")))


def on_first_fixing(claim, known, date):
    """What ``claim`` pays on ``known`` plus a spot, as a claim on that spot."""
    moved = lp.Cash(maturity=date, quantity=0.0)
    for one in claim.legs:
        strike = getattr(one, "strike", 0.0) - known
        if isinstance(one, lp.Stock | lp.Call) and strike <= 0:
            moved += one.quantity * (lp.Stock(maturity=date) - strike * lp.Cash(maturity=date))
        elif isinstance(one, lp.Cash | lp.DigitalCall) and strike <= 0:
            moved += lp.Cash(maturity=date, quantity=one.quantity)
        elif strike > 0:
            moved += one.replace(strike=strike, maturity=date)
    return moved


def twin_price(average, market, risk_aversion, reach=12):
    """In a plain market, with a first fixing that is not near: a log-sum-exp of the library's European bids.

    The fixings sum to the first times R, and R ← 1 + growth·R is followed on one wide, even grid, with dense sums.
    """
    times, count = np.array(average.fixings), np.size(average.fixings) + np.size(average.fixed)
    trend = market.drift - market.corr * market.vol * market.sharpe - market.vol**2 / 2
    span = times[-1] - times[0]
    width = reach * market.vol * np.sqrt(span) + abs(trend) * span
    spacing = min(0.4 * market.vol * np.sqrt(np.diff(times, prepend=0).min()), 0.1)
    grid = np.arange(-width, width + np.log(len(times)) + spacing, spacing)
    log_r, log_mass = np.zeros(1), np.zeros(1)
    for step in np.diff(times)[::-1]:
        log_mass = logsumexp(
            log_mass - (grid[:, None] - log_r - trend * step) ** 2 / (2 * market.vol**2 * step), axis=1
        )
        log_r, log_mass = np.logaddexp(0, grid), log_mass - logsumexp(log_mass)
    first = on_first_fixing(average.claim, np.sum(average.fixed) / count, times[0])
    bids = lp.price(first, market.replace(spot=market.spot * np.exp(log_r) / count), risk_aversion)
    bids, kappa = bids * np.exp(market.rate * times[0]), risk_aversion * (1 - market.corr**2)
    value = mean = np.exp(log_mass) @ bids
    if kappa:
        value = -logsumexp(log_mass - kappa * bids) / kappa
    if kappa and kappa * (mean - value) < 0.1:
        value = mean - np.log1p(np.exp(log_mass) @ np.expm1(np.minimum(kappa * (mean - bids), 700))) / kappa
    return np.exp(-market.rate * average.maturity) * value


def drawn(rng, most_risk=1e4):
    """An average with a few uneven fixings, its market, a risk aversion, and the notional."""
    vol, spot = rng.uniform(0.1, 0.9), 10 ** rng.uniform(0, 3)
    times = np.cumsum(10 ** rng.uniform(-1.7, 0, rng.integers(1, 7)))
    date, (low, high) = times[-1] + rng.choice([0, 0.1]), np.sort(spot * np.exp(vol * rng.normal(size=2)))
    put, call, stock = lp.Put(strike=low, maturity=date), lp.Call(strike=high, maturity=date), lp.Stock(maturity=date)
    digitals = lp.DigitalCall(strike=low, maturity=date), lp.DigitalPut(strike=high, maturity=date)
    claims = [put, -put, call, put + call, stock + put - call, call - stock, spot * digitals[0], -spot * digitals[1]]
    fixed = spot * rng.uniform(0.7, 1.3, rng.choice([0, 0, 3]))
    market = lp.Market(
        spot=spot, drift=0.08, vol=vol, hedge_drift=0.06, hedge_vol=0.25, corr=rng.uniform(-0.9, 0.9), rate=0.03
    )
    risk = 10 ** rng.uniform(-6 if rng.random() < 0.3 else -1, np.log10(most_risk))
    average = lp.Average(claim=claims[rng.integers(len(claims))], fixings=times, fixed=fixed)
    return average, market, risk / spot / (1 - market.corr**2), max(spot, high)
