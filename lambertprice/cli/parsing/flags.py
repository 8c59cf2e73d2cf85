"""The commands, each with the flags that the table of fields gives it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from lambertprice._terms.fields import Field, dashed, flags_of

__all__ = ["COMMANDS", "Command", "dashed"]


@dataclass(frozen=True)
class Command:
    name: str
    help: str
    example: str

    @functools.cached_property
    def flags(self) -> dict[str, Field]:
        return flags_of(self.name)

    @property
    def groups(self) -> dict[str, list[Field]]:
        """The flags under the titles of the help."""
        titles = dict.fromkeys(flag.section for flag in self.flags.values())
        return {title: [flag for flag in self.flags.values() if flag.section == title] for title in titles}


COMMANDS = {
    command.name: command
    for command in (
        Command(
            "price", "price and hedge a position, or a book of them", "--situation 1 --corr 0.8 --risk-aversion 0.5"
        ),
        Command(
            "simulate",
            "compare hedging strategies on common simulated paths",
            "--situation 2 --corr 0.8 --risk-aversion 0.1 --cost 0.05%",
        ),
        Command(
            "backtest",
            "replay hedging strategies from every date of a price history",
            "--asset jet_fuel.csv --hedge diesel.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        ),
        Command(
            "rank",
            "rank candidate hedges, alone and together",
            "--asset jet_fuel.csv --candidates diesel.csv wti.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7",
        ),
        Command(
            "dlom",
            "the four usual discounts for lack of marketability, from vols and maturities alone",
            "--vol 30% 45% --maturity 6m..24m:6m --rate 4%",
        ),
        Command("paper", "recompute the tables and figures of Carassus and Ferhoune's paper", "--out paper"),
        Command("info", "show the version, the compiler and the instruction set", "--json"),
    )
}
