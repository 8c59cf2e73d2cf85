"""The true price, its Greeks and its deterministic part, in mpmath. Nothing here uses the library.

With H the payoff of the whole position, a = risk_aversion·(1 − corr²) and a final spot of exp(mu + s·z),

    price = discount·C,    C = −ln(∫ exp(−k(z)) dz/√(2π))/a,    k(z) = a·H(exp(mu + s·z)) + z²/2.

Cancellation is met with more digits, never with another formula, and the quadrature's panels come from a bound on its
error. A price is good to about 1e-22 of the notional before it is rounded to a float.

Each function takes a `positions.Position`. With `legs`, a list of (kind, strike, quantity), it values those in place of
the position's claim, strikes and quantity. The kinds are stock and cash (whose strike is ignored), put, call,
digital_put and digital_call.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from mpmath import mp, mpf

DIGITS = 24
GUARD_DIGITS = 15
# Gauss-Legendre's error with n nodes is about ELLIPSE^(−2n) times the integrand's largest modulus on the Bernstein
# ellipse of that parameter, which lies within REACH half-widths of the panel's centre.
ELLIPSE = 6
REACH = (ELLIPSE + 1 / ELLIPSE) / 2


class Piece(NamedTuple):
    """H = level + slope·S for low ≤ S < high."""

    low: mpf
    high: mpf
    level: mpf
    slope: mpf


class Problem(NamedTuple):
    pieces: list[Piece]
    mu: mpf
    s: mpf
    a: mpf
    discount: mpf
    size: mpf

    def z(self, spot):
        return (mp.log(spot) - self.mu) / self.s

    def k(self, piece, z):
        return self.a * (piece.level + piece.slope * mp.exp(self.mu + self.s * z)) + z * z / 2

    def payoff_at_median(self):
        median = mp.exp(self.mu)
        return next(piece.level + piece.slope * median for piece in self.pieces if median < piece.high)

    def is_ruinous(self):
        return self.a > 0 and self.s > 0 and self.pieces[-1].slope < 0

    def is_nearly_neutral(self):
        """Whether the cumulants beyond the variance are too small to matter, even to ∂C/∂a."""
        return self.a * self.size * mp.exp(2 * self.s**2) < mpf(10) ** -DIGITS


def price(position, legs=None):
    """The bid for the whole position."""
    digits = _digits(position, legs, cancellations=1)
    with mp.workdps(digits + GUARD_DIGITS):
        problem = _reduce(position, legs)
        if problem.is_ruinous():
            return -math.inf
        if problem.s == 0:
            return float(problem.discount * problem.payoff_at_median())
        if problem.is_nearly_neutral():
            return float(problem.discount * _mean_less_variance(problem))
        return float(problem.discount * _integrate(problem, digits)[0])


def deterministic_part(position, legs=None):
    """D: the price with the integral replaced by the integrand's highest value."""
    with mp.workdps(_digits(position, legs, cancellations=1) + GUARD_DIGITS):
        problem = _reduce(position, legs)
        if problem.is_ruinous():
            return -math.inf
        if problem.s == 0 or problem.a == 0:
            return float(problem.discount * problem.payoff_at_median())
        return float(problem.discount * _lowest_k(problem) / problem.a)


def greeks(position, legs=None):
    """The price and its partial derivatives, under the names of the columns of greeks.csv."""
    digits = _digits(position, legs, cancellations=2)
    with mp.workdps(digits + GUARD_DIGITS):
        problem = _reduce(position, legs)
        if problem.is_ruinous() or problem.s == 0:
            raise ValueError("the oracle's Greeks need a finite price, and a vol and a maturity above zero")
        c, c_mu, c_mu_mu, c_s, c_a = _partials(problem, digits)
        spot, drift, vol, hedge_drift, hedge_vol, corr, rate, maturity, risk_aversion = _numbers(position)
        sharpe = (hedge_drift - rate) / hedge_vol
        c_sharpe = -c_mu * vol * corr * maturity
        growth = drift - vol * corr * sharpe - vol**2 / 2
        undiscounted = {
            "price": c,
            "d_spot": c_mu / spot,
            "d2_spot": (c_mu_mu - c_mu) / spot**2,
            "d_vol": c_s * mp.sqrt(maturity) - c_mu * (corr * sharpe + vol) * maturity,
            "d_corr": -c_mu * vol * sharpe * maturity - 2 * c_a * risk_aversion * corr,
            "d_drift": c_mu * maturity,
            "d_hedge_drift": c_sharpe / hedge_vol,
            "d_hedge_vol": -c_sharpe * sharpe / hedge_vol,
            "d_rate": -c_sharpe / hedge_vol - c * maturity,
            "d_maturity": c_mu * growth + c_s * problem.s / (2 * maturity) - c * rate,
            "d_risk_aversion": c_a * (1 - corr**2),
            "d_scale": c + problem.a * c_a,
        }
        return {name: float(problem.discount * value) for name, value in undiscounted.items()}


def _numbers(position):
    names = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "maturity", "risk_aversion")
    return [mpf(float(getattr(position, name))) for name in names]


def _reduce(position, legs):
    spot, drift, vol, hedge_drift, hedge_vol, corr, rate, maturity, risk_aversion = _numbers(position)
    mu = mp.log(spot) + (drift - vol * corr * (hedge_drift - rate) / hedge_vol - vol**2 / 2) * maturity
    s = vol * mp.sqrt(maturity)
    pieces = _pieces(position.legs() if legs is None else legs)
    size = max(abs(piece.level) + abs(piece.slope) * max(piece.low, mp.exp(mu + s * s / 2)) for piece in pieces)
    return Problem(pieces, mu, s, risk_aversion * (1 - corr) * (1 + corr), mp.exp(-rate * maturity), size)


def _pieces(legs):
    parts = [_leg(kind, mpf(float(strike or 0)), mpf(float(quantity))) for kind, strike, quantity in legs]
    edges = sorted({mp.zero, mp.inf, *(part.low for part in parts), *(part.high for part in parts)})
    pieces = []
    for low, high in itertools.pairwise(edges):
        paying = [part for part in parts if part.low <= low and high <= part.high]
        pieces.append(Piece(low, high, mp.fsum(p.level for p in paying), mp.fsum(p.slope for p in paying)))
    return pieces


def _leg(kind, strike, quantity):
    zero = mp.zero
    return {
        "stock": Piece(zero, mp.inf, zero, quantity),
        "cash": Piece(zero, mp.inf, quantity, zero),
        "put": Piece(zero, strike, quantity * strike, -quantity),
        "call": Piece(strike, mp.inf, -quantity * strike, quantity),
        "digital_put": Piece(zero, strike, quantity, zero),
        "digital_call": Piece(strike, mp.inf, quantity, zero),
    }[kind]


def _digits(position, legs, cancellations):
    """Digits to ask of the integral, in tens so that few rules are needed.

    C loses those of a small a·size, and ∂C/∂a loses them twice; a large one narrows the peak and swells k's terms.
    """
    with mp.workdps(2 * DIGITS):
        problem = _reduce(position, legs)
        if problem.s == 0:
            return DIGITS
        lost = cancellations * max(0, -mp.log10(problem.s))
        if not problem.is_nearly_neutral():
            order = mp.log10(problem.a * problem.size)
            lost += max(order, -cancellations * order)
        return 10 * math.ceil((DIGITS + lost) / 10)


def _partials(problem, digits):
    """C and its derivatives in mu, twice in mu, in s and in a."""
    s, a = problem.s, problem.a
    if problem.is_nearly_neutral():

        def derivative(name, order=1):
            return mp.diff(lambda x: _mean_less_variance(problem._replace(**{name: x})), getattr(problem, name), order)

        return derivative("mu", 0), derivative("mu"), derivative("mu", 2), derivative("s"), derivative("a")
    # In terms of ln S the payoff is fixed, and only the normal density depends on mu and s.
    c, z, z_squared, payoff = _integrate(problem, digits)
    return c, -z / (a * s), (1 + z * z - z_squared) / (a * s * s), (1 - z_squared) / (a * s), (payoff - c) / a


def _normal_mass(low, high):
    return mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low)


def _mean_less_variance(problem):
    """C to first order in a, from the lognormal's partial moments."""
    mean = square = 0
    for low, high, level, slope in problem.pieces:
        m0, m1, m2 = (
            mp.exp(n * problem.mu + (n * problem.s) ** 2 / 2)
            * _normal_mass(problem.z(low) - n * problem.s, problem.z(high) - n * problem.s)
            for n in range(3)
        )
        mean += level * m0 + slope * m1
        square += level**2 * m0 + 2 * level * slope * m1 + slope**2 * m2
    return mean - problem.a * (square - mean**2) / 2


def _turning_points(problem, piece):
    """The piece's ends in z, and between them the roots of k′: z = −W(a·slope·s²·e^mu)/s on each real branch."""
    low, high = problem.z(piece.low), problem.z(piece.high)
    x = problem.a * piece.slope * problem.s**2 * mp.exp(problem.mu)
    branches = [0] if x >= 0 else [0, -1] if x > -1 / mp.e else []
    roots = [-mp.lambertw(x, branch).real / problem.s for branch in branches]
    return [low, *(root for root in roots if low < root < high), high]


def _height(problem, piece, z):
    return mp.inf if mp.isinf(z) else problem.k(piece, z)


def _lowest_k(problem):
    return min(_height(problem, piece, z) for piece in problem.pieces for z in _turning_points(problem, piece))


def _integrate(problem, digits):
    """C, and the means of z, z² and H under the density that is proportional to exp(−k)."""
    lowest = _lowest_k(problem)
    parts = [
        _sloped_moments(problem, piece, lowest, digits) if piece.slope else _flat_moments(problem, piece, lowest)
        for piece in problem.pieces
    ]
    mass, *moments = (mp.fsum(column) for column in zip(*parts, strict=True))
    return (lowest - mp.log(mass / mp.sqrt(2 * mp.pi))) / problem.a, *(moment / mass for moment in moments)


def _flat_moments(problem, piece, lowest):
    """The integrals of 1, z, z² and H against exp(lowest − k) over a piece with no slope."""
    low, high = problem.z(piece.low), problem.z(piece.high)
    scale = mp.exp(lowest - problem.a * piece.level) * mp.sqrt(2 * mp.pi)
    mass = scale * _normal_mass(low, high)
    ends = [(z, sign * scale * mp.npdf(z)) for z, sign in ((low, 1), (high, -1)) if mp.isfinite(z)]
    return mass, mp.fsum(density for _, density in ends), mass + mp.fdot(ends), mass * piece.level


def _sloped_moments(problem, piece, lowest, digits):
    """The same four integrals over a sloped piece, by Gauss-Legendre panels."""
    mu, s, a = problem.mu, problem.s, problem.a
    points, payoffs, masses = [], [], []
    for ends in itertools.pairwise(_turning_points(problem, piece)):
        start, stop = sorted(ends, key=lambda z: _height(problem, piece, z))
        for centre, half in _panels(problem, piece, start, stop, lowest, digits):
            for node, weight in _gauss_legendre(digits):
                z = centre + half * node
                payoff = piece.level + piece.slope * mp.exp(mu + s * z)
                points.append(z)
                payoffs.append(payoff)
                masses.append(half * weight * mp.exp(lowest - a * payoff - z * z / 2))
    squares = [z * z for z in points]
    return mp.fsum(masses), mp.fdot(masses, points), mp.fdot(masses, squares), mp.fdot(masses, payoffs)


def _panels(problem, piece, start, stop, lowest, digits):
    """(centre, half-width) of panels from start towards stop, along which k rises, until nothing is left."""
    mu, s, a = problem.mu, problem.s, problem.a
    budget = digits * math.log(10)

    def variation(centre, radius):
        # A bound on |k(z) − k(centre)| over a disc of the complex plane.
        term = a * piece.slope * mp.exp(mu + s * centre)
        return abs(centre + s * term) * radius + radius**2 / 2 + abs(term) * (mp.expm1(s * radius) - s * radius)

    direction, half = mp.sign(stop - start), mpf(2)
    while (depth := problem.k(piece, start) - lowest) < budget:
        remaining = abs(stop - start) / 2
        half = min(2 * half, remaining)
        while variation(start + direction * half, REACH * half) > budget + depth:
            half *= 0.7
        yield start + direction * half, half
        if half == remaining:
            return
        start += 2 * direction * half


@functools.cache
def _gauss_legendre(digits):
    """(node, weight) pairs on [−1, 1], enough for `digits` where the integrand grows by 10^digits off the axis."""
    count = 2 * math.ceil(digits / math.log10(ELLIPSE) / 2)
    rule = []
    with mp.workdps(digits + GUARD_DIGITS):
        for guess in np.polynomial.legendre.leggauss(count)[0][count // 2 :]:
            x, step = mpf(float(guess)), 1
            while abs(step) > mpf(10) ** -(digits + 5):
                previous, value = 1, x
                for n in range(2, count + 1):
                    previous, value = value, ((2 * n - 1) * x * value - (n - 1) * previous) / n
                slope = count * (x * value - previous) / (x * x - 1)
                step = value / slope
                x -= step
            weight = 2 / ((1 - x * x) * slope**2)
            rule += [(x, weight), (-x, weight)]
    return rule
