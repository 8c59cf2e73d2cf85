"""Signs that a history will mislead. Each kind is warned of once a call."""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.fields import field_of, split_header
from lambertprice._io.sheet import shown
from lambertprice.history._clock import YEAR, Clock, days_between, read_clock
from lambertprice.history._fitting import Fit, unexplained_shares
from lambertprice.history._joining import History, Instrument
from lambertprice.history._reversion import WEAK, evidence

_FEW_RETURNS = 60
_RETURNS_A_HEDGE = 10
_SPLITS = np.log([1.5, 2.0])  # the small ones; from _LARGE on, any size will do
_LARGE, _HUGE = math.log(2.4), math.log(8)
_NEIGHBOURS = 10  # returns on each side that a jump is compared with
_STALE_RUN = 5  # unchanged prices in a row
_STALE_SHARE = 0.25
_LITTLE_NEW = 1e-3  # of a hedge's variance
_BEYOND_CHANCE = 4.0  # standard errors, for one hedge: chance goes further once in 30,000 times
_LEAST_LAGGED = 0.07  # by how much a correlation with the step before must pass that with the step after
_RISE_VARIANCE = 2.4  # times the count, of Fisher's z over five steps less that over one: 2·(4² + 3² + 2² + 1²)/5²
_SUM_DEVIATION = 1.7  # of the two standard scores below, measured on normal returns: 1.6 to 1.8
_LEAST_CAUGHT_UP = 0.3  # a correlation with what the other did while a price stood still
_LEAST_CARRIED = 0.02  # of the returns
_NAMED = 3  # findings that one warning lists


def _report(findings: list[str], advice: str) -> None:
    """One warning for the first few findings, if there are any."""
    if findings:
        more = f"; and {len(findings) - _NAMED:,} more" if len(findings) > _NAMED else ""
        warn(f"{'; '.join(findings[:_NAMED])}{more}. " + advice, DataWarning)


def warn_of_prices(history: History, clock: Clock, every: int) -> None:
    """All that concerns the prices and their dates."""
    returns = np.diff(np.log(history.prices))
    scaled = returns / np.sqrt(np.maximum(clock.steps, 1))
    _report(
        _jumps(history, returns, scaled),
        "That looks like a missed split or a change of unit, and one such jump spoils vol and corr. If it is no true "
        "move, correct the prices, use an adjusted close, or choose other dates with "
        + Argument("start")
        + " and "
        + Argument("end"),
    )
    stale = _stale_series(history, returns, every) or (_carried_forward(history, returns) if every == 1 else [])
    _report(
        stale,
        "Stale prices hide the correlation: drop the dates that were filled in, or take longer returns with "
        + Argument("every"),
    )
    _report(_broken_chains(history), "Give both contracts' prices on that date, or choose another " + Argument("end"))
    _report(_gaps(history, clock), "A return across a gap is weighted by its length; check that no prices were lost")
    _report(
        slower := _mixed_frequencies(history, clock),
        "Only shared dates are used, so check that the prices on them are those days' closes, and not the averages "
        "or the last closes of longer periods",
    )
    if every == 1:
        _report(
            _shifted_dates(history, scaled) or ([] if stale or slower else _different_hours(history, scaled)),
            "Their dates may be shifted, or their markets close at different hours, and either hides the correlation: "
            "align the dates, or take longer returns, as with " + Argument("every", 5),
        )


def _is_jump(returns: Array, scaled: Array, at: int) -> bool:
    """Whether a large return has the size of a split, and stands out from the returns on both sides of it."""
    size = abs(returns[at])
    sides = scaled[max(at - _NEIGHBOURS, 0) : at], scaled[at + 1 : at + 1 + _NEIGHBOURS]
    usual = max((float(np.median(abs(side))) for side in sides if side.size), default=0.0)
    if size >= _LARGE:
        return bool(size >= _HUGE or abs(scaled[at]) > 8 * usual)
    # A true crash of this size has aftershocks, and a split has none.
    after = abs(sides[1][:3]).sum() / 3
    return bool(abs(size - _SPLITS).min() < 0.02 + 4 * usual and abs(scaled[at]) > 12 * max(usual, after))


def _jumps(history: History, returns: Array, scaled: Array) -> list[str]:
    return [
        f"{shown(history.names[row])} goes from {history.prices[row, at]:.6g} to {history.prices[row, at + 1]:.6g} "
        f"on {history.dates[at + 1]}"
        for row, at in np.argwhere(abs(returns) > _SPLITS[0] - 0.05)
        if _is_jump(returns[row], scaled[row], at)
    ]


def _stale_series(history: History, returns: Array, every: int) -> list[str]:
    findings = []
    for name, prices, moves in zip(history.names, history.prices, returns, strict=True):
        changes = np.flatnonzero(np.concatenate([[1.0], moves, [1.0]]))
        runs = np.diff(changes) - 1
        at, run, share = changes[runs.argmax()], runs.max(), np.mean(np.diff(prices[::-every]) == 0)
        if share > _STALE_SHARE:
            findings.append(f"{shown(name)} does not move in {share:.0%} of its returns")
        elif run >= _STALE_RUN * every:
            findings.append(
                f"{shown(name)} stays at {prices[at]:.6g} from {history.dates[at]} to {history.dates[at + run]}"
            )
    return findings


def _broken_chains(history: History) -> list[str]:
    """Futures whose earlier prices would have been used, but for a roll that could not be made."""
    return [
        f"the prices of {shown(own.name)} before {own.dates[0]} are left out, since no return is known across that roll"
        for own in history.instruments
        if own.chain is not None
        and own.chain.dates[0] < own.dates[0]
        and history.instruments[0].dates[0] < own.dates[0]
        and history.dates[0] <= own.dates[min(2, len(own.dates) - 1)]
    ]


def _gaps(history: History, clock: Clock) -> list[str]:
    days = days_between(history.dates)
    long = np.flatnonzero(days > max(2 * clock.longest, 3 * YEAR / clock.per_year))
    return [
        f"there is no shared date between {history.dates[at]} and {history.dates[at + 1]}"
        for at in long[np.argsort(-days[long], kind="stable")]
    ]


def _mixed_frequencies(history: History, clock: Clock) -> list[str]:
    """Series with far more dates than are shared. Seven days a week against five is not that."""
    own = history.own_dates()
    most = max(range(len(own)), key=lambda row: len(own[row]))
    if len(own[most]) < 1.6 * len(history.dates):
        return []
    return [
        f"{shown(history.names[most])} has about {read_clock(own[most]).per_year:.0f} prices a year, but only "
        f"{len(history.dates):,} of its {len(own[most]):,} dates are shared, about {clock.per_year:.0f} a year"
    ]


def _shifted_dates(history: History, scaled: Array) -> list[str]:
    """Hedges that follow or lead the asset by a step more closely than they move with it."""
    count = scaled.shape[-1]
    # Signs, so that no one large return decides.
    asset, *hedges = np.sign(scaled - np.median(scaled, axis=-1, keepdims=True))
    findings = []
    for name, hedge in zip(history.names[1:], hedges, strict=True):
        lead, lag = abs(hedge[:-1] @ asset[1:]), abs(hedge[1:] @ asset[:-1])
        if max(lead, lag) > max(abs(hedge @ asset), 5 * math.sqrt(count), 0.1 * count):
            which = "next" if lead > lag else "previous"
            findings.append(
                f"{shown(name)} moves more with the {which} return of {shown(history.names[0])} than with the same"
            )
    return findings


def _tamed(returns: Array) -> Array:
    """Each row cut off at twice its mean size, so that no few large returns decide a correlation."""
    limit = 2 * abs(returns).mean(axis=-1, keepdims=True)
    return np.clip(returns, -limit, limit)


def _follows(follower: Array, same: Array, earlier: Array) -> tuple[float, float]:
    """How returns move with another series' ``earlier`` ones, beyond what its ``same`` ones explain.

    It is the partial correlation, positive if it has the sign of the plain one, and that over its standard error.
    """
    rows = np.array([follower, earlier, same])
    rows -= rows.mean(axis=1, keepdims=True)
    slopes = rows[:2] @ rows[2] / (rows[2] @ rows[2] or 1)
    left, before = rows[:2] - slopes[:, None] * rows[2]
    if not (size := math.sqrt((left @ left) * (before @ before))):
        return 0.0, 0.0
    corr = float(np.sign(slopes[0]) * (left @ before) / size)
    return corr, corr * math.sqrt((len(left) - 3) / max(1 - corr**2, 1e-12))


def _beyond_chance(history: History) -> float:
    """The more hedges are looked at, the further chance goes in one of them."""
    return math.sqrt(_BEYOND_CHANCE**2 + 2 * math.log(max(len(history.instruments) - 1, 1)))


def _pairs(history: History) -> list[tuple[int, int]]:
    """The rows of the asset and of each hedge, both ways round."""
    return [pair for row in range(1, len(history.instruments)) for pair in ((0, row), (row, 0))]


def _correlation(one: Array, other: Array) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / (math.sqrt((one @ one) * (other @ other)) or 1))


def _different_hours(history: History, scaled: Array) -> list[str]:
    """The market that closes earlier makes up on the next date for what the other did after its close.

    That shows twice: in a correlation with the other's previous return, and in a closer one over longer returns.
    """
    if (count := scaled.shape[-1]) < _FEW_RETURNS:
        return []
    tamed, names, least, findings = _tamed(scaled), history.names, _beyond_chance(history), []
    for early, late in _pairs(history):
        # A trend that both share, or noise in one's closes, would show both ways round.
        lag, lead = (_correlation(tamed[one, 1:], tamed[other, :-1]) for one, other in ((early, late), (late, early)))
        if (lag - lead) * np.sign(tamed[early] @ tamed[late]) < _LEAST_LAGGED:
            continue
        logs = np.log(history.prices[[early, late]])
        daily, weekly = (_correlation(*(logs[:, span:] - logs[:, :-span])) for span in (1, 5))
        rise = np.diff(np.arctanh(np.minimum(np.abs([daily, weekly]), 0.999)))[0] / math.sqrt(_RISE_VARIANCE / count)
        score = _follows(tamed[early, 1:], tamed[late, 1:], tamed[late, :-1])[1]
        if min(score, rise) > 2 and (score + rise) / _SUM_DEVIATION > least:
            findings.append(
                f"{shown(names[early])} also moves with the previous return of {shown(names[late])}, so their "
                f"correlation is {daily:.2f} over one date and {weekly:.2f} over five"
            )
    return findings


def _carried_forward(history: History, returns: Array) -> list[str]:
    """Series that catch up after standing still. A price that truly did not move has nothing to make up for."""
    tamed, names, least, findings = _tamed(returns), history.names, _beyond_chance(history), {}
    still = returns == 0
    resumes = still[:, :-1] & ~still[:, 1:]
    often = resumes.sum(axis=1) >= max(_LEAST_CARRIED * returns.shape[-1], 10)
    for row, other in _pairs(history):
        if often[row] and row not in findings:
            at = np.flatnonzero(resumes[row])
            corr, score = _follows(tamed[row, at + 1], tamed[other, at + 1], tamed[other, at])
            if corr > _LEAST_CAUGHT_UP and score > least:
                findings[row] = (
                    f"{shown(names[row])} seems to be carried forward: it repeats its price on {still[row].mean():.0%} "
                    f"of the dates, and then catches up with {shown(names[other])}"
                )
    return list(findings.values())


def reversion_p_values(history: History, every: int) -> list[float]:
    """For a basis that was fitted as reverting: each hedge's p-value, with a warning where the evidence is weak."""
    p_values = [evidence(history.basis(row, every)).p_value() for row in range(1, len(history.instruments))]
    findings = [
        f"the evidence that {shown(history.names[0])} reverts to {shown(name)} is weak (p = {p:.2g})"
        for name, p in zip(history.names[1:], p_values, strict=True)
        if p > WEAK
    ]
    advice = "Prices that drift apart can look like this by chance, and a reverting basis then understates the risk: "
    _report(findings, advice + "use " + Argument("basis", "constant") + ", or a longer history")
    return p_values


def warn_of_strong_reversion(history: History, row: int, every: int) -> None:
    """For a basis that was fitted as constant, to the hedge in ``row``."""
    if evidence(history.basis(row, every)).is_strong():
        warn(
            f"there is strong evidence that {shown(history.names[0])} reverts to {shown(history.names[row])}. A "
            "constant basis then hedges too little and charges too much at long maturities: try "
            + Argument("basis", "reverting"),
            DataWarning,
        )


def warn_of_fit(history: History, basket: Fit | None, returns: int, cure: str) -> None:
    """Estimates that the returns cannot carry. ``cure`` is for too few of them, and ``basket`` fits all the hedges."""
    hedges = len(history.instruments) - 1
    if returns < _FEW_RETURNS:
        warn(
            f"the estimates rest on only {returns} returns, so a vol is uncertain by {1 / math.sqrt(2 * returns):.0%} "
            f"of itself or more: use at least {_FEW_RETURNS}; " + cure,
            DataWarning,
        )
    elif basket is not None and hedges + 1 < returns < _RETURNS_A_HEDGE * hedges:
        warn(
            f"a basket of {hedges} hedges fitted to {returns:,} returns looks better than it is, since chance alone "
            f"explains {hedges / returns:.0%} of the variance: use {_RETURNS_A_HEDGE} returns a hedge, or fewer hedges",
            DataWarning,
        )
    elif basket is not None and hedges + 1 < returns:
        shares = np.atleast_2d(unexplained_shares(basket))
        near = np.flatnonzero(((shares > 0) & (shares < _LITTLE_NEW)).any(axis=0))
        _report(
            [f"{shown(history.names[row + 1])} nearly repeats the other hedges" for row in near],
            "A basket then takes large opposite positions that rest on noise: leave one out",
        )


def _may_be_adjusted(asset: Instrument, day: np.datetime64, price: float) -> bool:
    """Many files hold adjusted prices under a plain "Close". Only the last of those is sure to be as it was traded."""
    if "source" not in asset.notes or asset.notes.get("adjusted") or asset.dates[-1] - day <= np.timedelta64(7, "D"):
        return False
    header = str(asset.notes.get("field"))
    field = field_of(header) or field_of((split_header(header) or ("", ""))[1])
    off_the_ticks = abs(price - round(price, 4)) > 1e-7 * price  # a float32 is within 6e-8 of its decimal
    return field in ("close", "last") or bool(off_the_ticks)


def _oldest(clock: Clock) -> float:
    """In days: a price that is older is stale."""
    return max(7, 1.2 * YEAR / clock.per_year)


def warn_of_early_end(history: History, clock: Clock, last: np.datetime64 | None, reverting: bool) -> None:
    """Of hedges whose prices stop well before the asset's."""
    today = history.instruments[0].latest(last)[0]
    ends = {own.name: own.latest(last)[0] for own in history.instruments[1:]}
    early = {name: day for name, day in ends.items() if (today - day).astype(np.int64) > _oldest(clock)}
    stale = "the estimates" + ", with the gap," * reverting + " and the futures' curve" * history.has_contracts
    _report(
        [f"{shown(name)} ends on {day}, and {shown(history.names[0])} on {today}" for name, day in early.items()],
        f"So {stale} are those of {history.dates[-1]}, though the spot is not: add the later prices",
    )


def warn_of_spot(history: History, clock: Clock, last: np.datetime64 | None) -> None:
    """For a spot that is the asset's last price. ``last`` is the last date that was asked for."""
    asset = history.instruments[0]
    as_of, spot = asset.latest(last)
    latest = max(own.dates[-1] for own in history.instruments) if last is None else last
    faults = []
    if (age := int((latest - as_of).astype(np.int64))) > _oldest(clock):
        faults.append(
            f"is {age:,} days old on {latest}, {'the latest date of any series' if last is None else 'the end'}"
        )
    if asset.is_adjusted(as_of):
        faults.append("is an adjusted close, which later dividends and splits move away from the traded price")
    elif _may_be_adjusted(asset, as_of, spot):
        faults.append(
            f"is from before its file's last date, {asset.dates[-1]}, and may have been adjusted for the dividends "
            "and splits since"
        )
    if faults:
        warn(
            f"the spot, {spot:.6g} for {shown(asset.name)} on {as_of}, {', and '.join(faults)}: "
            "give the price to value at with " + Argument("spot"),
            DataWarning,
        )
