"""Reservation prices and hedges for what you hold but cannot trade.

>>> import lambertprice as lp
>>> market = lp.Market(spot=100, drift=0.20, vol=0.30, hedge_drift=0.10, hedge_vol=0.20, corr=0.8, rate=0.001)
>>> round(lp.price(lp.Stock(quantity=2, maturity=0.25), market, risk_aversion=0.5), 4)
154.3556
"""

import importlib as _importlib
import typing as _typing

from lambertprice._core import dispatch as _dispatch  # noqa: F401 (a missing build fails here, with its cure)

__version__ = "0.2.0"

# Each name is imported on first use, so that a program pays only for what it calls. Type checkers read __init__.pyi.
_MODULES = {
    "_base.warnings": "AccuracyWarning DataWarning LambertPriceWarning SamplingWarning UnboundedLossWarning",
    "claims": "Call Cash Claim Custom DigitalCall DigitalPut Put Stock",
    "config": "get_include show_config simd_level",
    "curves": "Curve",
    "estimate": "Estimate",
    "exercising": "Exercise exercise",
    "hedging": "Holding hedge hedged_deviation",
    "implied": (
        "cheapest_correlation risk_aversion_from_correlation risk_aversion_from_price risk_aversion_from_relative"
    ),
    "laplace": "lognormal_laplace",
    "market": "BasketMarket Market",
    "montecarlo": "dmc lmc",
    "normals": "Ziggurat",
    "outcomes": "Comparison Simulation Summary",
    "pricing": "Bounds ask bounds price value_function",
    "replaying": "replay",
    "rules": "Rule State",
    "schedules": "American Average Award Release",
    "selling": "Sale best_sale",
    "sensitivities": "Greeks greeks",
    "simulation": "simulate",
    "situations": "situation",
    "special": "lambertw",
    "wealth": "PowerValue power_utility",
    "history.backtesting": "backtest backtest_summary",
    "history.calibration": "Calibration calibrate",
    "history.futures": "Futures",
    "history.ledgers": "ledger",
    "history.ranking": "rank_hedges",
    "history.read": "read_futures read_prices",
    "history.sweeping": "sweep",
}
_SUBMODULES = ("compiled", "dlom", "paper", "plot", "series")
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

# A star import must work on a plain install, so it leaves out what needs an extra.
__all__ = sorted(name for name, module in _HOMES.items() if not module.startswith("history."))


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*_HOMES, *_SUBMODULES, "__version__"})
