"""Positions on several dates: those of the reference table, drawn ones, and a plain NumPy value of any.

The oracle shares nothing with the library. It keeps the certainty equivalent on dense Gauss-Legendre nodes over a
generous range, and takes each step back as one sum over them.
"""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lambertprice as lp

CLAIMS = {
    "stock": lp.Stock,
    "cash": lp.Cash,
    "put": lp.Put,
    "call": lp.Call,
    "digital_put": lp.DigitalPut,
    "digital_call": lp.DigitalCall,
}
PAYS = {
    "stock": lambda spot, strike: spot,
    "cash": lambda spot, strike: 1 + 0 * spot,
    "put": lambda spot, strike: np.maximum(strike - spot, 0),
    "call": lambda spot, strike: np.maximum(spot - strike, 0),
    "digital_put": lambda spot, strike: 1.0 * (spot <= strike),
    "digital_call": lambda spot, strike: 1.0 * (spot > strike),
}
FIELDS = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")
SHAPES = {
    "tranches": [("stock", 1, 0)],
    "capped fuel": [("stock", -1, 0), ("call", 1, 1)],
    "collars": [("stock", 1, 0), ("put", 1, -1), ("call", -1, 1)],
    "short puts": [("put", -1, -1)],
    "calls": [("call", 1, 0)],
    "straddles": [("call", 1, 0), ("put", 1, 0)],
    "digitals": [("digital_call", 1, 0), ("digital_put", -0.5, -1)],
    "ranges": [("digital_call", -1, -1), ("digital_call", 1, 1)],
}
"""For each date: a kind, a quantity, and a strike in steps from the spot."""


class Leg(NamedTuple):
    kind: str
    quantity: float
    maturity: float
    strike: float = 0.0


class Strip(NamedTuple):
    legs: tuple[Leg, ...]
    fields: dict
    """Of the market. A list has a value for each period."""
    risk_aversion: float

    @property
    def claim(self):
        def made(leg):
            strike = {"strike": leg.strike} if leg.strike else {}
            return CLAIMS[leg.kind](quantity=leg.quantity, maturity=leg.maturity, **strike)

        return sum(map(made, self.legs))

    @property
    def inputs(self):
        dates = np.unique([leg.maturity for leg in self.legs])
        curves = {name: lp.Curve(times=dates, values=own) for name, own in self.fields.items() if np.ndim(own)}
        return self.claim, lp.Market(**self.fields | curves), self.risk_aversion

    @property
    def notional(self):
        units = {"cash": 1, "digital_put": 1, "digital_call": 1}
        return sum(abs(leg.quantity) * units.get(leg.kind, max(self.fields["spot"], leg.strike)) for leg in self.legs)


def table(name):
    with open(Path(__file__).parents[1] / "reference" / name) as file:
        return list(csv.DictReader(file))


def from_row(row):
    legs = (Leg(kind, *map(float, numbers)) for kind, *numbers in (leg.split(":") for leg in row["legs"].split(";")))
    return Strip(tuple(legs), {name: float(row[name]) for name in FIELDS}, float(row["risk_aversion"]))


def draw(rng, shape, dates, risk):
    """A position of one of SHAPES on these dates, with risk_aversion·(1 − corr²)·notional equal to ``risk``."""
    ranges = (20, 200), (-0.05, 0.2), (0.15, 0.6), (0.0, 0.12), (0.15, 0.35), (-0.9, 0.9), (0.0, 0.06)
    fields = {name: float(rng.uniform(*limits)) for name, limits in zip(FIELDS, ranges, strict=True)}
    step, legs = fields["vol"] * math.sqrt(dates[-1]) * rng.uniform(0.2, 0.8), []
    for date in map(float, dates):
        quantity, centre = float(rng.uniform(50, 150)), fields["spot"] * math.exp(step * rng.uniform(-0.3, 0.3))
        for kind, sign, steps in SHAPES[shape]:
            legs.append(Leg(kind, sign * quantity, date, 0.0 if kind == "stock" else centre * math.exp(step * steps)))
    strip = Strip(tuple(legs), fields, 0.0)
    return strip._replace(risk_aversion=risk / strip.notional / (1 - fields["corr"] ** 2))


def _nodes(low, high, width, strikes, finest):
    """Ten nodes on panels that are at most ``width`` wide, and narrow to ``finest`` at each strike."""
    steps = width * 0.5 ** np.arange(1, max(math.log2(width / finest), 0) + 1)
    near = np.add.outer(strikes, [*-steps, 0, *steps]).ravel()
    edges = np.unique([*np.linspace(low, high, int((high - low) / width) + 2), *near[(low < near) & (near < high)]])
    places, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + places)).ravel(), (half * weights).ravel()


def _step_back(starts, nodes, weights, worth, variance, kappa, is_gentle):
    """−ln(E exp(−kappa·worth))/kappa from each start."""
    found, scores = [], -kappa * worth
    for block in np.array_split(starts, -(-len(starts) // 40)):
        far = np.maximum(abs(nodes - block[0]), abs(nodes - block[-1]))
        near = np.maximum(np.maximum(block[0] - nodes, nodes - block[-1]), 0)
        kept = scores - near**2 / (2 * variance) > np.max(scores - far**2 / (2 * variance)) - 45
        kept |= is_gentle & (near**2 < 150 * variance)
        exponents = (nodes[kept] - block[:, None]) ** 2 / (-2 * variance)
        if is_gentle:
            exponents -= exponents.max(axis=1, keepdims=True)
            law = np.exp(exponents) * weights[kept]
            found.append(np.log1p(np.maximum(law @ np.expm1(scores[kept]) / law.sum(axis=1), -1 + 1e-15)))
        else:
            exponents += scores[kept]
            top = exponents.max(axis=1, keepdims=True)
            found.append(top[:, 0] + np.log(np.exp(exponents - top) @ weights[kept] / math.sqrt(2 * np.pi * variance)))
    return np.concatenate(found) / -kappa


def _walk(strip):
    """Each date with its period's variance and κ, its median spot, and what money grows by until the last date."""
    spot, drift, vol, hedge_drift, hedge_vol, corr, rate = (np.asarray(strip.fields[name]) for name in FIELDS)
    dates = np.unique([leg.maturity for leg in strip.legs])
    lengths = np.diff(dates, prepend=0)
    medians = spot * np.exp(np.cumsum((drift - corr * vol * (hedge_drift - rate) / hedge_vol - vol**2 / 2) * lengths))
    interest = np.cumsum(rate * lengths)
    kappas = strip.risk_aversion * (1 - corr**2) + 0 * dates
    return dates, vol**2 * lengths, kappas, medians, np.exp(interest[-1] - interest), math.exp(-interest[-1])


def oracle(strip, pays=PAYS):
    """The bid and its derivative by the spot, for a positive κ and a loss with a bound."""
    dates, variances, kappas, medians, growths, discount = _walk(strip)
    spot, risk, totals = strip.fields["spot"], kappas.max() * strip.notional, np.cumsum(variances)
    places = [math.log(leg.strike / medians[dates == leg.maturity][0]) for leg in strip.legs if leg.strike]
    nodes = weights = worth = None

    def back_from(number, starts):
        return _step_back(starts, nodes, weights, worth, variances[number], kappas[number], risk < 0.3)

    for number in reversed(range(len(dates))):
        own, total = [leg for leg in strip.legs if leg.maturity == dates[number]], totals[number]
        # A walk is drawn no further than the strikes, or than where a share's value stops counting.
        drawn, spread = math.sqrt(4 * total * risk), 8.5 * math.sqrt(total)
        low = max(min([-math.log1p(risk * totals[-1]), *places]), -drawn) - spread
        high = min(max([0, *places]), drawn) + spread + total
        deviation = math.sqrt(variances[number : number + 2].min())
        size = sum(abs(leg.quantity) * max(spot, leg.strike) for leg in own if "digital" not in leg.kind)
        width = min(2 * deviation / math.sqrt(1 + math.log1p(kappas.max() * size * variances[number])), 0.5)
        width *= math.sqrt(kappas.min() / kappas.max())  # one period's κ may sharpen what another's left smooth
        strikes = [math.log(leg.strike / medians[number]) for leg in own if leg.strike]
        finest = 2 / (kappas.max() * size + math.sqrt(1 + 2 * risk) / deviation)
        starts, own_weights = _nodes(low, high, width, strikes, finest)
        later = 0 if nodes is None else back_from(number + 1, starts)
        paid = sum(leg.quantity * pays[leg.kind](medians[number] * np.exp(starts), leg.strike) for leg in own)
        nodes, weights, worth = starts, own_weights, later + paid * growths[number]
    step = 2e-3 * math.sqrt(variances[0]) / (1 + risk) ** 0.25
    values = back_from(0, step * np.arange(-2.0, 3))
    return np.array([values[2], values @ [1, -8, 0, 8, -1] / (12 * step * spot)]) * discount


def least_cost(strip, nodes=900):
    """The deterministic part, from above: the least of payments plus Σ step²/(2κ·variance), over paths on a grid."""
    *walk, discount = _walk(strip)
    reach = min(math.sqrt(2 * strip.notional * (walk[1] * walk[2]).sum()), 3)
    before, costs = np.zeros(1), np.zeros(1)
    for date, variance, kappa, median, growth in zip(*walk, strict=True):
        own = [leg for leg in strip.legs if leg.maturity == date]
        strikes = np.array([math.log(leg.strike / median) for leg in own if leg.strike])
        y = np.concatenate([np.linspace(-reach, reach, nodes), strikes - 1e-13, strikes + 1e-13])
        paid = sum(leg.quantity * PAYS[leg.kind](median * np.exp(y), leg.strike) for leg in own)
        before, costs = y, paid * growth + np.min(costs + (y[:, None] - before) ** 2 / (2 * kappa * variance), axis=1)
    return costs.min() * discount
