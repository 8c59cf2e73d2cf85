"""The inputs that every contender gets."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

import lambertprice as lp

Array: TypeAlias = NDArray[np.float64]


class Stocks(NamedTuple):
    """Long stock positions. The fields are all floats or all arrays."""

    spot: Any
    drift: Any
    vol: Any
    hedge_drift: Any
    hedge_vol: Any
    corr: Any
    rate: Any
    maturity: Any
    quantity: Any
    risk_aversion: Any

    def inputs(self) -> tuple[Any, Any, Any]:
        """The library's (claim, market, risk_aversion)."""
        market = lp.Market(
            spot=self.spot,
            drift=self.drift,
            vol=self.vol,
            hedge_drift=self.hedge_drift,
            hedge_vol=self.hedge_vol,
            corr=self.corr,
            rate=self.rate,
        )
        return lp.Stock(maturity=self.maturity, quantity=self.quantity), market, self.risk_aversion

    def reduced(self) -> tuple[Any, Any, Any, Any]:
        """(θ, m, s, scale), for which the price is −scale·ln E exp(−θ·m·e^(s·N))."""
        theta = self.quantity * self.risk_aversion * (1 - self.corr**2)
        median = self.spot * np.exp(self.growth * self.maturity)
        scale = self.quantity * np.exp(-self.rate * self.maturity) / theta
        return theta, median, self.vol * np.sqrt(self.maturity), scale

    @property
    def sharpe(self) -> Any:
        return (self.hedge_drift - self.rate) / self.hedge_vol

    @property
    def growth(self) -> Any:
        return self.drift - self.vol * self.corr * self.sharpe - self.vol**2 / 2


# The paper's first market.
BLOCK = Stocks(
    spot=100.0,
    drift=0.2,
    vol=0.3,
    hedge_drift=0.1,
    hedge_vol=0.2,
    corr=0.8,
    rate=0.001,
    maturity=0.25,
    quantity=2.0,
    risk_aversion=0.5,
)


def log_uniform(low: float, high: float, count: int, rng: np.random.Generator | int = 0) -> Array:
    return np.exp(np.random.default_rng(rng).uniform(np.log(low), np.log(high), count))


def stocks(count: int) -> Stocks:
    """Positions that differ in every field: vol·√maturity up to 1.25, risk aversion times size from 0.02 to 200."""
    rng = np.random.default_rng(0)
    spot, quantity = log_uniform(0.5, 6000, count, rng), log_uniform(1, 1e5, count, rng)
    return Stocks(
        spot=spot,
        drift=rng.uniform(-0.1, 0.35, count),
        vol=rng.uniform(0.1, 0.625, count),
        hedge_drift=rng.uniform(-0.03, 0.15, count),
        hedge_vol=rng.uniform(0.12, 0.4, count),
        corr=rng.uniform(-0.95, 0.95, count),
        rate=rng.uniform(-0.01, 0.06, count),
        maturity=log_uniform(0.05, 4, count, rng),
        quantity=quantity,
        risk_aversion=log_uniform(0.02, 200, count, rng) / (spot * quantity),
    )


def options(kind: str, book: Stocks) -> tuple[Any, Any, Any]:
    """The inputs for "put" or "collar" in the markets of a book. Half are short; strikes lie within 1.5 deviations."""
    rng = np.random.default_rng(1)
    count = len(book.spot)
    first, second = book.spot * np.exp(book.vol * np.sqrt(book.maturity) * rng.uniform(-1.5, 1.5, (2, count)))
    terms = {"maturity": book.maturity, "quantity": book.quantity * rng.choice([-1.0, 1.0], count)}
    _, market, risk_aversion = book.inputs()
    if kind == "put":
        return lp.Put(strike=first, **terms), market, risk_aversion
    floor, cap = np.minimum(first, second), np.maximum(first, second)
    return lp.Stock(**terms) + lp.Put(strike=floor, **terms) - lp.Call(strike=cap, **terms), market, risk_aversion
