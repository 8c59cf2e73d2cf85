"""The recursion as a position of csrc/dates/: each step of the clock is a period, and only the last one pays.

z is the walk. Going back from u = the payoff, over a step in which V and K grow by dV and dK,

    u(z) ← −ln E exp(−k·u(z + √dV·N)) / k,    k = dK/dV.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.dates import DOUBTFUL
from lambertprice._engines.chain_rule import over_periods
from lambertprice._engines.dates.periods import stacked
from lambertprice._engines.dates.strips import LongStock, StripTerms
from lambertprice._engines.functions import Fits, fits_of, likely_range
from lambertprice._engines.legs import kinds_of
from lambertprice._engines.valuation import DELTA, GREEKS
from lambertprice.claims import Claim, notional

BY_SHARES, BY_DIRECTION = 3, 4
"""The figures are u, its slope and its curvature in z, its derivative by a multiplier on the shares that earn
dividends, and then one for each of the clock's directions. Without Greeks there are only the first two."""

_STOCK_TOLERANCE = 1e-7  # of the short way for long stock, which then moves a price by less than 1e-8 of the notional


def size_of(claim: Claim, z: Array, variance: Array) -> Array:
    """(rows,): the notional at maturity, at the forward or a higher strike. ``z`` and ``variance`` are (rows,)."""
    strikes = stacked([leg._strike for leg in claim.legs]).max(axis=0)
    price = np.exp(z) if claim._functions else np.maximum(np.exp(z + variance / 2), strikes)
    return np.full(len(z), notional(claim, price, np.sqrt(abs(variance))))


class FinalPayoffs(NamedTuple):
    """A claim of one date. Arrays have a row for each leg, and a column for each position."""

    kinds: bytes
    quantities: Array
    strikes: Array
    earning: Array
    """1 for a leg that earns dividends."""
    fits: Fits
    medians: Array
    """e^z, for each position."""
    cash: Array | None
    """For each position, if the claim is stock and cash alone."""

    @classmethod
    def of(cls, claim: Claim, z: Array, variance: Array, aversion: Array, greeks: bool = False) -> FinalPayoffs:
        """For the forecasts ``z``, which have V and K left. Each is (rows,)."""
        legs, shape = claim.legs, (len(claim.legs), len(z))
        quantities = np.broadcast_to(stacked([leg._quantity for leg in legs]), shape)
        strikes = np.broadcast_to(stacked([leg._strike for leg in legs]), shape)
        fits = fits_of(claim, likely_range(z, variance), z, variance, aversion / variance, squared=greeks)
        earning = np.array([[float(leg._earns_dividends)] for leg in legs])
        cash = over_periods(quantities * [[not leg._rises] for leg in legs]) if claim._linear else None
        return cls(kinds_of(legs), quantities, strikes, earning, fits, np.exp(z), cash)

    def take(self, rows: Any) -> FinalPayoffs:
        quantities, strikes = self.quantities[:, rows], self.strikes[:, rows]
        cash = None if self.cash is None else self.cash[rows]
        return self._replace(quantities=quantities, strikes=strikes, medians=self.medians[rows], cash=cash)

    def on(self, clock: Array) -> StripTerms:
        """``clock`` is as from `clock.levels`."""
        variances, aversions = np.maximum(np.diff(clock[:, :, 0]), 0).transpose(1, 2, 0)[:, ::-1]
        kappas = aversions / np.where(variances > 0, variances, np.inf)
        medians, last = np.zeros(variances.shape) + self.medians, np.full(self.quantities.shape, len(variances) - 1)
        return StripTerms(variances, kappas, medians, self.kinds, last, self.quantities, self.strikes, self.fits)

    def figures(self, clock: Array) -> tuple[Array, Any]:
        """The figures as (rows, figures), with Greeks if the clock has directions; and which rows are doubtful."""
        if self.cash is None:
            return self._by_general_passes(clock)
        terms, start = self.on(clock), np.zeros((len(clock), 1))
        value, slope = LongStock(terms, _STOCK_TOLERANCE).read(start.astype(np.intc), start, terms.variances[:1].T)
        figures, doubtful = np.hstack([value + self.cash[:, None], slope]), np.zeros(len(clock), dtype=bool)
        (declined,) = np.nonzero(np.isnan(value[:, 0]))
        if clock.shape[2] > 1:  # the price keeps the bits that it has without Greeks
            every, doubtful = self._by_general_passes(clock)
            every[:, :2] = np.where(np.isnan(value), every[:, :2], figures)
            return every, doubtful
        if declined.size:
            figures[declined], doubtful[declined] = self.take(declined)._by_general_passes(clock[declined])
        return figures, doubtful

    def _by_general_passes(self, clock: Array) -> tuple[Array, Any]:
        terms, greeks = self.on(clock), clock.shape[2] > 1
        solved = terms.value(GREEKS if greeks else DELTA)
        figures = [solved.value, solved.slope]
        if greeks:
            figures += [solved.curvature, over_periods(solved.paid * self.earning)]
            # dk = (d(dK) − k·d(dV))/dV
            by_aversion = solved.by_kappa / np.where(terms.variances > 0, terms.variances, np.inf)
            by_variance = np.where(terms.variances > 0, solved.by_variance - terms.kappas * by_aversion, 0)
            for d_variances, d_aversions in np.diff(clock[:, :, 1:]).transpose(2, 1, 3, 0)[:, :, ::-1]:
                figures.append(over_periods(by_variance * d_variances + by_aversion * d_aversions))
        return np.transpose(figures), solved.status == DOUBTFUL
