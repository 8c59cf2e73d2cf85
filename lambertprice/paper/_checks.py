"""A printed figure beside ours, and the verdict on the pair. printed.csv holds the paper's figures."""

from __future__ import annotations

import csv
import functools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib import resources
from typing import Any

import numpy as np

AGREES, SAMPLING, DIFFERS, UNCHECKED = VERDICTS = ("agrees", "within sampling error", "differs", "not checked")
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@functools.cache
def printed_figures() -> dict[str, dict[tuple[str, str], str]]:
    """By study, then by quantity and case."""
    figures: dict[str, dict[tuple[str, str], str]] = {}
    text = resources.files(__package__).joinpath("printed.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(text.splitlines()):
        figures.setdefault(row["study"], {})[row["quantity"], row["case"]] = row["printed"]
    return figures


def _parts(printed: str) -> tuple[str, float, float]:
    """The relation, if the figure is a bound; the number; and one unit of its last digit."""
    digits = printed.lstrip("<>=")
    return printed.removesuffix(digits), float(digits), 10.0 ** int(Decimal(digits).as_tuple().exponent)


@dataclass(frozen=True)
class Check:
    quantity: str
    case: str
    printed: str
    """Empty for a figure that the paper does not have."""
    ours: float
    """NaN if it could not be computed."""
    low: float = math.nan
    high: float = math.nan
    """The range in which a figure that is sampled as the paper's was can fall."""
    comparable: bool = True

    @property
    def verdict(self) -> str:
        if not self.printed:
            return ""
        if not self.comparable or math.isnan(self.ours):
            return UNCHECKED
        relation, number, unit = _parts(self.printed)
        if relation:
            return AGREES if _RELATIONS[relation](self.ours, number) else DIFFERS
        # The values that give the printed digits, whether rounded or cut.
        first, last = sorted(math.copysign(1, number) * (abs(number) + side * unit) for side in (-0.5, 1 - 1e-9))
        if first <= self.ours <= last:
            return AGREES
        return SAMPLING if first <= self.high and self.low <= last else DIFFERS

    def shown(self, value: float) -> str:
        """With one digit more than the printed figure has, or else five digits."""
        if math.isnan(value):
            return "–"
        if not self.comparable:
            return f"{value:.2f}"
        relation, _, unit = _parts(self.printed or "<0")
        if relation or (value == round(value) and unit == 1):
            return f"{value:g}" if value == round(value, 1) else f"{value:#.5g}"
        if "e" in self.printed or abs(value) < unit / 2:
            return f"{value:.3e}"
        return f"{value:.{1 - round(math.log10(unit))}f}"


class Study:
    """One table, or a group of numbers from the running text."""

    def __init__(self, key: str, title: str, *notes: str) -> None:
        self.key, self.title, self.notes = key, title, list(notes)
        self.checks: list[Check] = []

    def add(
        self,
        quantity: str,
        cases: Sequence[str],
        ours: Any,
        low: Any = math.nan,
        high: Any = math.nan,
        *,
        comparable: bool = True,
    ) -> None:
        """A row: the numbers broadcast to one for each case."""
        printed = printed_figures().get(self.key, {})
        columns = (np.broadcast_to(np.asarray(row, dtype=np.float64), len(cases)).tolist() for row in (ours, low, high))
        for case, value, least, most in zip(cases, *columns, strict=True):
            self.checks.append(Check(quantity, case, printed.get((quantity, case), ""), value, least, most, comparable))


def cases(symbol: str, values: Iterable[float]) -> list[str]:
    return [f"{symbol} = {value:g}" for value in values]
