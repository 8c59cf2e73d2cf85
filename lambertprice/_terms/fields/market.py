"""The fields of the market: given, or estimated from price files."""

from __future__ import annotations

import re

from lambertprice._base.numbers import CORRELATION, NON_NEGATIVE, POSITIVE
from lambertprice._terms.fields.entry import ON_A_DATE, POSITIONS, Field, Headers, dashed, section
from lambertprice._terms.values import SWITCH, Unit, amount, any_text, count, day, either, fraction, number, path, word

_GIVEN = "price simulate"
_FOR_A_HEDGE = "to a market with a hedge"
_FOR_JUMPS = "beside --jump-rate"
_FOR_FILES = "to price files that are read (--asset, --hedge)"


def _read_holding(text: str) -> tuple[str, int]:
    label, _, lots = text.rpartition("=")
    if not label or not re.fullmatch(r"[-+]?\d{1,9}", lots.strip()):
        raise ValueError(f"must be a delivery month and whole lots, such as 2022-06=12 or HOM22=-3, got {text!r}")
    return label, int(lots)


TODAY = section(
    "market",
    _GIVEN,
    Field(
        "situation",
        count(1, 3),
        "start from the paper's market 1, 2 or 3, and its stock",
        sets_aside=("asset", "peers"),
    ),
    Field(
        "spot",
        number(POSITIVE),
        "today's price of the asset that cannot be traded",
        ON_A_DATE,
        label="Spot price",
        headers=Headers(
            "spot_price share_price stock_price underlying_price current_price s0",
            "price_per_share price_share current_share_price current_stock_price",
            hints="price last close market_price last_price underlying_last underlying_spot",
            mentions="fmv underlying last close mark",
        ),
        daily=True,
    ),
)
MOVES = section(
    "market",
    _GIVEN,
    Field(
        "drift",
        fraction(),
        "the asset's expected total return (default: neutral)",
        usual=1,
        label="Expected return",
        headers=Headers("expected_return asset_drift", hints="mu"),
    ),
    Field(
        "vol",
        fraction(NON_NEGATIVE),
        "the asset's volatility",
        f"{_GIVEN} dlom",
        usual=5,
        label="Volatility",
        headers=Headers(
            "volatility asset_vol asset_volatility",
            "expected_volatility stock_volatility share_volatility annual_vol annual_volatility annualized_vol "
            "annualized_volatility annualised_vol annualised_volatility",
            hints="sigma iv implied_vol",
            mentions="iv sigma",
        ),
        but={"dlom": {"help": "one or more volatilities", "many": True}},
    ),
    Field(
        "hedge_drift",
        fraction(),
        "each hedge's expected total return; a future's is the rate plus its price's drift (default: the rate)",
        many=True,
        needs=_FOR_A_HEDGE,
        usual=1,
        label="Expected return of the hedge",
        headers=Headers("hedge_expected_return hedge_return", "index_drift index_return index_expected_return"),
    ),
    Field(
        "hedge_vol",
        fraction(POSITIVE),
        "each hedge's volatility",
        many=True,
        needs=_FOR_A_HEDGE,
        usual=5,
        label="Volatility of the hedge",
        headers=Headers(
            "hedge_volatility",
            "index_vol index_volatility market_vol market_volatility benchmark_vol benchmark_volatility",
        ),
    ),
    Field(
        "corr",
        fraction(CORRELATION),
        "each hedge's correlation with the asset",
        many=True,
        needs=_FOR_A_HEDGE,
        label="Correlation with the hedge",
        headers=Headers("correlation correl rho", "index_correlation corr_index correlation_index market_correlation"),
    ),
    Field(
        "rate",
        fraction(),
        "the interest rate, continuously compounded (default: 0)",
        f"{POSITIONS} dlom",
        usual=1,
        label="Interest rate",
        headers=Headers(
            "interest_rate risk_free_rate risk_free r",
            "rf risk_free_interest_rate riskless_rate",
            mentions="riskless riskfree sofr sonia euribor treasury",
        ),
    ),
    Field(
        "dividend_yield",
        fraction(),
        "continuous; a stock's dividends are reinvested (default: 0)",
        f"{POSITIONS} dlom",
        usual=0.25,
        headers=Headers(
            "div_yield",
            "expected_dividend_yield annual_dividend_yield",
            hints="dividend dividends yield",
            mentions="dividend dividends div",
        ),
        of_market=True,
        but={"dlom": {"help": "continuous (default: 0)"}},
    ),
    Field(
        "drift_sd",
        fraction(NON_NEGATIVE),
        "the deviation of the drift, if it is uncertain",
        needs="to one hedge or none",
        usual=1,
        label="Uncertainty of the expected return",
    ),
    Field(
        "reversion",
        number(NON_NEGATIVE),
        "the yearly rate at which the asset is pulled toward its hedge",
        needs="to one hedge",
    ),
    Field(
        "gap",
        fraction(),
        "today's ln(asset/hedge) less its usual level",
        needs="to one hedge that the asset reverts to",
        usual=2,
        daily=True,
    ),
    Field(
        "level_vol",
        fraction(NON_NEGATIVE),
        "the yearly deviation with which the gap's usual level wanders",
        needs="to one hedge that the asset reverts to",
        usual=1,
        label="Volatility of the gap's usual level",
    ),
    Field(
        "jump_rate",
        fraction(NON_NEGATIVE),
        "the yearly rate at which the asset jumps, and its hedge does not. --vol is then that between jumps",
        usual=5,
        label="Yearly rate of jumps",
        headers=Headers(others="jump_intensity"),
        of_market=True,
    ),
    Field(
        "jump_mean",
        fraction(),
        "the mean of a jump in ln(price): -0.69 halves it",
        needs=_FOR_JUMPS,
        usual=3,
        label="Mean of a jump, in the logarithm",
        headers=Headers(),
        of_market=True,
    ),
    Field(
        "jump_sd",
        fraction(NON_NEGATIVE),
        "the deviation of that jump",
        needs=_FOR_JUMPS,
        usual=2,
        label="Deviation of a jump",
        headers=Headers(),
        of_market=True,
    ),
    Field(
        "default_rate",
        fraction(NON_NEGATIVE),
        "the yearly rate at which the asset falls to 0 for good. The drift stays its expected return, so it grows "
        "faster until then, which can raise a call's bid",
        usual=1,
        label="Yearly rate of default",
        headers=Headers(others="failure_rate hazard_rate default_intensity"),
        of_market=True,
    ),
)
"""How prices move. `simulate` takes each again, as ``--world-NAME``, for a true market beside the believed one."""
HEDGING = section(
    "market",
    _GIVEN,
    Field(
        "forwards",
        path(),
        "the asset's own forward curve: dates or months, and prices",
        label="Forward curve",
        daily=True,
    ),
    Field(
        "hedge_corr",
        fraction(CORRELATION),
        "the correlations among several hedges: 1 with 2, 1 with 3, ..., 2 with 3, ...",
        many=True,
        needs="to several hedges",
        label="Correlations among the hedges",
    ),
    Field(
        "carry",
        fraction(),
        "a yield that the claim does not get: a neutral drift is the rate less this (default: 0)",
        POSITIONS,
        needs="to neutral drifts",
        usual=1,
        headers=Headers(hints="convenience_yield"),
    ),
    Field(
        "no_hedge",
        SWITCH,
        "hedging is forbidden. A hedge that is given too only tells what the drift owes to the market",
        label="Hedging is forbidden",
        headers=Headers(others="no_hedging hedging_forbidden hedging_prohibited hedging_banned hedging_restricted"),
    ),
)
WORLD = section(
    "paths",
    "simulate",
    *(
        Field(
            f"world_{field.name}",
            field.unit,
            f"the true {field.name}, if not the one believed",
            many=field.many,
            needs=field.needs,
            usual=field.usual,
        )
        for field in MOVES
    ),
)

READING = [
    Field("column", any_text("NAME"), "the instrument or the field to read", many=True),
    Field("dayfirst", SWITCH, "whether 01/02/2024 is 1 February", negatable=True),
    Field("yearfirst", SWITCH, "24/02/01 is 1 February 2024"),
    Field("decimal", word("MARK", ".", ","), "the decimal mark, . or ,"),
    Field("sheet", any_text("NAME"), "the workbook's sheet, or the file inside a zip"),
    Field("duplicates", word("WHICH", "first", "last"), "keep the first or the last of several prices on one date"),
]
"""Hints on a file's layout. Each is also a flag for the asset's prices alone, and for the hedge's."""
FILES = [
    *section(
        "price files",
        POSITIONS,
        Field(
            "asset",
            path(),
            "prices of the asset that cannot be traded",
            label="Prices of the asset",
            sets_aside=("situation", "peers"),
        ),
        Field(
            "peers",
            path(),
            "instead of --asset: take the median vol and correlation of these",
            _GIVEN,
            many=True,
            label="Prices of the peers",
            sets_aside=("situation", "asset"),
        ),
    ),
    *section(
        "price files",
        POSITIONS,
        Field(
            "hedge",
            path(),
            "prices of what can be traded; several make a basket",
            many=True,
            label="Prices of the hedge",
            but={"rank": {"alias": "candidates", "help": "prices of the candidates"}},
        ),
        Field(
            "start",
            day(last=False),
            "the first date to use: 2021-03-01, 2021-03 or 2021",
            label="First date used",
            but={"backtest": {"help": "the first date to trade on; earlier ones calibrate"}},
        ),
        Field("end", day(last=True), "the last date to use", label="Last date used", daily=True),
        Field("drift_model", word("MODEL", "neutral", "historical"), "neutral (the default) or historical"),
        Field("every", count(1), "take returns over this many dates (default: 1)"),
        Field(
            "futures",
            SWITCH,
            "the hedges are futures, roll-adjusted by ratio: the rate is added to their prices' drifts",
        ),
        Field(
            "halflife",
            either("none", None, number(POSITIVE, "N")),
            "a return this many dates old counts half (default: none)",
            swept=True,
        ),
        Field(
            "basis",
            word("BASIS", "constant", "reverting"),
            "constant (the default), or reverting: the asset is pulled toward its one hedge",
            swept=True,
        ),
        *READING,
        *(
            field._replace(name=f"{role}_{field.name}", help=f"{dashed(field.name)} for the {role}'s prices alone")
            for role in ("asset", "hedge")
            for field in READING
        ),
        needs=_FOR_FILES,
    ),
    *section(
        "price files",
        POSITIONS,
        Field(
            "expiries",
            path(placeholder="FILE|RULE"),
            "the futures' last trading days: a file, or an exchange's rule (CL, HO, RB, NG). With this or "
            "the next three, --hedge is read as dated futures",
            many=True,
            label="Last trading days",
        ),
        Field(
            "contract_size",
            amount(POSITIVE),
            "the units in a lot of futures (default: 1), or in each contract of a book",
            many=True,
            headers=Headers(others="multiplier contract_multiplier lot_size", vague="mult"),
        ),
        Field(
            "roll",
            count(0, 250),
            "leave a contract this many trading days before its last (default: 5)",
            label="Trading days before expiry on which to roll",
        ),
        Field(
            "depth",
            count(1),
            "hold only this many of the nearest contracts; 1 is stack and roll (default: all)",
            label="Nearest contracts that may be held",
        ),
        Field(
            "held",
            Unit("text", _read_holding, "MONTH=LOTS"),
            "the lots now held, as in 2022-06=12, so that the answer is today's trade",
            "price",
            many=True,
            needs="to one position that is hedged with dated futures",
            label="Lots held",
            daily=True,
        ),
        needs="to a --hedge of dated futures",
    ),
]
