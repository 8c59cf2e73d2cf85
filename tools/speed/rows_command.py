"""What the range for the bid adds to the command, for a claim that is slow to price."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial

from lambertprice import examples
from lambertprice.cli import main

from .report import Row
from .timing import best_seconds

GRANT = (
    "--no-hedge --claim call:42.5 --quantity 20k --maturity 10 --vesting 1y..4y:1y --exit-rate 5% --rate 3% "
    "--dividend-yield 2% --relative-risk-aversion 3 --wealth 1.5m"
)


def _price(*more: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main(["price", "--asset", str(examples.path("share")), *GRANT.split(), *more]):
            raise RuntimeError("the command failed")


def grant_command(repeats: int) -> Iterator[Row]:
    with_range, without = (1e3 * time for time in best_seconds([_price, partial(_price, "--draws", "0")], repeats))
    yield Row("the command, for a graded grant", "the same with --draws 0", with_range, without, "ms", at_most=2.5)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {"grant_command": grant_command}
