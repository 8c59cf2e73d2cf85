"""Signs that a history will mislead. Each kind is warned of once a call."""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import shown
from lambertprice.history._clock import YEAR, Clock, days_between, read_clock
from lambertprice.history._fitting import Fit, unexplained_shares
from lambertprice.history._joining import History

_FEW_RETURNS = 60
_RETURNS_A_HEDGE = 10
_SPLITS = np.log([1.5, 2.0])  # the small ones; from _LARGE on, any size will do
_LARGE, _HUGE = math.log(2.4), math.log(8)
_NEIGHBOURS = 10  # returns on each side that a jump is compared with
_STALE_RUN = 5  # unchanged prices in a row
_STALE_SHARE = 0.25
_LITTLE_NEW = 1e-3  # of a hedge's variance
_NAMED = 3  # findings that one warning lists


def _report(findings: list[str], advice: str) -> None:
    """One warning for the first few findings, if there are any."""
    if findings:
        more = f"; and {len(findings) - _NAMED:,} more" if len(findings) > _NAMED else ""
        warn(f"{'; '.join(findings[:_NAMED])}{more}. " + advice, DataWarning)


def warn_of_prices(history: History, clock: Clock, every: int) -> None:
    """All that concerns the prices and their dates."""
    returns = np.diff(np.log(history.prices))
    scaled = returns / np.sqrt(np.maximum(clock.steps, 1))
    _report(
        _jumps(history, returns, scaled),
        "That looks like a missed split or a change of unit, and one such jump spoils vol and corr. If it is no true "
        "move, correct the prices, use an adjusted close, or choose other dates with "
        + Argument("start")
        + " and "
        + Argument("end"),
    )
    _report(
        _stale_series(history, returns, every),
        "Stale prices hide the correlation: drop the dates that were filled in, or take longer returns with "
        + Argument("every"),
    )
    _report(_gaps(history, clock), "A return across a gap is weighted by its length; check that no prices were lost")
    _report(
        _mixed_frequencies(history, clock),
        "Only shared dates are used, so check that the prices on them are those days' closes, and not the averages "
        "or the last closes of longer periods",
    )
    if every == 1:
        _report(
            _shifted_dates(history, scaled),
            "Their dates may be shifted, or their markets close at different hours, and either hides the correlation: "
            "align the dates, or take longer returns, as with " + Argument("every", 5),
        )


def _is_jump(returns: Array, scaled: Array, at: int) -> bool:
    """Whether a large return has the size of a split, and stands out from the returns on both sides of it."""
    size = abs(returns[at])
    sides = scaled[max(at - _NEIGHBOURS, 0) : at], scaled[at + 1 : at + 1 + _NEIGHBOURS]
    usual = max((float(np.median(abs(side))) for side in sides if side.size), default=0.0)
    if size >= _LARGE:
        return bool(size >= _HUGE or abs(scaled[at]) > 8 * usual)
    # A true crash of this size has aftershocks, and a split has none.
    after = abs(sides[1][:3]).sum() / 3
    return bool(abs(size - _SPLITS).min() < 0.02 + 4 * usual and abs(scaled[at]) > 12 * max(usual, after))


def _jumps(history: History, returns: Array, scaled: Array) -> list[str]:
    return [
        f"{shown(history.names[row])} goes from {history.prices[row, at]:.6g} to {history.prices[row, at + 1]:.6g} "
        f"on {history.dates[at + 1]}"
        for row, at in np.argwhere(abs(returns) > _SPLITS[0] - 0.05)
        if _is_jump(returns[row], scaled[row], at)
    ]


def _stale_series(history: History, returns: Array, every: int) -> list[str]:
    found = []
    for name, prices, moves in zip(history.names, history.prices, returns, strict=True):
        changes = np.flatnonzero(np.concatenate([[1.0], moves, [1.0]]))
        runs = np.diff(changes) - 1
        at, run, share = changes[runs.argmax()], runs.max(), np.mean(np.diff(prices[::-every]) == 0)
        if share > _STALE_SHARE:
            found.append(f"{shown(name)} does not move in {share:.0%} of its returns")
        elif run >= _STALE_RUN * every:
            found.append(
                f"{shown(name)} stays at {prices[at]:.6g} from {history.dates[at]} to {history.dates[at + run]}"
            )
    return found


def _gaps(history: History, clock: Clock) -> list[str]:
    days = days_between(history.dates)
    long = np.flatnonzero(days > max(2 * clock.longest, 3 * YEAR / clock.per_year))
    return [
        f"there is no shared date between {history.dates[at]} and {history.dates[at + 1]}"
        for at in long[np.argsort(-days[long], kind="stable")]
    ]


def _mixed_frequencies(history: History, clock: Clock) -> list[str]:
    """Series with far more dates than are shared. Seven days a week against five is not that."""
    own = history.own_dates()
    most = max(range(len(own)), key=lambda row: len(own[row]))
    if len(own[most]) < 1.6 * len(history.dates):
        return []
    return [
        f"{shown(history.names[most])} has about {read_clock(own[most]).per_year:.0f} prices a year, but only "
        f"{len(history.dates):,} of its {len(own[most]):,} dates are shared, about {clock.per_year:.0f} a year"
    ]


def _shifted_dates(history: History, scaled: Array) -> list[str]:
    """Hedges that follow or lead the asset by a step more closely than they move with it."""
    count = scaled.shape[-1]
    # Signs, so that no one large return decides.
    asset, *hedges = np.sign(scaled - np.median(scaled, axis=-1, keepdims=True))
    found = []
    for name, hedge in zip(history.names[1:], hedges, strict=True):
        lead, lag = abs(hedge[:-1] @ asset[1:]), abs(hedge[1:] @ asset[:-1])
        if max(lead, lag) > max(abs(hedge @ asset), 5 * math.sqrt(count), 0.1 * count):
            which = "next" if lead > lag else "previous"
            found.append(
                f"{shown(name)} moves more with the {which} return of {shown(history.names[0])} than with the same"
            )
    return found


def warn_of_fit(history: History, found: Fit, returns: int, cure: str, basket: bool = True) -> None:
    """Estimates that the returns cannot carry. ``cure`` is for too few of them."""
    hedges, shares = len(history.instruments) - 1, np.atleast_2d(unexplained_shares(found))
    if returns < _FEW_RETURNS:
        warn(
            f"the estimates rest on only {returns} returns, so a vol is uncertain by {1 / math.sqrt(2 * returns):.0%} "
            f"of itself or more: use at least {_FEW_RETURNS}; " + cure,
            DataWarning,
        )
    elif basket and hedges + 1 < returns < _RETURNS_A_HEDGE * hedges:
        warn(
            f"a basket of {hedges} hedges fitted to {returns:,} returns looks better than it is, since chance alone "
            f"explains {hedges / returns:.0%} of the variance: use {_RETURNS_A_HEDGE} returns a hedge, or fewer hedges",
            DataWarning,
        )
    elif basket and hedges + 1 < returns:
        near = np.flatnonzero(((shares > 0) & (shares < _LITTLE_NEW)).any(axis=0))
        _report(
            [f"{shown(history.names[row + 1])} nearly repeats the other hedges" for row in near],
            "A basket then takes large opposite positions that rest on noise: leave one out",
        )


def warn_of_spot(history: History, clock: Clock, last: np.datetime64 | None) -> None:
    """For a spot that is the last shared price. ``last`` is the last date that was asked for."""
    asset, as_of = history.instruments[0], history.dates[-1]
    latest = max(own.dates[-1] for own in history.instruments) if last is None else last
    faults = []
    if (age := int((latest - as_of).astype(np.int64))) > max(7, 1.2 * YEAR / clock.per_year):
        faults.append(
            f"is {age:,} days old on {latest}, {'the latest date of any series' if last is None else 'the end'}"
        )
    if asset.is_adjusted(as_of):
        faults.append("is an adjusted close, which later dividends and splits move away from the traded price")
    if faults:
        warn(
            f"the spot, {history.prices[0, -1]:.6g} for {shown(asset.name)} on {as_of}, {', and '.join(faults)}: "
            "give the price to value at with " + Argument("spot"),
            DataWarning,
        )
