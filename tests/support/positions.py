"""Positions to test on: the rows of the reference tables, and new ones drawn from the same families."""

import csv
import dataclasses
import math
from pathlib import Path

import numpy as np
from scipy.special import lambertw

FAMILIES = (
    "ordinary",
    "far_strike",
    "high_variance",
    "huge_risk",
    "near_complete",
    "near_expiry",
    "tiny_risk",
    "two_peaks",
)
MARKET_FIELDS = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")

# One unit of each claim, as (kind of leg, column that holds its strike, sign).
RECIPES = {
    "stock": [("stock", None, 1)],
    "put": [("put", "strike", 1)],
    "call": [("call", "strike", 1)],
    "digital_put": [("digital_put", "strike", 1)],
    "digital_call": [("digital_call", "strike", 1)],
    "call_spread": [("call", "strike", 1), ("call", "strike2", -1)],
    "collar": [("stock", None, 1), ("put", "strike", 1), ("call", "strike2", -1)],
    "straddle": [("put", "strike", 1), ("call", "strike", 1)],
}
UNBOUNDED_WHEN_SHORT = ("stock", "call", "straddle")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Position:
    """One row of a reference table. A strike that the claim lacks is None; a drawn position expects nothing."""

    family: str
    claim: str
    strike: float | None = None
    strike2: float | None = None
    spot: float
    drift: float
    vol: float
    hedge_drift: float
    hedge_vol: float
    corr: float
    rate: float
    maturity: float
    quantity: float
    risk_aversion: float
    notional: float
    expected: dict[str, float] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    def replace(self, **changes):
        """Another position, with its own notional and no expected figures."""
        changed = dataclasses.replace(self, **changes)
        return dataclasses.replace(changed, notional=notional(changed), expected={})

    def legs(self):
        """The claim as a list of (kind, strike, quantity)."""
        return [
            (kind, getattr(self, column) if column else None, sign * self.quantity)
            for kind, column, sign in RECIPES[self.claim]
        ]

    def inputs(self):
        """The library's (claim, market, risk_aversion)."""
        import lambertprice as lp

        def leg(kind, strike, quantity):
            make = getattr(lp, kind.title().replace("_", ""))  # "digital_put" is lp.DigitalPut
            return make(maturity=self.maturity, quantity=quantity, **({} if strike is None else {"strike": strike}))

        first, *others = (leg(*terms) for terms in self.legs())
        market = lp.Market(**{name: getattr(self, name) for name in MARKET_FIELDS})
        return sum(others, first), market, self.risk_aversion


NUMBERS = ("strike", "strike2", *MARKET_FIELDS, "maturity", "quantity", "risk_aversion", "notional")


def stacked(positions):
    """The library's (claim, market, risk_aversion) for positions in one kind of claim, with an array in each field."""
    kinds = {position.claim for position in positions}
    if len(kinds) != 1:
        raise ValueError(f"positions must hold one kind of claim, got {sorted(kinds)}")
    present = [name for name in NUMBERS if getattr(positions[0], name) is not None]
    columns = {name: np.array([getattr(position, name) for position in positions]) for name in present}
    return dataclasses.replace(positions[0], **columns).inputs()


def reference(table):
    """The rows of "prices" or "greeks"."""
    with (Path(__file__).parents[1] / "reference" / f"{table}.csv").open(newline="", encoding="utf-8") as file:
        return [_from_row(row) for row in csv.DictReader(file)]


def _from_row(row):
    family, claim = row.pop("family"), row.pop("claim")
    numbers = {name: float(text) for name, text in row.items() if text}
    inputs = {name: numbers.pop(name, None) for name in NUMBERS}
    return Position(family=family, claim=claim, **inputs, expected=numbers)


def allowed(position, figure, true_value):
    """The largest error that the library may make in a figure, named as in the tables."""
    p = position
    if figure == "price":
        return 1e-12 * abs(true_value) + 1e-14 * p.notional
    if figure == "delta":
        return 1e-9 * abs(true_value) + 1e-11 * p.notional / (p.spot * p.vol * math.sqrt(p.maturity))
    units = {
        "d2_spot": p.spot**2 * p.vol**2 * p.maturity,
        **{f"d_{name}": getattr(p, name) for name in ("spot", "vol", "hedge_vol", "maturity", "risk_aversion")},
        **{f"d_{name}": 1.0 for name in ("corr", "drift", "hedge_drift", "rate", "scale")},
    }
    return 1e-8 * abs(true_value) + 1e-10 * p.notional / units[figure]


def notional(position):
    """The discounted quantity, times 1 for a digital and otherwise the largest of the forward and the strikes."""
    p = position
    unit = 1.0 if p.claim.startswith("digital") else max(_forward(p), p.strike or 0, p.strike2 or 0)
    return abs(p.quantity) * math.exp(-p.rate * p.maturity) * unit


def _forward(p):
    sharpe = (p.hedge_drift - p.rate) / p.hedge_vol
    return p.spot * math.exp((p.drift - p.vol * p.corr * sharpe) * p.maturity)


def draw(family, count, seed):
    """New positions over the ranges that a family has in the tables. Every one has a finite price."""
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {FAMILIES}, got {family!r}")
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    return [_draw_one(family, rng) for _ in range(count)]


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_one(family, rng):
    vol, maturity, corr = rng.uniform(0.1, 0.7), _log_uniform(rng, 0.05, 4), rng.uniform(-0.95, 0.95)
    if family == "high_variance":
        maturity = rng.uniform(3, 10)
        vol = rng.uniform(0.6, min(1.3, 4 / math.sqrt(maturity)))
    elif family == "near_expiry":
        maturity = _log_uniform(rng, 1e-5, 1e-2)
    elif family == "near_complete":
        gap = 0.0 if rng.random() < 0.25 else _log_uniform(rng, 1e-12, 1e-2)
        corr = math.copysign(1 - gap, corr)

    # Stocks and puts, the paper's own claims, come twice as often as the others.
    claim = "put" if family == "two_peaks" else str(rng.choice([*RECIPES, "stock", "put"]))
    short = family == "two_peaks" or (claim not in UNBOUNDED_WHEN_SHORT and rng.random() < 0.5)
    spot, quantity = _log_uniform(rng, 0.5, 6000), _log_uniform(rng, 1, 1e5)

    reach = 7 if family == "far_strike" else 1.5
    strike_count = len({column for _, column, _ in RECIPES[claim] if column})
    strikes = sorted(spot * math.exp(vol * math.sqrt(maturity) * z) for z in rng.uniform(-reach, reach, strike_count))
    risk_range = {"tiny_risk": (1e-12, 1e-2), "huge_risk": (1e3, 1e9), "high_variance": (1e-4, 1e4)}
    size = quantity * (1.0 if claim.startswith("digital") else spot)

    position = Position(
        family=family,
        claim=claim,
        **dict(zip(("strike", "strike2"), strikes, strict=False)),
        spot=spot,
        drift=rng.uniform(-0.1, 0.35),
        vol=vol,
        hedge_drift=rng.uniform(-0.03, 0.15),
        hedge_vol=rng.uniform(0.12, 0.4),
        corr=corr,
        rate=rng.uniform(-0.01, 0.06),
        maturity=maturity,
        quantity=-quantity if short else quantity,
        risk_aversion=_log_uniform(rng, *risk_range.get(family, (0.02, 200))) / size,
        notional=math.nan,
    )
    return _with_two_peaks(position, rng) if family == "two_peaks" else position.replace()


def _with_two_peaks(p, rng):
    """A short put struck near m·e^(−w)·(1 + w/2), where the integrand's two peaks are equally high."""
    risk_aversion = _log_uniform(rng, 30, 3000) / (-p.quantity * p.spot)
    variance = p.vol**2 * p.maturity
    median = _forward(p) * math.exp(-variance / 2)
    w = float(lambertw(-p.quantity * risk_aversion * (1 - p.corr**2) * median * variance).real)
    strike = median * math.exp(-w) * (1 + w / 2) * rng.uniform(0.8, 1.25)
    return p.replace(risk_aversion=risk_aversion, strike=strike)
