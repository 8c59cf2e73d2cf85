"""The paper's formulas as it prints them, in mpmath and plain NumPy. Nothing here uses the library."""

import numpy as np
from mpmath import mp, mpf
from positions import Position
from scipy.special import lambertw

_FIELDS = ("quantity", "maturity", "spot", "drift", "vol", "hedge_drift", "hedge_vol")
_SITUATIONS = {
    1: (2, 0.25, 100, 0.2, 0.3, 0.1, 0.2),
    2: (20, 0.3, 1, 0.35, 0.4, 0.1, 0.2),
    3: (10, 10, 100, 0.3, 0.3, 0.05, 0.1),
}


def held(number, corr, risk_aversion, **changes):
    """One of the paper's situations, for the oracle."""
    fields = dict(zip(_FIELDS, _SITUATIONS[number], strict=True), corr=corr, rate=0.001, risk_aversion=risk_aversion)
    return Position(family="ordinary", claim="stock", notional=0, **fields).replace(**changes)


def sold_put(number, corr, risk_aversion, strike):
    return held(number, corr, risk_aversion, claim="put", strike=strike, quantity=-_SITUATIONS[number][0])


def sharpe(p):
    return (p.hedge_drift - p.rate) / p.hedge_vol


def median(p):
    return float(p.spot * mp.exp((p.drift - p.vol * p.corr * sharpe(p) - p.vol**2 / 2) * p.maturity))


def variance(p):
    return p.vol**2 * p.maturity


def kappa(p):
    return p.risk_aversion * (1 - p.corr**2)


def w(p):
    return float(mp.lambertw(abs(p.quantity) * kappa(p) * median(p) * variance(p)).real)


def lower(p):
    return float(mp.exp(-p.rate * p.maturity)) * (w(p) + w(p) ** 2 / 2) / (kappa(p) * variance(p))


def upper(p):
    return lower(p) / lower_ratio(p)


def lower_ratio(p):
    return float((1 + w(p) / 2) / (mp.exp(variance(p) / 2) + w(p) / 2))


def least_strike(p):
    return (w(p) + w(p) ** 2 / 2) / (abs(p.quantity) * kappa(p) * variance(p))


def cheapest(p):
    return p.vol * p.maturity * sharpe(p) / w(p.replace(corr=0.0))


def utility(p, bid, wealth=0):
    exponent = -p.risk_aversion * mp.exp(p.rate * p.maturity) * (wealth + bid) - sharpe(p) ** 2 * p.maturity / 2
    return float(-mp.exp(exponent) / p.risk_aversion)


def taylor_coefficients(p):
    """c₀ to c₄ of the appendix."""
    with mp.workdps(40):
        e, a = mp.exp(variance(p)), mpf(p.vol * sharpe(p) * p.maturity)
        complete = p.quantity * p.spot * mp.exp((p.drift - p.vol * sharpe(p) - p.rate) * p.maturity)
        g = p.risk_aversion * mp.exp(p.rate * p.maturity) * complete
        x2, x3 = (e - 1) * g, (e**3 - 3 * e + 2) * g**2
        x4 = (e**6 - 4 * e**3 - 3 * e**2 + 12 * e - 6) * g**3
        x5 = (e**10 - 5 * e**6 - 10 * e**4 + 20 * e**3 + 30 * e**2 - 60 * e + 24) * g**4
        terms = (
            1,
            a - x2,
            a**2 / 2 - x2 * (4 * a - 1) / 2 + 2 * x3 / 3,
            a**3 / 6 - x2 * a * (2 * a - 1) + 2 * x3 * (3 * a - 1) / 3 - x4 / 3,
            a**4 / 24
            - x2 * a**2 * (4 * a - 3) / 3
            + x3 * (3 * a**2 - 2 * a + mpf(1) / 6)
            - x4 * (8 * a - 3) / 6
            + 2 * x5 / 15,
        )
        return [float(complete * term) for term in terms]


def put_estimates(p, runs, samples, rng):
    """The paper's estimator of a sold put's ask, and the half-widths of its 99% intervals."""
    u, c = np.sqrt(variance(p)) * rng.standard_normal((runs, samples)), w(p) / variance(p)
    weights = np.exp(-c * (np.expm1(u) - u) + np.maximum(c * np.exp(u) + p.quantity * kappa(p) * p.strike, 0))
    discount, mean = np.exp(-p.rate * p.maturity), weights.mean(axis=1)
    asks = -p.quantity * discount * p.strike - lower(p) + discount * np.log(mean) / kappa(p)
    return asks, 2.5758 * discount * weights.std(axis=1) / np.sqrt(samples) / mean / kappa(p)


def hedged(p, paths, steps, rng):
    """The claim plus the gains of the deterministic strategy, at maturity, on Euler paths."""
    spot, wealth, dt = np.full(paths, float(p.spot)), np.zeros(paths), p.maturity / steps
    for left in p.maturity - dt * np.arange(steps):
        now = p.replace(maturity=left, spot=1.0)
        w_now = lambertw(spot * p.quantity * kappa(p) * median(now) * variance(now), tol=1e-4).real
        cash = sharpe(p) / p.risk_aversion - p.corr * w_now / (p.vol * kappa(p) * left)
        cash *= np.exp(-p.rate * left) / p.hedge_vol
        traded, other = np.sqrt(dt) * rng.standard_normal((2, paths))
        wealth += p.rate * dt * (wealth - cash) + cash * (p.hedge_drift * dt + p.hedge_vol * traded)
        spot *= 1 + p.drift * dt + p.vol * (p.corr * traded + np.sqrt(1 - p.corr**2) * other)
    return wealth + p.quantity * spot
