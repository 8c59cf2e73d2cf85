"""What is held, from the flags: a claim, its dates, and how it is averaged or exercised."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import math
from collections.abc import Sequence
from typing import Any

from lambertprice import claims
from lambertprice._base.messages import message_of
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._terms.averages import periods_of
from lambertprice._terms.contract import Contract, Grant, Period, Tranche
from lambertprice._terms.daycount import years_until
from lambertprice._terms.kinds import STRIKES
from lambertprice._terms.sums import Term, spelled
from lambertprice._terms.tenors import MOST_DATES, When
from lambertprice._terms.values import COSTLESS, Level
from lambertprice._valuing.dealers import costless_strike
from lambertprice.claims import Claim
from lambertprice.cli.formats import counted
from lambertprice.cli.inputs.fixings import missing_fixings
from lambertprice.cli.inputs.histories import Histories
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options
from lambertprice.market import AnyMarket

_GRANT_FLAGS = ("early_exercise", "exercise_dates", "vesting", "exit_rate")


def read_dates(options: Options, name: str, whens: Sequence[When], valuation: datetime.date | None) -> list[Tranche]:
    """The times of a flag, each with an equal share."""
    if len(whens) > MOST_DATES:
        raise ValueError(f"{dashed(name)} may have at most {MOST_DATES:,} dates, got {len(whens):,}")
    tranches = []
    for when in whens:
        date = when if isinstance(when, datetime.date) else None
        if date and options.command == "backtest":
            raise ValueError(f"{dashed(name)} has the date {date}, but a backtest starts on many days: write 3m or 90d")
        has_vested = name in ("vesting", "release_from") and date and valuation and date < valuation
        try:
            tranches.append(Tranche(0.0 if has_vested else years_until(when, valuation), date, 1 / len(whens)))
        except ValueError as error:
            cure = f". To value what is left, give the terms' own day as --valuation-date, and --roll-to {valuation}"
            raise ValueError(f"{dashed(name)} " + message_of(error) + cure * bool(valuation)) from None
    return tranches


def read_tranches(options: Options, valuation: datetime.date | None, default: float | None = None) -> list[Tranche]:
    whens = options.need("maturity") if default is None else options.get("maturity", [default])
    return weighted(options, read_dates(options, "maturity", whens, valuation))


def weighted(options: Options, tranches: list[Tranche]) -> list[Tranche]:
    """Several dates take their shares from ``--weights``."""
    if len(tranches) > 1 and (weights := options.get("weights")):
        if len(weights) != len(tranches):
            raise ValueError(f"--weights has {counted(len(weights), 'value')} for {counted(len(tranches), 'date')}")
        if not 0 < (total := sum(weights)) < math.inf:
            raise ValueError(f"--weights must have a positive, finite sum, got {total:g}")
        if all(text.endswith("%") for text in options.typed["weights"]) and abs(total - 1) > 0.005:
            raise ValueError(f"--weights add up to {100 * total:g}%, not 100%: correct them, or drop the % signs")
        tranches = [each._replace(share=weight / total) for each, weight in zip(tranches, weights, strict=True)]
    return tranches


def _read_parts(options: Options) -> list[Term]:
    parts = []
    for part in options.get("claim", [Term(1.0, "stock", ())]):
        kind = part.kind
        strikes = part.strikes or tuple(options.need(name, f"a {kind} needs it") for name in STRIKES[kind])
        if COSTLESS in strikes and (kind != "collar" or strikes[0] == COSTLESS):
            raise ValueError("only the second strike of a collar can be costless")
        if COSTLESS in strikes and options.command in ("rank", "backtest"):
            raise ValueError(f"{options.command} cannot solve a costless strike: give the one that price finds")
        if len(strikes) == 2 and strikes[0].relative == strikes[1].relative and strikes[0] > strikes[1]:
            note(f"a {kind} usually has its lower strike first, but has {strikes[0]} and then {strikes[1]}")
        parts.append(part._replace(strikes=strikes))
    if sum(COSTLESS in part.strikes for part in parts) > 1:
        raise ValueError("only one term of --claim can be costless: solve each by itself, and give the strikes")
    return parts


def _read_grant(options: Options, contract: Contract, valuation: datetime.date | None) -> Grant | None:
    is_one_call = [(part.kind, part.role) for part in contract.parts] == [("call", "")]
    if not (given := list(options.pick(*_GRANT_FLAGS, *["exercise_multiple"] * is_one_call))):
        return None
    flag, (part, *others) = dashed(given[0]), contract.parts
    options.exclude(given[0], "average")
    if given == ["exit_rate"] and (
        contract.is_holding or all(each.kind in ("stock", "cash") for each in contract.parts)
    ):
        return None
    if contract.is_holding or (others and any(each.kind == "call" for each in contract.parts)):
        raise ValueError(
            f"{flag} does not say which term of {spelled(contract.parts)} it is for. In a sum, write an employee's "
            "options as 'grant:55@8y vesting 1y..4y:1y', and what is lost on leaving as 'units@1y..4y:1y'"
        )
    if others or part.kind not in ("put", "call"):
        cure = ". For shares that vest, give their dates to --maturity" if part.kind == "stock" and not others else ""
        raise ValueError(f"{flag} needs --claim to be one call or one put, got {spelled(contract.parts)}{cure}")
    if len(contract.dates) > 1:
        raise ValueError(f"{flag} needs one --maturity, the day on which the options expire. Blocks vest by --vesting")
    times = {
        name: read_dates(options, name, options.get(name, []), valuation) for name in ("vesting", "exercise_dates")
    }
    for name, schedule in times.items():
        if late := [each for each in schedule if each.years > contract.maturity]:
            raise ValueError(f"{dashed(name)} has {late[0]}, which is after the maturity, {contract.dates[-1]}")
    times["vesting"] = weighted(options, times["vesting"])
    by_time = (sorted(schedule, key=lambda each: each.years) for schedule in times.values())
    return Grant(next(by_time), next(by_time))


def _read_vestings(options: Options, contract: Contract, valuation: datetime.date | None) -> dict[str, list[Tranche]]:
    """Those of the grants in a sum. A date that has passed is a block that has vested."""
    vestings = {}
    if contract.is_holding and "average" in options:
        raise ValueError("--average is not built for units or grants: leave it out")
    for part, schedule in zip(contract.parts, contract.schedules, strict=True):
        if part.role and part.weight * contract.quantity < 0:
            raise ValueError(
                f"--claim has {spelled([part])}, but {part.role} can only be held: write a sold option as a call"
            )
        if part.role == "grant" and len(schedule) > 1:
            raise ValueError(
                f"--claim has {spelled([part])} with several dates, but a grant expires on one, as in "
                "'grant:55@8y vesting 1y..4y:1y'"
            )
        if part.vesting:
            whens = [0.0 if valuation and isinstance(x, datetime.date) and x < valuation else x for x in part.vests]
            blocks = vestings[part.vesting] = sorted(
                read_dates(options, "claim", whens, valuation), key=lambda x: x.years
            )
            if blocks[-1].years > schedule[0].years:
                raise ValueError(f"--claim has {spelled([part])}, which vests after it expires")
    return vestings


def _read_release(options: Options, contract: Contract, valuation: datetime.date | None) -> dict[str, Any]:
    if "release_rate" not in options:
        return {}
    options.exclude("release_rate", "average")
    whens = options.get("release_from", [])
    if len(whens) > 1:
        raise ValueError(f"--release-from takes one time, got {len(whens):,}")
    earliest = read_dates(options, "release_from", whens, valuation)
    if earliest and earliest[0].years >= contract.maturity:
        note(
            f"a sale of the company from {earliest[0]} on changes nothing, since the last date is {contract.dates[-1]}"
        )
    return {"release_rate": options.get("release_rate"), "release_from": earliest[0] if earliest else None}


def _read_periods(
    options: Options, contract: Contract, valuation: datetime.date | None, histories: Histories | None
) -> dict[float, Period]:
    if not contract.average:
        return {}
    periods = periods_of(contract, valuation, functools.partial(_fixed_prices, options, valuation, histories))
    if "fixed" in options and sum(bool(period.fixed) for period in periods.values()) > 1:
        cure = "leave out --fixed" if "asset" in options else "give --asset in place of --fixed"
        raise ValueError(f"--fixed is the mean so far of one average, but several have begun: {cure}")
    return periods


def _fixed_prices(
    options: Options, valuation: datetime.date | None, histories: Histories | None, tranche: Tranche, past: list[float]
) -> list[float]:
    """Their mean, once for each."""
    begun = f"the average for {tranche} has begun"
    if options.command == "backtest":
        raise ValueError(f"{begun} before the start: shorten --average, or give a later --maturity")
    if "fixed" in options:
        return [float(options.get("fixed"))] * len(past)
    if histories and valuation and "asset" in options:
        days, path = [valuation + datetime.timedelta(round(365 * time)) for time in past], histories.series[0].path
        if len(prices := histories.asset.loc[str(days[0]) : str(days[-1] if tranche.date else valuation)]):
            note(f"{begun}: {counted(len(prices), 'price')} since {days[0]} are taken from {path}")
            if tranche.date and (missing := [day for day in missing_fixings(days, histories) if day < valuation]):
                lacks = f"{path} lacks {counted(len(missing), 'price')} of the average for {tranche}, from {missing[0]}"
                warn(
                    f"{lacks}. The mean of the others stands for them: if it is known, give it as --fixed", DataWarning
                )
            return [float(prices.mean())] * len(past)
    raise ValueError(f"{begun}: give the mean of the prices so far with --fixed")


def read_contract(
    options: Options,
    valuation: datetime.date | None,
    histories: Histories | None = None,
    usual: claims.Stock | None = None,
) -> Contract:
    """``usual`` holds the quantity and the maturity for which flags are not needed."""
    parts = _read_parts(options)
    shared = (
        []
        if all(part.dates for part in parts)
        else read_tranches(options, valuation, usual.maturity if usual else None)
    )
    schedules = [read_dates(options, "claim", part.dates, valuation) or shared for part in parts]
    holds_stock = any(part.kind in ("stock", "collar") and not part.role for part in parts)
    forgone = holds_stock and "dividend_yield" in options and options.get("no_dividends", False)
    contract = Contract(parts, schedules, options.get("quantity", usual.quantity if usual else 1.0), not forgone)
    grant = _read_grant(options, contract, valuation)
    terms = options.pick("average", "exit_rate") | _read_release(options, contract, valuation)
    contract = dataclasses.replace(
        contract, grant=grant, vestings=_read_vestings(options, contract, valuation), **terms
    )
    return dataclasses.replace(contract, periods=_read_periods(options, contract, valuation, histories))


def solved(contract: Contract, market: AnyMarket, carry: float) -> tuple[Contract, float]:
    """A costless collar with the strike at which the calls that are sold pay for the puts; and that strike."""

    def options_at(strike: float) -> Claim:
        (at,) = (at for at, part in enumerate(contract.parts) if COSTLESS in part.strikes)
        parts = [Term(1.0, "put", contract.parts[at].strikes[:1]), Term(-1.0, "call", (Level(strike, False),))]
        pair = Contract(parts, [contract.schedules[at]] * 2, 1.0, periods=contract.periods)
        return pair.at(market.spot)

    with blaming("--strike2 costless"):
        strike = costless_strike(options_at, market, carry)
    known = Level(strike, False)
    parts = [x._replace(strikes=tuple(known if k == COSTLESS else k for k in x.strikes)) for x in contract.parts]
    return dataclasses.replace(contract, parts=parts), strike
