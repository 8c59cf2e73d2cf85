"""A command line, read into options that know which of them have been used."""

from __future__ import annotations

import argparse
import difflib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from lambertprice import __version__
from lambertprice._base.extras import require
from lambertprice.cli.notes import blaming
from lambertprice.cli.parsing.flags import COMMANDS, Flag, dashed

# argparse takes -1e6, -5% and -put:90 for flags. No real argument can hold this character, which hides their dash.
_SHIELD = "\0"
_INPUTS, _OUTPUTS = ("asset", "hedge", "book"), ("out", "report", "plot")


class Options:
    """The flags that were given. A command reads all that it will use, and `finish` refuses the rest."""

    def __init__(
        self, command: str, values: dict[str, Any], typed: dict[str, list[str]], spelt: dict[str, str]
    ) -> None:
        self.command, self.typed = command, typed
        self._values, self._spelt, self._unused = values, spelt, dict.fromkeys(values)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def peek(self, name: str, default: Any = None) -> Any:
        """A look at a flag that does not count as its use."""
        return self._values.get(name, default)

    @property
    def outputs(self) -> list[str]:
        return [self._values[name] for name in _OUTPUTS if name in self]

    def flag(self, name: str) -> str:
        """A flag as it was typed."""
        return self._spelt.get(name, dashed(name))

    def get(self, name: str, default: Any = None) -> Any:
        self._unused.pop(name, None)
        return self._values.get(name, default)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of ``names`` that were given, as keyword arguments."""
        return {name: self.get(name) for name in names if name in self}

    def insist(self, *names: str, why: str = "") -> None:
        """Refuse to go on without these flags."""
        for name in names:
            if name not in self:
                raise ValueError(f"{dashed(name)} is missing: {why or COMMANDS[self.command].flags[name].help}")

    def need(self, name: str, why: str = "") -> Any:
        self.insist(name, why=why)
        return self.get(name)

    def exclude(self, name: str, *others: str) -> None:
        for other in others:
            if name in self and other in self:
                raise ValueError(f"give {self.flag(name)} or {self.flag(other)}, not both")

    def progress(self, long: bool) -> bool:
        return bool(self.get("progress", long and sys.stderr.isatty()))

    def spare(self, *names: str) -> list[str]:
        """Those of ``names`` that were given and never read. `finish` then lets them pass."""
        return list(self.pick(*(name for name in self._unused if name in names)))

    def finish(self, reason: Callable[[str], str] | None = None) -> None:
        """Refuse a flag that nothing has read. ``reason`` says why, if the flag's own words do not fit."""
        for name in self._unused:
            needs = COMMANDS[self.command].flags[name].needs
            why = f"it applies only {needs}" if needs else "the other flags leave it nothing to do"
            raise ValueError(f"{self.flag(name)} would be ignored: {reason(name) if reason else why}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message.removeprefix("argument ").replace(": expected", " needs"))


class _Record(argparse.Action):
    """Keeps every use of a flag, with its spelling."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, spelling: str | None = None) -> None:
        texts = [text.removeprefix(_SHIELD) for text in ([values] if isinstance(values, str) else values)]
        namespace.uses.append((self.dest, spelling, texts))


def spellings(flag: Flag) -> list[str]:
    return [dashed(name) for name in (flag.name, flag.alias, f"no_{flag.name}" if flag.negatable else "") if name]


def _parser(name: str) -> _Parser:
    command = COMMANDS[name]
    purpose = command.help[0].upper() + command.help[1:]
    parser = _Parser(
        usage=f"lambertprice {name} [flags]",
        description=f"{purpose}. For example:\n\n  lambertprice {name} {command.example}",
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, max_help_position=32),
        allow_abbrev=False,
        add_help=False,
    )
    for title, flags in command.groups.items():
        group = parser.add_argument_group(title)
        for flag in flags:
            group.add_argument(
                *spellings(flag),
                action=_Record,
                dest=flag.name,
                nargs=0 if flag.read is None else "+" if flag.many else None,
                metavar=flag.value,
                help=flag.help.replace("%", "%%"),
            )
    return parser


def _overview() -> str:
    lines = [
        "usage: lambertprice COMMAND [flags]\n",
        "Reservation prices and hedges for what you hold but cannot trade. For example:\n",
        f"  lambertprice price {COMMANDS['price'].example}\n",
        "commands:",
        *(f"  {name:<10}{command.help}" for name, command in COMMANDS.items()),
        "\n`lambertprice COMMAND --help` lists a command's flags. Rates take 0.3 or 30%, and counts 1e6.",
    ]
    return "\n".join(lines)


def _unknown(name: str, argument: str) -> str:
    if not argument.startswith("--") or argument == "--":
        stray = argument.removeprefix(_SHIELD)
        return f"{stray!r} belongs to no flag: flags start with --, and a value with spaces needs quotes"
    typed = argument.partition("=")[0]
    known = {other: [s for flag in each.flags.values() for s in spellings(flag)] for other, each in COMMANDS.items()}
    if others := [other for other in COMMANDS if typed in known[other]]:
        return f"{name} has no flag {typed}; it belongs to {', '.join(others)}"
    close = [flag for flag in known[name] if flag.startswith(typed)] or difflib.get_close_matches(typed, known[name], 1)
    return f"{name} has no flag {typed}: " + (
        f"did you mean {close[0]}?" if close else f"see `lambertprice {name} --help`"
    )


def parse(arguments: Sequence[str]) -> Options | str:
    """The options; or the text to print, where help or the version is asked for."""
    name, *rest = arguments or ["--help"]
    if name == "--version":
        return f"lambertprice {__version__}"
    if name in ("-h", "--help", "help"):
        return _parser(rest[0]).format_help().rstrip() if rest and rest[0] in COMMANDS else _overview()
    if name not in COMMANDS:
        raise ValueError(f"the first word must be one of {', '.join(COMMANDS)}, got {name!r}")
    if "-h" in rest or "--help" in rest:
        return _parser(name).format_help().rstrip()
    shielded = [_SHIELD + text if text[:1] == "-" and text[1:2] != "-" else text for text in rest]
    found, strays = _parser(name).parse_known_args(shielded, argparse.Namespace(uses=[]))
    if strays:
        raise ValueError(_unknown(name, strays[0]))

    flags = COMMANDS[name].flags
    values: dict[str, Any] = {}
    typed: dict[str, list[str]] = {}
    spelt: dict[str, str] = {}
    for key, spelling, texts in found.uses:
        flag = flags[key]
        if key in values and not flag.many:
            twice = f"{spelling} is given twice" if spelling == spelt[key] else f"{spelling} contradicts {spelt[key]}"
            raise ValueError(twice)
        try:
            read = [flag.read(text) for text in texts] if flag.read else [spelling == dashed(key)]
        except ValueError as error:
            raise ValueError(f"{spelling} {error}") from None
        values[key] = values.get(key, []) + read if flag.many else read[0]
        typed[key], spelt[key] = typed.get(key, []) + texts, spelling
    if name != "paper":
        _check_outputs(values)
    return Options(name, values, typed, spelt)


def _check_outputs(values: dict[str, Any]) -> None:
    """Fail before the work rather than after it, and never at an input's expense."""
    inputs = [
        path for name in _INPUTS if name in values for path in (values[name] if name == "hedge" else [values[name]])
    ]
    for name in (name for name in _OUTPUTS if name in values):
        path, folder = values[name], os.path.dirname(values[name]) or "."
        if not os.path.isdir(folder):
            raise ValueError(f"{dashed(name)} {path}: there is no folder {folder}")
        if os.path.isdir(path):
            raise ValueError(f"{dashed(name)} {path} is a folder, not a file")
        if os.path.exists(path) and any(os.path.exists(each) and os.path.samefile(path, each) for each in inputs):
            raise ValueError(f"{dashed(name)} {path} would overwrite an input: choose another name")
        if name != "out":
            with blaming(dashed(name)):
                require("matplotlib", "plot")
