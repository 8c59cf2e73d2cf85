"""What every report has: its conclusion first, then its warnings, and at the end all that a reviewer needs."""

from __future__ import annotations

import datetime
import re
import shlex
from collections.abc import Mapping
from typing import Any

from lambertprice import __version__
from lambertprice._html.page import Cell, Page
from lambertprice._io.cases import Typed, checksum, text_checksum
from lambertprice._terms.fields import FIELDS
from lambertprice.cli.notes import blaming, held_back
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.messages import Messages
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import long_date, sentence
from lambertprice.cli.parsing.flags import COMMANDS, dashed
from lambertprice.cli.parsing.options import Options, spellings

_LINE = 84  # characters of a command that fit across a printed page
_SPELLINGS = {x for command in COMMANDS.values() for flag in command.flags.values() for x in spellings(flag)}
_HEADING = ("title", "client")
_TITLES = {"drift": "expected return", "vol": "volatility", "corr": "correlation"}


def write_report(path: str, answer: Answer, messages: Messages, options: Options, saved: str | None) -> None:
    """``answer.data`` must hold the run's provenance. ``saved`` is the text of the case that is about to be saved."""
    assert answer.outline
    said = messages.lines()
    # The exhibits try inputs that nobody gave, so their warnings would puzzle. They mark doubtful figures themselves.
    with blaming("--report"), held_back(Warning):
        outline, client, currency = answer.outline(), options.peek("client"), options.peek("currency")
        subtitle = [
            outline.title * ("title" in options),
            client and f"Prepared for {client}",
            outline.subtitle,
            currency and f"Amounts in {currency}",
        ]
        footer = f"Made by lambertprice {__version__} on {long_date(datetime.date.today())}."
        page = Page(options.peek("title", outline.title), subtitle=" · ".join(filter(None, subtitle)), footer=footer)
        with page.reworded(without_flags):
            page.paragraph(outline.conclusion, "lead")
            page.paragraph(outline.caveat, "caveat")
            page.highlights(outline.highlights)
            if said:
                page.bullets(map(sentence, said), "doubtful")
            page.contents()
            outline.findings(page)
            page.heading("Inputs")
            _add_inputs(page, answer.data, currency)
            blocks = (x for x in answer.inputs if isinstance(x, str) or x.header[0] not in outline.replaces)
            add_blocks(page, blocks, _TITLES)
            if outline.inputs:
                outline.inputs(page)
            page.heading("Method")
            outline.method(page)
            page.heading("Limits")
            page.bullets(outline.limits)
        with page.together():  # so that no page holds the signatures alone
            page.heading("To perform it again")
            _add_command(page, answer.data, options, saved)
            if with_flags := [sentence(line) for line in said if without_flags(line) != line]:
                page.paragraph("These are the run's remarks that speak of flags, as it made them:")
                page.bullets(with_flags, "muted")
            if outline.is_signed:
                page.signatures(["Prepared by", "Reviewed by"])
        page.write(path)


def _label(name: str) -> str:
    return FIELDS[name].label or sentence(name.replace("_", " "))


def without_flags(text: str) -> str:
    """A client knows an input by the name that the table of inputs gives it.

    >>> without_flags("give --no-hedge, or a lower --corr")
    'give “hedging is forbidden”, or a lower “correlation with the hedge”'
    """

    def named(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        label = _label(name) if name in FIELDS else name.replace("_", " ")
        return f"“{label[0].lower()}{label[1:]}”" if match[0] in _SPELLINGS else match[0]

    return re.sub(r"(?<![\w-])--([a-z][a-z0-9]*(?:-[a-z0-9]+)*)", named, text)


def _texts(typed: Typed) -> list[str]:
    return [] if isinstance(typed, bool) else typed if isinstance(typed, list) else [typed]


def _add_inputs(page: Page, data: Mapping[str, Any], currency: str | None) -> None:
    rows = [
        [_label(name), " ".join(_texts(typed)) or ("yes" if typed else "no")]
        for name, typed in data["inputs"].items()
        if name not in (*_HEADING, "currency")
    ]
    if data["valuation_date"] and not {"valuation_date", "roll_to"} & data["inputs"].keys():
        rows.append(["Valuation date, taken from the files", str(data["valuation_date"])])
    page.table(["As typed", "value"], rows, align="ll")
    words = f"Rates are yearly and compound continuously. Money is in {currency or 'the currency of the prices'}."
    if not data["valuation_date"] and data["command"] != "backtest":
        words += " No valuation date was given, so times are years from the day to which the inputs apply."
    page.paragraph(words)


def _command_line(command: str, inputs: Mapping[str, Typed]) -> str:
    """It writes nothing. Lines break between flags, as a POSIX shell continues them."""
    lines = [f"lambertprice {command}"]
    for name, typed in inputs.items():
        if name in _HEADING:
            continue
        flag, texts = dashed(f"no_{name}" if typed is False else name), _texts(typed)
        looks_like_a_flag = any(text.startswith("--") for text in texts)
        words = shlex.join([f"{flag}={text}" for text in texts] if looks_like_a_flag else [flag, *texts])
        if len(lines[-1]) + len(words) > _LINE:
            lines.append("   ")
        lines[-1] += " " + words
    return " \\\n".join(lines)


def _add_command(page: Page, data: Mapping[str, Any], options: Options, saved: str | None) -> None:
    files = {each["source"]: each["checksum"] for each in data["checksums"]}
    case, command = options.peek("case"), data["command"]
    origin: dict[str, Typed] = {"case": case} if case else {}
    implied = {"dlom": True} if data.get("dlom") else {}  # A report has the discounts unasked.
    # If the files have grown, only the case knows which prices to leave out.
    inputs = origin | options.given if options.is_cut else data["inputs"]
    beside = " and the files below" * bool(files)
    heading = "".join(f" {dashed(name)} {shlex.quote(options.peek(name))}" for name in _HEADING if name in options)
    page.paragraph(f"With lambertprice {__version__}{beside}, this gives the same figures:")
    page.code(_command_line(command, inputs | implied))
    page.paragraph(f"For this page, add --report FILE{heading}")
    if "roll_to" in options.given and "roll_to" not in inputs:
        page.paragraph(
            "That is of the terms that are left. This rolls them" + ", from the case as it was" * bool(case) + ":"
        )
        page.code(_command_line(command, origin | options.given | implied))
    elif case and not options.is_cut:
        page.paragraph(f"The run was made from the case {case}. The command above has all its inputs.")
    if case:
        files[case] = checksum(case)
    if saved:
        path = options.peek("save")
        again = shlex.join(["lambertprice", command, "--case", path])
        page.paragraph(f"The inputs are saved as a case, so this does the same: {again}")
        files[f"{path}, as saved" if path in files else path] = text_checksum(saved)
    if files:
        rows: list[list[str | Cell]] = [
            [path, Cell(digest.removeprefix("sha256:"), "digest") if digest else "none: it was read from a pipe"]
            for path, digest in files.items()
        ]
        page.table(["File", "SHA-256 checksum"], rows, align="ll")
