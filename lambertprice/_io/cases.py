"""A run's inputs as a TOML file, to be run again later or elsewhere.

    format = 1
    command = "price"

    [inputs]
    asset = "prices/share.csv"
    maturity = ["2025-06-30", "2025-12-31"]
    no_hedge = true

    [checksums]
    "prices/share.csv" = "sha256:..."

Inputs are kept as they were typed. Paths are counted from the case's own folder, so that it can move with its files.
"""

from __future__ import annotations

import codecs
import datetime
import hashlib
import json
import os
import tomllib
from collections.abc import Collection
from pathlib import PurePath
from typing import Any, NamedTuple, TypeAlias

from lambertprice._base.files import written_whole

FORMAT = 1
"""Rises only when an older release would misread a newer file."""

Typed: TypeAlias = "str | list[str] | bool"

_MOST_BYTES = 1 << 20
_KEYS = ("format", "version", "command", "inputs", "checksums")


class Case(NamedTuple):
    command: str
    inputs: dict[str, Typed]
    checksums: dict[str, str]
    """Of the files that were read, by their paths."""


def checksum(path: str) -> str | None:
    """None for a pipe, which can be read only once."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def write_case(path: str, case: Case, files: Collection[str], version: str) -> None:
    """``files`` names the inputs that are paths."""
    folder = os.path.dirname(os.path.realpath(path))

    def stored(name: str) -> str:
        home, last = os.path.split(name)
        whole = os.path.join(os.path.realpath(home), last)
        try:
            return PurePath(os.path.relpath(whole, folder)).as_posix()
        except ValueError:  # on another drive
            return PurePath(whole).as_posix()

    case = _with_paths(case, files, stored)
    lines = [f"format = {FORMAT}", f"version = {_toml(version)}", f"command = {_toml(case.command)}", "", "[inputs]"]
    lines += [f"{name} = {_toml(value)}" for name, value in case.inputs.items()]
    if case.checksums:
        lines += ["", "[checksums]", *(f"{_toml(name)} = {_toml(value)}" for name, value in case.checksums.items())]
    with written_whole(path) as file:
        file.write("\n".join(lines) + "\n")


def read_case(path: str, files: Collection[str]) -> Case:
    """The case, with its paths counted from the present folder."""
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
    inputs, checksums = document.get("inputs"), document.get("checksums", {})
    if not isinstance(inputs, dict) or not isinstance(checksums, dict):
        raise ValueError(f"{path} must have its inputs below a line [inputs], and any checksums below [checksums]")
    typed = {name: _as_typed(value, f"{path}: {name}") for name, value in inputs.items()}
    folder = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
    case = Case(str(document.get("command", "")), typed, {name: str(value) for name, value in checksums.items()})
    return _with_paths(case, files, lambda name: name and os.path.join(folder, os.path.expanduser(name)))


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


def _with_paths(case: Case, files: Collection[str], move: Any) -> Case:
    def moved(value: Typed) -> Any:
        return list(map(move, value)) if isinstance(value, list) else move(value) if isinstance(value, str) else value

    inputs = {name: moved(value) if name in files else value for name, value in case.inputs.items()}
    return Case(case.command, inputs, {move(name): value for name, value in case.checksums.items()})


def _toml(value: Typed) -> str:
    """JSON's strings, lists and booleans are TOML's too, once the delete character is escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
