"""``--case``: the inputs of a saved run, beneath the flags of this one."""

from __future__ import annotations

import datetime

from lambertprice._io.cases import Case, Typed, checksum, read_case
from lambertprice._terms.fields import FIELDS, Field
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import COMMANDS, dashed
from lambertprice.cli.parsing.options import FILES, Options

_TRADED = {"hedge", "hedge_column", "corr"}


def inherit(options: Options) -> None:
    """Add the entries of the case that no flag overrides."""
    path = options.get("case")
    with blaming("--case"):
        case = read_case(path, FILES)
    flags = COMMANDS[options.command].flags
    overridden = {*options.typed, *(other for name in options.typed for other in FIELDS[name].sets_aside)}
    # A case that names a traded asset and forbids hedging keeps that ban when the asset is replaced.
    if (
        case.inputs.get("no_hedge")
        and "no_hedge" not in options
        and _TRADED & overridden
        and not _TRADED & set(case.inputs)
    ):
        overridden.add("no_hedge")
        note("the case forbids hedging, but the hedge that is given lifts that. To keep the ban, add --no-hedge")
    foreign = []
    for name, value in case.inputs.items():
        if name not in FIELDS or not (FIELDS[name].is_input and FIELDS[name].commands):
            raise ValueError(f"--case: {path} has {name!r}, which is no input that this release knows")
        if name not in flags:
            foreign.append(dashed(name))
        elif name not in overridden:
            with blaming(f"--case: {path}"):
                _add(options, flags[name], value)
    if foreign:
        note(f"{options.command} does not take the case's {', '.join(foreign)}")
    if "valuation_date" in overridden and options.typed["valuation_date"] != [case.inputs.get("valuation_date")]:
        _note_what_stays(options)
    else:
        _note_changed_files(options, case)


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


def _note_what_stays(options: Options) -> None:
    """On a new date, some entries are out of date, and others move with it though the contract does not."""
    kept = [name for name in options.typed if name in options.inherited]

    def quoted(names: list[str]) -> str:
        return ", ".join(f"{dashed(name)} {' '.join(options.typed[name])}" for name in names)

    if stale := [name for name in kept if FIELDS[name].daily]:
        still = "is as it was: see that it still holds" if len(stale) == 1 else "are as they were: see that they hold"
        note(f"the valuation date is new, but the case's {quoted(stale)} {still}")
    times = {name: options.listed(name) for name in ("maturity", "vesting", "exercise_dates")}
    times["claim"] = [when for term in options.peek("claim", []) for when in term.dates]
    if moved := [name for name in kept if any(x and not isinstance(x, datetime.date) for x in times.get(name, ()))]:
        note(f"the case's {quoted(moved)} counts from the new valuation date. Calendar dates would stay where they are")
    if restruck := [name for name in kept if name in ("claim", "strike", "strike2") and "%" in options.typed[name][0]]:
        note(f"the case's {quoted(restruck)} follows the new spot. A strike in money would stay where it is")


def _note_changed_files(options: Options, case: Case) -> None:
    for path in dict.fromkeys(options.files):
        if path in case.checksums and checksum(path) not in (None, case.checksums[path]):
            note(f"{path} has changed since the case was saved, so the figures may differ from that run's")
