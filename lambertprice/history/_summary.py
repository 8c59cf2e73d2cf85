"""Statistics of claims that overlap in time, and so are far from independent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tails import expected_shortfall
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice.history._joining import Dates

FIGURES = (
    *("mean", "mean_error", "deviation", "deviation_error", "worst", "superhedged", "turnover"),
    *("realised_over_predicted", "beyond_95", "expected_shortfall", "worst_margin", "effectiveness", "roll_cost"),
)
"""The last is only of dated futures."""
OUTCOMES = ("pnl", "turnover", "spot", "predicted", "worst_margin", "unhedged", "roll_cost")
"""The columns of `backtest` that they are made of."""
_TAIL, _TAIL_DEVIATIONS = 0.05, 1.6448536269514722  # a normal variable is so far below its mean that often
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

    def _variance_error(self, squares: Array) -> Array:
        """The standard error of the mean of some squares, less that mean, as a circular block bootstrap gives it.

        A block is two lives long. Squares lose their correlation far sooner than the lives' overlap falls, above all
        under reversion, so it is measured and not assumed. The last factor makes up for how few blocks there are.
        """
        count = squares.shape[-1]
        length = min(round(2 * count / self.effective), count // 2)
        parts = np.add.reduceat(squares, np.arange(0, count, max(length // 16, 1)), axis=-1)  # where a block may begin
        places = parts.shape[-1]
        span = round(length * places / count)
        totals = np.cumsum(np.concatenate([parts, parts[..., :span]], axis=-1), axis=-1)
        blocks = totals[..., span:] - totals[..., :places]
        return np.asarray(np.sqrt((blocks**2).sum(axis=-1) / span) / (count - length))

    def figures(self, outcomes: Mapping[str, Array]) -> Array:
        """FIGURES, on the last axis, of OUTCOMES whose last axis counts the claims, in the order of their starts.

        A figure is NaN where an outcome that it needs is lacking.
        """
        pnl = np.ascontiguousarray(outcomes["pnl"])  # so that every row is summed in the same order
        given = dict.fromkeys(OUTCOMES, np.full(1, math.nan)) | dict(outcomes)
        count, mean = pnl.shape[-1], pnl.mean(axis=-1)
        squares = pnl - mean[..., None]
        squares *= squares
        variance = squares.sum(axis=-1) / count
        deviation = np.sqrt(variance * (count / (count - 1) if count > 1 else math.nan))
        mean_error = variance_error = variance + math.inf
        if self.independent > 1:
            squares -= variance[..., None]
            mean_error, variance_error = np.sqrt(variance / (self.effective - 1)), self._variance_error(squares)
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {
                "mean": mean,
                "mean_error": mean_error,
                "deviation": deviation,
                "deviation_error": variance_error / np.where(deviation == 0, 1, 2 * deviation),
                "worst": pnl.min(axis=-1),
                "superhedged": np.count_nonzero(pnl >= 0, axis=-1) / count,
                "turnover": given["turnover"].mean(axis=-1),
                **_against_prediction(pnl, given["predicted"], given["spot"]),
                "expected_shortfall": expected_shortfall(pnl, _TAIL),
                "worst_margin": given["worst_margin"].min(axis=-1),
                "effectiveness": 1 - variance / given["unhedged"].var(axis=-1),
                "roll_cost": given["roll_cost"].mean(axis=-1),
            }
        return np.stack(np.broadcast_arrays(*(figures.get(name, math.nan) for name in FIGURES)), axis=-1)


def _against_prediction(pnl: Array, predicted: Array, spots: Array) -> dict[str, Any]:
    """Deviations are taken over the spot, so that years of high prices count no more than others."""
    if pnl.shape[-1] < 2 or np.isnan(predicted).any() or not predicted.any():
        return {}
    return {
        "realised_over_predicted": (pnl / spots).std(axis=-1, ddof=1) / np.sqrt(np.mean((predicted / spots) ** 2)),
        "beyond_95": np.count_nonzero(pnl < -_TAIL_DEVIATIONS * predicted, axis=-1) / pnl.shape[-1],
    }


def hedge_effectiveness(days: Any) -> dict[str, float]:
    """Of a `ledger`: the regression of the hedge's daily gains on the claim's, and the offset of their totals."""
    claim, hedge = (days["claim_pnl"] + days["refit_pnl"]).to_numpy()[1:], days["hedge_pnl"].to_numpy()[1:]
    (own, both), (_, other) = np.cov(claim, hedge, bias=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = both**2 / (own * other), both / own, 0.0 - hedge.sum() / claim.sum()
    return dict(zip(("r_squared", "slope", "dollar_offset"), map(float, figures), strict=True))


def warn_of_overlap(independent: int) -> None:
    if independent < _FEW_WINDOWS:
        warn(
            f"the start dates make only {independent} independent window{'s' * (independent > 1)}, too few to tell "
            "strategies apart or to trust the errors: use a longer history, or simulate",
            SamplingWarning,
        )
