"""The studies and pictures as CSV files and as one page."""

from __future__ import annotations

import collections
import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import lambertprice as lp
from lambertprice._base.files import written_whole
from lambertprice._base.tasks import spans
from lambertprice._html.page import Cell, Page, Row, Style
from lambertprice.paper._checks import AGREES, DIFFERS, SAMPLING, UNCHECKED, VERDICTS, Check, Study
from lambertprice.paper._figures import Picture

_STYLES: dict[str, Style] = {AGREES: "good", SAMPLING: "doubtful", DIFFERS: "bad", UNCHECKED: "muted", "": ""}
_MARKS = {AGREES: "= ", SAMPLING: "≈ ", DIFFERS: "≠ "}
_MEANINGS = {
    AGREES: "The printed digits are ours, rounded or cut; or the printed bound holds.",
    SAMPLING: "The paper sampled the figure, and a run of its size can give it: one of 99.9% of runs, or for DMC, "
    "within the span of our own repeats.",
    DIFFERS: "Neither of those.",
    UNCHECKED: "A time, which depends on the machine, or a figure that needs price files that were not given.",
}
_MOST_COLUMNS = 8


def count_verdicts(studies: Iterable[Study]) -> dict[str, int]:
    counts = collections.Counter(check.verdict for study in studies for check in study.checks)
    return {verdict: counts[verdict] for verdict in VERDICTS}


def write_csv(path: Path, studies: Iterable[Study]) -> None:
    with written_whole(path, encoding="utf-8-sig") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["study", "quantity", "case", "printed", "ours", "sampling_low", "sampling_high", "verdict"])
        for study in studies:
            for check in study.checks:
                numbers = ("" if math.isnan(x) else f"{x:.10g}" for x in (check.ours, check.low, check.high))
                writer.writerow([study.key, check.quantity, check.case, check.printed, *numbers, check.verdict])


def _sampling_range(check: Check) -> str:
    return "" if math.isnan(check.low) else f"{check.shown(check.low)} to {check.shown(check.high)}"


def _grid(page: Page, study: Study) -> None:
    """As the paper lays it out, with our row under each printed one."""
    rows: dict[str, list[Check]] = {}
    for check in study.checks:
        rows.setdefault(check.quantity, []).append(check)
    names = list(dict.fromkeys(check.case for check in study.checks))
    parts = -(-len(names) // _MOST_COLUMNS)
    for start, stop in spans(len(names), -(-len(names) // parts)):
        lines: list[list[str | Cell]] = []
        for quantity, whole in rows.items():
            checks = whole[start:stop]
            if printed := checks[0].printed:
                lines.append([Cell(quantity), Cell("printed", "muted"), *(Cell(check.printed) for check in checks)])
            ours = (Cell(_MARKS.get(c.verdict, "") + c.shown(c.ours), _STYLES[c.verdict]) for c in checks)
            lines.append([Cell("" if printed else quantity), Cell("ours", "muted"), *ours])
        page.table(["", "", *names[start:stop]], lines, align="ll" + "r" * (stop - start))


def _line(check: Check) -> list[str | Cell]:
    return [check.quantity, check.case, check.printed, check.shown(check.ours), _sampling_range(check)]


def build_page(studies: Sequence[Study], pictures: Sequence[Picture]) -> Page:
    """``pictures`` starts with the one that opens the page."""
    page = Page(
        "Efficient approximations for utility-based pricing, reproduced",
        subtitle="Every table, figure and number of the paper by Laurence Carassus and Massinissa Ferhoune, recomputed",
        footer=f"Made by lambertprice {lp.__version__}. The CSV files beside this page have more digits.",
    )
    page.highlights((verdict.capitalize(), str(count)) for verdict, count in count_verdicts(studies).items())
    page.contents()
    page.figure(pictures[0].png, pictures[0].caption)
    page.heading("How to read this")
    page.paragraph(
        "p is the exact bid, D and G are its closed-form lower and upper bounds, and V is the value function. LMC is "
        "Lambert Monte Carlo and DMC is direct Monte Carlo. ρ* is the correlation at which D is lowest. λ is the "
        "quantity, γ the risk aversion, ν and η the asset's drift and volatility, and μ and σ those of the hedge. "
        "Tables and figures are numbered in the paper's order. A row with no printed figure is our own addition."
    )
    legend: list[list[str | Cell]] = [
        [Cell(_MARKS.get(name, "") + name, _STYLES[name]), words] for name, words in _MEANINGS.items()
    ]
    page.table(["Verdict", "Meaning"], legend, align="ll")
    header = ["Quantity", "Case", "Printed", "Ours", "Sampling range"]
    for heading, prefix in (("Tables", "table"), ("Numbers in the text", "text")):
        page.heading(heading)
        for study in (study for study in studies if study.key.startswith(prefix)):
            page.heading(study.title, 3)
            for note in study.notes:
                page.paragraph(note)
            if prefix == "table":
                _grid(page, study)
            else:
                rows = (Row([*_line(check), Cell(check.verdict, _STYLES[check.verdict])]) for check in study.checks)
                page.table([*header, "Verdict"], rows, align="llrrrl")
    page.heading("Figures")
    page.paragraph(
        "Each is drawn from what its caption says; ranges and grids are our choice. Dots are independent estimates "
        "from 10,000 samples, and bars are their 99% intervals."
    )
    for picture in pictures[1:]:
        page.figure(picture.png, picture.caption)
    page.heading("All that differs")
    differences: list[list[str | Cell]] = [
        [study.title.partition(".")[0] if study.key.startswith("table") else "Text", *_line(check)]
        for study in studies
        for check in study.checks
        if check.verdict == DIFFERS
    ]
    page.table(["Where", *header], differences, align="lllrrr")
    return page
