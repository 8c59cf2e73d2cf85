"""The jobs in NumPy and SciPy: first as most people would write them, then tuned.

Letters are those of `Stocks.reduced`, with w = W(θ·m·s²). Around the peak z = −w/s, with u the distance from it and
c = w/s², the price is scale·(c·(1 + w/2) − ln E exp(−c·(e^(s·u) − 1 − s·u))).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import wrightomega

from .problems import Array, Stocks

BLOCK_SIZE = 8192
HERMITE_NODES, _weights = np.polynomial.hermite_e.hermegauss(64)
# The rule's weights, with its Gaussian divided out and the normal density's constant put in.
HERMITE_LOG_WEIGHTS = np.log(_weights / math.sqrt(2 * math.pi)) + HERMITE_NODES**2 / 2

Sampler = Callable[[Any], Array]


def mkl_sampler() -> Sampler:
    """MKL's normals by inversion, from its SIMD Mersenne Twister."""
    import mkl_random

    state = mkl_random.MKLRandomState(0, brng="SFMT19937")
    return lambda size: state.standard_normal(size, method="ICDF")


def lambertw(x: Any) -> Any:
    return wrightomega(np.log(x))


class Peak(NamedTuple):
    """What is known of a price before any integration."""

    w: Any
    c: Any
    s: Any
    scale: Any

    @classmethod
    def of(cls, stocks: Stocks) -> "Peak":
        theta, median, s, scale = stocks.reduced()
        w = lambertw(theta * median * s * s)
        return cls(w, w / (s * s), s, scale)

    def price(self, mean: Any) -> Any:
        return self.scale * (self.c * (1 + self.w / 2) - np.log(mean))

    def estimate(self, total: float, squares: float, samples: int) -> tuple[float, float]:
        """The price and its standard error, from the sum of the weights and of their squares."""
        mean = total / samples
        return self.price(mean), self.scale * math.sqrt((squares / samples - mean**2) / samples) / mean


def lmc_plain(stock: Stocks, samples: int) -> tuple[float, float]:
    peak = Peak.of(stock)
    x = peak.s * np.random.default_rng(0).standard_normal(samples)
    weights = np.exp(-peak.c * (np.exp(x) - 1 - x))
    return peak.estimate(weights.sum(), weights @ weights, samples)


def lmc_blocked(stock: Stocks, samples: int, normals: Sampler) -> tuple[float, float]:
    peak = Peak.of(stock)
    total = squares = 0.0
    scratch = np.empty(BLOCK_SIZE)
    for start in range(0, samples, BLOCK_SIZE):
        x = normals(min(BLOCK_SIZE, samples - start))
        x *= peak.s
        x -= np.exp(x, out=scratch[: len(x)])
        x += 1
        x *= peak.c
        np.exp(x, out=x)
        total += x.sum()
        squares += x @ x
    return peak.estimate(total, squares, samples)


class Euler(NamedTuple):
    """The constants of an Euler scheme under the Lambert strategy, with N₁ and N₂ independent normals.

    At step i the holding is merton[i] + per_w[i]·W(per_spot[i]·S). It gains excess + hedge_shock·N₁ per unit, while
    S is multiplied by trend + shared·N₁ + own·N₂ and wealth by interest.
    """

    per_spot: Array
    per_w: Array
    merton: Array
    excess: float
    hedge_shock: float
    trend: float
    shared: float
    own: float
    interest: float

    @classmethod
    def of(cls, p: Stocks, steps: int) -> "Euler":
        dt = p.maturity / steps
        left = p.maturity - dt * np.arange(steps)
        unspanned = 1 - p.corr**2
        cash = np.exp(-p.rate * left) / (p.risk_aversion * p.hedge_vol)
        return cls(
            per_spot=p.quantity * p.risk_aversion * unspanned * p.vol**2 * left * np.exp(p.growth * left),
            per_w=-cash * p.corr / (unspanned * p.vol * left),
            merton=cash * p.sharpe,
            excess=(p.hedge_drift - p.rate) * dt,
            hedge_shock=p.hedge_vol * math.sqrt(dt),
            trend=1 + p.drift * dt,
            shared=p.vol * p.corr * math.sqrt(dt),
            own=p.vol * math.sqrt(unspanned * dt),
            interest=1 + p.rate * dt,
        )


def simulate_plain(stock: Stocks, price: float, paths: int, steps: int) -> Array:
    e, rng = Euler.of(stock, steps), np.random.default_rng(0)
    spot, wealth = np.full(paths, stock.spot), np.full(paths, -price)
    for i in range(steps):
        first, second = rng.standard_normal((2, paths))
        holding = e.merton[i] + e.per_w[i] * lambertw(e.per_spot[i] * spot)
        wealth = wealth * e.interest + holding * (e.excess + e.hedge_shock * first)
        spot = spot * (e.trend + e.shared * first + e.own * second)
    return np.asarray(wealth + stock.quantity * spot)


def simulate_halley(stock: Stocks, price: float, paths: int, steps: int, normals: Sampler) -> Array:
    """Each date's W starts from the last date's, moved along its tangent, and takes one Halley step."""
    e = Euler.of(stock, steps)
    spot, wealth = np.full(paths, stock.spot), np.full(paths, -price)
    previous = e.per_spot[0] * stock.spot
    w = np.full(paths, lambertw(previous))
    for i in range(steps):
        x = e.per_spot[i] * spot
        w += w * (x / previous - 1) / (1 + w)
        residual, slope = w - x * np.exp(-w), 1 + w
        w -= residual / (slope - residual * (0.5 + 0.5 / slope))
        previous = x
        first, second = normals((2, paths))
        wealth *= e.interest
        wealth += (e.merton[i] + e.per_w[i] * w) * (e.excess + e.hedge_shock * first)
        spot *= e.trend + e.shared * first + e.own * second
    return np.asarray(wealth + stock.quantity * spot)


def price_quad(stock: Stocks) -> float:
    """One position, by adaptive quadrature around the peak."""
    peak = Peak.of(stock)
    c, s = float(peak.c), float(peak.s)
    integral = quad(lambda u: math.exp(-c * (math.expm1(s * u) - s * u) - u * u / 2), -10, 10)[0]
    return float(peak.price(integral / math.sqrt(2 * math.pi)))


def price_hermite(stocks: Stocks) -> Array:
    """Gauss-Hermite nodes scaled to the peak's width, over blocks that stay in cache."""
    peak = Peak.of(stocks)
    width = 1 / np.sqrt(1 + peak.w)
    means = np.empty_like(width)
    # The exponent is c·(1 + s·u − e^(s·u)) − u²/2 + ln(weight): all but the exponential is one matrix product.
    basis = np.stack([np.ones(64), HERMITE_NODES, -(HERMITE_NODES**2) / 2, HERMITE_LOG_WEIGHTS], axis=1)
    spread = peak.s * width
    factors = np.stack([peak.c, peak.c * spread, width**2, np.ones_like(width)])
    for start in range(0, len(means), 512):
        rows = slice(start, start + 512)
        growth = np.exp(np.multiply.outer(HERMITE_NODES, spread[rows]))
        growth *= peak.c[rows]
        exponent = basis @ factors[:, rows]
        exponent -= growth
        np.maximum(exponent, -700, out=exponent)  # NumPy's exp is slow where it underflows
        means[rows] = np.exp(exponent, out=exponent).sum(axis=0)
    return np.asarray(peak.price(means * width))
