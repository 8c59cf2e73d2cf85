"""``--case``: the inputs of a saved run, beneath the flags of this one. No entry or flag gives way without a word."""

from __future__ import annotations

import datetime
import os
from collections.abc import Collection

from lambertprice._io.cases import Case, Spans, Typed, checksum, read_case
from lambertprice._terms.fields import FIELDS, Field
from lambertprice._terms.fields.market import READING
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import COMMANDS, dashed
from lambertprice.cli.parsing.lengths import for_any_start, times_of
from lambertprice.cli.parsing.options import FILES, Options, is_path

_TRADED = {"hedge", "hedge_column", "corr"}
_OF_THE_HEDGE = ("hedge_vol", "corr", "hedge_corr")
_ESTIMATED_FROM = {
    "asset": ("spot", "vol", "corr"),
    "peers": ("vol", "corr"),
    "hedge": _OF_THE_HEDGE,
    "situation": ("spot", "vol", "hedge_vol"),
}
"""What each source of a market tells. A case that had another kind of source has these only for want of this one."""
_COME_BEFORE = {
    **{name: (*entries, "drift", "hedge_drift", "reversion", "gap") for name, entries in _ESTIMATED_FROM.items()},
    "situation": (*_ESTIMATED_FROM["situation"], "drift", "hedge_drift", "rate", "quantity", "maturity"),
    "basis": ("reversion", "gap", "level_vol"),
    "drift_model": ("drift", "hedge_drift"),
    **dict.fromkeys(("start", "end", "every", "halflife"), ("vol", *_OF_THE_HEDGE)),
    **{field.name: (f"asset_{field.name}", f"hedge_{field.name}") for field in READING if field.name != "column"},
}
"""By flag, the entries that take away some of its effect."""


def inherit(options: Options) -> None:
    """Add the entries of the case that no flag overrides."""
    path, given = options.get("case"), options.given
    with blaming("--case"):
        options.saved = case = read_case(path, is_path)
    for name in case.inputs:
        if name not in FIELDS or not (FIELDS[name].is_input and FIELDS[name].commands):
            raise ValueError(f"--case: {path} has {name!r}, which is no input that this release knows")
    with blaming(f"--case: {path}"):
        add_entries(options, case, left_out={*given, *_set_aside(options, case)})
    if "columns" in given and (words := case.inputs.get("columns")) and not isinstance(words, bool):
        # Of two words on one column the later counts, so the case's others still hold.
        options.put("columns", *([words] if isinstance(words, str) else words), *options.typed["columns"])
    used = {*COMMANDS[options.command].flags, *case.migrated}
    if options.command == "backtest" and for_any_start(options, case, own_date(case)):
        used.add("valuation_date")
    if foreign := [dashed(name) for name in case.inputs if name not in used]:
        note(f"{options.command} does not take the case's {', '.join(foreign)}")
    _remark_on_rivals(options, given)
    if "level_vol" in case.migrated and not {"level_vol", "basis"} & given.keys():
        _note_the_old_basis(options)
    if (
        "end" in given
        and "roll_to" not in given
        and (day := str(options.peek("valuation_date", "9999"))) < options.peek("end")
    ):
        note(
            f"{options.quoted('end')} is after the valuation date, {day}, and so takes in no more prices. For a later "
            "date, give it to --roll-to"
        )
    is_redated = "valuation_date" in given and options.peek("valuation_date") != own_date(case)
    if "roll_to" in given:
        return
    if is_redated and "roll_to" not in options:
        _refuse_past_dates(options)
        _note_what_stays(options, case)
    else:
        options.pinned = _pinned(options, case, given)
        _note_changed_files(options, case)
    _note_retyped_dates(options, case, given)


def add_entries(options: Options, case: Case, left_out: Collection[str] = ()) -> None:
    """Those that the command takes."""
    flags = COMMANDS[options.command].flags
    for name, value in case.inputs.items():
        if name in flags and name not in left_out:
            _add(options, flags[name], value)


def own_date(case: Case) -> datetime.date | None:
    """The day on which a case's terms held, if it says."""
    if (text := case.inputs.get("valuation_date")) is None:
        return None if case.is_edited else case.result.valuation_date
    options = Options("price")
    with blaming("--case"):
        _add(options, FIELDS["valuation_date"], text)
    day: datetime.date = options.peek("valuation_date")
    return day


def _add(options: Options, flag: Field, value: Typed) -> None:
    spelling = dashed(flag.name)
    if isinstance(value, bool) != (flag.unit.read is None):
        raise ValueError(f"{flag.name} must {'not ' if flag.unit.read else ''}be true or false")
    if isinstance(value, bool):
        if value or flag.negatable:
            options.add(flag.name, spelling if value else dashed(f"no_{flag.name}"), [])
    elif isinstance(value, list) and len(value) > 1 and not flag.many:
        raise ValueError(f"{flag.name} has {len(value)} values, but {options.command} takes one: give {spelling}")
    else:
        options.add(flag.name, spelling, value if isinstance(value, list) else [value])
    options.inherited.add(flag.name)


def _set_aside(options: Options, case: Case) -> set[str]:
    """The entries that a flag of another name replaces."""
    aside: set[str] = set()
    had_files = "asset" in case.inputs or "peers" in case.inputs
    for name in options.typed:
        rivals = FIELDS[name].sets_aside
        if name in _ESTIMATED_FROM and name not in case.inputs and (name == "hedge" or not had_files):
            rivals += _ESTIMATED_FROM[name]
        rivals += ("level_vol",) * (name == "basis" and "level_vol" in case.migrated)
        replaced = [x for x in rivals if x in case.inputs and x not in options and x not in aside]
        aside.update(replaced)
        if told := [dashed(each) for each in replaced if each not in case.migrated]:
            options.remarks.append(f"{options.flag(name)} takes the place of the case's {', '.join(told)}")
    if case.inputs.get("no_hedge") and "no_hedge" not in options and _TRADED & options.typed.keys():
        if _TRADED & case.inputs.keys():
            note("the case forbids hedging, and that ban stays: the hedge that is given only tells of the drift")
        else:
            aside.add("no_hedge")
            note("the case forbids hedging, but the hedge that is given lifts that. To keep the ban, add --no-hedge")
    return aside


def _note_the_old_basis(options: Options) -> None:
    if "level_vol" in options:
        note(
            "the case is of format 1, so it is read with --level-vol 0, as it was made. That understates the "
            "risk of a reverting basis: --basis reverting fits it anew"
        )
    else:
        note(
            "the case is of format 1, whose reverting basis understated the risk. That is corrected, so figures differ"
        )


def _remark_on_rivals(options: Options, given: Collection[str]) -> None:
    for name in given:
        if rivals := [x for x in _COME_BEFORE.get(name, ()) if x in options.inherited and x in options]:
            options.remarks.append(
                f"the case has {options.quoted(*rivals)}, which {options.flag(name)} does not change. To do without an "
                "entry, delete its line"
            )


def _refuse_past_dates(options: Options) -> None:
    day = options.peek("valuation_date")
    for name in (name for name in ("maturity", "claim", "exercise_dates") if name in options.inherited):
        if past := [when for when in times_of(options, name) if isinstance(when, datetime.date) and when < day]:
            raise ValueError(
                f"the case's {dashed(name)} has {past[0]}, which is already past on the valuation date, {day}. To "
                f"value what is left, give --roll-to {day} in place of --valuation-date"
            )


def _note_what_stays(options: Options, case: Case) -> None:
    """On a new date, some entries are out of date, and others move with it though the contract does not."""
    kept = [name for name in options.typed if name in options.inherited]
    note_stale(options, [name for name in kept if FIELDS[name].daily])
    changes = []
    if moved := [x for x in kept if any(when and not isinstance(when, datetime.date) for when in times_of(options, x))]:
        changes.append(f"{options.quoted(*moved)} counts from the new valuation date")
    strikes = {name: options.typed[name][0].lower() for name in kept if name in ("claim", "strike", "strike2")}
    if restruck := [name for name, text in strikes.items() if "%" in text or "costless" in text]:
        changes.append(f"{options.quoted(*restruck)} follows the new spot")
    day, since = options.peek("valuation_date"), own_date(case)
    if changes:
        cure = f". For the same position as it has aged, give --roll-to {day} in place of --valuation-date"
        note(f"these terms are struck anew: the case's {', and '.join(changes)}{cure * (not since or since < day)}")


def note_stale(options: Options, names: Collection[str]) -> None:
    if names:
        still = "is as it was: see that it still holds" if len(names) == 1 else "are as they were: see that they hold"
        note(f"the valuation date is new, but the case's {options.quoted(*names)} {still}")


def _note_retyped_dates(options: Options, case: Case, given: Collection[str]) -> None:
    """One who leaves out a tranche that has been released may forget to take it off the quantity."""
    if "maturity" not in given or "quantity" not in options.inherited or options.command == "backtest":
        return
    before = Options(options.command)
    with blaming("--case"):
        add_entries(before, case, left_out=case.inputs.keys() - {"maturity"})
    if len(options.listed("maturity")) < len(before.listed("maturity")):
        note(
            f"--maturity has fewer dates than the case's {len(before.listed('maturity')):,}, but they still share all "
            f"of its {options.quoted('quantity')}. If tranches have been released, --roll-to takes them off"
        )


def _pinned(options: Options, case: Case, given: Collection[str]) -> Spans:
    """A flag that asks for other dates lifts that end of each span. A backtest of another's case takes all there is."""
    if case.is_edited or (options.command == "backtest") != (case.command == "backtest"):
        return {}
    return {
        path: {
            name: (datetime.date.min if "start" in given else first, datetime.date.max if "end" in given else last)
            for name, (first, last) in spans.items()
        }
        for path, spans in (case.result.spans or {}).items()
        if not any(os.path.normpath(path) in map(os.path.normpath, options.listed(x)) for x in given if x in FILES)
    }


def _note_changed_files(options: Options, case: Case) -> None:
    for path in dict.fromkeys(options.files):
        if path in case.checksums and checksum(path) not in (None, case.checksums[path]):
            effect = ", so the figures may differ from that run's"
            if path in options.pinned and ("end" not in options or "end" in options.inherited):
                later = "--end" if options.command == "backtest" else "--roll-to"
                effect = f". Only revised prices can move the figures: for those that are new, give a date to {later}"
            note(f"{path} has changed since the case was saved{effect}")
