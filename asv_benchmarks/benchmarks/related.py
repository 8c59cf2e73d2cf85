"""Related jobs: implied figures, the Laplace transform, series, the usual discounts, and the command."""

import contextlib
import io
import json
import math
import tempfile
from pathlib import Path

import numpy as np

import lambertprice as lp
from tools.speed.problems import BLOCK, Stocks, log_uniform, stocks

from .common import require, timer, true_price, unit  # noqa: F401 (timer)


class ImpliedRiskAversion:
    def setup(self):
        require("risk_aversion_from_price")
        self.claim, self.market, self.true = stocks(10**4).inputs()
        self.prices = lp.price(self.claim, self.market, self.true)

    def implied(self):
        return lp.risk_aversion_from_price(self.claim, self.market, self.prices)

    def time_implied(self):
        self.implied()

    def peakmem_implied(self):
        self.implied()

    @unit("relative error")
    def track_error(self):
        return float(np.abs(self.implied() / self.true - 1).max())


class CheapestCorrelation:
    def setup(self):
        require("cheapest_correlation")
        self.book = BLOCK._replace(risk_aversion=log_uniform(0.1, 10, 1000))

    def time_cheapest(self):
        lp.cheapest_correlation(*self.book.inputs())

    def peakmem_cheapest(self):
        lp.cheapest_correlation(*self.book.inputs())

    @unit("slope of the true price in the correlation, over the price")
    def track_error(self):
        import oracle

        cheapest = BLOCK._replace(corr=lp.cheapest_correlation(*BLOCK.inputs()))
        true = oracle.greeks(cheapest, [("stock", None, BLOCK.quantity)])
        return abs(true["d_corr"] / true["price"])


class Laplace:
    def setup(self):
        require("lognormal_laplace")
        self.book = stocks(10**5)
        theta, median, sigma, self.scale = self.book.reduced()
        self.inputs = theta, np.log(median), sigma

    def time_laplace(self):
        lp.lognormal_laplace(*self.inputs, log=True)

    def peakmem_laplace(self):
        lp.lognormal_laplace(*self.inputs, log=True)

    @unit("relative error of the logarithm")
    def track_error(self):
        true = [true_price(Stocks(*(field[i] for field in self.book))) for i in range(20)]
        return float(np.abs((self.scale * lp.lognormal_laplace(*self.inputs, log=True))[:20] / true + 1).max())


class Series:
    params = ("taylor", "monoyios")
    param_names = ("series",)
    position = BLOCK._replace(corr=0.99)

    def setup(self, series):
        require("series")
        self.price = getattr(lp.series, series)
        self.inputs = self.position._replace(spot=np.linspace(50, 100, 10**4)).inputs()

    def time_series(self, series):
        self.price(*self.inputs)

    def peakmem_series(self, series):
        self.price(*self.inputs)

    @unit("relative error")
    def track_error(self, series):
        return abs(self.price(*self.position.inputs()) / true_price(self.position) - 1)


class Discounts:
    params = ("chaffe", "finnerty", "ghaidarov", "longstaff")
    param_names = ("model",)

    def setup(self, model):
        self.discount, self.book = getattr(lp.dlom, model), stocks(10**5)

    def time_discount(self, model):
        self.discount(self.book.vol, self.book.maturity)

    def peakmem_discount(self, model):
        self.discount(self.book.vol, self.book.maturity)

    @unit("relative distance from the short-term limit")
    def track_error(self, model):
        share = {"chaffe": 1, "longstaff": 2}.get(model, 1 / math.sqrt(3))
        return abs(self.discount(1, 1e-20) / (share * math.sqrt(1e-20 / (2 * math.pi))) - 1)


def command(*arguments):
    from lambertprice.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([str(argument) for argument in arguments])
    if status:
        raise RuntimeError(f"lambertprice {arguments[0]} ended with {status}")
    return printed.getvalue()


class Command:
    """Valuing a book of 2,000 positions, from its file to JSON."""

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()  # first, since asv tears down a skipped benchmark too
        require("cli")
        self.book, path = stocks(2000), Path(self.folder.name) / "book.csv"
        np.savetxt(path, np.transpose(self.book), delimiter=",", header=",".join(Stocks._fields), comments="")
        self.arguments = "price", "--book", path, "--json"

    def teardown(self):
        self.folder.cleanup()

    def time_book(self):
        command(*self.arguments)

    def peakmem_book(self):
        command(*self.arguments)

    @unit("relative error")
    def track_error(self):
        first = json.loads(command(*self.arguments))["positions"][0]
        return abs(first["price"] / true_price(Stocks(*(field[0] for field in self.book))) - 1)
