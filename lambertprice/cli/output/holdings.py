"""A sum of shares, units and grants, and the events that may end it, in words and as a table."""

from __future__ import annotations

from lambertprice._terms.contract import Contract, Tranche
from lambertprice._valuing.holdings import ToExercise
from lambertprice.cli.formats import counted, figure, percent
from lambertprice.cli.output.answer import Table


def _span(schedule: list[Tranche]) -> str:
    first, last = (str(each) if each.years else "now" for each in (schedule[0], schedule[-1]))
    return first if len(schedule) == 1 else f"{len(schedule):,} dates, {first} to {last}"


def holding_table(contract: Contract) -> Table:
    rows = []
    for part, schedule in zip(contract.parts, contract.schedules, strict=True):
        name = part.role or ("shares" if part.kind == "stock" else part.kind.replace("_", " "))
        vesting = _span(contract.vestings[part.vesting]) if part.vesting else "now" * (part.role == "grant")
        dates = ["", _span(schedule)] if part.role == "units" else [_span(schedule), vesting]
        rows.append([name, figure(part.weight * contract.quantity, 9), " and ".join(map(str, part.strikes)), *dates])
    return Table(["Holding", "quantity", "strike", "free or expiring", "vesting"], rows, "lrrll")


def holding_words(contract: Contract) -> str:
    """Such as "a holding of 8,000 shares, 4,000 units and 16,000 options in 2 grants"."""

    def count(kind: str, role: str) -> float:
        return contract.quantity * sum(x.weight for x in contract.parts if (x.kind, x.role) == (kind, role))

    grants = sum(part.role == "grant" for part in contract.parts)
    amounts = {
        "shares": count("stock", ""),
        "collared shares": count("collar", ""),
        "units": count("stock", "units"),
        "options" + f" in {grants} grants" * (grants > 1): count("call", "grant"),
    }
    named = [f"{figure(amount, 9)} {noun}" for noun, amount in amounts.items() if amount]
    if others := sum(not part.role and part.kind not in ("stock", "collar") for part in contract.parts):
        named.append(counted(others, "other term"))
    *first, last = named or ["nothing"]
    return f"a holding of {', '.join(first)}{' and ' * bool(first)}{last}"


def options_words(chosen: list[ToExercise]) -> str:
    """Such as "16,000 options struck at 20"."""
    counts = (figure(round(each.quantity, 0 if each.quantity > 100 else 2), 9) for each in chosen)
    named = [f"{count} options struck at {figure(x.strike, 5)}" for count, x in zip(counts, chosen, strict=True)]
    return " and ".join(named) or "nothing"


def event_words(contract: Contract) -> list[str]:
    sentences = []
    if contract.exit_rate:
        lost = "" if contract.grant else ", and lose what has not vested"
        sentences.append(f"Holders leave at a rate of {percent(contract.exit_rate)} a year{lost}.")
    if contract.release_rate:
        since = contract.release_from
        start = f" {'from' if since.date else 'after'} {since}" if since and since.years else ""
        sentences.append(
            f"A sale of the company pays all that is left, at a rate of {percent(contract.release_rate)} a year{start}."
        )
    return sentences
