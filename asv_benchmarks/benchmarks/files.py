"""Reading and pricing made-up tables: a book as text and as a workbook, and price tables side by side."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import lambertprice as lp
from lambertprice import examples
from lambertprice.cli import main

from .common import timer  # noqa: F401 (timer)


class Book:
    params = ("csv", "xlsx")
    param_names = ("suffix",)

    def setup(self, suffix):
        self.folder = tempfile.TemporaryDirectory()
        self.source, self.target = (str(Path(self.folder.name, f"{name}.{suffix}")) for name in ("book", "priced"))
        rows = [[f"P{at}", "stock", 40 + at / 100, 0.3, 1 + at % 8 / 4, 1000 + at] for at in range(2000)]
        table = pd.DataFrame(rows, columns=["id", "claim", "spot", "vol", "maturity", "quantity"])
        (table.to_csv if suffix == "csv" else table.to_excel)(self.source, index=False)

    def teardown(self, suffix):
        self.folder.cleanup()

    def time_price(self, suffix):
        with contextlib.redirect_stdout(io.StringIO()):
            assert not main(
                ["price", "--book", self.source, "--no-hedge", "--risk-aversion", "1e-6", "--out", self.target]
            )


class GrantBook:
    """Graded grants from their file to JSON: each by itself, and three of one holder together."""

    params = ("alone", "together")
    param_names = ("rows",)

    def setup(self, rows):
        from tools.speed.rows_books import price_book, write_grants

        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name, "grants.csv")
        grants, market, aversions = write_grants(path, 12 if rows == "alone" else 3)
        self.position, flags = (grants, market, aversions), ["--json"]
        if rows == "together":
            self.position = grants.replace(exit_rate=0.08, vesting=[1, 2]).sum(), market, 1e-5
            pd.read_csv(path).assign(exit_rate=0.08, vesting="1;2", risk_aversion=1e-5).to_csv(path, index=False)
            flags += ["--together", "claim"]
        self.price = lambda: json.loads(price_book(path, *flags))["totals"]["all"]["price"]

    def teardown(self, rows):
        self.folder.cleanup()

    def time_price(self, rows):
        self.price()

    def peakmem_price(self, rows):
        self.price()

    def track_error(self, rows):
        return abs(self.price() / np.sum(lp.price(*self.position)) - 1)


class SideBySide:
    params = (50, 500)
    param_names = ("tables",)

    def setup(self, tables):
        rows = (",".join([f"2024-01-{day},1.5"] * tables) for day in (15, 16, 17))
        self.text = "\n".join([",".join(f"Date,T{at}" for at in range(tables)), *rows])

    def time_read(self, tables):
        lp.read_prices(io.StringIO(self.text))


class PlainPrices:
    def setup(self):
        days = pd.bdate_range("1990-01-01", periods=9000, name="Date")
        closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
        self.content = pd.DataFrame({"Close": closes.round(3)}, index=days).to_csv().encode()

    def time_read(self):
        lp.read_prices(io.BytesIO(self.content))

    peakmem_read = time_read


class DatedFutures:
    def setup(self):
        self.futures = lp.read_futures(examples.path("diesel_futures"), size=42_000)
        self.asset = lp.read_prices(examples.path("jet_fuel"))
        self.fitted = lp.calibrate(self.asset, self.futures, basis="reverting")
        self.months = lp.Stock(quantity=-1e6, maturity=np.arange(1, 13) / 12)

    def time_read(self):
        lp.read_futures(examples.path("diesel_futures"))

    def time_calibrate(self):
        lp.calibrate(self.asset, self.futures, basis="reverting")

    def time_lots(self):
        self.fitted.lots(self.months.sum(), 5e-8)

    peakmem_read, peakmem_lots = time_read, time_lots

    def track_lots_error(self):
        """Each month has a contract of its own, whose cash is then that month's hedge."""
        alone = lp.hedge(self.months, self.fitted.market, 5e-8, method="mean_variance").hedge
        return float(abs(self.fitted.lots(self.months.sum(), 5e-8)["cash"].to_numpy() / alone - 1).max())
