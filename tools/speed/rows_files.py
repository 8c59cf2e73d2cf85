"""Reading price files, against pandas; and a day's lots, against the hedge that they split."""

import io
from collections.abc import Iterator
from functools import partial

import numpy as np

import lambertprice as lp
from lambertprice import examples

from .report import Row
from .rows_history import history
from .timing import at_most, best_seconds


def read_prices(repeats: int) -> Iterator[Row]:
    import pandas as pd

    asset, hedge = history()
    prices = pd.DataFrame({"jet": asset, "diesel": hedge, "crude": hedge * asset / 100, "gas": 1e4 / asset})
    content = prices.round(3).rename_axis("date").to_csv().encode()
    yield at_most(
        4,
        "read_prices of a plain CSV, per row",
        lambda: lp.read_prices(io.BytesIO(content), column="jet"),
        "pandas.read_csv",
        lambda: pd.read_csv(io.BytesIO(content), index_col=0, parse_dates=True),
        len(prices),
        repeats,
    )


def lots(repeats: int) -> Iterator[Row]:
    diesel = lp.read_futures(examples.path("diesel_futures"), size=42_000)
    fitted = lp.calibrate(lp.read_prices(examples.path("jet_fuel")), diesel, basis="reverting")
    days = np.arange(1, 253).reshape(12, 21) / 252
    programme = lp.Average(claim=lp.Stock(quantity=-1e6, maturity=days[:, -1]), fixings=days).sum()
    ours = partial(fitted.lots, programme, 5e-8, method="mean_variance")
    theirs = partial(lp.hedge, programme, fitted.market, 5e-8, method="mean_variance")
    yield Row("lots of twelve monthly averages", "their hedge in money", *best_seconds([ours, theirs], repeats), "s")


RATIOS = {"read_prices": read_prices, "lots": lots}
