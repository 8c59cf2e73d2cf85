"""The command on the example files: a saved case rolled with its bridge, and the range for a slow bid."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice import examples
from lambertprice.cli import main

from .common import timer  # noqa: F401 (timer)

POSITIONS = {
    "collar": ("share", "index", "--claim collar:85%:costless --quantity 200k --maturity 6m..24m:6m"),
    "averages": ("jet_fuel", "diesel", "--quantity -3m --maturity 2024-07-31..2025-06-30:1m --average 1m"),
}


def price(*words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert not main(["price", *map(str, words)])


class Roll:
    params = tuple(POSITIONS)
    param_names = ("position",)

    def setup(self, position):
        self.folder = tempfile.TemporaryDirectory()
        self.case = Path(self.folder.name, "case.toml")
        asset, hedge, terms = POSITIONS[position]
        terms += " --rate 3% --risk-aversion 5e-8 --valuation-date 2024-06-28 --draws 0"
        price("--asset", examples.path(asset), "--hedge", examples.path(hedge), *terms.split(), "--save", self.case)

    def teardown(self, position):
        self.folder.cleanup()

    def time_roll(self, position):
        price("--case", self.case, "--roll-to", "2024-12-30")

    def peakmem_roll(self, position):
        self.time_roll(position)


class BidRange:
    def setup(self):
        from lambertprice._valuing.ranges import bid_range

        fit = lp.calibrate(*(lp.read_prices(examples.path(name)) for name in ("share", "index")), rate=0.03)
        grant = lp.American(option=lp.Call(strike=42.5, quantity=2e4, maturity=10), vesting=[1, 2], exit_rate=0.05)
        self.range = lambda is_slow: bid_range(grant, fit.sample(200, rng=0), 1.5e-6, "exact", 0.9, is_slow)

    def time_range(self):
        self.range(True)

    def track_error(self):
        """Against pricing every draw, as a share of the range's width."""
        every = self.range(False)
        return float(np.max(np.abs(np.subtract(self.range(True), every))) / np.ptp(every))
