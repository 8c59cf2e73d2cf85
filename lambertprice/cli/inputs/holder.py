"""The holder's risk aversion, and remarks on inputs that look out of scale."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import Values
from lambertprice._terms.contract import Contract
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.values import read_number
from lambertprice.claims import Claim, notional
from lambertprice.cli.formats import figure
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.flags import dashed
from lambertprice.cli.parsing.options import Options

# Risk aversion times size is the relative risk aversion of one who owns nothing else, so this is far beyond anyone's.
_SUSPECT_AVERSION = 1e3
_LEAST_RELATIVE = 1e-3


@dataclass(frozen=True)
class Holder:
    typed: tuple[float, ...]
    """The risk aversion as it was given; in a sweep, several. They are relative if there is a wealth."""
    wealth: float | None = None
    rate: float = 0.0
    """At which the wealth grows until the position's last date."""
    maturity: float = 0.0
    grows: bool = True
    """False if the wealth is given as that of the last date."""

    @property
    def risk_aversions(self) -> list[float]:
        """Absolute: per unit of money at the last date."""
        if self.wealth is None:
            return list(self.typed)
        from lambertprice.implied import risk_aversion_from_relative

        with blaming("--relative-risk-aversion"):
            return [float(risk_aversion_from_relative(x, self.wealth, self.rate, self.maturity)) for x in self.typed]

    def until(self, maturity: float) -> Holder:
        """The same holder, of a position with another last date."""
        return dataclasses.replace(self, maturity=maturity)

    def as_typed(self, absolute: Any) -> tuple[str, Any]:
        """The name and the value of a risk aversion, on the scale on which it was given."""
        if self.wealth is None:
            return "Risk aversion", absolute
        return "Relative risk aversion", absolute * self.wealth * math.exp(self.rate * self.maturity)

    def words(self, absolute: float) -> str:
        name, value = self.as_typed(absolute)
        wealth = f" on a wealth of {figure(self.wealth)}" + " at the last date" * (not self.grows)
        return f"{name.lower()} {value:g}" + wealth * bool(self.wealth)


def wealth_rate(options: Options, rate: Any) -> Any:
    """The rate at which a wealth grows until the last date: the market's, unless it is given as that date's."""
    if options.get("wealth_at") != "maturity":
        return rate
    if "wealth_at" in options.migrated and np.any(rate):
        note(
            "the case is of format 1, so it is read with --wealth-at maturity, as it was made. That leaves the "
            "interest off the wealth, and so overstates the charge for risk: --wealth-at today corrects it"
        )
    return rate * 0.0


def read_holder(options: Options, rate: float, maturity: float) -> Holder:
    """``maturity`` is the position's last date."""
    options.exclude("risk_aversion", "relative_risk_aversion")
    if "relative_risk_aversion" not in options:
        absolute = options.need("risk_aversion", "give it, or --relative-risk-aversion with --wealth")
        return Holder(tuple(map(float, np.ravel(absolute))))
    relative, wealth = np.ravel(options.get("relative_risk_aversion")), options.need("wealth")
    for value in relative[(relative > 0) & (relative < _LEAST_RELATIVE)]:
        note(f"--relative-risk-aversion {value:g} is far below the usual 1 to 10: an absolute one is --risk-aversion")
    grows = options.peek("wealth_at") != "maturity"
    return Holder(tuple(map(float, relative)), wealth, wealth_rate(options, rate), maturity, grows)


def looks_relative(risk_aversion: Values, claim: Claim, spot: Values) -> Any:
    return risk_aversion * notional(claim, spot) > _SUSPECT_AVERSION


def note_scale(options: Options, contract: Contract, spot: float, risk_aversion: float) -> None:
    """Point out a risk aversion or a wealth that is out of scale with the position."""
    claim = contract.at(spot)
    size = float(notional(claim, spot))
    if contract.is_long_stock and options.peek("wealth", size) < size:
        note(f"--wealth should include the position, but is less than its {figure(size)} at the spot")
    papers_own = "situation" in options and "quantity" not in options and "spot" not in options
    if "risk_aversion" in options and not papers_own and looks_relative(risk_aversion, claim, spot):
        note(
            f"--risk-aversion {risk_aversion:g} looks like a relative one, but is taken as absolute, per unit of "
            f"money. If the position's {figure(size)} were all one had, that would be a relative risk aversion of "
            f"{figure(risk_aversion * size, 3)}, where 1 to 10 is usual. Use --relative-risk-aversion with --wealth"
        )


def note_percentages(options: Options) -> None:
    """Point out a rate of 30 where 30% may be meant, and a maturity of 180 where days may be."""
    for name, texts in options.typed.items():
        field = FIELDS[name]
        for text in texts if field.usual < np.inf else ():
            if field.unit.kind == "times":
                if text.isdigit() and int(text) > field.usual:
                    note(f"{dashed(name)} {text} is taken as years. For months write {text}m, and for days {text}d")
            elif text.rstrip()[-1] in "0123456789." and abs(value := read_number(text)) > field.usual:
                note(f"{dashed(name)} {text} is taken as {figure(100 * value)}%. If you mean {text}%, add the sign")
