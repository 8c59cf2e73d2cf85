"""A run's inputs and its result as a TOML file, to be run again later or elsewhere.

    format = 2
    command = "price"

    [inputs]
    asset = "prices/share.csv"
    maturity = ["2025-06-30", "2025-12-31"]
    no_hedge = true

    [result]
    inputs = "sha256:..."
    valuation_date = 2024-12-31
    value = 7542239.69
    method = "exact"
    market = { spot = 42.5, ... }
    spans = { "prices/share.csv" = { "share" = [2022-01-03, 2024-12-31] } }

    [checksums]
    "prices/share.csv" = "sha256:..."

Inputs are kept as they were typed. Paths are counted from the case's own folder, so that it can move with its files.
Format 1 has no result, and its wealth is that of the position's last date.
"""

from __future__ import annotations

import codecs
import datetime
import hashlib
import json
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple, TypeAlias

FORMAT = 2
"""Rises only when an older release would misread a newer file."""

Typed: TypeAlias = "str | list[str] | bool"

IsPath: TypeAlias = Callable[[str, str], bool]
"""Whether a text of the input of this name is a path."""

_SHA = "sha256:"
_MOST_BYTES = 1 << 20
_KEYS = ("format", "version", "command", "inputs", "result", "checksums")


Spans: TypeAlias = dict[str, dict[str, tuple[datetime.date, datetime.date]]]
"""By a file's path and an instrument's name, the first and the last date that had a price."""


class Result(NamedTuple):
    """What the run that saved a case found. Only that of ``price`` has a value."""

    valuation_date: datetime.date | None = None
    value: float | None = None
    method: str | None = None
    market: dict[str, Any] | None = None
    """Its fields, before any ban on hedging. A curve is a table of ``times`` and ``values``."""
    hedges: list[str] | None = None
    costless_strike: float | None = None
    spans: Spans | None = None
    rows: dict[str, list[Any]] | None = None
    """Of a book: a key for each row, and by field the figures of their markets and holders."""


_RESULT_TYPES = {"valuation_date": datetime.date, "value": float, "method": str, "market": dict, "hedges": list}
_RESULT_TYPES |= {"costless_strike": float, "spans": dict, "rows": dict, "inputs": str}


class Case(NamedTuple):
    command: str
    inputs: dict[str, Typed]
    checksums: dict[str, str]
    """Of the files that were read, by their paths."""
    result: Result = Result()
    is_edited: bool = False
    """Whether its inputs are no longer those that gave its result."""
    migrated: frozenset[str] = frozenset()
    """The inputs that were added, so that a case of an older format means what it did."""


def checksum(path: str) -> str | None:
    """None for a pipe, which can be read only once."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return _SHA + hashlib.file_digest(file, "sha256").hexdigest()


def text_checksum(text: str) -> str:
    """That of the file which will hold this text."""
    return _SHA + hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()


def _inputs_checksum(inputs: Mapping[str, Typed]) -> str:
    return text_checksum(json.dumps(inputs, sort_keys=True))


def case_text(path: str, case: Case, is_path: IsPath, version: str) -> str:
    """The file, as it is to stand at ``path``."""
    folder = os.path.dirname(os.path.realpath(path))

    def stored(name: str) -> str:
        home, last = os.path.split(os.path.expanduser(name))
        whole = os.path.join(os.path.realpath(home), last)
        try:
            relative = PurePath(os.path.relpath(whole, folder)).as_posix()
        except ValueError:  # on another drive
            return PurePath(whole).as_posix()
        return "./" * relative.startswith("~") + relative

    case = _with_paths(case, is_path, stored)
    result = {name: value for name, value in case.result._asdict().items() if value not in (None, {})}
    tables: dict[str, Mapping[str, Any]] = {
        "inputs": case.inputs,
        "result": {"inputs": _inputs_checksum(case.inputs)} | result,
        "checksums": case.checksums,
    }
    lines = _lines({"format": FORMAT, "version": version, "command": case.command})
    for title, table in tables.items():
        lines += ["", f"[{title}]", *_lines(table)]
    text = "\n".join(lines) + "\n"
    if (size := len(text.encode())) > _MOST_BYTES:
        raise ValueError(f"the case would have {size:,} bytes, and the limit is {_MOST_BYTES:,}")
    return text


def read_case(path: str, is_path: IsPath) -> Case:
    """The case in the newest format, with its paths counted from the present folder."""
    document = _load(path)
    number = document.get("format")
    if type(number) is not int or number < 1:
        raise ValueError(f"{path} is not a saved case, which starts with the line 'format = {FORMAT}'")
    if number > FORMAT:
        raise ValueError(
            f"{path} is a case of format {number}, but this release reads up to format {FORMAT}: upgrade lambertprice"
        )
    if unknown := [key for key in document if key not in _KEYS]:
        raise ValueError(f"{path} has the unknown key {unknown[0]!r}: inputs belong below the line [inputs]")
    inputs, checksums, result = document.get("inputs"), document.get("checksums", {}), document.get("result", {})
    if not (isinstance(inputs, dict) and isinstance(checksums, dict) and isinstance(result, dict)):
        raise ValueError(f"{path} must have its inputs below a line [inputs], and any checksums below [checksums]")
    # An input that is added at the end of the file lands below [checksums].
    for name in [name for name, value in checksums.items() if name.isidentifier() and _SHA not in str(value)]:
        if name in inputs:
            raise ValueError(f"{path} has {name} twice, below [inputs] and below [checksums]: keep one")
        inputs[name] = checksums.pop(name)
    typed = {name: _as_typed(value, f"{path}: {name}") for name, value in inputs.items()}
    case = Case(
        str(document.get("command", "")),
        typed,
        {name: str(value) for name, value in checksums.items()},
        _read_result(result, path),
        is_edited=bool(result) and result.get("inputs") != _inputs_checksum(typed),
    )
    folder = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
    case = _with_paths(case, is_path, lambda name: name and os.path.join(folder, os.path.expanduser(name)))
    return _from_format_1(case) if number == 1 else case


def _from_format_1(case: Case) -> Case:
    """Its runs gave a wealth no interest, and fitted a reverting basis whose level stood still."""
    added: dict[str, Typed] = {}
    if {"relative_risk_aversion", "wealth", "book"} & case.inputs.keys():  # A book may have both as columns.
        added["wealth_at"] = "maturity"
    if "reverting" in str(case.inputs.get("basis")).lower():
        added["level_vol"] = "0"
    return case._replace(
        inputs=case.inputs | added | case.inputs, migrated=frozenset(added.keys() - case.inputs.keys())
    )


def _read_result(table: dict[str, Any], path: str) -> Result:
    def is_span(span: Any) -> bool:
        return isinstance(span, list) and list(map(type, span)) == [datetime.date] * 2

    for name, value in table.items():
        if name not in _RESULT_TYPES:
            raise ValueError(f"{path} has {name!r} below [result]: inputs belong below the line [inputs]")
        is_sound = type(value) is _RESULT_TYPES[name]
        if is_sound and name == "spans":
            is_sound = all(isinstance(spans, dict) and all(map(is_span, spans.values())) for spans in value.values())
        if is_sound and name == "rows":
            kinds = {field: {str if field == "keys" else float} for field in value}
            is_sound = all(isinstance(x, list) and set(map(type, x)) == kinds[field] for field, x in value.items())
        if not is_sound:
            raise ValueError(
                f"{path} has a damaged {name} below [result]. The case can do without that line: delete it"
            )
    return Result(**{name: value for name, value in table.items() if name != "inputs"})


def _load(path: str) -> dict[str, Any]:
    with open(path, "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError(f"{path} is too large to be a saved case: the limit is {_MOST_BYTES:,} bytes")
    # Editors on Windows may add a byte order mark, or save as UTF-16.
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved case, as it cannot be read as TOML: {error}") from None


def _as_typed(value: Any, where: str) -> Typed:
    """Someone who edits a case may leave the quotes off a number or a date."""
    if isinstance(value, bool):
        return value
    items = value if isinstance(value, list) else [value]
    if not items or any(type(item) not in (str, int, float, datetime.date) for item in items):
        raise ValueError(f"{where} must be text, a number, a date, a list of these, true or false")
    return list(map(str, items)) if isinstance(value, list) else str(value)


def _with_paths(case: Case, is_path: IsPath, move: Callable[[str], str]) -> Case:
    def moved(name: str, value: Typed) -> Any:
        if isinstance(value, list):
            return [moved(name, each) for each in value]
        return move(value) if isinstance(value, str) and is_path(name, value) else value

    return case._replace(
        inputs={name: moved(name, value) for name, value in case.inputs.items()},
        checksums={move(path): value for path, value in case.checksums.items()},
        result=case.result._replace(spans={move(path): spans for path, spans in (case.result.spans or {}).items()}),
    )


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{name if name.isidentifier() and name.isascii() else _toml(name)} = {_toml(x)}" for name, x in table.items()
    ]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_lines(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float | datetime.date):
        return str(value)
    # JSON's strings, whole numbers and booleans are TOML's too, once the delete character is escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
