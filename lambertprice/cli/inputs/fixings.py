"""The prices that an average has fixed by the date to which it is rolled."""

from __future__ import annotations

import datetime
import itertools

from lambertprice._terms.contract import Contract
from lambertprice._terms.daycount import daily_fixings
from lambertprice.cli.formats import counted
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.options import Options

_LONGEST_HOLIDAY = 2  # weekdays in a row


def fixing_days(date: datetime.date, average: float) -> list[datetime.date]:
    """The days whose prices go into the average that pays on ``date``."""
    return [date + datetime.timedelta(round(365 * time)) for time in daily_fixings(date, average, date)]


def missing_fixings(days: list[datetime.date], histories: Histories) -> list[datetime.date]:
    """Those with no price, but for holidays: a day or two that no hedge has either, between days that have prices."""
    own = set(histories.asset.index.date)  # type: ignore[attr-defined]
    others = {day for each in histories.series[1:] for day in each.prices.index.date}  # type: ignore[attr-defined]
    first, last = min(own), max(own)
    missing = []
    for has_price, group in itertools.groupby(days, own.__contains__):
        run = list(group)
        if not has_price and (len(run) > _LONGEST_HOLIDAY or others & set(run) or run[0] < first or run[-1] > last):
            missing += run
    return missing


def carry_fixings(
    options: Options,
    old: Contract,
    left: Contract,
    histories: Histories | None,
    since: datetime.date,
    to: datetime.date,
) -> None:
    """See that the file has every fixing up to the later date, and bring an old ``--fixed`` up to that date."""
    assert left.average
    past = {x.date: [day for day in fixing_days(x.date, left.average) if day <= to] for x in left.dates if x.date}
    begun = {date: days for date, days in past.items() if days}
    mean = options.peek("fixed")
    # An old --fixed is of the first date, which may have gone.
    goes_on = mean is not None and len(begun) == 1 and len(left.dates) == len(old.dates)
    if mean is not None and not goes_on:
        note(f"{options.quoted('fixed')} was the mean so far on {since}, and is set aside")
        options.drop("fixed")
    for date, days in begun.items():
        needed = [day for day in days if day > since] if goes_on else days
        if not needed:
            continue
        lacks = f"--roll-to {to}: the average for {date} has fixed {counted(len(days), 'price')} by then"
        takes_a_mean = len(begun) == 1 and "fixed" not in options.given
        cure = "give their mean with --fixed" if takes_a_mean else "give a file that has them with --asset"
        if histories is None:
            raise ValueError(f"{lacks}, and no price file tells them: {cure}")
        if missing := missing_fixings(needed, histories):
            which = f"that of {missing[0]}" if len(missing) == 1 else f"{len(missing):,}, from {missing[0]}"
            raise ValueError(
                f"{lacks}, but {histories.series[0].path} lacks {which}. Complete the file"
                + f", or {cure}" * takes_a_mean
            )
        if goes_on:
            prices, earlier = histories.asset, [day for day in days if day <= since]
            new = prices.loc[str(needed[0]) : str(to)]
            count = len(earlier)
            if earlier and not missing_fixings(earlier, histories):  # The file tells which of them were holidays.
                count = len(prices.loc[str(earlier[0]) : str(since)])
            if count + len(new):
                options.put("fixed", repr(float((count * mean + new.sum()) / (count + len(new)))))
            note(f"the mean so far is now {options.peek('fixed'):g}, with {counted(len(new), 'price')} since {since}")
