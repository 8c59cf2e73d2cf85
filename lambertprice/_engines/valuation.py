"""The one way from a claim in a flat market to its price and Greeks, and the warnings that come of it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Index, Raw, refuse
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice._core.quadrature import value_range
from lambertprice._core.reduction import Contracts
from lambertprice._model.coefficients import Flat
from lambertprice._model.position import counted
from lambertprice.claims import Claim

PRICE, DELTA, GREEKS = 1, 2, 12
"""How many rows a valuation has: the price; d_spot too; every field of `Greeks`, in order."""

_TASK = 2**18  # stocks, or their like in `effort`: some tens of milliseconds
_CURE = "Cap the loss with a distant option, such as a long Call far above the spot"


class Valuation(NamedTuple):
    rows: Array
    unbounded: int
    """How many contracts can lose without bound. Their price is -inf and their Greeks NaN."""
    doubtful: int
    """How many lie outside the range in which accuracy is tested."""

    def warn(self) -> Array:
        """Issue the warnings that are due, and return the rows."""
        if self.unbounded:
            warn_unbounded(self.unbounded, self.rows[0].size)
        if self.doubtful:
            warn(
                f"the result may be inaccurate{counted(self.doubtful, self.rows[0].size)}. It is tested for "
                "vol·√maturity up to 8, sizes from 1e-100 to 1e100, options with risk_aversion × size up to 1e15, "
                "jumps that are not a hair apart, and Custom functions that are smooth between their breaks",
                AccuracyWarning,
            )
        return self.rows

    def refuse_unbounded(self, what: str, labels: Index = None) -> Valuation:
        if self.unbounded:
            message = f"{what} does not exist for a claim whose loss has no bound{{where}}. {_CURE}, or hedge at zero "
            refuse(self.rows[0] == -np.inf, message + 'risk aversion (strategy="min_variance")', index=labels)
        return self


def warn_unbounded(count: int, total: int) -> None:
    warn(
        f"the loss has no bound{counted(count, total)}, so no finite sum makes up for it: the bid is -inf, and the "
        f"ask of the opposite claim inf. {_CURE}",
        UnboundedLossWarning,
    )


def effort(claim: Claim) -> int:
    """Roughly how many stocks can be priced in the time of one such claim. Each piece sums every leg."""
    legs = len(claim._kinds)
    return legs + legs**2 // 100 + 1000 * len(claim._customs)


def value(
    claim: Claim,
    flat: Flat,
    risk_aversion: Raw,
    shape: Shape,
    *,
    exact: bool = True,
    wanted: int = PRICE,
    workers: int = 1,
    progress: bool = False,
) -> Valuation:
    """Rows of shape ``(wanted, *shape)``. The claim's own maturity is ignored for ``flat``'s."""
    size = math.prod(shape)
    make_room(wanted * size, f"{size:,} positions", "price them in parts")
    if claim._customs:
        from lambertprice._engines import adaptive

        with Progress("price", size, progress) as bar:
            return adaptive.value(claim, flat, risk_aversion, shape, exact, wanted, workers, bar)
    rows = np.empty((wanted, *shape))
    contracts = Contracts(claim._kinds, (*flat, risk_aversion, *claim._columns), shape)
    step = max(min(_TASK // effort(claim), max(-(-size // workers), 1024)), 1)
    if size <= step and not progress:
        return Valuation(rows, *value_range(contracts, exact, rows, 0, size))
    tasks = (
        Task(stop - start, value_range, (contracts, exact, rows, start, stop)) for start, stop in spans(size, step)
    )
    with Progress("price", size, progress) as bar:
        counts = list(run(tasks, workers, bar))
    return Valuation(rows, sum(count[0] for count in counts), sum(count[1] for count in counts))
