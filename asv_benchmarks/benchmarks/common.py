"""What the benchmarks share."""

import pkgutil
import time
from pathlib import Path

import numpy as np

import lambertprice as lp

from . import ROOT

# asv reads this name from each module of benchmarks. All run on one thread, and CPU time ignores a busy neighbour.
timer = time.process_time


def require(*names):
    """Skips a benchmark at a commit that lacks one of these names. The working tree must have them all."""
    for name in names:
        try:
            pkgutil.resolve_name(f"lambertprice.{name}")
        except (AttributeError, ModuleNotFoundError):
            if Path(lp.__file__).resolve().parents[1] == ROOT.resolve():
                raise
            raise NotImplementedError(f"lambertprice.{name} does not exist at this commit") from None


def unit(name):
    """Names the unit of a `track_` benchmark. In all of them, lower is better."""

    def label(benchmark):
        benchmark.unit = name
        return benchmark

    return label


def true_price(stock):
    import oracle

    return oracle.price(stock, [("stock", None, stock.quantity)])


def worst_error(table, claim, figures):
    """The largest error over a reference table's rows in one claim, as a share of the error allowed.

    `figures` takes (claim, market, risk_aversion) and returns arrays under the names of the table's columns.
    """
    from positions import allowed, reference, stacked

    rows = [row for row in reference(table) if row.claim == claim]
    shares = [
        abs(value - row.expected[name]) / allowed(row, name, row.expected[name])
        for name, values in figures(*stacked(rows)).items()
        for row, value in zip(rows, values, strict=True)
    ]
    return float(np.max(shares))
