"""When the holder of an `American` exercises, and what that costs its issuer."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import aligned
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Array, Numbers, Raw, Values, checked, refuse
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._engines import behaviour
from lambertprice._engines.valuation import Query
from lambertprice._model.coefficients import last_axis
from lambertprice._model.position import Position, counted, position
from lambertprice.claims import SAME_DATE, Claim
from lambertprice.market import AnyMarket

_EVEN_TIMES = 101
_MOST_FOR_ONE_PERSON = 100  # risk aversion times notional: ten times all her wealth, at a relative risk aversion of 10


@dataclass(frozen=True)
class Exercise(Tabular):
    """How a holder exercises. Blocks are listed grant by grant, and within a grant in the order in which they vest.

    A block's boundary is for a holder who comes to that time with every block that has not expired. As the spot moves
    into the money she exercises them one after another, each at its boundary.

    `to_frame` has a row for each position and time, and a column for each block's boundary.
    """

    times: Array
    """When the boundary is given: the last axis of ``boundary``."""
    boundary: Array
    """``(..., blocks, times)``: the spot nearest the strike at which the block is exercised. A call is held below it,
    and a put above it. Where the block is not exercised at any spot, it is inf for a call and 0 for a put."""
    expected_life: Values
    """The mean time from today until a block is exercised or expires, the holder leaves after it has vested, or the
    company fails or is sold. It is the mean over all the options."""
    issuer_cost: Values
    """The risk-neutral value of all that this holder's options pay, in today's money. Dated legs are left out."""
    regions: Array
    """``(..., blocks, times, 2, 2)``: the near and the far end of the region that starts at ``boundary``, then those of
    a second one, deeper in the money. An end that does not exist is inf for a call, and 0 for a put."""
    dated: bool
    """Whether every grant has ``exercise_times``, so that the boundary exists on those dates alone."""
    grant: Any = None
    """``(blocks,)``: the number of each block's `American` among those of the claim, from 0."""
    quantity: Any = None
    """``(..., blocks)``: the options in each block."""
    now: Any = None
    """``(..., blocks)``: whether the block is best exercised today, at the market's spot."""
    next_spot: Values = None
    """The spot nearest to today's at which one more block would be exercised today. NaN if there is none."""

    def _table(self) -> dict[str, Any]:
        return {"expected_life": self.expected_life, "issuer_cost": self.issuer_cost}

    def _laid_out(self) -> tuple[dict[str, Any], list[Any]]:
        figures, axes = super()._laid_out()
        blocks = {f"boundary[{at}]": block for at, block in enumerate(np.moveaxis(self.boundary, -2, 0))}
        table = {"time": self.times} | blocks | {name: figure[..., None] for name, figure in figures.items()}
        columns = dict(zip(table, np.broadcast_arrays(*table.values()), strict=True))
        return columns, [*axes, range(self.times.shape[-1])]


def _default_times(claim: Claim, dated: bool) -> Any:
    grants = claim._events.exercisable
    maturity = last_axis(functools.reduce(np.maximum, (grant.expiry for grant in grants)))
    expiries = np.array([grant.expiry for grant in grants if not np.ndim(grant.expiry)])
    listed = np.unique(np.concatenate([[], *(grant.times for grant in grants if grant.times is not None)]))
    if dated:
        listed = np.union1d(listed, expiries) if len(grants) > 1 else listed
        ends_there = len(listed) and not (maturity * (1 - SAME_DATE) > listed[-1]).any()
        return np.minimum(listed if ends_there else np.append(listed, np.inf), maturity)
    even = maturity * np.arange(_EVEN_TIMES) / (_EVEN_TIMES - 1)
    if even.ndim > 1 or any(grant.vesting.ndim > 1 for grant in grants):
        return even
    dates = np.concatenate([listed, expiries, *(grant.vesting for grant in grants)])
    return np.union1d(even[abs(even[:, None] - dates).min(axis=1) > SAME_DATE * maturity], dates)


def _checked_multiple(multiple: Numbers, held: Position) -> Raw:
    number = checked("multiple", multiple, copy=False)
    refuse(number < 1, Argument("multiple") + " must be at least 1, got {}{where}", number, index=held.labels)
    if not all(grant.option._rises for grant in held.claim._events.exercisable):
        raise ValueError(
            Argument("multiple") + " is for calls, got an American put: leave it out for the best exercise"
        )
    return number


def _warn_of_a_whole_plan(held: Position) -> None:
    risk = held.risk_aversion * held.spot * sum(grant.option._quantity for grant in held.claim._events.exercisable)
    if plans := int(np.count_nonzero(np.broadcast_to(risk, held.shape) > _MOST_FOR_ONE_PERSON)):
        warn(
            f"the options are on shares worth {np.nanmax(risk):,.0f} times one over the risk aversion"
            f"{counted(plans, math.prod(held.shape))}, which looks like a whole plan and not one person's grant. One "
            "holder of them all would exercise almost at once, so the issuer's cost is far too low. Give one person's "
            + Argument("quantity")
            + ", or the "
            + Argument("multiple")
            + " of the strike at which holders exercise, such as 2.5",
            DataWarning,
        )


def _today(held: Position, regions: Array) -> tuple[Any, Array]:
    """`Exercise.now` and `Exercise.next_spot`, from today's regions."""
    spot = np.asarray(held.spot)[..., None, None]
    low, high = regions.min(axis=-1), regions.max(axis=-1)
    now = ((low <= spot) & (spot <= high)).any(axis=-1)
    ends = np.where(now[..., None] | (low == high), np.nan, np.clip(spot, low, high)).reshape(
        *held.shape, 2 * now.shape[-1]
    )
    distances = np.nan_to_num(abs(np.log(ends / spot[..., 0])), nan=np.inf)
    return now, np.take_along_axis(ends, distances.argmin(axis=-1)[..., None], axis=-1)[..., 0]


def _checked_times(times: Numbers, claim: Claim) -> Array:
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
    multiple: Numbers | None = None,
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
        As for `price`. The claim is an `American`, or a sum or a `Release` that holds some.
    times
        When to give the boundary. By default 101 even times and the vesting dates, or else the claim's
        ``exercise_times`` and its maturity. They affect no other figure.
    multiple : float or array, optional
        Vested calls are exercised as soon as the spot reaches this multiple of their strike, whatever the risk
        aversion. That is Hull and White's model, for the cost of a whole plan. Without it, a `DataWarning` comes where
        risk aversion × quantity × spot is above 100, as that is no one person's.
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
    >>> holder = exercise(grant, market, 1e-5, times=[2.5, 5])
    >>> round(holder.expected_life, 2), round(holder.issuer_cost, -1)
    (5.84, 64200.0)
    >>> holder.boundary.round().tolist()
    [[77.0, 76.0], [83.0, 82.0], [inf, 94.0], [inf, 133.0]]
    """
    claim, market, risk_aversion, multiple = aligned(claim, market, risk_aversion, multiple)
    held = position(claim, market, risk_aversion, multiple=1.0 if multiple is None else multiple)
    grants, query = held.claim._events.exercisable, Query(workers=worker_count(workers), progress=progress)
    if not grants:
        raise TypeError(
            Argument("claim")
            + f" must be an American or hold one, got a {type(claim).__name__}, which leaves its holder no choice: "
            "wrap a Put or a Call as American(option=...)"
        )
    dated = all(grant.times is not None for grant in grants)
    asked = _default_times(held.claim, dated) if times is None else _checked_times(times, held.claim)
    with_today = np.concatenate([np.zeros((*asked.shape[:-1], 1)), asked], axis=-1)
    regions, life, cost, bid = behaviour(
        held, with_today, query, None if multiple is None else _checked_multiple(multiple, held)
    )
    bid.refuse_unbounded("a best exercise", held.labels).warn()
    if multiple is None:
        _warn_of_a_whole_plan(held)
    (now, next_spot), regions = _today(held, regions[..., 0, :, :]), regions[..., 1:, :, :]
    sizes = [last_axis(np.broadcast_to(grant.option._quantity, held.shape)) * grant.shares for grant in grants]
    numbers = np.repeat(np.arange(len(grants)), [size.shape[-1] for size in sizes])
    figures = asked, regions[..., 0, 0].copy(), held.result(life), held.result(cost), regions, dated
    return Exercise(*figures, numbers, np.concatenate(sizes, axis=-1), now, held.result(next_spot))
