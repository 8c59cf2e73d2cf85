"""``lambertprice price --book``: a table of positions."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.warnings import UnboundedLossWarning, warn
from lambertprice._io.cases import Result
from lambertprice._model.position import PriceMethod
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._valuing.book.groups import kinship, together_flag
from lambertprice._valuing.book.positions import BookPositions
from lambertprice._valuing.book.results import MOST_ADDED, long_stock, priced
from lambertprice._valuing.book.rolling import rows_to_keep
from lambertprice.cli.formats import counted, money, percent
from lambertprice.cli.inputs.book import INPUT_FLAGS, Filler
from lambertprice.cli.inputs.book_reading import columns_are_noted, read_book_file, unread_titles
from lambertprice.cli.inputs.holder import looks_relative, note_percentages
from lambertprice.cli.notes import Note, blaming, note, said
from lambertprice.cli.output import book_file
from lambertprice.cli.output.answer import Answer, Block, Table
from lambertprice.cli.output.book import PricedBook
from lambertprice.cli.output.book_roll import BookRoll, read_book_roll
from lambertprice.cli.output.messages import worded
from lambertprice.cli.parsing.options import Options

if TYPE_CHECKING:
    from lambertprice.cli.output.reports.outline import Outline

_SHOWN_GROUPS = 5
_MOST_POWER_ROWS = 1000  # Each takes milliseconds, where a bid takes microseconds.
_POWER_DIFFERS = 0.02  # of the marketable value


def run(options: Options) -> Answer:
    options.exclude("book", "asset", "hedge", "situation")
    method, out, workers = options.get("method", "exact"), options.get("out"), options.get("workers", 1)
    # The workbook lists the warnings, so they are gathered here and then passed on.
    with warnings.catch_warnings(record=True) as caught:
        filler = Filler(read_book_file(options), options)
        positions = filler.positions()
        for remark in positions.book.remarks:
            note(f"{positions.book.source}: {remark}")
        if rolled := read_book_roll(positions, options):
            positions = rolled.left
        exact = PricedBook(positions, _results(positions, options, method), method, options.peek("currency", ""))
        valued = exact if "method" in options else exact.with_stand_ins()
        _remark(valued)
        roll = rolled and BookRoll.of(rolled, valued, options, workers)
    for each in caught:
        warnings.warn(each.message, stacklevel=1)

    book = positions.book
    if out:
        told = [("Note" if x.category is Note else "Warning", worded(said(x), options.command)) for x in caught]
        with blaming("--out"):
            book_file.write(out, valued, roll, options, filler.filled, list(dict.fromkeys(told)))

    def outline() -> Outline:
        from lambertprice.cli.output.reports.book import BookReport

        return BookReport(valued, roll).outline()

    data = {"source": book.source, "method": method, "out": out, "totals": exact.totals, "clients": exact.clients}
    data |= {"columns": {name: book.title(at) for name, at in book.columns.items()}, "unread": unread_titles(book)}
    data |= {"positions": exact.listing() if "json" in options and not out else None}
    return Answer(
        f"{book.source}: {counted(len(valued.rows), 'position')}",
        data | (roll.data() if roll else {"bridge": None, "roll": None}),
        [*valued.blocks(with_rows=not out), *(roll.blocks() if roll else ())],
        _inputs(filler, positions),
        outline,
        valuation_date=book.valuation_date,
        lead=" ".join([valued.sentence(), *([roll.sentence()] if roll else ())]),
        result=Result(
            value=float(valued.totals["all"]["price"]),
            method=method,
            rows=rows_to_keep(positions) if "save" in options else None,
        ),
    )


def _inputs(filler: Filler, positions: BookPositions) -> list[Block]:
    book, sentences = positions.book, []
    if book.valuation_date:
        sentences.append(f"Valued on {book.valuation_date}, with years counted {DAY_COUNT}.")
    if book.unread and not columns_are_noted(book):
        sentences.append(f"Not read: {', '.join(unread_titles(book))}.")
    filled = [Table(["Filled in", "rows", "with"], filler.filled, "lrl")] * bool(filler.filled)
    return [*[" ".join(sentences)] * bool(sentences), *filled]


def _results(positions: BookPositions, options: Options, method: PriceMethod) -> dict[str, Array]:
    workers, with_greeks, always = options.get("workers", 1), options.get("greeks", False), options.get("dlom", False)
    if method == "mean_variance":
        options.exclude("method", "greeks")
    for name in options.spare(*INPUT_FLAGS):
        if name not in options.migrated:
            note(f"{options.flag(name)} is not used: cells come first, and no row of the book leaves it to a flag")
    options.finish(lambda name: "it does not go with --book")
    note_percentages(options)

    wealthy = int(np.sum(long_stock(positions) & (positions.terms["wealth"] > 0)))
    if not (with_power := always or wealthy <= _MOST_POWER_ROWS):
        note(f"the discount with power utility is left out, as it would be slow for {wealthy:,} rows: --dlom adds it")
    results = priced(positions, method, workers, with_greeks=with_greeks, with_power=with_power)
    _remark_on_wealth(positions, results)
    if "together" not in options:
        _remark_on_kinship(positions, results["price"], method, workers)
    elif not positions.groups:
        note("--together joins nothing: no two rows agree in those columns")
    elif large := [group[0] for group in positions.groups if len(group) > MOST_ADDED]:
        note(f"{positions.book.where(large)}: in a group of more than {MOST_ADDED} rows, what each adds is left out")
    return results


def _remark(valued: PricedBook) -> None:
    positions, book, method = valued.positions, valued.positions.book, valued.method
    if valued.stand_ins.any():
        warn(
            f"{book.where(valued.stand_ins)}: the loss has no bound, so the exact bid is -inf. The answer is by "
            "mean-variance, which charges for the variance alone, and not for a ruinous tail",
            UnboundedLossWarning,
        )
    if (endless := valued.results["price"] == -np.inf).any():
        is_built = np.isfinite(valued.results["mean_variance_price"][endless]).all()
        warn(
            f"{book.where(endless)}: the loss has no bound, so the bid is -inf and no hedge is optimal. "
            + "For a finite one, use --method mean_variance. " * bool(is_built)
            + "To cap the loss, add a distant call to the claim, as a call_spread does",
            UnboundedLossWarning,
        )
    suspects = np.zeros(len(book), dtype=bool)
    for _, rows, (claim, market, risk_aversion), _ in positions.batches(~positions.switches["relative"]):
        suspects[rows] = looks_relative(risk_aversion, claim, market.spot)
    if suspects.any():
        note(
            f"{book.where(suspects)}: the risk aversion looks like a relative one, but is taken as "
            "absolute, per unit of money. Give relative_risk_aversion and wealth instead, as columns or as flags"
        )
    if method == "lambert" and np.any(book.claims != "stock"):
        note("--method lambert can be far off for a claim that is not a long stock")


def _remark_on_wealth(positions: BookPositions, results: dict[str, Array]) -> None:
    book = positions.book
    if (poor := positions.terms["wealth"] < results.get("marketable_value", np.nan)).any():
        note(f"{book.where(poor)}: the wealth is less than the position, which it should include")
    if "discount_power_utility" in results:
        own, power = results["discount"], results["discount_power_utility"]
        if (apart := np.abs(own - power) > _POWER_DIFFERS).any():
            row = int(np.nanargmax(np.abs(own - power)))
            note(
                f"{book.where(apart)}: the discount with power utility differs by more than two points; in line "
                f"{book.lines[row]} it is {percent(power[row])}, not {percent(own[row])}. The bid keeps the risk "
                "aversion fixed. Power utility lets it rise as wealth falls, which suits a holder who is concentrated"
            )


def _remark_on_kinship(positions: BookPositions, bids: Array, method: PriceMethod, workers: int) -> None:
    if (kin := kinship(positions, bids, method, workers)) is None:
        return
    book, sentences = positions.book, []
    gaps = np.nan_to_num(np.abs(np.nan_to_num(kin.alone, neginf=-1e300) - kin.together), nan=-1.0)
    for at in np.argsort(-gaps, kind="stable")[:_SHOWN_GROUPS].tolist():
        alone, together = kin.alone[at], kin.together[at]
        lines, written = (
            book.where(kin.groups[at]).removeprefix(f"{book.source}, "),
            money(alone, together, digits=4, cents=False),
        )
        if np.isnan(together):
            sentences.append(f"{lines} add to each other's risk")
            continue
        share = ""
        if together and np.isfinite([alone, together]).all():
            share = f", {abs(alone / together - 1):.1%} {'less' if together > alone else 'more'}"
        sentences.append(
            f"{lines} are worth {written(together)} together, and their bids add up to {written(alone)}{share}"
        )
    more = f" Of {len(kin.groups):,} such groups, these are {len(sentences)}." * (len(kin.groups) > len(sentences))
    cure = f"Price them jointly with {together_flag(book, kin.places)}"
    if obstacles := dict.fromkeys(name for names in kin.obstacles for name in names):
        cure = f"They can be priced jointly only once they agree in {', '.join(obstacles)}"
    note(
        f"{book.source}: some rows look like one holder's stake in one asset, and the sum of their bids may mislead: "
        f"{'; '.join(sentences)}.{more} {cure}"
    )
