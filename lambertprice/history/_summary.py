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
OUTCOMES = ("pnl", "turnover", "predicted", "worst_margin", "unhedged", "roll_cost")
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

    def figures(self, outcomes: Mapping[str, Array]) -> Array:
        """FIGURES, on the last axis, of OUTCOMES whose last axis counts the claims. NaN where those are lacking."""
        pnl = np.ascontiguousarray(outcomes["pnl"])  # so that every row is summed in the same order
        turnover, predicted, margin, unhedged, roll_cost = (
            outcomes.get(name, pnl[..., :1] * math.nan) for name in OUTCOMES[1:]
        )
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
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio, beyond = _against_prediction(pnl, predicted)
            effectiveness = 1 - total / count / unhedged.var(axis=-1)
        risks = (
            ratio,
            beyond,
            expected_shortfall(pnl, _TAIL),
            margin.min(axis=-1),
            effectiveness,
            roll_cost.mean(axis=-1),
        )
        return np.stack(np.broadcast_arrays(*columns, *risks), axis=-1)


def _against_prediction(pnl: Array, predicted: Array) -> tuple[Any, Any]:
    """The deviation of pnl/predicted, and the share beyond the 95% loss. Each start counts alike, whatever its size."""
    if pnl.shape[-1] < 2 or not (predicted > 0).all():
        return math.nan, math.nan
    scores = pnl / predicted
    return scores.std(axis=-1, ddof=1), np.count_nonzero(scores < -_TAIL_DEVIATIONS, axis=-1) / pnl.shape[-1]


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
