"""The policies of claims on averages: they carry each running average along its path."""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import IN_CACHE, batch_size, checkpoint, spans
from lambertprice._core.average import Averages
from lambertprice._engines.average.terms import MOST_DEVIATION, by_fixing, terms_of
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.policy import Followed, Paths, Policy, settlement
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position

_OWN_LAW = 16  # what a date costs, in shared ones, where a path has a law to itself


class AveragePolicy(Policy):
    """What is left of an average is its sum so far plus today's spot times a factor whose law is known in advance.

    The average may be paid before the last of ``times``, as one leg of a sum. Inside, arrays are (rows, dates, paths):
    there is one row with every path, or a row for each path.
    """

    def __init__(self, held: Position, times: Array) -> None:
        (payment,), market, rows = held.claim._events.payments, held.market, math.prod(held.shape)
        self.payment, self.spot, self.by_path = payment, held.spot, bool(held.shape)
        self.effort = 20 * _OWN_LAW if self.by_path else 20
        dates, numbers = by_fixing(times), np.arange(times.shape[-1])
        fixed_on = settlement(times, payment.fixings).reshape(rows, -1)
        paid_on = settlement(times, np.asarray(payment.date)[..., None]).reshape(rows, 1)
        pending = np.zeros((rows, len(numbers)), dtype=np.intp)
        np.add.at(pending, (np.arange(rows)[:, None], fixed_on), 1)
        so_far = TimeGrid(market, 0.0, dates)
        kappa = held.risk_aversion * so_far.unhedged_share
        ahead = TimeGrid(market, 0.0, by_fixing(payment.fixings))
        self.terms = terms_of(payment, rows, kappa, ahead, pending.cumsum(axis=1).T, so_far.variance)
        self.fixed_on, self.fixed = fixed_on, np.reshape(payment.fixed.sum(axis=-1), (-1, 1, 1))
        self.growth = np.exp(so_far.growth).T[..., None]
        discount = np.exp(so_far.interest - TimeGrid(market, 0.0, payment.date).interest).T
        self.discount = np.where(numbers < paid_on, discount, 0)[..., None]
        self.end = int(paid_on.max(initial=0))

    def _known(self, spots: Array, dates: slice) -> Array:
        """The sum of the prices fixed by each date, over the count of all."""
        fixings = np.take_along_axis(spots, self.fixed_on[..., None], axis=1)
        sums = np.concatenate([np.zeros_like(fixings[:, :1]), fixings.cumsum(axis=1)], axis=1)
        so_far = np.take_along_axis(sums, self.terms.pending[:, dates, None], axis=1)
        return np.asarray((self.fixed + so_far) / self.payment.prices)

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        first, stop, _ = dates.indices(paths.spots.shape[1])
        live = slice(first, max(min(stop, self.end), first))
        spots = paths.spots[..., None] if self.by_path else paths.spots.T[None]
        known, scaled = self._known(spots, live), spots[:, live] * math.exp(paths.nudge[0]) / self.growth[:, live]
        terms = self.terms.with_functions(self.payment, self.spot)
        rows, count, width = scaled.shape
        figures, short_of_room = np.zeros((2, rows, stop - first, width)), 0
        for low, high in spans(rows, batch_size(_OWN_LAW * count, budget=IN_CACHE)):
            kernel = Averages(terms.only(slice(low, high)))
            for start, end in spans(count, batch_size(width, budget=IN_CACHE)):
                checkpoint(0)
                part = np.s_[low:high, start:end]
                figures[0][part], figures[1][part], short = kernel.follow(first + start, known[part], scaled[part])
                short_of_room += short
        figures *= self.discount[:, first:stop]
        values, exposure = figures[..., 0] if self.by_path else figures[:, 0].swapaxes(1, 2)
        untested = (
            int(np.count_nonzero(any_doubtful(terms.functions) | (terms.variances[:, -1] > MOST_DEVIATION**2))) * width
        )
        doubtful = min(max(untested, short_of_room), rows * width)
        return Followed(exposure, marks=values if marks else None, doubtful=doubtful)
