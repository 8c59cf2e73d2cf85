"""A case's terms for a backtest, which starts on many days: its calendar dates become lengths of time."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable

from lambertprice._io.cases import Case
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.sums import Term, spelled
from lambertprice._terms.tenors import When
from lambertprice._terms.values import COSTLESS, Level
from lambertprice.cli.formats import counted
from lambertprice.cli.notes import note
from lambertprice.cli.parsing.options import Options


def times_of(options: Options, name: str) -> list[When]:
    """The dates or lengths in a flag, if it is of a kind that has any."""
    if name == "claim":
        return [when for term in options.peek("claim", []) for when in term.dates]
    return options.listed(name) if FIELDS[name].unit.kind == "times" else []


def for_any_start(options: Options, case: Case, today: datetime.date | None) -> bool:
    """Rewrite the entries that hold for the case's own day, ``today``, alone. Return whether any had a date."""
    _keep_costless_strike(options, case)
    dated = [
        name
        for name in options.typed
        if name in options.inherited and any(isinstance(when, datetime.date) for when in times_of(options, name))
    ]
    if not dated:
        return False
    if today is None and "end" in options.inherited:
        today = datetime.date.fromisoformat(options.peek("end"))
    if today is None:
        raise ValueError(
            f"--case: {options.quoted(*dated)} has calendar dates, but the case has no valuation date to count them "
            "from: give lengths of time, as in --maturity 3m"
        )
    start = today
    if average := options.peek("average"):  # No start of a backtest knows prices that were fixed before it.
        paid = [when for name in ("maturity", "claim") for when in times_of(options, name)]
        first = min((when for when in paid if isinstance(when, datetime.date)), default=datetime.date.max)
        start = min(today, first - datetime.timedelta(math.floor(365 * average)))

    def length(when: When) -> str:
        return f"{max((when - start).days, 0)}d" if isinstance(when, datetime.date) else repr(float(when))

    for name in dated:
        if name == "claim":
            options.put(name, spelled([each for term in options.peek(name) for each in _by_date(term, length)]))
        else:
            options.put(name, *map(length, options.listed(name)))
    earlier = f", {counted((today - start).days, 'day')} before its own, so that no average has begun" * (start < today)
    note(f"a backtest starts on many days, so the case's dates are taken as so many days after {start}{earlier}")
    return True


def _by_date(term: Term, length: Callable[[When], str]) -> list[Term]:
    return [term._replace(weight=term.weight / len(term.dates), when=length(when)) for when in term.dates] or [term]


def _keep_costless_strike(options: Options, case: Case) -> None:
    """A backtest cannot solve for one, but the case may know what share of the spot it was."""
    strike, spot = case.result.costless_strike, (case.result.market or {}).get("spot")
    if not strike or not isinstance(spot, float) or case.is_edited:
        return
    level, terms = Level(strike / spot, True), options.peek("claim", [])
    if "strike2" in options.inherited and options.peek("strike2") == COSTLESS:
        options.put("strike2", str(level))
    elif "claim" in options.inherited and any(COSTLESS in term.strikes for term in terms):
        known = [x._replace(strikes=tuple(level if k == COSTLESS else k for k in x.strikes)) for x in terms]
        options.put("claim", spelled(known))
    else:
        return
    note(f"the costless strike is taken as {level.value:.2%} of the spot on every start, as it was in the case")
