"""Reading and pricing made-up tables: a book as text and as a workbook, and price tables side by side."""

import contextlib
import io
import tempfile
from pathlib import Path

import pandas as pd

import lambertprice as lp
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


class SideBySide:
    params = (50, 500)
    param_names = ("tables",)

    def setup(self, tables):
        rows = (",".join([f"2024-01-{day},1.5"] * tables) for day in (15, 16, 17))
        self.text = "\n".join([",".join(f"Date,T{at}" for at in range(tables)), *rows])

    def time_read(self, tables):
        lp.read_prices(io.StringIO(self.text))
