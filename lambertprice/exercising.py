"""When the holder of an `American` exercises, and what that costs its issuer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, Numbers, Values, checked, refuse
from lambertprice._base.tasks import worker_count
from lambertprice._engines import engine_for
from lambertprice._engines.choices import ExercisingEngine
from lambertprice._model.coefficients import last_axis
from lambertprice._model.position import position
from lambertprice.claims import SAME_DATE, Claim
from lambertprice.market import AnyMarket
from lambertprice.schedules import American

_EVEN_TIMES = 101


@dataclass(frozen=True)
class Exercise(Tabular):
    """How a holder exercises. Blocks are in the order in which they vest, which is that in which they are exercised.

    `to_frame` has a row for each position and time, and a column for each block's boundary.
    """

    times: Array
    """When the boundary is given: the last axis of ``boundary``."""
    boundary: Array
    """``(..., blocks, times)``: the spot nearest the strike at which the block is exercised. A call is held below it,
    and a put above it. Where the block is not exercised at any spot, it is inf for a call and 0 for a put."""
    expected_life: Values
    """The mean time from today until a block is exercised or expires, or the holder leaves, given that it vests."""
    issuer_cost: Values
    """The risk-neutral value of all that this holder's exercise pays, in today's money."""
    regions: Array
    """``(..., blocks, times, 2, 2)``: the near and the far end of the region that starts at ``boundary``, then those of
    a second one, deeper in the money. An end that does not exist is inf for a call, and 0 for a put."""
    dated: bool
    """Whether the claim has ``exercise_times``, so that the boundary exists on those dates alone."""

    def _table(self) -> dict[str, Any]:
        return {"expected_life": self.expected_life, "issuer_cost": self.issuer_cost}

    def _laid_out(self) -> tuple[dict[str, Any], list[Any]]:
        figures, axes = super()._laid_out()
        blocks = {f"boundary[{at}]": block for at, block in enumerate(np.moveaxis(self.boundary, -2, 0))}
        table = {"time": self.times} | blocks | {name: figure[..., None] for name, figure in figures.items()}
        columns = dict(zip(table, np.broadcast_arrays(*table.values()), strict=True))
        return columns, [*axes, range(self.times.shape[-1])]


def _default_times(claim: American) -> Any:
    maturity = last_axis(claim._maturity)
    if (listed := claim._exercise_times) is not None:
        ends_there = len(listed) and not (maturity * (1 - SAME_DATE) > listed[-1]).any()
        return np.minimum(listed if ends_there else np.append(listed, np.inf), maturity)
    even = maturity * np.arange(_EVEN_TIMES) / (_EVEN_TIMES - 1)
    if even.ndim > 1 or claim._vesting.ndim > 1:
        return even
    apart = abs(even[:, None] - claim._vesting).min(axis=1) > SAME_DATE * maturity
    return np.union1d(even[apart], claim._vesting)


def _checked_times(times: Numbers, claim: American) -> Array:
    asked = np.atleast_1d(np.array(checked("times", times, NON_NEGATIVE)))
    if asked.ndim > 1:
        raise ValueError(Argument("times") + f" must be one list of times, got an array of shape {asked.shape}")
    refuse(np.isnan(asked), Argument("times") + " must not be missing{where}")
    shortest = np.fmin.reduce(np.ravel(claim._maturity), initial=np.inf)
    message = Argument("times") + f" must not lie beyond the maturity of {shortest:g}, got {{}}{{where}}"
    refuse(asked > shortest * (1 + SAME_DATE), message, asked)
    return asked


def exercise(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    times: Numbers | None = None,
    workers: int = 1,
    progress: bool = False,
) -> Exercise:
    """Where the holder exercises each block, how long her options last, and what they cost their issuer.

    The cost and the life are means over her own exercise and exits, and solve linear equations that stop at her
    boundary. The cost is that of an issuer who can hedge, so the spot grows at ``rate − dividend_yield``. The life is
    a forecast, so it grows at ``drift − dividend_yield``.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. The claim is an `American`.
    times
        When to give the boundary. By default 101 even times and the vesting dates, or else the claim's
        ``exercise_times`` and its maturity. They affect no other figure.
    workers, progress
        Threads, and a bar on standard error.

    Returns
    -------
    Exercise

    Examples
    --------
    >>> from lambertprice import American, Call, Market
    >>> grant = American(option=Call(strike=50, quantity=4000, maturity=10), vesting=[1, 2, 3, 4], exit_rate=0.05)
    >>> market = Market(spot=50, drift=0.08, vol=0.3, hedge_drift=0.08, hedge_vol=0.2, corr=0.6, rate=0.04)
    >>> found = exercise(grant, market, 1e-5, times=[2.5, 5])
    >>> round(found.expected_life, 2), round(found.issuer_cost, -1)
    (5.84, 64200.0)
    >>> found.boundary.round().tolist()
    [[77.0, 76.0], [83.0, 82.0], [inf, 94.0], [inf, 133.0]]
    """
    held, threads = position(claim, market, risk_aversion), worker_count(workers)
    grant = held.claim
    if not isinstance(grant, American):
        raise TypeError(
            Argument("claim")
            + f" must be an American, got a {type(claim).__name__}, which leaves its holder no choice: "
            "wrap a Put or a Call as American(option=...)"
        )
    engine = cast(ExercisingEngine, engine_for(held))
    asked = _default_times(grant) if times is None else _checked_times(times, grant)
    regions, life, cost = engine.behaviour(held, asked, workers=threads, progress=progress)
    boundary, dated = regions[..., 0, 0].copy(), grant._exercise_times is not None
    return Exercise(asked, boundary, held.result(life), held.result(cost.warn().price), regions, dated)
