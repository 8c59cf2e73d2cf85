"""What a price or a correlation implies: the cheapest correlation, and risk aversion."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, overload

import numpy as np

from lambertprice._base.labels import aligned, labelled
from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Numbers,
    Values,
    checked,
    gather,
    one_of,
    refuse,
)
from lambertprice._base.progress import Progress
from lambertprice._base.roots import roots
from lambertprice._base.tasks import Task, run, spans, worker_count
from lambertprice._engines.repricing import Repricer
from lambertprice._engines.valuation import GREEKS, PRICE
from lambertprice._model.position import (
    METHODS,
    Method,
    Position,
    position,
    require_constant,
    require_long_stock,
    stock_quantity,
)
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market
from lambertprice.special import lambertw

_SAME_PRICE = 1e-12  # two bids this close, relatively, differ by rounding
_EXTREME = 1e60  # a risk aversion at which the bid is the discounted least payoff

# The scan is densest near ±1, where risk_aversion·(1 − corr²) passes through every order of magnitude.
_HALF_SCAN = np.concatenate([np.sin(np.pi / 64 * np.arange(32)), 1 - 10.0 ** -np.array([4, 6, 9, 12]), [1]])
_SCAN = np.concatenate([-_HALF_SCAN[:0:-1], _HALF_SCAN])


def _stock_terms(held: Position) -> tuple[Array, Array, Array]:
    """The Sharpe ratio, the quantity, and ln(quantity·vol·m) for the median final spot m at zero correlation."""
    quantity, flat = stock_quantity(held), held.flat
    with np.errstate(divide="ignore"):
        exposure = np.log(quantity) + np.log(flat.vol * flat.spot) + (flat.drift - flat.vol**2 / 2) * flat.maturity
    terms = flat.sharpe, quantity, exposure
    sharpe, quantity, exposure = (np.broadcast_to(term, held.shape) for term in terms)
    return sharpe, quantity, exposure


def _paper_correlation(held: Position) -> Any:
    """ρ* = vol·T·sharpe/w with w = W(γ·quantity·m·vol²·T); where w is small, sharpe·e^w/(γ·quantity·m·vol)."""
    from scipy.special import wrightomega

    sharpe, _, exposure = _stock_terms(held)
    reach = held.flat.vol * held.flat.maturity
    with np.errstate(all="ignore"):
        risk = exposure + np.log(held.risk_aversion)
        log_argument = risk + np.log(reach)
        w = np.where(log_argument > 700, wrightomega(log_argument), lambertw(np.exp(log_argument)))
        corr = np.where((sharpe == 0) & ~np.isnan(w), 0, sharpe * np.where(w > 1, reach / w, np.exp(w - risk)))
    message = (
        "the unclipped ρ* has no finite limit where risk_aversion, vol or quantity is 0{where}: "
        + Argument("method", "exact")
        + " keeps within -1 and 1"
    )
    refuse(np.isinf(corr), message, index=held.labels)
    return corr


def _slope_signs(slopes: Array) -> Array:
    """Along each row, the slope's sign. Where it has underflowed, that of the nearest slope before, or else after."""
    signs = np.sign(slopes)
    first = np.argmax(signs != 0, axis=1)[:, None]
    source = np.maximum.accumulate(np.where(signs != 0, np.arange(signs.shape[1]), first), axis=1)
    return np.take_along_axis(signs, source, axis=1)


def _lowest_bids(positions: Repricer, picks: Any) -> Array:
    """The cheapest correlation of each element: the lowest of the ends and of every dip that the scan shows."""

    def at(owners: Any, corr: Array) -> Array:
        greeks = positions.value(picks[owners], GREEKS, corr=corr)
        return np.stack([np.broadcast_to(corr, greeks.price.shape), greeks.price, greeks.figures["d_corr"][..., 0]])

    def rises(start: Array, end: Array) -> Any:
        return end[1] - start[1] > _SAME_PRICE * (abs(start[1]) + abs(end[1]))

    def hides_dip(left: Array, right: Array) -> Any:
        return ((left[2] < 0) & rises(left, right)) | ((right[2] > 0) & rises(right, left))

    scan = at(np.arange(picks.size)[:, None], _SCAN)
    signs = _slope_signs(scan[2])
    turns = (signs[:, :-1] < 0) & (signs[:, 1:] > 0)
    owners, cells = np.nonzero(turns | hides_dip(scan[..., :-1], scan[..., 1:]))
    left, right = scan[:, owners, cells], scan[:, owners, cells + 1]
    # A cell may hold a dip and a crest, so that both its ends slope one way. Halving it parts them.
    for _ in range(30):
        (unclear,) = np.nonzero((left[2] > 0) | (right[2] < 0))
        if not unclear.size:
            break
        start = left[:, unclear]
        middle = at(owners[unclear], (start[0] + right[0, unclear]) / 2)
        before = ((start[2] < 0) & (middle[2] > 0)) | hides_dip(start, middle)
        right[:, unclear[before]], left[:, unclear[~before]] = middle[:, before], middle[:, ~before]
    dips = roots(lambda live, corr: at(owners[live], corr)[2], left[0], right[0], left[2], right[2], 1e-17)

    (starts,), (ends,) = np.nonzero(signs[:, 0] > 0), np.nonzero(signs[:, -1] < 0)
    corr, bids, _ = np.hstack([at(owners, dips), scan[:, starts, 0], scan[:, ends, -1]])
    owners = np.concatenate([owners, starts, ends])
    order = np.lexsort((abs(corr), bids, owners))
    have_one, best = np.unique(owners[order], return_index=True)
    greeks = np.zeros(picks.size)
    greeks[have_one] = corr[order[best]]
    return greeks


def _searched(label: str, search: Any, positions: Repricer, picks: Any, batch: int, workers: int, shown: bool) -> Array:
    """``search(positions, picks)``, a batch at a time; NaN for the elements that are not picked."""
    batch = max(batch // min(positions.engine.effort(positions.held), 128), 1)
    parts = list(spans(picks.size, batch))
    tasks = (Task(stop - start, search, (positions, picks[start:stop])) for start, stop in parts)
    answers = np.full(positions.size, np.nan)
    with Progress(label, picks.size, shown) as bar:
        for result, (start, stop) in zip(run(tasks, workers, bar), parts, strict=True):
            answers[picks[start:stop]] = result
    return answers


def cheapest_correlation(
    claim: Claim,
    market: Market,
    risk_aversion: Numbers,
    *,
    method: Method = "exact",
    workers: int = 1,
    progress: bool = False,
) -> Values:
    """The correlation at which the bid is lowest, all else equal. The market's own ``corr`` plays no part.

    ``"exact"`` is the global minimum over [−1, 1] for any claim, and may be an end. It scans 73 correlations and takes
    each dip to the root of ``d_corr``. Where the bid does not depend on the correlation it gives 0. A claim whose loss
    has no bound is refused, since every correlation short of ±1 gives it the bid ``-inf``.

    ``"lambert"`` is the paper's ρ* = vol·T·sharpe/W(γ·quantity·spot·vol²·T·e^((drift − vol²/2)T)), which minimises D
    for a long stock. It is not clipped: beyond ±1 it says that D is lowest at that end. For tranches
    it is the minimum of their D within [−1, 1].

    Parameters
    ----------
    claim, market, risk_aversion, method, workers, progress
        As for `price`. The market has constant coefficients and one traded asset.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from lambertprice import situation
    >>> block, market = situation(2, corr=0)
    >>> [round(cheapest_correlation(block, market, 0.1, method=method), 4) for method in ("exact", "lambert")]
    [0.6014, 0.6273]
    """
    exact, threads = one_of("method", method, METHODS) == "exact", worker_count(workers)
    held = position(claim, market, risk_aversion)
    require_constant(held, "cheapest_correlation")
    if not exact:
        require_long_stock(held, "cheapest_correlation with " + Argument("method", "lambert"))
    positions = Repricer(held, "exact" if exact else "lambert")
    if not exact and held.claim._one_date:
        return held.result(_paper_correlation(held))
    make_room(16 * positions.size, f"{positions.size:,} positions", "search them in parts")
    everything = np.arange(positions.size)
    uncorrelated = positions.value(everything, PRICE, corr=0.0).price
    message = (
        "no correlation is cheapest for a claim whose loss has no bound{where}: all but -1 and 1 give the bid -inf. "
        "Cap the loss with a distant option"
    )
    refuse(positions.shaped(uncorrelated == -np.inf), message, index=held.labels)
    cheapest = _searched(
        "search", _lowest_bids, positions, everything[~np.isnan(uncorrelated)], 1024, threads, progress
    )
    positions.value(everything, PRICE, corr=np.nan_to_num(cheapest)).warn()
    return held.result(positions.shaped(cheapest))


def risk_aversion_from_correlation(claim: Claim, market: Market) -> Values:
    """The risk aversion at which the market's ``corr`` is the paper's ρ*, for a long stock.

    For one date it is sharpe·e^w/(corr·vol·quantity·m), with w = vol·T·sharpe/corr and m = spot·e^((drift − vol²/2)T).
    It exists only if ``corr`` and the traded asset's Sharpe ratio have one sign, and it is as uncertain as that ratio.

    Parameters
    ----------
    claim : Stock
    market : Market
        With constant coefficients.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(risk_aversion_from_correlation(*situation(2, corr=0.6273)), 4)
    0.1
    """
    held = position(claim, market, 0.0)
    require_constant(held, "risk_aversion_from_correlation")
    require_long_stock(held, "risk_aversion_from_correlation")
    positions = Repricer(held, "lambert")
    sharpe, quantity, exposure = _stock_terms(held)
    corr, vol, maturity = held.flat.corr, held.flat.vol, held.flat.maturity
    known = ~np.isnan(sharpe + corr + exposure)
    with np.errstate(all="ignore"):
        ratio = sharpe / corr
        estimate = ratio * np.exp(vol * maturity * ratio - exposure)

    def decline(bad: Any, reason: str) -> None:
        refuse(bad & known, "corr={}{where} implies no risk aversion: " + reason, corr, sharpe, index=held.labels)

    decline(sharpe == 0, "the traded asset's Sharpe ratio is 0, so ρ* is 0 at every risk aversion")
    decline(
        np.sign(sharpe) != np.sign(corr),
        "ρ* always has the sign of the traded asset's Sharpe ratio, which is {:.6g}",
    )
    decline((vol == 0) | (quantity == 0), "with a vol or a quantity of 0, the bid does not depend on the correlation")
    too_large = "beside a Sharpe ratio of {:.6g}, it would be too large for a double"
    decline(np.isinf(estimate), too_large)
    if not held.claim._one_date:
        # What one block on the last date would give is the first guess.
        picks, guess = np.flatnonzero(known), np.ravel(estimate)
        signs = np.sign(np.ravel(sharpe)[picks])

        def fall_with_corr(live: Any, aversion: Array) -> Any:
            return -signs[live] * positions.value(picks[live], GREEKS, aversion).figures["d_corr"][..., 0]

        guess[picks] = _falling_roots(fall_with_corr, guess[picks])
        estimate = positions.shaped(guess)
        decline(np.isinf(estimate), too_large)
    return held.result(estimate)


def _falling_roots(function: Callable[[Any, Array], Any], guess: Array) -> Array:
    """The risk aversions at which ``function(elements, risk_aversions)`` falls through zero; inf if it never does."""

    def excess(live: Any, log: Array) -> Any:
        return function(live, guess[live] * np.exp(log))

    live = np.arange(guess.size)
    near, far = np.zeros((2, guess.size))
    at_near = excess(live, near)
    at_far, direction = at_near.copy(), np.where(at_near >= 0, 1.0, -1.0)
    for distance in (1, 3, 7, 15, 30, 60, 100, 150):
        crossed = direction[live] * at_far[live] < 0
        live = live[~crossed]
        if not live.size:
            break
        near[live], at_near[live] = far[live], at_far[live]
        far[live] = direction[live] * distance
        at_far[live] = excess(live, far[live])
    (held,) = np.nonzero(direction * at_far < 0)
    log = direction * np.inf
    log[held] = roots(lambda live, x: excess(held[live], x), near[held], far[held], at_near[held], at_far[held], 2e-16)
    return np.asarray(guess * np.exp(log))


def risk_aversion_from_price(
    claim: Claim, market: AnyMarket, price: Values, *, workers: int = 1, progress: bool = False
) -> Values:
    """The risk aversion at which ``price`` is the exact bid. For an ask, pass ``-claim`` and ``-price``.

    As risk aversion grows from 0, the bid falls from the discounted mean payoff towards the discounted least payoff.
    A price outside that range is refused with the range, and so is any price where the bid does not depend on risk
    aversion. Near either end of the range, a small change in the price moves the answer far.

    Parameters
    ----------
    claim, market, workers, progress
        As for `price`.
    price : float or array
        For the whole position, in today's money.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(risk_aversion_from_price(*situation(1, corr=0.8), 154.3556), 4)
    0.5
    """
    claim, market, price = aligned(claim, market, price)
    threads, given = worker_count(workers), checked("price", price, copy=False)
    held = position(claim, market, 0.0, price=price)
    positions = Repricer(held)
    make_room(24 * positions.size, f"{positions.size:,} positions", "search them in parts")
    everything = np.arange(positions.size)
    target = np.broadcast_to(given, held.shape).ravel()
    at_zero = positions.value(everything, GREEKS)
    neutral, slope = at_zero.price, at_zero.figures["d_risk_aversion"]
    gap, rounding = neutral - target, _SAME_PRICE * np.nan_to_num(abs(neutral), posinf=0)

    def decline(bad: Any, reason: str, least: Any = np.nan) -> None:
        message = "no risk aversion follows from price={0}{where}: " + reason
        numbers = (positions.shaped(np.broadcast_to(number, gap.shape)) for number in (target, neutral, least))
        refuse(positions.shaped(bad & ~np.isnan(gap)), message, *numbers, index=held.labels)

    fixed, market = "the bid is {1:.12g} at every risk aversion, because ", held.market
    decline(positions.pick(held.claim._maturity, everything) == 0, fixed + "the claim matures now")
    if market._lognormal and not held.claim._events.contingent:  # an event is a risk at any vol and correlation
        decline(positions.pick(held.flat.vol, everything) == 0, fixed + "vol is 0")
        decline(abs(positions.pick(held.flat.corr, everything)) == 1, fixed + "a correlation of ±1 hedges all the risk")
    most = np.full(positions.size, np.inf)
    if is_bounded := positions.engine.most_risk < np.inf:
        most = positions.engine.most_risk / np.fmax(positions.pick(held.notional, everything), abs(neutral) + 1e-50)

    def least_bids(picks: Any) -> Any:
        least = positions.value(picks, PRICE, np.fmin(most[picks], _EXTREME)).price
        return np.where(abs(least) < rounding[picks], 0, least)

    certain = abs(slope) <= rounding**2
    certain[certain] = least_bids(everything[certain]) >= (neutral - rounding)[certain]
    decline(certain, fixed + "the payoff does not depend on the spot, to the precision of a double")

    with np.errstate(all="ignore"):
        guess = np.where((gap > 0) & (gap < np.inf), np.fmin(np.maximum(gap / abs(slope), 1e-30 / gap), 1 / gap), 1.0)
    unbounded = positions.value(everything, PRICE, np.fmin(guess, most)).price == -np.inf
    reason = "the loss has no bound, so the bid is {1:.12g} at zero risk aversion and -inf at any other"
    decline(unbounded & (abs(gap) > rounding), reason)

    def search(positions: Repricer, picks: Any) -> Array:
        def excess(live: Any, aversion: Array) -> Any:
            return (
                positions.value(picks[live], PRICE, np.minimum(aversion, most[picks[live]])).price - target[picks[live]]
            )

        return _falling_roots(excess, guess[picks])

    implied = _searched("search", search, positions, everything[(gap > 0) & ~unbounded], 16384, threads, progress)
    implied[(gap <= 0) | (unbounded & ~np.isnan(gap))] = 0
    unreachable = (gap < -rounding) | np.isinf(implied)
    if unreachable.any():
        reason = "the bid runs from {1:.12g} at zero risk aversion down towards {2:.12g}, which it "
        reason += "has at the largest that can be priced" if is_bounded else "never reaches"
        decline(unreachable, reason, least_bids(everything[unreachable][:1]))
    positions.value(everything, PRICE, implied).warn()
    return held.result(positions.shaped(implied))


@overload
def risk_aversion_from_relative(relative: float, wealth: float, rate: float = 0, maturity: float = 0) -> float: ...
@overload
def risk_aversion_from_relative(
    relative: Numbers, wealth: Numbers, rate: Numbers = 0, maturity: Numbers = 0
) -> Values: ...
def risk_aversion_from_relative(relative: Numbers, wealth: Numbers, rate: Numbers = 0, maturity: Numbers = 0) -> Values:
    """The absolute risk aversion of one whose relative risk aversion is ``relative``.

    Risk aversion is per unit of money at the claim's last date. So today's wealth is grown to that date first, and the
    result is relative/(wealth·exp(rate·maturity)). A bid then does not depend on which date is the last, and agrees
    with `power_utility` for a small holding.

    Parameters
    ----------
    relative : float or array
        Usual values run from 1 to 10.
    wealth : float or array
        Today's. It includes the position, and is in the money of the prices.
    rate : float or array
        The market's interest rate; for a `Curve`, its mean up to ``maturity``.
    maturity : float or array
        The claim's last date, in years. Leave this or ``rate`` out only if ``wealth`` is that of the last date.

    Returns
    -------
    float or array

    Examples
    --------
    >>> f"{risk_aversion_from_relative(3, 5e6, rate=0.04, maturity=10):.3g}"
    '4.02e-07'
    """
    (ratio, money, interest, years), index = gather(
        relative=(relative, NON_NEGATIVE),
        wealth=(wealth, POSITIVE),
        rate=(rate, FINITE),
        maturity=(maturity, NON_NEGATIVE),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        discount = np.exp(-interest * years)
        absolute = np.divide(ratio, money) * discount
    problem = "relative/wealth is too large for a double: {}/{}, discounted at {} for {} years{where}"
    refuse(np.isinf(absolute) | np.isinf(discount), problem, ratio, money, interest, years, index=index)
    return labelled(absolute, index)
