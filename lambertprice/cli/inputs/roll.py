"""``--roll-to`` for one position: its flags are rewritten to the terms that are left on the later date.

So the run that follows is that of the remaining position typed anew, and a case that it saves can be rolled again.
"""

from __future__ import annotations

import dataclasses
import datetime
import math
import os
from dataclasses import dataclass
from typing import Any

from lambertprice._base.messages import message_of
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.cases import Result
from lambertprice._terms.ageing import Aged, aged, spelled_dates
from lambertprice._terms.contract import Contract, Tranche
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.kinds import STRIKE_NAMES
from lambertprice._terms.sums import spelled
from lambertprice._terms.values import Level
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.contract import read_contract
from lambertprice.cli.inputs.fixings import carry_fixings
from lambertprice.cli.inputs.histories import Histories, estimation, read_histories
from lambertprice.cli.inputs.market import MarketSource
from lambertprice.cli.inputs.position import GivenPosition, read_position
from lambertprice.cli.notes import blaming, described, held_back, note
from lambertprice.cli.parsing.cases import add_entries, note_stale, own_date
from lambertprice.cli.parsing.options import Options
from lambertprice.curves import Curve
from lambertprice.market import AnyMarket, BasketMarket, Market

_FRESH = datetime.timedelta(7)  # Prices that end no earlier than this before a date tell its spot.
_SPLIT = 1.2  # A price that is revised by this factor has been adjusted for more than dividends.
_MOST_NAMED = 4


@dataclass(frozen=True)
class Roll:
    since: datetime.date
    to: datetime.date
    last: GivenPosition | None
    """On its own date, as its files now give it, and with its strikes in money. None if the command prices none."""
    result: Result | None
    """What its case keeps of that date, if anything."""
    aged: Aged
    unamended: Options | None
    """The rolled flags without those of this run, if those change the terms."""
    histories: Histories | None
    """The prices of this run."""


def read_roll(options: Options) -> Roll | None:
    """Roll the flags, if that is asked for."""
    if "roll_to" not in options:
        return None
    to, before = options.peek("roll_to"), _as_they_were(options)
    given = set(options.given) if options.saved else set()
    options.drop("roll_to")
    if pipes := [path for path in options.files if os.path.exists(path) and not os.path.isfile(path)]:
        raise ValueError(f"--roll-to reads the prices of two dates, but {pipes[0]} can be read only once: give a file")

    contract, spot, since, last = _on_its_own_date(before, options)
    with blaming("--roll-to"):
        rolled = aged(contract, spot, since, to)
    if rolled.left is None:
        raise ValueError(f"--roll-to {to}: nothing is left by then, as the last date is {rolled.gone[-1].date}")
    terms = _as_flags(rolled.left, before)
    if "claim" in given and "quantity" in before.typed.keys() - given and _keeps_its_quantity(contract, rolled.left):
        raise ValueError("--claim replaces a sum of which some tranches have gone: give the --quantity that is left")

    amended = {name for name in given if FIELDS[name].section in ("position", "early exercise")}
    amended -= {"roll_to", "valuation_date", "fixed"}
    options.put("valuation_date", to.isoformat())
    for name, texts in terms.items():
        if name not in amended:
            options.drop(name)
            if texts:
                options.put(name, *texts)
                options.inherited.add(name)
    if rolled.gone:  # These may have been for the terms that have gone.
        options.inherited |= {"exercise_multiple", "no_dividends", "offer"} & before.typed.keys() - given
    histories = _outdate(options, given, to) if since < to else None
    if rolled.left.average and since < to:
        # Without a case, --fixed is of the old date only if an average had begun by then.
        is_new = "fixed" in options.given and bool(options.saved or not any(x.fixed for x in contract.periods.values()))
        if not is_new:
            carry_fixings(options, contract, rolled.left, histories, since, to)
    unamended = None
    if amended:
        unamended = options.copy()
        unamended.drop(*amended)
        for name in amended & before.typed.keys() | terms.keys():
            if terms.get(name, True):  # A switch has no texts, but a flag that has aged away has none either.
                unamended.put(name, *(before.typed | terms)[name])
    saved = options.saved
    result = saved.result if saved and saved.result.valuation_date == since else None
    return Roll(since, to, last, result, rolled, unamended, histories)


def _as_they_were(options: Options) -> Options:
    """The flags of the position's own date: the case's alone, if there is one."""
    if options.saved is None:
        before = options.copy()
        before.drop("roll_to")
        return before
    before, since = Options(options.command), own_date(options.saved)
    add_entries(before, options.saved, left_out=["roll_to"])
    before.pinned = {} if options.saved.is_edited else options.saved.result.spans or {}
    if "valuation_date" in options.given:
        if since and since != options.peek("valuation_date"):
            raise ValueError(f"--roll-to rolls the case from its own date, {since}: leave out --valuation-date")
        before.put("valuation_date", *options.typed["valuation_date"])
    return before


def _on_its_own_date(before: Options, now: Options) -> tuple[Contract, float, datetime.date, GivenPosition | None]:
    """The terms, the spot at which they were struck, their date, and the position."""
    if not any(name in before for name in ("valuation_date", "asset", "peers")):
        raise ValueError("--roll-to needs the day on which the terms held: give it as --valuation-date")
    saved = now.saved
    kept = saved.result if saved and not saved.is_edited else Result()
    # The files that a case names may have been replaced by newer ones, which may not reach back to its date.
    with_new_files = before.copy()
    for name in now.given:
        if FIELDS[name].section == "price files" and name not in ("start", "end"):
            with_new_files.drop(name, *FIELDS[name].sets_aside)
            with_new_files.add(name, now.flag(name), now.typed[name])
    source = _saved_source(kept, now)
    problem: Exception | None = None
    for flags, stand_in in [(before, None), (with_new_files, None), *[(before, source)] * bool(source)]:
        try:
            with held_back(Warning):
                contract, spot, since, last = _read(flags.copy(), stand_in)
            break
        except (ValueError, OSError) as error:
            problem = problem or error
    else:
        assert problem
        raise ValueError("--roll-to cannot read the position on its own date: " + described(problem))
    if stand_in:
        note(f"the files no longer give the market of {since}, so the bridge starts from the one that the case kept")
    if source:
        _warn_of_a_split(spot, float(source.market.spot), since)
        spot = float(source.market.spot)
    if last and source and "forwards" in before:  # That file holds one day's curve, which may be the new day's.
        market = last.source.market.replace(forward_slope=source.market.forward_slope)
        last = dataclasses.replace(last, source=dataclasses.replace(last.source, market=market))
    solved = last.costless_strike if last else None
    parts = [
        part._replace(strikes=tuple(_in_money(k, spot, solved, kept.costless_strike) for k in part.strikes))
        for part in contract.parts
    ]
    contract = dataclasses.replace(contract, parts=parts)
    return contract, spot, since, last and dataclasses.replace(last, contract=contract, claim=contract.at(spot))


def _warn_of_a_split(revised: float, saved: float, day: datetime.date) -> None:
    if not 1 / _SPLIT < revised / saved < _SPLIT:
        warn(
            f"the files now have {figure(revised)} for {day}, where the case was valued at {figure(saved)}. If that "
            "is a split or another unit, the case's quantity and strikes are in the old one: give the new ones",
            DataWarning,
        )


def _in_money(strike: Level, spot: float, solved: float | None, kept: float | None) -> Level:
    """A strike stays where it was struck, even if the prices of that day have been revised."""
    if strike.relative:
        return Level(strike.value * spot, False)
    return Level(kept, False) if kept and strike.value == solved else strike


def _read(options: Options, source: MarketSource | None) -> tuple[Contract, float, datetime.date, GivenPosition | None]:
    if options.command in ("price", "simulate"):
        position = read_position(options, source)
        assert position.source.valuation_date
        return position.contract, float(position.market.spot), position.source.valuation_date, position
    histories, date, spot = None, None, 1.0
    if "asset" in options:
        histories = read_histories(options)
        date, spot = histories.latest(estimation(options).get("end"))
    since = options.get("valuation_date", date)
    return read_contract(options, since, histories), options.get("spot", spot), since, None


def market_data(market: AnyMarket) -> dict[str, Any]:
    """A market's fields as a case keeps them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Curve):
            return {name: plain(each) for name, each in value._arguments().items()}
        return value.tolist() if hasattr(value, "tolist") else value

    return {name: plain(value) for name, value in market._arguments().items()}


def _saved_source(result: Result, options: Options) -> MarketSource | None:
    if not result.market or not result.valuation_date:
        return None
    try:
        fields: Any = {name: Curve(**x) if isinstance(x, dict) else x for name, x in result.market.items()}
        market = BasketMarket(**fields) if "hedge_corr" in fields else Market(**fields)
        float(market.spot)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"--case: {options.peek('case')} has a damaged market below [result] ({message_of(error)}). The case can "
            "do without that line: delete it"
        ) from None
    return MarketSource(market, list(map(str, result.hedges or [])), result.valuation_date)


def _keeps_its_quantity(old: Contract, left: Contract) -> bool:
    """Whether tranches have gone from the factors of a sum's terms, where another claim would not see it."""
    return left.quantity == old.quantity and len(left.tranches) < len(old.tranches)


def _as_flags(left: Contract, before: Options) -> dict[str, list[str]]:
    """The flags that have aged, with their texts. One that has none is no longer given."""

    def dates(schedule: list[Tranche]) -> list[str]:
        return spelled_dates([each.date for each in schedule if each.date])

    shared = [] if all(part.dates for part in left.parts) else left.tranches
    is_even = all(math.isclose(each.share, shared[0].share) for each in shared)
    flags = {
        "maturity": dates(shared),
        "weights": [] if is_even else [f"{each.share * (abs(left.quantity) or 1):.15g}" for each in shared],
    }
    if before.command == "dlom":  # Its weights add a row, even if they are equal.
        weights = [f"{each.share:.15g}" for each in shared] if "weights" in before and len(shared) > 1 else []
        return flags | {"weights": weights}
    parts, strikes = left.parts, {name: list[str]() for name in STRIKE_NAMES}
    if len(parts) == 1 and not any(term.strikes for term in before.peek("claim", [])):
        strikes |= {name: [str(strike)] for name, strike in zip(STRIKE_NAMES, parts[0].strikes, strict=False)}
        parts = [parts[0]._replace(strikes=())]
    if "claim" in before and "quantity" not in before and "situation" not in before:  # The factors are the sizes.
        parts = [part._replace(weight=part.weight * left.quantity) for part in parts]
    elif left.quantity != 1 or "quantity" in before or "situation" in before:
        flags["quantity"] = [f"{left.quantity:.15g}"]
    flags |= strikes | {"claim": [spelled(parts)] * ("claim" in before)}
    if before.peek("exit_rate") and not left.exit_rate:
        flags["exit_rate"] = []
    if since := left.release_from:
        flags["release_from"] = [str(since.date)] if since.years else []
    if grant := left.grant:
        flags |= {"vesting": [str(each.date) if each.years else "0" for each in grant.vesting]}
        if "weights" in before and len(grant.vesting) > 1:
            flags["weights"] = [f"{each.share:.15g}" for each in grant.vesting]
        flags |= {"exercise_dates": dates(grant.exercise_dates)}
    return flags


def _outdate(options: Options, given: set[str], to: datetime.date) -> Histories | None:
    """Set aside the facts of the old date that the files tell anew, and point out the rest."""
    old = [name for name in options.typed if FIELDS[name].daily and name not in given and name != "fixed"]
    told = ["end"]
    histories = None
    if "asset" in options:
        with held_back(Warning):
            histories = read_histories(options.copy(), hedged="hedge" in options or "hedge_column" in options)
        known = histories.asset.loc[: str(to)]
        if len(known) and to - known.index[-1].date() <= _FRESH:
            told += ["spot", "gap"] if options.peek("basis") == "reverting" else ["spot"]
    if outdated := [name for name in old if name in told]:
        note(f"{options.quoted(*outdated)} of the old date gives way to the price files")
        options.drop(*outdated)
    note_stale(options, [name for name in old if name not in told])
    return histories


def note_what_has_gone(roll: Roll | None) -> None:
    """For a command that shows no bridge."""
    if roll:
        note(f"rolled from {roll.since} to {roll.to}. {what_has_gone(roll)}")


def _listed(dates: list[datetime.date]) -> str:
    return ", ".join(map(str, dates)) if len(dates) <= _MOST_NAMED else f"{len(dates):,} dates up to {dates[-1]}"


def what_has_gone(roll: Roll) -> str:
    dates = sorted({each.date for each in roll.aged.gone})
    gone = f"What fell due on {_listed(dates)} has gone." if dates else "Nothing has fallen due."
    return f"{gone * bool(dates or not roll.aged.vested)} {what_has_vested(roll)}".strip()


def what_has_vested(roll: Roll) -> str:
    """Nothing, if the position has no option or award that its holder could have exercised or lost."""
    left = roll.aged.left
    if not left or not (left.grant or left.is_holding or left.exit_rate):
        return ""
    dates = sorted({each.date for each in roll.aged.vested if each.date})
    vested = f"Options have vested on {_listed(dates)}. " * bool(dates)
    return vested + "None is taken to have been exercised or forfeited."
