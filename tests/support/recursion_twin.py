"""Markets whose hedgeable share changes with time, in plain NumPy and SciPy: from the loadings, by dense matrices."""

import itertools
import math

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.special import logsumexp

import lambertprice as lp

FIELDS = ("drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "dividend_yield")


class Model:
    """One market, up to one maturity."""

    def __init__(self, market, maturity):
        self.market, self.maturity = market, maturity
        curves = [getattr(market, name) for name in FIELDS if isinstance(getattr(market, name), lp.Curve)]
        self.edges = sorted({0, maturity, *(float(t) for curve in curves for t in curve.times if t < maturity)})
        self.pieces = [self._fields((low + high) / 2) for low, high in itertools.pairwise(self.edges)]

    def _fields(self, time):
        fields = (getattr(self.market, name) for name in FIELDS)
        return [field(time) if isinstance(field, lp.Curve) else field for field in fields]

    def at(self, time):
        return self.pieces[sum(time > edge for edge in self.edges[1:-1])]

    def integral(self, function, low=0.0, high=None):
        high = self.maturity if high is None else high
        ends = [low, *(edge for edge in self.edges if low < edge < high), high]
        return sum(quad(function, *part, epsabs=1e-15, epsrel=1e-12, limit=200)[0] for part in itertools.pairwise(ends))

    def rates(self, time):
        """The variance of z a year that can be hedged, and that cannot."""
        _, vol, _, hedge_vol, corr, _, _ = self.at(time)
        left, own = self.maturity - time, vol * math.sqrt(1 - corr**2)
        decay, loading = math.exp(-self.market.reversion * left), own
        if self.market.drift_sd:
            spans = zip(itertools.pairwise(self.edges), self.pieces, strict=True)
            learnt = sum(max(min(time, b) - a, 0) / (f[1] ** 2 * (1 - f[4] ** 2)) for (a, b), f in spans)
            loading += left / (self.market.drift_sd**-2 + learnt) / own
        return (hedge_vol + (corr * vol - hedge_vol) * decay) ** 2, (loading * decay) ** 2

    def forecast(self):
        """The mean of ln S at maturity, by the equation of the means of ln S and of the gap."""
        state = [math.log(self.market.spot), self.market.gap]
        for span, (drift, vol, hedge_drift, hedge_vol, corr, rate, paid) in zip(
            itertools.pairwise(self.edges), self.pieces, strict=True
        ):
            own, hedge = (
                drift - paid - corr * vol * (hedge_drift - rate) / hedge_vol - vol**2 / 2,
                rate - hedge_vol**2 / 2,
            )

            def slopes(_, y, own=own, hedge=hedge):
                return own - self.market.reversion * y[1] - np.array([0, hedge])

            state = solve_ivp(slopes, span, state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        return state[0]

    def discount(self):
        return math.exp(-self.integral(lambda time: self.at(time)[5]))

    def variance(self):
        return self.integral(lambda time: sum(self.rates(time)))


def squared_log_bid(market, maturity, risk_aversion, centre):
    """The bid for (ln S − centre)². Its value stays a parabola, whose curvature A obeys (1/A)′ = −2γ·b."""
    model = Model(market, maturity)

    def curvature(time):
        return 1 / (1 + 2 * risk_aversion * model.integral(lambda s: model.rates(s)[1], time))

    level = model.integral(lambda time: curvature(time) * sum(model.rates(time)))
    return model.discount() * (curvature(0) * (model.forecast() - centre) ** 2 + level)


def _panels(low, high, strikes, width):
    """Gauss-Legendre nodes and weights, on panels that shrink toward each strike."""
    near = np.outer([-1, 1], width * 3.0 ** -np.arange(9)).ravel()
    edges = [np.arange(low, high + width, width), *(np.append(near, 0) + math.log(strike) for strike in strikes)]
    edges = np.unique(np.concatenate(edges))
    x, w = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def _stepped(model, claim, risk_aversion, times):
    steps = [
        [model.integral(lambda t, n=n: model.rates(t)[n], *span) for n in (0, 1)] for span in itertools.pairwise(times)
    ]
    variances, z = np.sum(steps, axis=1), model.forecast()
    strikes = [leg.strike for leg in claim.legs if hasattr(leg, "strike")]

    # The nodes reach as far as the path without noise goes, from anywhere that the noise may take it.
    total, aversion = variances.sum(), risk_aversion * sum(b for _, b in steps)
    ends, starts = z + np.linspace(-25, 25, 10001), z + math.sqrt(total) * np.linspace(-7, 7, 15)[:, None]
    moves = ends[np.argmin(aversion * claim.payoff(np.exp(ends)) + (ends - starts) ** 2 / 2, axis=1)] - starts[:, 0]
    left, right = min(moves.min(), 0) - 0.01, max(moves.max(), 0) + 0.01 + total

    def reach(step):
        spread = 7.5 * math.sqrt(variances[: step + 1].sum())
        return z - spread + left, z + spread + right

    spacings = np.minimum(np.sqrt(variances / (1 - left / 2)) / 1.5, 0.2)
    nodes, weights = _panels(*reach(len(steps) - 1), strikes, 5 * spacings[-1])
    u = claim.payoff(np.exp(nodes))
    for step in reversed(range(len(steps))):
        spacing = min(spacings[step - 1], math.sqrt(variances[step:].sum()) / 3)
        points = np.arange(*reach(step - 1), spacing) if step else np.array([z])
        k = risk_aversion * steps[step][1] / variances[step]
        exponents = np.log(weights) - (nodes - points[:, None]) ** 2 / (2 * variances[step])
        exponents -= logsumexp(exponents, axis=1, keepdims=True)
        if k * np.ptp(u) < 1:
            excess = np.exp(exponents) @ np.expm1(-k * (u - u.min()))
            u = u.min() - np.log1p(excess) / k if k > 1e-100 else np.exp(exponents) @ u
        else:
            u = -logsumexp(exponents - k * u, axis=1) / k
        nodes, weights = points, np.ones_like(points)
    return model.discount() * u[0]


def bid(claim, market, risk_aversion, counts=(3, 5, 8, 12)):
    """The bid for a claim without dividends, and an estimate of its error."""
    model = Model(market, claim.maturity)
    if not (market.reversion or market.drift_sd):
        return _stepped(model, claim, risk_aversion, model.edges), 0.0
    found = []
    for count in counts:
        times = [0.0]
        for low, high in itertools.pairwise(model.edges):
            bend = math.log1p(market.reversion * (high - low) / 4) + 1e-9
            back = np.sinh(bend * np.linspace(1, 0, count + 1)[1:] ** 2) / math.sinh(bend)
            times += list(high - (high - low) * back)
        found.append(_stepped(model, claim, risk_aversion, times))
    x = np.array(counts, dtype=float) ** -2
    best, before = (np.polyfit(x[n:], found[n:], len(counts) - 1 - n)[-1] for n in (0, 1))
    return best, abs(best - before)
