"""The results of a book's positions, by the names of their columns."""

from __future__ import annotations

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from lambertprice._base.messages import Message, message_of
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import worker_count
from lambertprice._base.warnings import AccuracyWarning, UnboundedLossWarning, warn
from lambertprice._engines import behaviour
from lambertprice._engines.valuation import DELTA, Query
from lambertprice._io.book.table import Book, Mask
from lambertprice._model.position import PriceMethod, position
from lambertprice._valuing import discounts
from lambertprice._valuing.book.positions import BookPositions, RowBatch
from lambertprice._valuing.quotes import Quote, quote
from lambertprice.claims import Claim
from lambertprice.exercising import exercise
from lambertprice.pricing import price
from lambertprice.selling import best_sale
from lambertprice.sensitivities import greeks

MOST_ADDED = 60
"""Rows in a group, beyond which what each adds is not computed: it takes a joint price for each."""


@contextlib.contextmanager
def _speaking_of(book: Book, batch: RowBatch) -> Iterator[None]:
    """Say which rows an error or a doubt is about. Unbounded losses are left to the caller, who knows their lines."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{book.where(batch.rows)} ({batch.label}): " + message_of(error)) from error
    doubts = [each.message for each in caught if issubclass(each.category, AccuracyWarning)]
    for doubt in {str(each): each for each in doubts if isinstance(each, Warning)}.values():
        warn(Message(f"among the {batch.label} rows of {book.where(batch.rows)}: ", message_of(doubt)), AccuracyWarning)
    for each in caught:
        if not issubclass(each.category, AccuracyWarning | UnboundedLossWarning):
            warnings.warn(each.message, stacklevel=1)


def priced(
    positions: BookPositions, method: PriceMethod, workers: int, *, with_greeks: bool, with_power: bool
) -> dict[str, Array]:
    """The results by name, each with an entry for every row. One that does not apply to a row is NaN there."""
    quantities = positions.quantities
    results: dict[str, Array] = defaultdict(lambda: np.full(len(positions), np.nan))
    for batch in positions.batches():
        with _speaking_of(positions.book, batch):
            figures, of_options = _quoted(batch, method, workers)
            per_unit = figures.price / np.where(quantities[batch.rows] == 0, np.nan, quantities[batch.rows])
            columns = {"price": figures.price, "price_per_unit": per_unit} | figures._asdict() | vars(figures.holding)
            del columns["holding"]
            if with_greeks and method != "mean_variance":
                columns |= vars(greeks(*batch.arguments, method=method, workers=workers))
            columns |= of_options
        for name, values in columns.items():
            results[name][batch.rows] = values
    _add_costs_of_plans(positions, results, workers)
    _add_discounts(positions, results, with_power)
    _add_sales(positions, results, workers)
    if positions.groups:
        _add_shares(positions, results, method, workers)
    if (endless := results["price"] == -np.inf).any():
        stand_ins = results["mean_variance_price"]
        for batch in positions.batches(endless):
            with contextlib.suppress(ValueError), _speaking_of(positions.book, batch):  # It may not be built.
                stand_ins[batch.rows] = price(*batch.arguments, method="mean_variance", workers=workers)
    return dict(results)


def _quoted(batch: RowBatch, method: PriceMethod, workers: int) -> tuple[Quote, dict[str, Array]]:
    """For options with early exercise, one solution gives the bid, the hedge, their life and their issuer's cost."""
    if method != "exact" or not batch.arguments[0]._events.exercisable:
        return quote(*batch.arguments, method, workers), {}
    held = position(*batch.arguments)
    _, life, cost, bid = behaviour(held, np.empty(0), Query(DELTA, workers=worker_count(workers)))
    figures = quote(*batch.arguments, method, workers, solved=bid.warn())
    return figures, {"issuer_cost": held.result(cost), "expected_life": held.result(life)}


def _add_costs_of_plans(positions: BookPositions, results: dict[str, Array], workers: int) -> None:
    """Where a row gives a multiple of the strike, its issuer's cost is that of exercise there."""
    multiples = np.full(len(positions), np.nan)
    np.fmax.at(multiples, positions.leaders, positions.terms["exercise_multiple"])
    for batch in positions.batches(multiples > 0):
        with _speaking_of(positions.book, batch):
            plan = exercise(*batch.arguments, times=0.0, multiple=multiples[batch.rows], workers=workers)
        results["issuer_cost"][batch.rows], results["expected_life"][batch.rows] = plan.issuer_cost, plan.expected_life


def _add_sales(positions: BookPositions, results: dict[str, Array], workers: int) -> None:
    """How much of each row that has an offer is best sold, while the rest of its group is kept."""
    offers = positions.terms["offer"] * positions.terms["quantity"]
    offered, aversions = ~np.isnan(offers), positions.risk_aversions
    sales: list[tuple[RowBatch, Claim | None]] = [
        (batch, None) for batch in positions.batches(offered & ~positions.grouped)
    ]
    for group in positions.groups:
        for row in (row for row in group if offered[row]):
            (own,), (rest,) = (positions.batches_of([rows]) for rows in ([row], [x for x in group if x != row]))
            sales.append((own, rest.arguments[0]))
    for batch, keeping in sales:
        (claim, market, _), rows = batch.arguments, batch.rows
        with _speaking_of(positions.book, batch):
            sale = best_sale(claim, market, aversions[rows], offer=offers[rows], keeping=keeping, workers=workers)
        results["sale_share"][rows], results["sale_gain"][rows] = sale.share, sale.gain


def _quiet_bids(batches: Iterator[RowBatch], method: PriceMethod, workers: int) -> Iterator[tuple[RowBatch, Array]]:
    """For a comparison. What is doubtful in these bids has been said of the results."""
    for batch in batches:
        try:
            with warnings.catch_warnings(action="ignore"):
                values = price(*batch.arguments, method=method, workers=workers)
        except ValueError:  # The method may not be built for this form, which then has no bid.
            continue
        yield batch, values


def bids(positions: BookPositions, method: PriceMethod, workers: int, only: Mask | None = None) -> Array:
    """Each position's bid, in its first row."""
    values = np.full(len(positions), np.nan)
    for batch, own in _quiet_bids(positions.batches(only), method, workers):
        values[batch.rows] = own
    return values


def bids_of(positions: BookPositions, groups: Sequence[list[int]], method: PriceMethod, workers: int) -> Array:
    """The bid of each list of rows as one claim."""
    values = np.full(len(groups), np.nan)
    for batch, own in _quiet_bids(positions.batches_of(groups), method, workers):
        values[batch.places] = own
    return values


def _add_shares(positions: BookPositions, results: dict[str, Array], method: PriceMethod, workers: int) -> None:
    """For each row of a group: its bid by itself, and what the group's bid would lose without it."""
    rows = [row for group in positions.groups for row in group]
    alone = results["price_alone"]
    alone[rows] = bids_of(positions, [[row] for row in rows], method, workers)
    others = {
        row: [x for x in group if x != row] for group in positions.groups if len(group) <= MOST_ADDED for row in group
    }
    without = {row: alone[rest[0]] for row, rest in others.items() if len(rest) == 1}
    several = {row: rest for row, rest in others.items() if len(rest) > 1}
    without |= dict(zip(several, bids_of(positions, list(several.values()), method, workers), strict=True))
    with np.errstate(invalid="ignore"):
        added = results["price"][positions.leaders[list(without)]] - list(without.values())
    results["price_added"][list(without)] = added


def long_stock(positions: BookPositions) -> Mask:
    """The rows that have a discount: those of a long stock, and the first of a group that holds nothing else."""
    terms = positions.terms
    long: Mask = (positions.book.claims == "stock") & (terms["quantity"] > 0) & (terms["average"] == 0)
    for group in positions.groups:
        long[group[0]], long[group[1:]] = long[group].all(), False
    return long


def _add_discounts(positions: BookPositions, results: dict[str, Array], with_power: bool) -> None:
    terms, long = positions.terms, long_stock(positions)
    if long.any():
        results["marketable_value"][long] = marketable = (positions.quantities * positions.market["spot"])[long]
        results["discount"][long] = discounts.discount_of(results["price"][long], marketable)
    # The usual models and power utility know of no exit and no release, and the second of no jumps.
    uncertain = (terms["exit_rate"] > 0) | (terms["release_rate"] > 0)
    long = long & ~np.isin(np.arange(len(positions)), positions.leaders[uncertain])
    for batch in positions.batches(long):
        (claim, market, _), rows = batch.arguments, batch.rows
        for name, values in discounts.scheduled_discounts(claim, market, terms["carry"][rows]).items():
            results[f"discount_{name}"][rows] = values
    relative = relative_risk_aversions(positions)
    known = long & (relative > 0) & (positions.market.get("jump_rate", 0) == 0)
    for batch in positions.batches(known & with_power):
        claim, rows = batch.arguments[0], batch.rows
        holder = relative[rows], terms["wealth"][rows], positions.switches["hedging"][rows]
        with _speaking_of(positions.book, batch):
            market = positions.open_market(rows)
            results["discount_power_utility"][rows] = discounts.power_discount(claim, market, *holder)


def relative_risk_aversions(positions: BookPositions) -> Array:
    """NaN where no wealth is known."""
    terms = positions.terms
    grown = terms["wealth"] * np.exp(terms["wealth_growth"] * positions.book.numbers["maturity"])
    return np.where(positions.switches["relative"], terms["aversion"], terms["aversion"] * grown)
