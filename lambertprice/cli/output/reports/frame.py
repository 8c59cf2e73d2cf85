"""What every report has: its conclusion first, then its warnings, and at the end all that a reviewer needs."""

from __future__ import annotations

import datetime
import shlex
from collections.abc import Mapping
from typing import Any

from lambertprice import __version__
from lambertprice._html.page import Cell, Page
from lambertprice._io.cases import Typed, checksum
from lambertprice._terms.fields import FIELDS
from lambertprice.cli.notes import blaming, held_back
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.output.messages import Messages
from lambertprice.cli.output.reports.parts import add_blocks
from lambertprice.cli.output.reports.words import long_date, sentence
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options

_LINE = 84  # characters of a command that fit across a printed page
_TITLES = {"drift": "expected return", "vol": "volatility", "corr": "correlation"}


def write_report(path: str, answer: Answer, messages: Messages, options: Options) -> None:
    """``answer.data`` must hold the run's provenance."""
    assert answer.outline
    said = messages.lines()
    # The exhibits try inputs that nobody gave, so their warnings would puzzle. They mark doubtful figures themselves.
    with blaming("--report"), held_back(Warning):
        outline = answer.outline()
        footer = f"Made by lambertprice {__version__} on {long_date(datetime.date.today())}."
        page = Page(outline.title, subtitle=outline.subtitle, footer=footer)
        page.paragraph(outline.conclusion, "lead")
        page.paragraph(outline.caveat, "caveat")
        page.highlights(outline.highlights)
        if said:
            page.bullets(map(sentence, said), "doubtful")
        page.contents()
        outline.findings(page)
        page.heading("Inputs")
        _add_inputs(page, answer.data)
        blocks = (x for x in answer.inputs if isinstance(x, str) or x.header[0] not in outline.replaces)
        add_blocks(page, blocks, _TITLES)
        if outline.inputs:
            outline.inputs(page)
        page.heading("Method")
        outline.method(page)
        page.heading("Limits")
        page.bullets(outline.limits)
        page.heading("To perform it again")
        _add_command(page, answer.data, options)
        if outline.is_signed:
            page.signatures(["Prepared by", "Reviewed by"])
        page.write(path)


def _texts(typed: Typed) -> list[str]:
    return [] if isinstance(typed, bool) else typed if isinstance(typed, list) else [typed]


def _add_inputs(page: Page, data: Mapping[str, Any]) -> None:
    rows: list[list[str | Cell]] = [
        [
            FIELDS[name].label or sentence(name.replace("_", " ")),
            " ".join(_texts(typed)) or ("yes" if typed else "no"),
            Cell(dashed(name), "muted"),
        ]
        for name, typed in data["inputs"].items()
    ]
    if data["valuation_date"] and "valuation_date" not in data["inputs"]:
        rows.append(["Valuation date", str(data["valuation_date"]), Cell("taken from the files", "muted")])
    page.table(["As typed", "value", "flag"], rows, align="lll")
    words = "Rates are yearly and compound continuously. Money is in the currency of the prices."
    if not data["valuation_date"] and data["command"] != "backtest":
        words += " No valuation date was given, so times are years from the day to which the inputs apply."
    page.paragraph(words)


def _command_line(command: str, inputs: Mapping[str, Typed]) -> str:
    """It needs no case file, and writes nothing. Lines break between flags, as a POSIX shell continues them."""
    lines = [f"lambertprice {command}"]
    for name, typed in inputs.items():
        flag, texts = dashed(f"no_{name}" if typed is False else name), _texts(typed)
        looks_like_a_flag = any(text.startswith("--") for text in texts)
        words = shlex.join([f"{flag}={text}" for text in texts] if looks_like_a_flag else [flag, *texts])
        if len(lines[-1]) + len(words) > _LINE:
            lines.append("   ")
        lines[-1] += " " + words
    return " \\\n".join(lines)


def _add_command(page: Page, data: Mapping[str, Any], options: Options) -> None:
    files = {each["source"]: each["checksum"] for each in data["checksums"]}
    beside = " and the files below" * bool(files)
    page.paragraph(f"With lambertprice {__version__}{beside}, this gives the same figures. Add --report for this page.")
    implied = {"dlom": True} if data.get("dlom") else {}  # A report has the discounts unasked.
    page.code(_command_line(data["command"], data["inputs"] | implied))
    if "case" in options:
        page.paragraph(f"The run was made from the case {options.peek('case')}. The command above has all its inputs.")
    if "save" in options:
        again = shlex.join(["lambertprice", data["command"], "--case", options.peek("save")])
        page.paragraph(f"The inputs are saved as a case, so this does the same: {again}")
    files |= {options.peek(name): checksum(options.peek(name)) for name in ("case", "save") if name in options}
    if files:
        rows: list[list[str | Cell]] = [
            [path, Cell(digest.removeprefix("sha256:"), "digest") if digest else "none: it was read from a pipe"]
            for path, digest in files.items()
        ]
        page.table(["File", "SHA-256 checksum"], rows, align="ll")
