"""A command line, read into options; and the help."""

from __future__ import annotations

import argparse
import difflib
import functools
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from lambertprice import __version__
from lambertprice._base.extras import require
from lambertprice.cli.notes import blaming
from lambertprice.cli.parsing.cases import inherit
from lambertprice.cli.parsing.flags import COMMANDS, dashed
from lambertprice.cli.parsing.help import overview, price_help
from lambertprice.cli.parsing.options import OUTPUTS, Options, spellings

# argparse takes -1e6, -5% and -put:90 for flags. No real argument can hold this character, which hides their dash.
_SHIELD = "\0"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message.removeprefix("argument ").replace(": expected", " needs"))


class _Record(argparse.Action):
    """Keeps every use of a flag, with its spelling."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, spelling: str | None = None) -> None:
        texts = [text.removeprefix(_SHIELD) for text in ([values] if isinstance(values, str) else values)]
        namespace.uses.append((self.dest, spelling, texts))


@functools.cache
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
                nargs=0 if flag.unit.read is None else "+" if flag.many else None,
                metavar=flag.unit.placeholder,
                help=flag.help.replace("%", "%%"),
            )
    return parser


def _help(name: str, in_full: bool) -> str:
    return price_help() if name == "price" and not in_full else _parser(name).format_help().rstrip()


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
    if name in ("-h", "--help", "--help-all", "help"):
        return _help(rest[0], name == "--help-all") if rest and rest[0] in COMMANDS else overview()
    if name not in COMMANDS:
        raise ValueError(f"the first word must be one of {', '.join(COMMANDS)}, got {name!r}")
    if {"-h", "--help", "--help-all"} & set(rest):
        return _help(name, "--help-all" in rest)
    shielded = [_SHIELD + text if text[:1] == "-" and text[1:2] != "-" else text for text in rest]
    parsed, strays = _parser(name).parse_known_args(shielded, argparse.Namespace(uses=[]))
    if strays:
        raise ValueError(_unknown(name, strays[0]))

    options = Options(name)
    for use in parsed.uses:
        options.add(*use)
    options.given = options.inputs(unused_too=True)
    if "case" in options:
        inherit(options)
    if name != "paper":
        _check_outputs(options)
    return options


def _check_outputs(options: Options) -> None:
    """Fail before the work rather than after it, and never at an input's expense."""
    inputs = [path for path in options.files + options.listed("case") if os.path.exists(path)]
    for name in (name for name in OUTPUTS if name in options):
        path = options.peek(name)
        folder = os.path.dirname(path) or "."
        if not os.path.isdir(folder):
            raise ValueError(f"{dashed(name)} {path}: there is no folder {folder}")
        if os.path.isdir(path):
            raise ValueError(f"{dashed(name)} {path} is a folder, not a file")
        # A case that is rolled may take its own place.
        kept = [x for x in inputs if x in options.files] if name == "save" and "roll_to" in options else inputs
        if os.path.exists(path) and any(os.path.samefile(path, each) for each in kept):
            raise ValueError(f"{dashed(name)} {path} would overwrite an input: choose another name")
        if name in ("report", "plot"):
            with blaming(dashed(name)):
                require("matplotlib", "plot")
    if "save" in options and (pipes := [path for path in options.files if path in inputs and not os.path.isfile(path)]):
        raise ValueError(f"--save needs inputs that can be read again, but {pipes[0]} is not a plain file")
