"""Every flag, and which commands take it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from lambertprice._base.numbers import CORRELATION, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from lambertprice._base.tasks import MOST_WORKERS
from lambertprice._io.kinds import STRIKES
from lambertprice._io.tenors import read_schedule
from lambertprice._model.position import PRICE_METHODS
from lambertprice._trading.desk import BAND, COST
from lambertprice._trading.strategy import STRATEGIES
from lambertprice.cli.parsing.claims import terms
from lambertprice.cli.parsing.values import (
    count,
    date,
    day,
    either,
    fraction,
    level,
    number,
    path,
    share,
    size,
    word,
    years,
)

_SPAN = Domain(1e-9, 5.0, "above zero and at most 5 years")


class Flag(NamedTuple):
    name: str
    """The argument's name in the library, where it has one."""
    help: str
    read: Callable[[str], Any] | None = None
    """None for a switch."""
    value: str = "X"
    many: bool = False
    negatable: bool = False
    alias: str = ""
    needs: str = ""
    """Completes "it applies only ..." when the flag is given in vain."""


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _only(needs: str, *flags: Flag) -> list[Flag]:
    return [flag._replace(needs=needs) for flag in flags]


def _several(flags: list[Flag], *names: str) -> list[Flag]:
    """The same flags, of which those named take several values."""
    return [flag._replace(many=True) if flag.name in names else flag for flag in flags]


_MATURITY = Flag(
    "maturity",
    "years (1.5), months or days (18m, 180d), or a date. Several, or a range such as 6m..24m:6m, make tranches",
    read_schedule,
    "WHEN",
    many=True,
)
_WEIGHTS = Flag(
    "weights", "each date's share (default: equal)", share, many=True, needs="to several dates in --maturity"
)
_VALUATION_DATE = Flag(
    "valuation_date", "dates count from it, Actual/365 (default: the price files' last date)", date, "DATE"
)
_POSITION = [
    Flag(
        "claim",
        f"{', '.join(STRIKES)}; or a sum, whose terms may have own dates: 'stock@2y + put:85%@1y' (default: stock)",
        terms,
        "CLAIM",
    ),
    *_only(
        "to a --claim that takes this strike and has none of its own",
        Flag("strike", "in money, or as a share of the spot: 90%", level),
        Flag("strike2", "the short call's strike, in a call_spread or a collar; 'costless' solves a collar's", level),
    ),
    Flag("quantity", "units of the claim, over all its dates; negative is short (default: 1)", size()),
    _MATURITY._replace(needs="to a term of --claim that has no date of its own"),
    _WEIGHTS,
    Flag("average", "each date pays on the mean of the daily prices over this long before it", years(_SPAN), "SPAN"),
    Flag("no_dividends", "the holder forgoes the dividends until the date", needs="to a stock with --dividend-yield"),
]
_TODAY = [
    _VALUATION_DATE,
    Flag("fixed", "the mean so far of an average that has begun", number(POSITIVE), needs="once --average has begun"),
]
_GRANT = [
    Flag("early_exercise", "the holder may exercise the call or put at any time; the next three flags imply it"),
    Flag("vesting", "the dates on which equal blocks vest: 1y..4y:1y", read_schedule, "WHEN", many=True),
    Flag("exit_rate", "the yearly rate at which holders leave, and exercise or forfeit", fraction(NON_NEGATIVE)),
    Flag("exercise_dates", "exercise is allowed on these dates only", read_schedule, "WHEN", many=True),
]
_HOLDER = [
    Flag("risk_aversion", "absolute, per unit of money", number(NON_NEGATIVE)),
    Flag("relative_risk_aversion", "with --wealth, instead of --risk-aversion; 1 to 10 is usual", number(NON_NEGATIVE)),
    Flag(
        "wealth", "all that the holder has, the position included", size(POSITIVE), needs="to a relative risk aversion"
    ),
]
_SPOT = Flag("spot", "today's price of the asset that cannot be traded", number(POSITIVE))
_RATE = Flag("rate", "the interest rate, continuously compounded (default: 0)", fraction())
_CARRY = Flag(
    "carry",
    "a yield that the claim does not get: a neutral drift is the rate less this (default: 0)",
    fraction(),
    needs="to neutral drifts",
)
_YIELD = Flag("dividend_yield", "continuous; a stock's dividends are reinvested (default: 0)", fraction())
_MOVES = [
    Flag("drift", "the asset's expected total return (default: neutral)", fraction()),
    Flag("vol", "the asset's volatility", fraction(NON_NEGATIVE)),
    *_only(
        "to a market with a hedge",
        Flag(
            "hedge_drift",
            "each hedge's expected total return; a future's is the rate plus its price's drift (default: the rate)",
            fraction(),
            many=True,
        ),
        Flag("hedge_vol", "each hedge's volatility", fraction(POSITIVE), many=True),
        Flag("corr", "each hedge's correlation with the asset", fraction(CORRELATION), many=True),
    ),
    _RATE,
    _YIELD,
    Flag(
        "drift_sd",
        "the deviation of the drift, if it is uncertain",
        fraction(NON_NEGATIVE),
        needs="to one hedge or none",
    ),
    Flag(
        "reversion",
        "the yearly rate at which the asset is pulled toward its hedge",
        number(NON_NEGATIVE),
        needs="to one hedge",
    ),
    Flag(
        "gap",
        "today's ln(asset/hedge) less its usual level",
        fraction(),
        needs="to one hedge that the asset reverts to",
    ),
]
_MARKET = [
    Flag("situation", "start from the paper's market 1, 2 or 3, and its stock", count(1, 3), "N"),
    _SPOT,
    *_MOVES,
    Flag(
        "hedge_corr",
        "the correlations among several hedges: 1 with 2, 1 with 3, ..., 2 with 3, ...",
        fraction(CORRELATION),
        many=True,
        needs="to several hedges",
    ),
    _CARRY,
    Flag("no_hedge", "hedging is forbidden. A hedge that is given too only tells what the drift owes to the market"),
]
_WORLD = [
    flag._replace(name=f"world_{flag.name}", help=f"the true {flag.name}, if not the one believed") for flag in _MOVES
]

_ASSET = Flag("asset", "prices of the asset that cannot be traded", path(), "FILE")
_HEDGE = Flag("hedge", "prices of what can be traded; several make a basket", path(), "FILE", many=True)
READING = [
    Flag("column", "the instrument or the field to read", str, "NAME", many=True),
    Flag("dayfirst", "whether 01/02/2024 is 1 February", negatable=True),
    Flag("yearfirst", "24/02/01 is 1 February 2024"),
    Flag("decimal", "the decimal mark, . or ,", word(".", ","), "MARK"),
    Flag("sheet", "the workbook's sheet, or the file inside a zip", str, "NAME"),
    Flag("duplicates", "keep the first or the last of several prices on one date", word("first", "last"), "WHICH"),
]
_FIRST = Flag("start", "the first date to use: 2021-03-01, 2021-03 or 2021", day(last=False), "DATE")
_LAST = Flag("end", "the last date to use", day(last=True), "DATE")
_ESTIMATION = [
    Flag("drift_model", "neutral (the default) or historical", word("neutral", "historical"), "MODEL"),
    Flag("every", "take returns over this many dates (default: 1)", count(1), "N"),
    Flag("futures", "the hedges are futures, roll-adjusted by ratio: the rate is added to their prices' drifts"),
    Flag(
        "halflife",
        "a return this many dates old counts half (default: none)",
        either("none", None, number(POSITIVE)),
        "N",
    ),
    Flag(
        "basis",
        "constant (the default), or reverting: the asset is pulled toward its one hedge",
        word("constant", "reverting"),
        "BASIS",
    ),
]
_PEERS = Flag("peers", "instead of --asset: take the median vol and correlation of these", path(), "FILE", many=True)


def _files(hedge: Flag = _HEDGE, start: Flag = _FIRST) -> list[Flag]:
    own = [
        flag._replace(name=f"{role}_{flag.name}", help=f"{dashed(flag.name)} for the {role}'s prices alone")
        for role in ("asset", "hedge")
        for flag in READING
    ]
    return [
        _ASSET,
        *_only("to price files that are read (--asset, --hedge)", hedge, start, _LAST, *_ESTIMATION, *READING, *own),
    ]


_PATHS = Flag("paths", "paths to simulate (default: 1e4)", count(2), "N")
_STEPS = Flag("steps", "hedging dates on each path (default: 200)", count(1), "N")
_RNG = Flag("rng", "the seed (default: 0)", count(0, 2**128), "N")
_WORKERS = Flag("workers", "threads; -1 is all CPUs (default: 1)", count(-1, MOST_WORKERS), "N")
_PROGRESS = Flag("progress", "draw progress bars (default: for long work, on a terminal)", negatable=True)
_JSON = Flag("json", "print JSON instead of tables")
_REPORT = Flag("report", "write a self-contained HTML page", path(".html", ".htm"), "FILE")
_CASE = [
    Flag("save", "write this run's inputs to a .toml file", path(".toml"), "FILE"),
    Flag("case", "take the inputs from a saved file; flags override it", path(), "FILE"),
]
_PLOT = Flag("plot", "draw the P&L to a .png, .svg or .pdf file", path(".png", ".svg", ".pdf"), "FILE")
_STRATEGY = Flag(
    "strategy", f"any of {', '.join(STRATEGIES)}", word(*STRATEGIES), "NAME", many=True, alias="strategies"
)
_TRADING = _only(
    "to a strategy that trades",
    Flag("speculate", "add the Merton term to the hedge (default: in simulate, not in backtest)", negatable=True),
    Flag("cost", "a fraction of the cash traded (default: 0)", fraction(COST)),
    Flag("hedge_cost", "instead of --cost, one for each hedge", fraction(COST), many=True),
    Flag(
        "band",
        "trade only when this far, in money, from the target; or auto (default: 0)",
        either("auto", "auto", size(BAND)),
    ),
)
_TRADING.append(
    Flag(
        "rebalance",
        "trade to the target (the default) or to the band's edge",
        word("target", "edge"),
        "TO",
        needs="to a --band in money",
    )
)
_ANSWERS = [
    Flag(
        "method",
        "exact (the default); lambert, the deterministic part alone; or mean_variance, finite for any loss",
        word(*PRICE_METHODS),
        "METHOD",
    ),
    Flag("greeks", "add the bid's partial derivatives"),
    Flag(
        "dlom",
        "add the discounts for lack of marketability, as price files, --wealth and --report do",
        needs="to a long stock",
    ),
    Flag(
        "draws",
        "markets drawn for the bid's range; 0 for none (default: 2,000, or 200 if slow)",
        count(0, 10**6),
        "N",
        needs="to a market that is estimated from --asset",
    ),
    Flag("lmc", "add the Lambert Monte Carlo estimate"),
    Flag("dmc", "add the direct Monte Carlo estimate"),
    *_only(
        "with --lmc or --dmc",
        Flag("samples", "samples for each estimate (default: 1e4; with --tolerance, a cap of 1e9)", count(2), "N"),
        Flag("tolerance", "sample until the interval is this narrow, in money", number(POSITIVE)),
        Flag("confidence", "of the estimates' intervals (default: 99%)", fraction(PROBABILITY)),
        _PROGRESS,
    ),
    _PATHS,
    _STEPS,
    _RNG,
    _WORKERS,
]


def _out(rows: str) -> Flag:
    return Flag("out", f"write {rows} to a .csv or .xlsx file", path(".csv", ".xlsx"), "FILE")


class Command(NamedTuple):
    help: str
    example: str
    groups: dict[str, list[Flag]]

    @property
    def flags(self) -> dict[str, Flag]:
        return {flag.name: flag for group in self.groups.values() for flag in group}


SWEPT = ("risk_aversion", "relative_risk_aversion", "window", "halflife", "refit", "basis", "cost", "band")
"""The flags of which a backtest takes several values."""

COMMANDS = {
    "price": Command(
        "price and hedge a position, or a book of them",
        "--situation 1 --corr 0.8 --risk-aversion 0.5",
        {
            "position": _POSITION + _TODAY,
            "early exercise": _GRANT,
            "holder": _HOLDER,
            "market": _MARKET,
            "market from price files": [*_files(), _PEERS],
            "book": [
                Flag("book", "a table of positions; flags fill in what it leaves out", path(), "FILE"),
                *_only(
                    "with --book",
                    _out("the book and its results"),
                    Flag("together", "price rows that agree in these columns as one claim", str, "COLUMN", many=True),
                ),
            ],
            "what to compute": _ANSWERS,
            "output": [_JSON, _REPORT, *_CASE],
        },
    ),
    "simulate": Command(
        "compare hedging strategies on common simulated paths",
        "--situation 2 --corr 0.8 --risk-aversion 0.1 --cost 0.05%",
        {
            "position": _POSITION + _TODAY,
            "early exercise": _GRANT,
            "holder": _HOLDER,
            "market": _MARKET,
            "market from price files": [*_files(), _PEERS],
            "trading": [_STRATEGY, *_TRADING, Flag("price", "what is paid for the claim (default: its bid)", size())],
            "paths": [
                _PATHS,
                _STEPS,
                Flag("scheme", "euler (the default) or lognormal", word("euler", "lognormal"), "SCHEME"),
                *_WORLD,
                _RNG,
                _WORKERS,
            ],
            "output": [_JSON, _REPORT, _PLOT, _PROGRESS, *_CASE],
        },
    ),
    "backtest": Command(
        "replay hedging strategies from every date of a price history",
        "--asset jet_fuel.csv --hedge diesel.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        {
            "position": _POSITION,
            "early exercise": _GRANT,
            "holder": _several(_HOLDER, *SWEPT),
            "market": [_RATE, _CARRY, _YIELD],
            "price files": _several(
                _files(start=_FIRST._replace(help="the first date to trade on; earlier ones calibrate")), *SWEPT
            ),
            "trading. Several risk aversions, windows, half-lives, refits, bases, costs or bands make a sweep": [
                _STRATEGY,
                *_several(_TRADING, *SWEPT),
                Flag(
                    "lot", "hold whole lots of this many units", size(NON_NEGATIVE), needs="to a strategy that trades"
                ),
                Flag("window", "returns to calibrate on (default: 252)", count(3), "N", many=True),
                Flag(
                    "refit",
                    "calibrate again every so many dates (default: none)",
                    either("none", None, count(1)),
                    "N",
                    many=True,
                ),
                _WORKERS,
            ],
            "output": [
                Flag("ledger", "show the days of the one run that starts on this date", date, "DATE"),
                _JSON,
                _out("a row for each start date and strategy, setting of a sweep, or day of a ledger"),
                _REPORT,
                _PLOT._replace(needs="with --ledger"),
                _PROGRESS,
                *_CASE,
            ],
        },
    ),
    "rank": Command(
        "rank candidate hedges, alone and together",
        "--asset jet_fuel.csv --candidates diesel.csv wti.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        {
            "position": _POSITION + _TODAY,
            "early exercise": _GRANT,
            "holder": _HOLDER,
            "market": [_SPOT, _RATE, _CARRY, _YIELD],
            "price files": _files(_HEDGE._replace(alias="candidates", help="prices of the candidates")),
            "ranking": [
                Flag(
                    "method",
                    "exact (the default), or mean_variance: finite for any loss",
                    word("exact", "mean_variance"),
                    "METHOD",
                ),
                Flag("clusters", "how many clusters of Sharpe ratios to form", count(1), "N"),
            ],
            "output": [_JSON, _out("the ranking"), _REPORT, *_CASE],
        },
    ),
    "dlom": Command(
        "the four usual discounts for lack of marketability, from vols and maturities alone",
        "--vol 30% 45% --maturity 6m..24m:6m --rate 4%",
        {
            "inputs": [
                Flag("vol", "one or more volatilities", fraction(NON_NEGATIVE), many=True),
                _MATURITY._replace(
                    help="one or more times to release: 1.5, 18m, a date, or a range such as 6m..24m:6m"
                ),
                _WEIGHTS._replace(help="each date's share of one block, to add a row for the whole"),
                _VALUATION_DATE._replace(help="dates count from it, Actual/365"),
                _RATE,
                _YIELD._replace(help="continuous (default: 0)"),
            ],
            "output": [_JSON, _out("the table"), _REPORT, *_CASE],
        },
    ),
    "paper": Command(
        "recompute the tables and figures of Carassus and Ferhoune's paper",
        "--out paper",
        {
            "settings": [
                Flag("out", "the folder to write to", path(), "FOLDER"),
                Flag("cac40", "a folder of price files for the CAC 40 study", path(), "FOLDER"),
                _RNG,
                _WORKERS,
            ],
            "output": [_JSON, _PROGRESS],
        },
    ),
    "info": Command("show the version, the compiler and the instruction set", "--json", {"output": [_JSON]}),
}
