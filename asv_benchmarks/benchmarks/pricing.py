"""Exact prices, bounds, Greeks and hedges."""

import numpy as np

import lambertprice as lp
from tools.speed.problems import BLOCK, Stocks, options, stocks

from .common import require, timer, true_price, unit, worst_error  # noqa: F401 (timer)

POSITIONS = 10**5
NEEDS = {"stock": ("Stock",), "put": ("Put",), "collar": ("Stock", "Put", "Call")}


def book(claim):
    require(*NEEDS[claim])
    return stocks(POSITIONS).inputs() if claim == "stock" else options(claim, stocks(POSITIONS))


def relative_error(figure, true_figure):
    """The worst over 20 stock positions. `figure` takes the library's inputs, `true_figure` a position and its legs."""
    sample = stocks(20)
    rows = [Stocks(*row) for row in zip(*sample, strict=True)]
    true = [true_figure(row, [("stock", None, row.quantity)]) for row in rows]
    return float(np.abs(figure(*sample.inputs()) / true - 1).max())


class Price:
    params = tuple(NEEDS)
    param_names = ("claim",)

    def setup(self, claim):
        require("price", "ask", "value_function")
        self.inputs = book(claim)
        self.short = -self.inputs[0]

    def time_price(self, claim):
        lp.price(*self.inputs)

    def time_lambert(self, claim):
        lp.price(*self.inputs, method="lambert")

    def time_ask(self, claim):
        lp.ask(self.short, *self.inputs[1:])

    def time_value_function(self, claim):
        lp.value_function(*self.inputs, log=True)

    def peakmem_price(self, claim):
        lp.price(*self.inputs)

    @unit("share of the allowed error")
    def track_error(self, claim):
        return worst_error("prices", claim, lambda *inputs: {"price": lp.price(*inputs)})


class CustomPrice:
    """A put given as a function, at 20 spots."""

    def setup(self):
        require("price", "Custom")
        put = lp.Custom(function=lambda spot: np.maximum(100 - spot, 0), maturity=BLOCK.maturity, breaks=(100,))
        self.spots = np.linspace(80, 120, 20)
        self.inputs = put, *BLOCK._replace(spot=self.spots).inputs()[1:]

    def time_price(self):
        lp.price(*self.inputs)

    def peakmem_price(self):
        lp.price(*self.inputs)

    @unit("share of the strike")
    def track_error(self):
        import oracle

        true = [oracle.price(BLOCK._replace(spot=spot), [("put", 100, 1)]) for spot in self.spots]
        return float(np.abs(lp.price(*self.inputs) - true).max() / 100)


class RicherMarkets:
    """The same block in a market of curves and in a basket, at many spots. Each is made to equal the plain market."""

    params = ("curves", "basket")
    param_names = ("market",)

    def setup(self, market):
        require("price", "Curve", "BasketMarket")
        p = BLOCK._replace(spot=np.linspace(BLOCK.spot, 2 * BLOCK.spot, POSITIONS))
        if market == "curves":
            times = np.linspace(0, p.maturity, 13)[1:]
            drift = lp.Curve(times=times, values=p.drift + np.resize([0.1, -0.1], 12))
            self.inputs = p._replace(drift=drift).inputs()
        else:
            basket = lp.BasketMarket(
                **{name: getattr(p, name) for name in ("spot", "drift", "vol", "rate")},
                hedge_drift=[p.hedge_drift, p.rate, p.rate],
                hedge_vol=[p.hedge_vol] * 3,
                corr=[p.corr, 0, 0],
                hedge_corr=np.eye(3),
            )
            self.inputs = p.inputs()[0], basket, p.risk_aversion

    def time_price(self, market):
        lp.price(*self.inputs)

    def peakmem_price(self, market):
        lp.price(*self.inputs)

    @unit("relative error")
    def track_error(self, market):
        return abs(float(lp.price(*self.inputs)[0]) / true_price(BLOCK) - 1)


class ScalarPrice:
    def setup(self):
        require("price")
        self.inputs = BLOCK.inputs()

    def time_price(self):
        lp.price(*self.inputs)

    def time_inputs_and_price(self):
        lp.price(*BLOCK.inputs())

    def peakmem_many_calls(self):
        for _ in range(10**4):
            lp.price(*self.inputs)

    @unit("relative error")
    def track_error(self):
        return abs(lp.price(*self.inputs) / true_price(BLOCK) - 1)


class Bounds:
    def setup(self):
        require("bounds")
        self.inputs = book("stock")

    def time_bounds(self):
        lp.bounds(*self.inputs)

    def peakmem_bounds(self):
        lp.bounds(*self.inputs)

    @unit("relative error")
    def track_lower_error(self):
        import oracle

        return relative_error(lambda *inputs: lp.bounds(*inputs).lower, oracle.deterministic_part)


class Greeks:
    params = tuple(NEEDS)
    param_names = ("claim",)

    def setup(self, claim):
        require("greeks")
        self.inputs = book(claim)

    def time_greeks(self, claim):
        lp.greeks(*self.inputs)

    def peakmem_greeks(self, claim):
        lp.greeks(*self.inputs)

    @unit("share of the allowed error")
    def track_error(self, claim):
        from positions import reference

        def figures(*inputs):
            greeks = lp.greeks(*inputs)
            return {name: getattr(greeks, name) for name in reference("greeks")[0].expected}

        return worst_error("greeks", claim, figures)


class Hedge:
    params = ("exact", "lambert")
    param_names = ("method",)

    def setup(self, method):
        require("hedge")
        self.inputs = book("stock")

    def time_hedge(self, method):
        lp.hedge(*self.inputs, method=method)

    def peakmem_hedge(self, method):
        lp.hedge(*self.inputs, method=method)

    @unit("relative distance from the optimal hedge")
    def track_error(self, method):
        import oracle

        def optimal(row, legs):
            return -row.vol * row.corr / row.hedge_vol * row.spot * oracle.greeks(row, legs)["d_spot"]

        return relative_error(lambda *inputs: lp.hedge(*inputs, method=method).hedge, optimal)
