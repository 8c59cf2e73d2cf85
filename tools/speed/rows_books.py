"""The command on a book, beside the library's price of the same positions."""

import contextlib
import io
import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice.cli import main

from .report import Row
from .rows_american import book
from .timing import best_seconds


def write_grants(path: Path, count: int) -> tuple[lp.Claim, lp.Market, np.ndarray]:
    """Write the usual graded grants as a book, and return them as `price` takes them."""
    grants, market, aversions = position = book(count)
    assert isinstance(grants, lp.American)
    names = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "dividend_yield")
    shared = ",".join(["option", "10", "1y..4y:1y", *(str(getattr(market, name)) for name in names)])
    own = np.transpose([grants.option.strike, grants.option.quantity, grants.exit_rate, aversions]).tolist()
    header = ",".join(["claim", "maturity", "vesting", *names, "strike", "quantity", "exit_rate", "risk_aversion"])
    path.write_text("\n".join([header, *(",".join([shared, *map(repr, row)]) for row in own), ""]), encoding="utf-8")
    return position


def price_book(path: Path, *flags: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        main(["price", "--book", str(path), *flags])
    return printed.getvalue()


def grant_book(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        price = partial(lp.price, *write_grants(path := Path(folder, "grants.csv"), 12))
        bids = [row["price"] for row in json.loads(price_book(path, "--json"))["positions"]]
        command, alone = (1e3 * time for time in best_seconds([partial(price_book, path), price], repeats))
    agree = bool(np.allclose(bids, price(), rtol=1e-9))
    yield Row("price --book, 12 graded grants", "their price", command, alone, "ms", at_most=3.5, agree=agree)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {"grant_book": grant_book}
