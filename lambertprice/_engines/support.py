"""What goes with what: the engine for each kind of claim in each kind of market, and the jobs that it does.

docs/reference.md has the same table in a user's terms. Whatever is not in it is refused.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias, get_args

from lambertprice._base.messages import Argument
from lambertprice._engines.legs import kernel_legs
from lambertprice._model.position import NotBuilt, Position, require_one_hedge
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket

Job: TypeAlias = Literal["exact", "lambert", "mean_variance", "neutral", "sampling", "implied"]
"""Values and policies by three methods; those at zero risk aversion; lmc and dmc; the searches of `implied`."""

ONE_DATE = "a claim of one date"
LINEAR_DATES = "stock and cash on several dates"
DATES = "options on several dates"
AVERAGE = "an option on an average"
AVERAGES = "a sum that holds options on averages"
AMERICAN = "an American"
CONTINGENT = "an Award or a Release"

CONSTANT = "a constant correlation"
CORR_CURVE = "a Curve for corr"
DRIFT_SD = "an uncertain drift"
REVERSION = "a reverting basis"
JUMPS = "jumps or default"


class Entry(NamedTuple):
    engine: str
    """Its module in this package."""
    jobs: frozenset[Job]


_ALL: frozenset[Job] = frozenset(get_args(Job))
_PRICES: frozenset[Job] = frozenset({"exact", "mean_variance", "neutral"})
_SEARCHES: frozenset[Job] = _PRICES | {"implied"}
_NEUTRAL: frozenset[Job] = frozenset({"neutral"})

TABLE = {
    (ONE_DATE, CONSTANT): Entry("lambert", _ALL),
    (LINEAR_DATES, CONSTANT): Entry("dates", _ALL),
    (DATES, CONSTANT): Entry("dates", _ALL),
    (AVERAGE, CONSTANT): Entry("average", _ALL - {"lambert"}),
    (AVERAGES, CONSTANT): Entry("average", _NEUTRAL | {"sampling"}),
    (AMERICAN, CONSTANT): Entry("american", _SEARCHES),
    (CONTINGENT, CONSTANT): Entry("american", _SEARCHES),
    **{(claim, JUMPS): Entry("american", _SEARCHES) for claim in (ONE_DATE, LINEAR_DATES, DATES, AMERICAN, CONTINGENT)},
    (ONE_DATE, CORR_CURVE): Entry("dates", _PRICES),
    (LINEAR_DATES, CORR_CURVE): Entry("dates", _PRICES),
    (DATES, CORR_CURVE): Entry("dates", _PRICES),
    (ONE_DATE, DRIFT_SD): Entry("recursion", _PRICES | {"lambert"}),
    (LINEAR_DATES, DRIFT_SD): Entry("recursion", _NEUTRAL | {"mean_variance"}),
    (DATES, DRIFT_SD): Entry("recursion", _NEUTRAL),
    (ONE_DATE, REVERSION): Entry("recursion", _PRICES),
    (LINEAR_DATES, REVERSION): Entry("recursion", _NEUTRAL | {"mean_variance"}),
    (DATES, REVERSION): Entry("recursion", _NEUTRAL),
}

_JOB_WORDS: dict[Job, str] = {
    "exact": "the exact price and hedge",
    "lambert": Argument("method", "lambert"),
    "mean_variance": Argument("method", "mean_variance"),
    "neutral": "hedging at zero risk aversion",
    "sampling": "Monte Carlo",
    "implied": "a search for an implied input",
}
_NEAREST: dict[Job, str] = {
    "exact": Argument("price()") + ", which is exact",
    "mean_variance": Argument("method", "mean_variance"),
    "sampling": Argument("lmc()") + " for the bid",
    "neutral": Argument("strategy", "min_variance") + " in a simulation or a backtest",
}


def kind_of_claim(claim: Claim) -> str:
    if claim._one_date:
        return ONE_DATE
    events = claim._events
    if any(payment.averaged and not payment.payoff._linear for payment in events.payments):
        if events.contingent:
            raise NotBuilt(
                "an option on an average is not built beside an American or an Award: use options on the spot of "
                "single dates, or price the two apart"
            )
        return AVERAGE if len(events.payments) == 1 else AVERAGES
    if events.contingent:
        return AMERICAN if events.exercisable else CONTINGENT
    return LINEAR_DATES if claim._linear else DATES


def kind_of_market(market: AnyMarket) -> str:
    if market._lognormal:
        return CONSTANT
    require_one_hedge(market)
    if market._has.discontinuous:
        if market._has.reversion or market._has.drift_sd or market._has.corr_curve:
            others = Argument("reversion") + ", " + Argument("drift_sd") + " or a Curve for " + Argument("corr")
            raise NotBuilt("jumps and default are not built beside " + others + ": leave out the one or the other")
        return JUMPS
    reverts, uncertain = market._has.reversion, market._has.drift_sd
    if reverts and uncertain:
        both = Argument("drift_sd") + " and " + Argument("reversion")
        raise NotBuilt(both + " are not built together: set one to 0")
    return REVERSION if reverts else DRIFT_SD if uncertain else CORR_CURVE


def supports(held: Position, job: Job) -> bool:
    """Whether some engine does ``job`` for a position."""
    try:
        entry = TABLE.get((kind_of_claim(held.claim), kind_of_market(held.market)))
    except NotBuilt:
        return False
    return entry is not None and job in entry.jobs


def engine_name(held: Position, job: Job) -> str:
    """The engine for a job. If there is none, `NotBuilt` gives the cause and the nearest thing that works."""
    claim, market = kind_of_claim(held.claim), kind_of_market(held.market)
    entry = TABLE.get((claim, market))
    if entry is not None and job in entry.jobs:
        if (claim, entry.engine, job) == (LINEAR_DATES, "dates", "mean_variance"):
            return "linear"
        return "adaptive" if entry.engine == "lambert" and kernel_legs(held.claim) is None else entry.engine
    where = claim if market == CONSTANT else f"{claim} in a market with {market}"
    if entry is None and market == JUMPS:
        rates = Argument("jump_rate") + " and " + Argument("default_rate")
        raise NotBuilt(f"no engine is built for {where}: set " + rates + " to 0")
    if entry is None:
        others = {AMERICAN: "a European option", CONTINGENT: "the dated legs alone"}
        instead = others.get(claim, "options on the spot of single dates")
        raise NotBuilt(f"no engine is built for {where}: use {CONSTANT}, a known drift and no reversion, or {instead}")
    nearest = [words for other, words in _NEAREST.items() if other in entry.jobs][: 1 if "exact" in entry.jobs else 2]
    cure = nearest[0] if len(nearest) == 1 else nearest[0] + ", or " + nearest[1]
    raise NotBuilt("there is no engine for " + _JOB_WORDS[job] + f" with {where}: use " + cure)
