"""``--offer``: how much to sell at a price that someone offers."""

from __future__ import annotations

import dataclasses
import math

import lambertprice as lp
from lambertprice._base.warnings import DataWarning, LambertPriceWarning, warn
from lambertprice._terms.contract import Contract
from lambertprice._terms.sums import spelled
from lambertprice._valuing.holdings import to_exercise_now
from lambertprice.cli.formats import figure
from lambertprice.cli.inputs.position import GivenPosition
from lambertprice.cli.notes import held_back, note
from lambertprice.cli.output.answer import Table
from lambertprice.cli.output.holdings import options_words
from lambertprice.cli.output.reports import words
from lambertprice.cli.parsing.options import Options
from lambertprice.cli.sections import Maker, Priced, Section

KEYS = ("sale",)
_FOR_THE_WHOLE = 5  # times both the spot and the bid of a unit: such an offer is hardly for one unit


def read(options: Options, position: GivenPosition) -> Maker | None:
    if "offer" not in options:
        return None
    if "offer" in options.inherited and len(position.contract.parts) > 1 and not any(_is_shares(position.contract)):
        return None  # The case's shares have been released since.
    if options.peek("method", "exact") != "exact" or not position.supports("exact"):
        raise ValueError("--offer needs the exact bid: leave out --method, or leave out --offer if there is none")
    offer, workers, (for_sale, keeping) = options.get("offer"), options.get("workers", 1), _split(position.contract)
    advises_exercise = "exercise_multiple" not in options
    return lambda priced: _section(priced, offer, for_sale, keeping, workers, advises_exercise)


def _units(contract: Contract) -> float:
    return contract.quantity * sum(part.weight for part in contract.parts)


def _is_shares(contract: Contract) -> list[bool]:
    return [part.kind == "stock" and not part.role for part in contract.parts]


def _split(contract: Contract) -> tuple[Contract, Contract | None]:
    """What is for sale, and the rest. Of a sum, that is its shares."""
    is_shares, for_sale, keeping = _is_shares(contract), contract, None
    if len(is_shares) > 1 and not all(is_shares):
        if not any(is_shares):
            raise ValueError(f"--offer is for the shares of a sum, but there is no stock in {spelled(contract.parts)}")
        for_sale = dataclasses.replace(contract.only(is_shares), exit_rate=0.0)
        keeping = contract.only([not each for each in is_shares])
    if any(part.weight * contract.quantity <= 0 for part in for_sale.parts):
        raise ValueError("--offer is for something that is held, so its quantity must be positive")
    return for_sale, keeping


def _exercise_after(position: GivenPosition, share: float, workers: int) -> str:
    """With fewer shares she bears less risk, and may do better to hold options that she would have exercised."""
    (claim, market, risk_aversion), contract = position.arguments, position.contract
    pairs = zip(contract.parts, _is_shares(contract), strict=True)
    parts = [part._replace(weight=part.weight * (1 - share * is_sold)) for part, is_sold in pairs]
    with held_back(LambertPriceWarning):  # Whatever is doubtful has been said of the whole.
        before, after = (
            to_exercise_now(each, market.spot, lp.exercise(each, market, risk_aversion, times=0, workers=workers))
            for each in (claim, dataclasses.replace(contract, parts=parts).at(market.spot))
        )
    return "" if after == before else f" With that sale, exercise {options_words(after)} today instead."


def _section(
    priced: Priced, offer: float, for_sale: Contract, keeping: Contract | None, workers: int, advises_exercise: bool
) -> Section:
    if priced.is_unbounded or not math.isfinite(priced.bid):
        note("--offer has no answer, since the loss has no bound whatever is sold")
        return Section({})
    _, market, risk_aversion = priced.position.arguments
    units, rest = _units(for_sale), keeping.at(market.spot) if keeping else None
    if units > 1 and offer > _FOR_THE_WHOLE * max(market.spot, 0 if keeping else priced.bid / units):
        warn(
            f"--offer is for each unit, and {figure(offer, 9)} is far above the spot of {figure(market.spot)}. If it "
            f"is for all {figure(units, 9)}, give --offer {offer / units:.9g}",
            DataWarning,
        )
    sale = lp.best_sale(
        for_sale.at(market.spot), market, risk_aversion, offer=offer * units, keeping=rest, workers=workers
    )
    share, gain, first = float(sale.share), float(sale.gain), for_sale.parts[0]
    noun = "shares" if keeping else words.noun_of(first.kind, units)
    held, each = f"{figure(units, 9)} {noun}", words.in_currency(words.unit_price(offer), priced.currency)
    written = words.amounts(priced.bid, offer * units)
    if share:
        sold = f"all {held}" if share == 1 else f"{share:.1%} of the {held}"
        advice = f"sell {sold}, which adds {words.in_currency(written(gain), priced.currency)} to that value"
    else:
        advice = f"keep all {held}"
    has_options = advises_exercise and rest is not None and rest._events.exercisable
    then = _exercise_after(priced.position, share, workers) if share and has_options else ""
    lines = [
        ("Proceeds of the sale", share * units * offer),
        ("Value of what is left", priced.bid + gain - share * units * offer),
        ("Value with no sale", -priced.bid),
        ("Gain", gain),
    ]
    table = Table([f"Selling {figure(share * units, 4)} {noun}", ""], [[label, written(x)] for label, x in lines])
    return Section(
        {"sale": {"offer": offer, "share": share, "quantity": share * units, "gain": gain}},
        [table] if share else [f"At {each}, no sale is worth its proceeds to this holder."],
        brief=[],
        sentence=f"At the offer of {each}, {advice}.{then}",
        advises=True,
        heading="The offer",
        highlights=[("Best share to sell", f"{share:.1%}")],
    )
