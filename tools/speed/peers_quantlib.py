"""An American option in QuantLib, for a holder who can hedge perfectly."""

from collections.abc import Callable
from typing import Any

DAYS = 360  # in a year, so that whole months are exact


def american(
    is_call: bool, strike: float, maturity: float, spot: float, vol: float, rate: float, dividend_yield: float = 0.0
) -> tuple[Any, Any]:
    """The option and its process."""
    import QuantLib as ql

    today, count = ql.Date(1, 1, 2030), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    dividends, interest = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), dividends, interest, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    return ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(maturity * DAYS))), process


def _pricer(option: Any, engine: Any) -> Callable[[], float]:
    option.setPricingEngine(engine)

    def price() -> float:
        option.recalculate()
        return float(option.NPV())

    return price


def finite_differences(option: Any, process: Any, steps: int, nodes: int) -> Callable[[], float]:
    import QuantLib as ql

    return _pricer(option, ql.FdBlackScholesVanillaEngine(process, steps, nodes))


def fixed_point(option: Any, process: Any, *, precise: bool) -> Callable[[], float]:
    import QuantLib as ql

    scheme = ql.QdFpAmericanEngine.highPrecisionScheme() if precise else ql.QdFpAmericanEngine.accurateScheme()
    return _pricer(option, ql.QdFpAmericanEngine(process, scheme))
