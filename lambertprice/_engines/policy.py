"""A policy: a claim's price, solved once, and read off along paths. `simulate`, `replay` and `backtest` hedge by it.

An engine makes one from a position, its ``times`` and a method.

**Shapes.** Either the position's shape is ``()`` and ``times`` is ``(dates,)``: one solution serves any number of
paths. Or it is ``(paths,)`` and ``times`` is ``(paths, dates)``: each path has its own claim, market and dates.

**Times** run from 0 to the claim's maturity and never fall, but may repeat: a short path is padded by repeating its
last date. Of equal dates only the last counts, and an exposure on the others may be any finite number.

**Events.** A payment, fixing, vesting, exercise date or exit happens on the date that `settlement` gives it, at that
date's spot, and before that date's trade. Until then it keeps its own time, which is later than the date in hand.

**Spots** may lie anywhere, whatever the market's ``spot``. The market's ``gap`` and its prior on the drift are those of
each path's first date. Reinvested dividends count from time 0, so a ``Stock`` is more shares at a later date.

**Methods.** ``"exact"`` and ``"lambert"`` differentiate those prices. ``"mean_variance"`` differentiates the price at
zero risk aversion; the position still has the holder's, by which an option is exercised.

What a claim pays without anyone's choice is no matter of a model, so `lambertprice._trading.payments` works it out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._core.signals import CalledPricer, Pricer
from lambertprice._model.coefficients import last_axis
from lambertprice._model.forecast import Forecast
from lambertprice.market import AnyMarket

Integers: TypeAlias = NDArray[np.intp]
_SOON = 1e-11  # of the claim's life: a time that is later than this is not today


class FuturesPaths(NamedTuple):
    """Dated futures along paths. Contracts are numbered in the order of delivery, and c has the column c % columns."""

    fronts: Array
    """(paths, dates): the front's number, after the date's roll. What is fixed on a date is hedged in that contract."""
    furthest: Array
    """The last contract that has a column. A later one is taken to have its price."""
    deepest: Array
    """The last that may be held. It stands in for the later ones."""
    forwards: Array
    """(paths, dates, columns): a contract's price over the front's."""


class Paths(NamedTuple):
    """Whole paths. The arrays may be read-only views with any strides. A NaN spoils its own path only."""

    spots: Array
    """(paths, dates)"""
    hedge_prices: Array
    """(paths, dates, assets), in any unit: only their ratios count."""
    exits: Array | None = None
    """(paths,): the time at which the holder leaves, which may lie beyond maturity. None if no one leaves."""
    blocks: Integers | None = None
    """(paths,): the `Followed.blocks` of the date before the first that is asked for. None if all are held."""
    nudge: tuple[float, float] = (0.0, 0.0)
    """Read each date's exposures as if ln(spot) and ln(hedge price) had moved by so much just after its events.

    Fixings and exercise keep to the true prices; a gap or an estimate of the drift moves with the nudge. This gives
    the slope of a hedge. A `SpotPolicy` is never nudged, since its spots can simply be scaled.
    """
    levels: Array | None = None
    """(paths, dates): how far the gap's usual level has wandered since the first date. None if it is taken to stay."""
    releases: Array | None = None
    """(paths,): the time of a `Release`, in the manner of ``exits``. A default is a spot of 0."""
    futures: FuturesPaths | None = None
    """For a policy that was made for them. ``hedge_prices`` is then the front's, and exposures are by column."""

    def gaps(self, market: AnyMarket, times: Array) -> Array:
        """(paths, dates): the gap of a reverting market, with the nudge. ``times`` are the policy's."""
        return np.asarray(np.log(self.spots) - np.log(self.hedge_prices[..., 0]) + self.gap_offsets(market, times))

    def gap_offsets(self, market: AnyMarket, times: Array, dates: slice = slice(None)) -> Array:
        """`gaps` less ln(spot/hedge price), on some dates. Without a forward curve or ``levels``, it has one column."""
        first = np.log(self.spots[:, :1]) - np.log(self.hedge_prices[:, :1, 0])
        offsets = last_axis(market._values.gap) + (self.nudge[0] - self.nudge[1]) - first
        if market._has.forward_slope:
            offsets = offsets - Forecast.of(market, 0.0).log_factor(times[..., dates])
        return np.asarray(offsets if self.levels is None else offsets - self.levels[:, dates])


class Followed(NamedTuple):
    """A policy's answer. Each array is ``(paths, dates asked for)``, in the money of its own date, and new."""

    exposure: Array
    """spot·∂price/∂spot, at a fixed gap and a fixed estimate of the drift, of what is left after the date's events."""
    gap_exposure: Array | None = None
    """∂price/∂gap, in a reverting market."""
    marks: Array | None = None
    """That price itself, if it was asked for. It is zero once nothing is left, and so on the last date.

    A fixing of a stock leaves it on the date that fixes it, although it is paid later.
    """
    exercised: Array | None = None
    """What exercise pays, at an exit, a release and expiry too. None for a claim that leaves its holder no choice."""
    blocks: Integers | None = None
    """(paths,): the number of the set of blocks left after the last date; 0 is none. With ``exercised`` only."""
    doubtful: int = 0
    """How many paths went outside the range in which accuracy is tested."""


class Policy(ABC):
    """It pickles, serves several threads at once, and never warns.

    Work that is done for each path belongs in `follow`, without the GIL. A path's answer at a date depends neither on
    later prices, nor on the other paths of the call.
    """

    effort: float = 1.0
    """Roughly how many stocks can be priced in the time that `follow` takes for one path and date."""
    scales_with_spot: bool = False
    """Whether it is for a reverting market, and its exposures are the spot times functions of the date and the gap."""

    @abstractmethod
    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        """The exposures on ``dates``, a slice with a start and a stop. Earlier dates still give averages and filters.

        A backtest that calibrates again asks each of its policies for a part of the dates.
        """

    def follow_nudged(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        """`follow`, of paths that may have a nudge."""
        return self.follow(paths, dates, marks)

    def quicker(self) -> Policy:
        """A policy that follows paths faster, if there is one, with exposures within 1e-5 of the notional of these."""
        return self


class SpotPolicy(Policy):
    """A policy whose exposure depends on date and spot alone, so that `simulate` can put it in tables.

    The methods below are used only where the position's shape is ``()``, unless the policy `stacks`.
    """

    stacks: bool = False
    """Whether they also serve a shape of ``(n,)``, with date d of element e numbered d·n + e."""
    noise: float = 1e-11
    """How rough `exposure` is, as a share of itself. A table's series drops the terms below that."""
    reach: float = 5.5
    """The deviations of ln(spot) that a table covers on each side. One spot in 26 million lies beyond."""

    @abstractmethod
    def exposure(self, dates: Integers, spots: Array) -> Array:
        """`Followed.exposure` at the dates with these numbers, which broadcast to the shape of ``spots``."""

    @abstractmethod
    def smoothness(self) -> Array:
        """For each date but the last, the distance in ln(spot) over which the exposure can change its shape.

        That is the deviation of ln(spot) up to the next payment with a strike or a break. It is inf if all that is
        left is linear, and 0 if the exposure may jump, which forbids a table.
        """

    def follow_nudged(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        return self.follow(paths._replace(spots=paths.spots * np.exp(paths.nudge[0]), nudge=(0.0, 0.0)), dates, marks)

    def pricer(self, dates: slice) -> Pricer:
        """What the compiled loop asks for the spots that no table serves. By default it calls back `exposure`."""
        return CalledPricer(self.exposure, dates.start, dates.stop - dates.start)


class OneStatePolicy(Policy):
    """A policy of one position whose exposure depends on the date and on one forecast, so that it can go in tables.

    The forecast is given as an *equivalent spot*: the one that would have it with no gap, and with nothing learnt.
    """

    noise: float
    """As for a `SpotPolicy`."""
    gap_shares: Array | None
    """(dates,): `Followed.gap_exposure` over the exposure, in a reverting market."""

    @abstractmethod
    def equivalent_spots(self, paths: Paths, dates: slice) -> Array:
        """(dates, paths)"""

    @abstractmethod
    def log_spots(self) -> tuple[Array, Array]:
        """The mean and the deviation of their logarithm, as seen today, for each date but the last."""

    @abstractmethod
    def exposure_and_doubt(self, dates: Integers, spots: Array) -> tuple[Array, NDArray[np.bool_]]:
        """At a list of equivalent spots, each on its date: the exposure, and whether it may be inaccurate."""

    @abstractmethod
    def smoothness(self) -> Array:
        """As for a `SpotPolicy`."""


def settlement(times: Array, events: Array) -> Integers:
    """The number of the date nearest to each event: the later of two as near, and the last of several equal ones.

    An event that is still to come never falls on the first date, so that the first hedge is today's.

    ``times`` is ``(..., dates)`` and ``events`` is ``(..., events)``; their other axes broadcast.

    >>> settlement(np.array([0.0, 0.5, 1.0, 1.0]), np.array([0.0, 0.2, 0.7, 0.75]))
    array([0, 1, 1, 3])
    """
    middles = np.where(times[..., 1:] > times[..., :-1], (times[..., 1:] + times[..., :-1]) / 2, -np.inf)
    middles = np.where(times[..., :-1] == 0, np.minimum(middles, _SOON * times[..., -1:]), middles)
    passed = np.maximum.accumulate(middles, axis=-1)  # a step of no length is passed with the step before it
    if passed.ndim == 1:
        return np.searchsorted(passed, events, side="right")
    # A binary search in every row at once.
    shape = np.broadcast_shapes((*passed.shape[:-1], 1), events.shape)
    steps = passed.shape[-1]
    passed = np.broadcast_to(passed, (*shape[:-1], steps))
    nearest = np.zeros(shape, dtype=np.intp)
    for power in reversed(range(steps.bit_length())):
        further = np.minimum(nearest + 2**power, steps)
        nearest = np.where(np.take_along_axis(passed, further - 1, axis=-1) <= events, further, nearest)
    return nearest
