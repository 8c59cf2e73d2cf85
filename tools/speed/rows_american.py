"""Early exercise beside QuantLib, at zero risk aversion, where both solve the same problem; grants and holdings."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lambertprice as lp

from . import peers_quantlib as quantlib
from .report import Row, speed_up_target
from .timing import best_seconds, seconds

# Is it a call; strike, maturity, spot, vol, rate and dividend yield. They open tests/reference/exercise.csv.
OPTIONS = (
    (False, 40.0, 1.0, 36.0, 0.2, 0.06, 0.0),
    (False, 40.0, 2.0, 40.0, 0.4, 0.06, 0.0),
    (False, 40.0, 1.0, 38.0, 0.4, 0.06, 0.0),
    (True, 100.0, 3.0, 100.0, 0.3, 0.03, 0.07),
)
GRID = 700  # QuantLib's steps and nodes: the least hundred at which all four are within 3e-5 of their strikes
GRANTS = 1000


def _ours(is_call: bool, strike: float, maturity: float, spot: float, vol: float, rate: float, paid: float) -> partial:
    claim = lp.American(option=(lp.Call if is_call else lp.Put)(strike=strike, maturity=maturity))
    market = lp.Market(
        spot=spot, drift=rate, vol=vol, hedge_drift=rate, hedge_vol=0.2, corr=0.0, rate=rate, dividend_yield=paid
    )
    return partial(lp.price, claim, market, 0.0)


def _all_of(pricers: list[Callable[[], float]]) -> Callable[[], list[float]]:
    return lambda: [pricer() for pricer in pricers]


def american(repeats: int) -> Iterator[Row]:
    work, names = "price of an American, to 1e-6", ("QuantLib finite differences, to 3e-5", "QuantLib QdFp, to 2e-7")
    if importlib.util.find_spec("QuantLib") is None:
        yield from (Row(work, name, skipped="QuantLib is not installed") for name in names)
        return
    true = np.array([quantlib.fixed_point(*quantlib.american(*option), precise=True)() for option in OPTIONS])
    sides = [
        _all_of([_ours(*option) for option in OPTIONS]),
        _all_of([quantlib.finite_differences(*quantlib.american(*option), GRID, GRID) for option in OPTIONS]),
        _all_of([quantlib.fixed_point(*quantlib.american(*option), precise=False) for option in OPTIONS]),
    ]
    errors = [np.max(abs(side() - true) / [option[1] for option in OPTIONS]) for side in sides]
    ours, grid, fixed = (1e3 * time / len(OPTIONS) for time in best_seconds(sides, repeats))
    target = speed_up_target(20)
    yield Row(work, names[0], ours, grid, "ms", at_least=target, agree=errors[0] <= 1e-6 and errors[1] <= 3e-5)
    yield Row(work, names[1], ours, fixed, "ms", agree=errors[0] <= 1e-6 and errors[2] <= 2e-7)


def book(count: int) -> tuple[lp.Claim, lp.Market, np.ndarray]:
    """Made-up ten-year grants that vest in four yearly blocks, to holders of all sizes."""
    rng = np.random.default_rng(0)
    option = lp.Call(strike=rng.uniform(30, 70, count), quantity=10 ** rng.uniform(2.5, 5, count), maturity=10)
    market = lp.Market(
        spot=50, drift=0.08, vol=0.35, hedge_drift=0.08, hedge_vol=0.18, corr=0.5, rate=0.04, dividend_yield=0.01
    )
    grants = lp.American(option=option, vesting=[1, 2, 3, 4], exit_rate=rng.uniform(0.02, 0.15, count))
    return grants, market, 10 ** rng.uniform(-6, -4.5, count)


def grants(repeats: int) -> Iterator[Row]:
    """It is timed once, since it takes seconds."""
    yield Row(f"price, a book of {GRANTS:,} graded grants", "", seconds(partial(lp.price, *book(GRANTS))), unit="s")


def whole_holding() -> tuple[lp.Claim, lp.Market, float]:
    """Shares, an award and two grants of two blocks, in a company that may fail."""
    units = lp.Award(claim=lp.Stock(quantity=1000, maturity=[1, 2, 3], dividends=False).sum(), exit_rate=0.08)
    options = lp.Call(strike=[35, 55], quantity=8000, maturity=[6, 10])
    two_grants = lp.American(option=options, vesting=[[0, 1], [1, 2]], exit_rate=0.08).sum()
    return lp.Stock(quantity=8000, maturity=1) + units + two_grants, book(1)[1].replace(default_rate=0.02), 3e-6


def jumping_stock() -> tuple[lp.Claim, lp.Market, float]:
    market = book(1)[1].replace(jump_rate=0.1, jump_mean=-0.3, jump_sd=0.15, default_rate=0.02)
    return lp.Stock(quantity=10_000, maturity=2), market, 3e-6


def holdings(repeats: int) -> Iterator[Row]:
    """One graded grant stands for the mean of 32."""
    fuel = lp.Market(spot=2.5, drift=0.03, vol=0.35, hedge_drift=0.03, hedge_vol=0.3, corr=0.9, rate=0.03)
    stocks = lp.Stock(quantity=12e6, maturity=1), fuel.replace(spot=np.linspace(2, 3, 100_000)), 5e-8
    sides = [partial(lp.price, *position) for position in (book(32), stocks, whole_holding(), jumping_stock())]
    all_grants, plain, whole, jumping = (1e3 * time for time in best_seconds(sides, repeats))
    grant = all_grants / 32
    yield Row("price, one graded grant among 32", "100,000 stocks", grant, plain, "ms", at_most=1.5)
    work = "price of shares, an award and two grants of two blocks, with default"
    yield Row(work, "one graded grant", whole, grant, "ms", at_most=10)
    yield Row("price of a stock with jumps and default", "one graded grant", jumping, grant, "ms", at_most=3)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {"american": american, "grants": grants, "holdings": holdings}
