"""Statistics of claims that overlap in time, and so are far from independent."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice.history._joining import Dates

FIGURES = ("mean", "mean_error", "deviation", "deviation_error", "worst", "superhedged", "turnover")
_FEW_WINDOWS = 5


class Overlap(NamedTuple):
    """How much some claims' lives have in common."""

    independent: int
    """The most of them that can be chosen so that no two share a return."""
    effective: float
    """n²/Σcorr, where two lives' correlation is the share of their time that they have in common."""

    @classmethod
    def of(cls, starts: Dates, ends: Dates) -> Overlap:
        opens, closes = starts.astype(np.int64), ends.astype(np.int64)
        order = np.argsort(closes)
        count, free = 0, int(opens.min())
        for start, end in zip(opens[order].tolist(), closes[order].tolist(), strict=True):
            if start >= free:
                count, free = count + 1, end
        weights, edges = 1 / np.sqrt(closes - opens), np.concatenate([opens, closes])
        order = np.argsort(edges, kind="stable")
        cover = np.cumsum(np.concatenate([weights, -weights])[order])[:-1]
        return cls(count, float(len(starts) ** 2 / (cover**2 @ np.diff(edges[order]).astype(np.float64))))

    def figures(self, pnl: Array, turnover: Array) -> Array:
        """FIGURES, on the last axis, of arrays whose last axis counts the claims."""
        pnl = np.ascontiguousarray(pnl)  # so that every row is summed in the same order
        count, mean = pnl.shape[-1], pnl.mean(axis=-1)
        squares = pnl - mean[..., None]
        squares *= squares
        total = squares.sum(axis=-1)
        deviation = np.sqrt(total / (count - 1)) if count > 1 else total + math.nan
        squares -= total[..., None] / count
        squares *= squares
        mean_error, variance_error = (
            np.sqrt(summed / count) / math.sqrt(self.effective - 1) if self.independent > 1 else summed + math.inf
            for summed in (total, squares.sum(axis=-1))
        )
        deviation_error = variance_error / np.where(deviation == 0, 1, 2 * deviation)
        superhedged = np.count_nonzero(pnl >= 0, axis=-1) / count
        columns = mean, mean_error, deviation, deviation_error, pnl.min(axis=-1), superhedged, turnover.mean(axis=-1)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def warn_of_overlap(independent: int) -> None:
    if independent < _FEW_WINDOWS:
        warn(
            f"the start dates make only {independent} independent window{'s' * (independent > 1)}, too few to tell "
            "strategies apart or to trust the errors: use a longer history, or simulate",
            SamplingWarning,
        )
