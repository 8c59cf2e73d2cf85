"""A frame of futures' prices, checked, with each price put to its contract."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._io.contracts import MOST_CONTRACTS, MOST_LISTED, ContractName, contract_names, families_of, is_rule
from lambertprice._io.sheet import listed, shown
from lambertprice.history._chain import LONGEST_HOLIDAY, Dates, Quotes, weekdays_skipped
from lambertprice.history._expiries import (
    GIVE_EXPIRIES,
    RULES,
    Expiries,
    as_usual,
    by_rule,
    check_against_nearby,
    from_table,
    skipped_months,
)
from lambertprice.history._frames import NamedSeries, as_pandas
from lambertprice.history._joining import Instrument, instrument_of, moments_of

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_FEW_REPEATS = 0.05  # of the dates: more are no holidays, but prices that seldom move
_OFF_THE_USUAL = 10 * _DAY  # a contract that ends so much sooner than the others has lost its last prices


class Assigned(NamedTuple):
    quotes: Quotes
    family: str
    origin: str
    """Where the last trading days come from, in words."""
    findings: list[str]


def _contracts(prices: Any, findings: list[str]) -> list[tuple[ContractName, Instrument]]:
    """Each column that has prices. A price of exactly 0 stands for none."""
    frame = as_pandas("prices", prices)
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy them deeply for every column
    if not 0 < frame.shape[1] <= MOST_CONTRACTS:
        raise ValueError(Argument("prices") + f" must have 1 to {MOST_CONTRACTS:,} contracts, got {frame.shape[1]:,}")
    names = contract_names(list(frame.columns))
    if unknown := [str(label) for label, name in zip(frame.columns, names, strict=True) if name is None]:
        raise ValueError(
            Argument("prices") + " must have columns for delivery months, such as '2022-06', 'Jun 22' or 'HOM22', or "
            f"for the nearest contracts, numbered from 1; got {listed(unknown)}. read_futures takes long tables too"
        )
    families = families_of(names)
    if len(families) > 1 or len({not name.nearby for name in names if name}) > 1:
        first = [str(frame.columns[places[0]]) for places in families.values()] if len(families) > 1 else frame.columns
        message = f" must hold one commodity's contracts, all named in one way, got {listed(list(map(str, first)))}"
        raise ValueError(Argument("prices") + message)
    moments, contracts, intraday = moments_of(frame.index, "prices"), [], list[str]()
    for name, (label, series) in zip(names, frame.items(), strict=True):
        if name is not None and series.notna().any():
            own = instrument_of(NamedSeries(series, str(label), {}), moments, intraday)
            if np.isinf(own.prices).any():
                raise ValueError(f"{shown(label)} is infinite on {own.dates[np.isinf(own.prices)][0]}: drop that price")
            if (priced := own.prices != 0).any():
                contracts.append((name, own._replace(dates=own.dates[priced], prices=own.prices[priced])))
    if not contracts:
        raise ValueError(Argument("prices") + " holds no price")
    if intraday:
        findings.append("some days have prices at several times, and the last of each was kept")
    return contracts


def _table(columns: list[Instrument], findings: list[str]) -> tuple[Dates, Array]:
    """(dates, columns), without the holidays on which a file repeats the day before."""
    dates = np.unique(np.concatenate([own.dates for own in columns]))
    table = np.full((len(dates), len(columns)), np.nan)
    for at, own in enumerate(columns):
        table[np.searchsorted(dates, own.dates), at] = own.prices
    priced = (~np.isnan(table[1:])).sum(axis=1)
    repeats = np.append(False, ((table[1:] == table[:-1]).sum(axis=1) == priced) & (priced > 2))
    if 0 < repeats.mean() <= _FEW_REPEATS:
        findings.append(f"left out {listed(list(dates[repeats]), 2)}, on which every price repeats, as on a holiday")
        dates, table = dates[~repeats], table[~repeats]
    skipped = weekdays_skipped(dates)
    if len(dates) > 2 and (gaps := np.flatnonzero(skipped > 2 * np.median(skipped) + LONGEST_HOLIDAY + 1)).size:
        longest, more = gaps[skipped[gaps].argmax()], f", the longest of {len(gaps)} gaps" * (len(gaps) > 1)
        findings.append(f"there is no price between {dates[longest]} and {dates[longest + 1]}{more}")
    return dates, table


def _rule_of(expiries: Any) -> str | None:
    if not isinstance(expiries, str):
        return None
    if not is_rule(expiries):
        raise ValueError(
            f"there is no rule {shown(expiries)}: " + GIVE_EXPIRIES + ". read_futures takes a file of them"
        )
    return expiries.strip().upper()


def _from_nearby(contracts: list[tuple[ContractName, Instrument]], expiries: Any, findings: list[str]) -> Quotes:
    numbers = [name.nearby for name, _ in contracts]
    if min(numbers) > 1 or len(set(numbers)) < len(numbers):
        message = f" must have each of the nearest contracts once, from 1 on, got {listed(numbers)}"
        raise ValueError(Argument("prices") + message)
    if expiries is None:
        raise ValueError("columns of the nearest contracts do not tell when each expires: " + GIVE_EXPIRIES)
    if absent := sorted(set(range(1, max(numbers))) - set(numbers)):
        findings.append(f"there is no price for the nearest contract number {listed(absent)}")
    dates, table = _table([own for _, own in contracts], findings)
    nearby = np.full((len(dates), max(numbers)), np.nan)
    nearby[:, np.array(numbers) - 1] = table
    if rule := _rule_of(expiries):
        first, last = dates[[0, -1]].astype("datetime64[M]")
        known, origin = by_rule(rule, np.arange(first, last + (max(numbers) + 3) * _MONTH), dates), f"the rule {rule}"
        findings.append(
            f"the last trading days come from {origin}, and not from a table. Exchanges depart from their rules around "
            "holidays, and a day's prices then go to the wrong contracts"
        )
    else:
        known, origin = from_table(expiries)[0], "the table of expiries"
        dates, nearby = _covered(dates, nearby, known, findings)
    start, stop = np.searchsorted(known.last_days, dates[[0, -1]])
    known = known.take(slice(start, stop + nearby.shape[1]))
    if skipped := skipped_months(known.months):
        raise ValueError(Argument("expiries") + f" lacks {listed(skipped)}, so later prices fit no contract: add them")
    findings += check_against_nearby(dates, nearby, known.last_days, origin)
    return Quotes(dates, *known, nearby)


def _covered(dates: Dates, nearby: Array, known: Expiries, findings: list[str]) -> tuple[Dates, Array]:
    """The prices whose contracts the table has."""
    life = np.diff(known.last_days).max() if len(known.months) > 1 else 31 * _DAY
    covered = dates >= known.last_days[0] - life
    if known.last_days[-1] < dates[-1] or not covered.any():
        raise ValueError(
            Argument("expiries") + f" runs from {known.last_days[0]} to {known.last_days[-1]}, and the prices from "
            f"{dates[0]} to {dates[-1]}: add the contracts that it lacks"
        )
    if not covered.all():
        findings.append(f"left out the prices before {dates[covered][0]}, where the table of expiries begins")
    beyond = np.searchsorted(known.last_days, dates)[:, None] + np.arange(nearby.shape[1]) >= len(known.months)
    if not np.isnan(nearby[beyond]).all():
        findings.append(f"left out the contracts after {known.months[-1]}, where the table of expiries ends")
    return dates[covered], np.where(beyond, np.nan, nearby)[covered]


def _by_delivery(contracts: list[tuple[ContractName, Instrument]]) -> dict[np.datetime64, Instrument]:
    """In order. A year of one digit names another contract each decade."""
    by_month: dict[np.datetime64, Instrument] = {}
    for name, own in contracts:
        cuts = np.flatnonzero((np.diff(own.dates) > 730 * _DAY) & (name.cycle == 10)) + 1
        for dates, prices in zip(np.split(own.dates, cuts), np.split(own.prices, cuts), strict=True):
            part = own._replace(dates=dates, prices=prices)
            if (other := by_month.setdefault(name.delivery(dates[0]), part)) is not part:
                raise ValueError(f"{shown(other.name)} and {shown(own.name)} are the same contract: keep one")
    return dict(sorted(by_month.items()))


def _last_move(own: Instrument) -> np.datetime64:
    """Some files carry a contract's last price on after it has expired."""
    return np.datetime64(own.dates[np.flatnonzero(np.diff(own.prices, prepend=np.nan))[-1]])


def _from_ends(months: Dates, ends: Dates, dates: Dates, family: str, findings: list[str]) -> Dates:
    """A contract expired where its prices end. One that still trades, or has lost its last prices, ends as usual."""
    expired = ends < dates[-1]
    if family in RULES:
        usual = by_rule(family, months, dates).last_days
    else:
        near = expired & (ends.astype("datetime64[M]") >= months - 3 * _MONTH)
        usual = as_usual(months, Expiries(months, ends).take(near))
        if not near.any():
            findings.append("no contract expires in these prices, so each is taken to as its delivery month begins")
    last_days = np.where(expired & (ends > usual - _OFF_THE_USUAL), ends, np.maximum(usual, ends))
    if (early := np.diff(last_days) < _DAY).any():
        before, after = early.argmax(), early.argmax() + 1
        message = f"{months[before]} has prices up to {ends[before]}, when {months[after]} has ended: check their names"
        raise ValueError(message + ", or " + GIVE_EXPIRIES)
    return last_days


def _looked_up(months: Dates, ends: Dates, dates: Dates, table: Any, findings: list[str]) -> Dates:
    known, is_labelled = from_table(table)
    if not is_labelled:
        # Bare dates go to the contracts whose prices end nearest to them.
        def distance(lead: int) -> float:
            usual = as_usual(months, known._replace(months=known.months + lead * _MONTH))
            return float(abs(usual - ends)[ends < dates[-1]].astype(np.int64).sum())

        known = known._replace(months=known.months + min((0, -1, 1), key=distance) * _MONTH)
    is_known = np.isin(months, known.months)
    last_days = as_usual(months, known)
    last_days[is_known] = known.last_days[np.searchsorted(known.months, months[is_known])]
    if lacking := list(map(str, months[~is_known & ((months < known.months[-1]) | (last_days <= dates[-1]))])):
        raise ValueError(Argument("expiries") + f" lacks {listed(lacking)}, which the prices have: add them")
    if not is_known.all():
        findings.append(f"the table of expiries ends with {known.months[-1]}, and later ones are taken to be like it")
    return last_days


def _check_ends(known: Expiries, ends: Dates, last: np.datetime64, roll: int, origin: str) -> list[str]:
    """Refuse last trading days after which prices go on, or long before which they stop. A few are a finding."""
    expired = known.last_days < last
    late, early = ends > known.last_days, expired & (np.busday_count(ends, known.last_days) > max(roll, 5))
    for faults, verb, most in ((late, "go on to", 0.2), (early, "stop on", 0.5)):
        if faults.sum() > max(most * expired.sum(), 1):
            at = faults.argmax()
            raise ValueError(
                f"{origin} does not fit the prices: it has {known.months[at]} end on {known.last_days[at]}, but its "
                f"prices {verb} {ends[at]}, and so for {faults.sum():,} contracts. Correct or leave out "
                + Argument("expiries")
            )
    months = list(map(str, known.months[late]))
    return [f"left out the prices of {listed(months, 3)} after the last trading day of {origin}"] if months else []


def _from_months(
    contracts: list[tuple[ContractName, Instrument]], expiries: Any, roll: int, findings: list[str]
) -> Quotes:
    by_month = _by_delivery(contracts)
    months, columns = np.array(list(by_month)), list(by_month.values())
    dates, table = _table(columns, findings)
    ends, moves = np.array([own.dates[-1] for own in columns]), np.array([_last_move(own) for own in columns])
    if (stale := moves.astype("datetime64[M]") > months + _MONTH).any():
        at = stale.argmax()
        raise ValueError(f"{shown(columns[at].name)} was read as {months[at]}, but still trades on {moves[at]}")
    is_carried_on = (ends - moves > _OFF_THE_USUAL / 2).mean() > 0.5 or ends - moves > _OFF_THE_USUAL
    ends = np.minimum(np.where(is_carried_on, moves, ends), dates[-1])
    if expiries is None:
        known = Expiries(months, _from_ends(months, ends, dates, contracts[0][0].family, findings))
    elif rule := _rule_of(expiries):
        known = by_rule(rule, months, dates)
        findings += _check_ends(known, moves, dates[-1], roll, f"the rule {rule}")
    else:
        known = Expiries(months, _looked_up(months, ends, dates, expiries, findings))
        findings += _check_ends(known, moves, dates[-1], roll, "the table of expiries")
    nearest = np.searchsorted(known.last_days, dates)
    # Exchanges list distant contracts for some months only, so a month that is skipped there is not missing.
    if skipped := skipped_months(months[: nearest[-1] + 2]):
        findings.append(f"there is no price for {listed(skipped, 4)}, so the next contract stands in")
    if len(months) > 1 and known.last_days[0] - dates[0] > np.diff(known.last_days).max() + 31 * _DAY:
        findings.append(f"the first contract, {months[0]}, stands in for the front from {dates[0]} on")
    rows, numbers = np.nonzero(~np.isnan(table) & (np.arange(len(months)) >= nearest[:, None]))
    ranks = numbers - nearest[rows]
    if (width := ranks.max(initial=0) + 1) > MOST_LISTED:
        raise ValueError(Argument("prices") + f" may list at most {MOST_LISTED} contracts on a date, got {width:,}")
    nearby = np.full((len(dates), width), np.nan)
    nearby[rows, ranks] = table[rows, numbers]
    return Quotes(dates, *known, nearby)


def assigned(prices: Any, expiries: Any, roll: int) -> Assigned:
    """From the arguments of `Futures`."""
    findings: list[str] = []
    contracts, rule = _contracts(prices, findings), _rule_of(expiries)
    name = contracts[0][0]
    if name.nearby:
        quotes = _from_nearby(contracts, expiries, findings)
    else:
        quotes = _from_months(contracts, expiries, roll, findings)
    origin = f"the exchange's rule for {rule}" if rule else "the prices' ends" if expiries is None else "a table"
    return Assigned(quotes, "" if name.nearby else name.family, origin, findings)
