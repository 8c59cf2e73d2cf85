"""The command's help: an overview, and a short page for ``price``. The full pages are argparse's."""

from __future__ import annotations

import textwrap

from lambertprice.cli.parsing.flags import COMMANDS, dashed
from lambertprice.cli.parsing.options import spellings

_WIDTH = 100
EXAMPLES = {
    "A founder's shares, released in four yearly tranches": (
        "--asset share.csv --hedge index.csv --quantity 200k --maturity 1y..4y:1y",
        "--rate 3% --relative-risk-aversion 3 --wealth 10m --save founder.toml",
    ),
    "The same position, a quarter later": ("--case founder.toml --roll-to 2025-03-31 --spot 45 --report march.html",),
    "An employee's options": (
        "--spot 40 --vol 35% --no-hedge --claim call:40 --quantity 20k --maturity 10y",
        "--vesting 1y..4y:1y --exit-rate 5% --rate 3% --relative-risk-aversion 3 --wealth 1.5m",
    ),
    "A fuel buyer's year, at monthly average prices": (
        "--asset jet_fuel.csv --hedge diesel.csv --quantity -3m --maturity 1m..12m:1m",
        "--average 1m --basis reverting --rate 4% --risk-aversion 5e-8",
    ),
    "An adviser's book of positions": ("--book book.csv --out priced.xlsx",),
    "The paper's first situation": ("--situation 1 --corr 0.8 --risk-aversion 0.5",),
}
_USUAL = {
    "claim": "stock (the default), put:90%, call:42, collar:85%:costless, or a sum",
    "quantity": "units in all, such as 200k; negative for what must be bought",
    "maturity": "18m, 2y or a date; several, or a range, make tranches",
    "asset": "prices of what is held. Or give --spot and --vol",
    "hedge": "prices of what can be traded. Or --corr and --hedge-vol, or --no-hedge",
    "rate": "the interest rate: 3% or 0.03",
    "relative_risk_aversion": "1 to 10 is usual, with --wealth. Or give an absolute --risk-aversion",
    "save": "keep the run as a case, for --case to read",
    "roll_to": "value a case or a book on a later date, with the bridge to it",
    "report": "write a page for a client",
    "details": "print the full answer. With --json it is for a program",
}


def overview() -> str:
    lines = [
        "usage: lambertprice COMMAND [flags]\n",
        "Reservation prices and hedges for what you hold but cannot trade. For example:\n",
        f"  lambertprice price {COMMANDS['price'].example}\n",
        "commands:",
        *(f"  {name:<10}{command.help}" for name, command in COMMANDS.items()),
        "\n`lambertprice COMMAND --help` lists a command's flags. Rates take 0.3 or 30%, and counts 1e6.",
    ]
    return "\n".join(lines)


def price_help() -> str:
    """An example for each kind of user, the usual flags, and the name of every other."""
    command = COMMANDS["price"]
    lines = [
        "usage: lambertprice price [flags]",
        "",
        "What a position is worth to its holder, and how to hedge it.",
        "",
    ]
    for title, parts in EXAMPLES.items():
        lines += [f"{title}:", "  lambertprice price " + " \\\n      ".join(parts)]
    lines += ["", "The usual flags:"]
    for name, text in _USUAL.items():
        flag = command.flags[name]
        lines.append(f"  {dashed(name) + f' {flag.unit.placeholder}' * bool(flag.unit.read):<26}  {text}")
    lines += ["", "The others, which --help-all explains:"]
    for title, flags in command.groups.items():
        if names := [spelling for flag in flags if flag.name not in _USUAL for spelling in spellings(flag)]:
            indents = {"initial_indent": "  ", "subsequent_indent": "      "}
            lines += textwrap.wrap(f"{title}: {' '.join(names)}", _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
    return "\n".join(lines)
