"""What goes with what: the engine for each kind of claim in each kind of market, and the jobs that it does.

The rule: a claim that depends on prices alone has a mean-variance bid and hedge in every market without jumps. The
table has the rest, and docs/reference/rules.md has it in a user's terms. Whatever is not in it is refused.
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

TABLE = {
    (ONE_DATE, CONSTANT): Entry("lambert", _ALL),
    (LINEAR_DATES, CONSTANT): Entry("dates", _ALL),
    (DATES, CONSTANT): Entry("dates", _ALL),
    (AVERAGE, CONSTANT): Entry("average", _ALL - {"lambert"}),
    (AVERAGES, CONSTANT): Entry("average", frozenset({"neutral", "sampling"})),
    (AMERICAN, CONSTANT): Entry("american", _SEARCHES),
    (CONTINGENT, CONSTANT): Entry("american", _SEARCHES),
    **{(claim, JUMPS): Entry("american", _SEARCHES) for claim in (ONE_DATE, LINEAR_DATES, DATES, AMERICAN, CONTINGENT)},
    (ONE_DATE, CORR_CURVE): Entry("dates", _PRICES),
    (LINEAR_DATES, CORR_CURVE): Entry("dates", _PRICES),
    (DATES, CORR_CURVE): Entry("dates", _PRICES),
    (ONE_DATE, DRIFT_SD): Entry("recursion", _PRICES | {"lambert"}),
    (ONE_DATE, REVERSION): Entry("recursion", _PRICES),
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
    "mean_variance": Argument("method", "mean_variance") + " in price, ask or hedge",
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
        raise NotBuilt(both + " are not built together: set one to 0, or use " + _JOB_WORDS["mean_variance"])
    return REVERSION if reverts else DRIFT_SD if uncertain else CORR_CURVE


def _goes_by_moments(held: Position, job: Job) -> bool:
    """The rule. An exact engine keeps the claims that it values to more digits, if it has the market too."""
    claim, has = held.claim, held.market._has
    if job not in ("mean_variance", "neutral") or (claim._one_date and held.market._lognormal):
        return False
    if claim._events.contingent or has.discontinuous or (has.basket and has.reversion):
        return False
    if job == "neutral" and held.market._lognormal and kind_of_claim(claim) == AVERAGES:
        return False  # the value alone is the sum of each average's own
    if job == "neutral" and not held.market._lognormal and (has.basket or (has.reversion and has.drift_sd)):
        return False  # nothing trades in these markets
    if claim._linear:
        return True
    is_one_average = len(claim._events.payments) == 1 and not claim._one_date
    may_jump = any(leg._jumps for payment in claim._events.payments for leg in payment.payoff.legs)
    return not ((may_jump or is_one_average) and supports(held, "exact"))


def supports(held: Position, job: Job) -> bool:
    """Whether some engine does ``job`` for a position."""
    if _goes_by_moments(held, job):
        return True
    try:
        entry = TABLE.get((kind_of_claim(held.claim), kind_of_market(held.market)))
    except NotBuilt:
        return False
    return entry is not None and job in entry.jobs


def engine_name(held: Position, job: Job) -> str:
    """The engine for a job. If there is none, `NotBuilt` gives the cause and the nearest thing that works."""
    if _goes_by_moments(held, job):
        return "moments"
    claim, market = kind_of_claim(held.claim), kind_of_market(held.market)
    entry = TABLE.get((claim, market))
    if entry is not None and job in entry.jobs:
        return "adaptive" if entry.engine == "lambert" and kernel_legs(held.claim) is None else entry.engine
    where = claim if market == CONSTANT else f"{claim} in a market with {market}"
    if entry is None and market == JUMPS:
        rates = Argument("jump_rate") + " and " + Argument("default_rate")
        raise NotBuilt(f"no engine is built for {where}: set " + rates + " to 0")
    if entry is None and not supports(held, "mean_variance"):
        others = {AMERICAN: "a European option", CONTINGENT: "the dated legs alone"}
        instead = others.get(claim, "options on the spot of single dates")
        raise NotBuilt(f"no engine is built for {where}: use {CONSTANT}, a known drift and no reversion, or {instead}")
    nearest = [words for other, words in _NEAREST.items() if supports(held, other)]
    cure = nearest[0] if len(nearest) == 1 or supports(held, "exact") else nearest[0] + ", or " + nearest[1]
    raise NotBuilt("there is no engine for " + _JOB_WORDS[job] + f" with {where}: use " + cure)
