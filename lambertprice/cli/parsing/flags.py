"""Every flag, and which commands take it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from lambertprice._base.numbers import CORRELATION, NON_NEGATIVE, POSITIVE, PROBABILITY
from lambertprice._base.tasks import MOST_WORKERS
from lambertprice._model.position import METHODS
from lambertprice._trading.strategy import BAND, COST, STRATEGIES
from lambertprice.cli.parsing.claims import STRIKES, terms
from lambertprice.cli.parsing.values import count, day, fraction, level, number, path, size, word, years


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


_POSITION = [
    Flag("claim", f"{', '.join(STRIKES)}, or a sum: 'stock + put:90 - 2*call:120' (default: stock)", terms, "CLAIM"),
    *_only(
        "to a --claim that takes this strike and has none of its own",
        Flag("strike", "in money, or as a share of the spot: 90%", level),
        Flag("strike2", "the short call's strike, in a call_spread or a collar", level),
    ),
    Flag("quantity", "units of the claim; negative is short (default: 1)", size()),
    Flag("maturity", "in years, or in months or calendar days: 18m, 180d", years(NON_NEGATIVE)),
]
_HOLDER = [
    Flag("risk_aversion", "absolute, per unit of money", number(NON_NEGATIVE)),
    Flag("relative_risk_aversion", "with --wealth, instead of --risk-aversion; 1 to 10 is usual", number(NON_NEGATIVE)),
    Flag(
        "wealth",
        "all that the holder has, the position included",
        size(POSITIVE),
        needs="to a relative risk aversion",
    ),
]
_SPOT = Flag("spot", "today's price of the asset that cannot be traded", number(POSITIVE))
_RATE = Flag("rate", "the interest rate, continuously compounded (default: 0)", fraction())
_CARRY = Flag("carry", "a neutral drift is the rate less this (default: 0)", fraction(), needs="to neutral drifts")
_MOVES = [
    Flag("drift", "the asset's expected total return (default: neutral)", fraction()),
    Flag("vol", "the asset's volatility", fraction(NON_NEGATIVE)),
    *_only(
        "to a market with a hedge",
        Flag("hedge_drift", "each hedge's expected total return (default: the rate)", fraction(), many=True),
        Flag("hedge_vol", "each hedge's volatility", fraction(POSITIVE), many=True),
        Flag("corr", "each hedge's correlation with the asset", fraction(CORRELATION), many=True),
    ),
    _RATE,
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
    Flag("no_hedge", "hedging is forbidden"),
]
_WORLD = [
    flag._replace(name=f"world_{flag.name}", help=f"the true {flag.name}, if not the one believed") for flag in _MOVES
]

_ASSET = Flag("asset", "prices of the asset that cannot be traded", path(), "FILE")
_HEDGE = Flag("hedge", "prices of what can be traded; several make a basket", path(), "FILE", many=True)
READING = [
    Flag("column", "the instrument or the field to read", str, "NAME", many=True),
    Flag("dayfirst", "whether 01/02/2024 is 1 February", negatable=True),
    Flag("decimal", "the decimal mark, . or ,", word(".", ","), "MARK"),
    Flag("sheet", "the workbook's sheet", str, "NAME"),
]
_FIRST = Flag("start", "the first date to use: 2021-03-01, 2021-03 or 2021", day(last=False), "DATE")
_LAST = Flag("end", "the last date to use", day(last=True), "DATE")
_ESTIMATION = [
    Flag("drift_model", "neutral (the default) or historical", word("neutral", "historical"), "MODEL"),
    Flag("every", "take returns over this many dates (default: 1)", count(1), "N"),
    Flag("futures", "the hedges are futures, roll-adjusted by ratio"),
]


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
_PLOT = Flag("plot", "draw the P&L to a .png, .svg or .pdf file", path(".png", ".svg", ".pdf"), "FILE")
_STRATEGY = Flag(
    "strategy", f"any of {', '.join(STRATEGIES)}", word(*STRATEGIES), "NAME", many=True, alias="strategies"
)
_TRADING = _only(
    "to a strategy that trades",
    Flag("speculate", "add the Merton term to the hedge (default: in simulate, not in backtest)", negatable=True),
    Flag("cost", "a fraction of the cash traded (default: 0)", fraction(COST)),
    Flag("band", "trade only when this far, in money, from the target (default: 0)", size(BAND)),
)
_ANSWERS = [
    Flag("method", "exact (the default), or lambert for the deterministic part alone", word(*METHODS), "METHOD"),
    Flag("greeks", "add the bid's partial derivatives"),
    Flag("dlom", "add the discounts for lack of marketability, as --asset does", needs="to a single long stock"),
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


COMMANDS = {
    "price": Command(
        "price and hedge a position, or a book of them",
        "--situation 1 --corr 0.8 --risk-aversion 0.5",
        {
            "position": _POSITION,
            "holder": _HOLDER,
            "market": _MARKET,
            "market from price files": _files(),
            "book": [
                Flag("book", "a table of positions; flags fill in what it leaves out", path(), "FILE"),
                *_only("with --book", _out("the book and its results")),
            ],
            "what to compute": _ANSWERS,
            "output": [_JSON, _REPORT],
        },
    ),
    "simulate": Command(
        "compare hedging strategies on common simulated paths",
        "--situation 2 --corr 0.8 --risk-aversion 0.1 --cost 0.05%",
        {
            "position": _POSITION,
            "holder": _HOLDER,
            "market": _MARKET,
            "market from price files": _files(),
            "trading": [_STRATEGY, *_TRADING, Flag("price", "what is paid for the claim (default: its bid)", size())],
            "paths": [
                _PATHS,
                _STEPS,
                Flag("scheme", "euler (the default) or lognormal", word("euler", "lognormal"), "SCHEME"),
                *_WORLD,
                _RNG,
                _WORKERS,
            ],
            "output": [_JSON, _PLOT, _PROGRESS],
        },
    ),
    "backtest": Command(
        "replay hedging strategies from every date of a price history",
        "--asset jet_fuel.csv --hedge diesel.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        {
            "position": _POSITION,
            "holder": _HOLDER,
            "market": [_RATE, _CARRY],
            "price files": _files(start=_FIRST._replace(help="the first date to trade on; earlier ones calibrate")),
            "trading": [
                _STRATEGY,
                *_TRADING,
                Flag("window", "returns to calibrate on (default: 252)", count(3), "N"),
                _WORKERS,
            ],
            "output": [_JSON, _out("a row for each start date and strategy"), _REPORT, _PROGRESS],
        },
    ),
    "rank": Command(
        "rank candidate hedges, alone and together",
        "--asset jet_fuel.csv --candidates diesel.csv wti.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        {
            "position": _POSITION,
            "holder": _HOLDER,
            "market": [_SPOT, _RATE, _CARRY],
            "price files": _files(_HEDGE._replace(alias="candidates", help="prices of the candidates")),
            "ranking": [Flag("clusters", "how many clusters of Sharpe ratios to form", count(1), "N")],
            "output": [_JSON, _out("the ranking"), _REPORT],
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
