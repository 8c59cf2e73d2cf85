"""The fields that say what to compute, and what to write."""

from __future__ import annotations

from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, PROBABILITY
from lambertprice._base.tasks import MOST_WORKERS
from lambertprice._model.position import PRICE_METHODS
from lambertprice._terms.fields.entry import POSITIONS, Field, section
from lambertprice._terms.values import DATE, SWITCH, amount, any_text, count, either, fraction, number, path, word
from lambertprice._trading.desk import BAND, COST
from lambertprice._trading.strategy import STRATEGIES

_FOR_TRADES = "to a strategy that trades"
_FOR_ESTIMATES = "with --lmc or --dmc"
_REPORTING = f"{POSITIONS} dlom"

BOOK = section(
    "book",
    "price",
    Field("book", path(), "a table of positions; flags fill in what it leaves out"),
    Field(
        "columns",
        any_text("HEADER=INPUT"),
        "what the book's columns are: 'Award Price=strike', or 'Tax rate=' for none; and its cells: 'Type:PSU=RSU', "
        "or 'Type:Bond=' to leave out such rows",
        many=True,
        needs="with --book",
    ),
    Field(
        "together",
        any_text("COLUMN"),
        "price rows that agree in these columns as one claim",
        many=True,
        needs="with --book",
    ),
)
TRADING = section(
    "trading",
    "simulate backtest",
    Field("strategy", word("NAME", *STRATEGIES), f"any of {', '.join(STRATEGIES)}", many=True, alias="strategies"),
    Field(
        "speculate",
        SWITCH,
        "add the Merton term to the hedge (default: in simulate, not in backtest)",
        negatable=True,
        needs=_FOR_TRADES,
    ),
    Field(
        "cost",
        fraction(COST),
        "a fraction of the cash traded (default: 0)",
        swept=True,
        needs=_FOR_TRADES,
        usual=0.05,
        label="Cost of trading",
        sets_aside=("hedge_cost",),
    ),
    Field(
        "hedge_cost",
        fraction(COST),
        "instead of --cost, one for each hedge",
        many=True,
        needs=_FOR_TRADES,
        usual=0.05,
        sets_aside=("cost",),
    ),
    Field(
        "band",
        either("auto", "auto", amount(BAND)),
        "trade only when this far, in money, from the target; or auto (default: 0)",
        swept=True,
        needs=_FOR_TRADES,
    ),
    Field(
        "rebalance",
        word("TO", "target", "edge"),
        "trade to the target (the default) or to the band's edge",
        needs="to a --band in money",
    ),
    Field("price", amount(), "what is paid for the claim (default: its bid)", "simulate"),
    Field("lot", amount(NON_NEGATIVE), "hold whole lots of this many units", "backtest", needs=_FOR_TRADES),
    Field("window", count(3), "returns to calibrate on (default: 252)", "backtest", swept=True),
    Field(
        "refit",
        either("none", None, count(1)),
        "calibrate again every so many dates (default: none)",
        "backtest",
        swept=True,
    ),
)
COMPUTING = section(
    "what to compute",
    "price",
    Field(
        "method",
        word("METHOD", *PRICE_METHODS),
        "exact (the default); lambert, the deterministic part alone; or mean_variance, which is finite for any loss, "
        "and so the default where the exact bid is -inf or is not built",
        "price rank",
        but={
            "rank": {
                "unit": word("METHOD", "exact", "mean_variance"),
                "help": "exact (the default), or mean_variance: finite for any loss",
            }
        },
    ),
    Field("greeks", SWITCH, "add the bid's partial derivatives"),
    Field(
        "dlom",
        SWITCH,
        "add the discounts for lack of marketability, as price files, --wealth and --report do",
        needs="to a long stock",
        label="Discounts for lack of marketability",
    ),
    Field(
        "draws",
        count(0, 10**6),
        "markets drawn for the bid's range; 0 for none (default: 2,000, or 200 if slow)",
        needs="to a market that is estimated from --asset",
    ),
    Field("lmc", SWITCH, "add the Lambert Monte Carlo estimate", label="Lambert Monte Carlo"),
    Field("dmc", SWITCH, "add the direct Monte Carlo estimate", label="Direct Monte Carlo"),
    Field(
        "samples",
        count(2),
        "samples for each estimate (default: 1e4; with --tolerance, a cap of 1e9)",
        needs=_FOR_ESTIMATES,
    ),
    Field("tolerance", number(POSITIVE), "sample until the interval is this narrow, in money", needs=_FOR_ESTIMATES),
    Field("confidence", fraction(PROBABILITY), "of the estimates' intervals (default: 99%)", needs=_FOR_ESTIMATES),
    Field("clusters", count(1), "how many clusters of Sharpe ratios to form", "rank"),
    Field("ledger", DATE, "show the days of the one run that starts on this date", "backtest"),
    Field("cac40", path(placeholder="FOLDER"), "a folder of price files for the CAC 40 study", "paper"),
    Field(
        "workers",
        count(-1, MOST_WORKERS),
        "threads; -1 is all CPUs (default: 1)",
        "price simulate backtest paper",
        is_input=False,
    ),
)
PATHS = section(
    "paths",
    "price simulate",
    Field("paths", count(2), "paths to simulate (default: 1e4)"),
    Field("steps", count(1), "hedging dates on each path (default: 200)"),
    Field("scheme", word("SCHEME", "euler", "lognormal"), "euler (the default) or lognormal", "simulate"),
    Field("rng", count(0, 2**128), "the seed (default: 0)", "price simulate paper", label="Seed"),
)


def _writes(rows: str) -> str:
    return f"write {rows} to a .csv or .xlsx file"


_FOR_A_REPORT = "with --report, --out or --save"
WORDS = section(
    "output",
    _REPORTING,
    Field("title", any_text("TEXT"), "the report's title", needs=_FOR_A_REPORT),
    Field("client", any_text("NAME"), "for whom the report is made", needs=_FOR_A_REPORT),
    Field("currency", any_text("CODE"), "what the amounts are in, such as EUR. Nothing is converted"),
)
"""They change no figure, but a case keeps them."""
OUTPUT = section(
    "output",
    _REPORTING,
    Field("details", SWITCH, "print the full answer, with its checks and every date; --situation implies it"),
    Field("json", SWITCH, "print JSON instead of tables", f"{_REPORTING} paper info"),
    Field(
        "out",
        path(".csv", ".xlsx"),
        _writes("the table"),
        "price backtest rank dlom paper",
        but={
            "price": {"help": _writes("the book and its results"), "needs": "with --book"},
            "backtest": {
                "help": _writes("a row for each start date and strategy, setting of a sweep, or day of a ledger")
            },
            "rank": {"help": _writes("the ranking")},
            "paper": {"help": "the folder to write to", "unit": path(placeholder="FOLDER")},
        },
    ),
    Field("report", path(".html", ".htm"), "write a self-contained HTML page"),
    Field(
        "plot",
        path(".png", ".svg", ".pdf"),
        "draw the P&L to a .png, .svg or .pdf file",
        "simulate backtest",
        but={"backtest": {"needs": "with --ledger"}},
    ),
    Field(
        "progress",
        SWITCH,
        "draw progress bars (default: for long work, on a terminal)",
        "price simulate backtest paper",
        negatable=True,
        but={"price": {"needs": _FOR_ESTIMATES}},
    ),
    Field("save", path(".toml"), "write this run's inputs to a .toml file"),
    Field("case", path(), "take the inputs from a saved file; flags override it"),
    is_input=False,
)
