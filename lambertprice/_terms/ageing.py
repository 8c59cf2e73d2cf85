"""A position's terms on a later date: what is left of them, and what has gone.

A value is that at the close of its day, so what falls due on the later date itself has been paid.
"""

from __future__ import annotations

import calendar
import dataclasses
import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

from lambertprice._terms.contract import Contract, Tranche
from lambertprice._terms.sums import Term
from lambertprice._terms.tenors import Days, last_weekday, read_schedule
from lambertprice._terms.values import Level


class Gone(NamedTuple):
    """One term of a claim, on one date that has passed."""

    date: datetime.date
    kind: str
    strikes: tuple[float, ...]
    quantity: float


class Aged(NamedTuple):
    left: Contract | None
    """In calendar dates and money, with years counted from the later date. None if every date has passed.

    Its ``periods`` are empty, since they need the prices that have been fixed. A block that has vested has 0 years.
    """
    gone: list[Gone]
    """In the order of their dates."""
    vested: list[Tranche]
    """The blocks that have vested in between."""


def date_after(start: datetime.date, years: float) -> datetime.date:
    """Whole months are the calendar's. Other lengths are in days.

    Months lead from a month's end to a month's end, and else from its last weekday to a last weekday, where prices end.

    >>> start = datetime.date(2023, 6, 30)
    >>> [str(date_after(start, years)) for years in (0.5, 1.0, Days(1.0), 0.1)]
    ['2023-12-31', '2024-06-30', '2024-06-29', '2023-08-05']
    """
    if years > datetime.MAXYEAR - 1 - start.year:
        raise ValueError(f"{years:g} years after {start} is beyond the calendar")
    months = round(12 * years)
    if isinstance(years, Days) or not math.isclose(months, 12 * years):
        return start + datetime.timedelta(round(365 * years))
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    is_month_end = start.day == calendar.monthrange(start.year, start.month)[1]
    if not is_month_end and start == last_weekday(start.year, start.month):
        return last_weekday(year, month + 1)
    return datetime.date(year, month + 1, last if is_month_end else min(start.day, last))


def date_of(tranche: Tranche, since: datetime.date) -> datetime.date:
    return tranche.date or date_after(since, tranche.years)


def _has_gone(tranche: Tranche, since: datetime.date, to: datetime.date) -> bool:
    return since < to and date_of(tranche, since) <= to


def remaining(contract: Contract, since: datetime.date, to: datetime.date) -> Contract | None:
    """The terms as they stood at ``since``, without the dates that pass by ``to``. None if nothing is left.

    The share that has gone comes off the quantity. If terms lose different shares, it comes off their factors.
    """
    parts, schedules, kept_shares = [], [], []
    for part, schedule in zip(contract.parts, contract.schedules, strict=True):
        kept = [each for each in schedule if not _has_gone(each, since, to)]
        if share := 1.0 if len(kept) == len(schedule) else math.fsum(each.share for each in kept):
            parts.append(part)
            schedules.append([each._replace(share=each.share / share) for each in kept])
            kept_shares.append(share)
    if not parts:
        return None
    common = kept_shares[0] if math.isclose(min(kept_shares), max(kept_shares), rel_tol=1e-12) else 1.0
    parts = [x._replace(weight=x.weight * (share / common)) for x, share in zip(parts, kept_shares, strict=True)]
    times = {each.years for schedule in schedules for each in schedule}
    periods = {years: period for years, period in contract.periods.items() if years in times}
    left = dataclasses.replace(contract, parts=parts, schedules=schedules, periods=periods)
    # Without the units and grants that it was for, a rate of exit would fall on the shares that are held outright.
    exit_rate = 0.0 if contract.is_holding and not left.is_holding else contract.exit_rate
    return dataclasses.replace(left, quantity=contract.quantity * common, exit_rate=exit_rate)


def aged(contract: Contract, spot: float, since: datetime.date, to: datetime.date) -> Aged:
    """``spot`` is the one at ``since``, at which strikes were struck. A costless strike must have been solved for.

    Nothing tells whether options were exercised or their holder left, so neither is taken to have happened.
    """
    if to < since:
        raise ValueError(f"{to} is before the position's own date, {since}, and a position rolls only forward")
    parts = [
        part._replace(strikes=tuple(Level(k.value * spot, False) if k.relative else k for k in part.strikes))
        for part in contract.parts
    ]
    gone = [
        Gone(date_of(each, since), x.kind, tuple(k.value for k in x.strikes), x.weight * contract.quantity * each.share)
        for x, schedule in zip(parts, contract.schedules, strict=True)
        for each in schedule
        if _has_gone(each, since, to) and each.share
    ]
    gone.sort(key=lambda each: each.date)
    left = remaining(dataclasses.replace(contract, parts=parts), since, to)
    if left is None:
        return Aged(None, gone, [])
    last = max(date_of(each, since) for each in left.dates)

    def moved(schedule: Sequence[Tranche]) -> list[Tranche]:
        dates = [min(date_of(each, since), last) for each in schedule]
        return [Tranche(max((day - to).days, 0) / 365, day, x.share) for day, x in zip(dates, schedule, strict=True)]

    pairs = [pair for x, own in zip(left.parts, left.schedules, strict=True) for pair in _dated(x, moved(own))]
    grant, vested = left.grant, []
    if grant:
        vesting = moved(grant.vesting)
        vested = _newly_vested(grant.vesting, vesting)
        windows = [each for each in grant.exercise_dates if date_of(each, since) >= to]
        # No dates at all would allow exercise at any time.
        grant = grant._replace(
            vesting=vesting, exercise_dates=moved(windows or left.dates[-1:]) if grant.exercise_dates else []
        )
    parts, schedules = map(list, zip(*pairs, strict=True))
    texts, vestings = {}, {}
    for text, blocks in left.vestings.items():
        texts[text] = ",".join(str(each.date) if each.years else "0" for each in moved(blocks))
        vestings[texts[text]] = moved(blocks)
        if any(part.vesting == text for part in parts):
            vested += _newly_vested(blocks, moved(blocks))
    parts = [part._replace(vesting=texts.get(part.vesting, "")) for part in parts]
    left = dataclasses.replace(left, parts=parts, schedules=schedules, grant=grant, periods={}, vestings=vestings)
    release_from = left.release_from and moved([left.release_from])[0]
    return Aged(dataclasses.replace(left, release_from=release_from), gone, vested)


def _newly_vested(then: list[Tranche], now: list[Tranche]) -> list[Tranche]:
    return [new for old, new in zip(then, now, strict=True) if old.years and not new.years]


def _dated(part: Term, schedule: list[Tranche]) -> list[tuple[Term, list[Tranche]]]:
    """A term that has dates of its own spells them: as a range, or else as a term for each."""
    if not part.dates:
        return [(part, schedule)]
    dates = [each.date for each in schedule if each.date]
    if len(texts := spelled_dates(dates)) == 1:
        return [(part._replace(when=texts[0], dates=tuple(dates)), schedule)]
    return [
        (part._replace(weight=part.weight * each.share, when=str(day), dates=(day,)), [each._replace(share=1.0)])
        for each, day in zip(schedule, dates, strict=True)
    ]


def spelled_dates(dates: Sequence[datetime.date]) -> list[str]:
    """Dates as `read_schedule` reads them: one range if they make one, and else each by itself.

    >>> spelled_dates([datetime.date(2025, 3, 31), datetime.date(2025, 6, 30), datetime.date(2025, 9, 30)])
    ['2025-03-31..2025-09-30:3m']
    """
    if len(dates) > 1:
        days = (dates[1] - dates[0]).days
        months = round(days * 12 / 365)
        for step in (f"{months}m" if months % 12 else f"{months // 12}y", f"{days}d"):
            text = f"{dates[0]}..{dates[-1]}:{step}"
            try:
                if read_schedule(text) == list(dates):
                    return [text]
            except ValueError:
                continue
    return list(map(str, dates))
