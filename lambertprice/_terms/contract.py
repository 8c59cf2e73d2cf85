"""The terms of a position, from flags or from a book, and the one builder of claims from them."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lambertprice import claims
from lambertprice._base.numbers import Values
from lambertprice._base.text import figure, years_words
from lambertprice._terms.kinds import claim_of, name_of
from lambertprice._terms.sums import Term, spelled
from lambertprice._terms.values import COSTLESS
from lambertprice.claims import Claim
from lambertprice.schedules import American, Average, Award, Release

_A_COUNT = 10  # a factor that is this large is a number of units, and no ratio
_EQUAL = 1e-12  # Shares that differ by less are equal.


class Tranche(NamedTuple):
    years: float
    date: datetime.date | None
    """If it was given as one."""
    share: float = 1.0
    """Of the quantity."""

    def __str__(self) -> str:
        return str(self.date) if self.date else years_words(self.years)


class Period(NamedTuple):
    """What `Average` takes for one date."""

    fixings: list[float]
    fixed: list[float]


class Grant(NamedTuple):
    """When an option may be exercised early."""

    vesting: list[Tranche]
    exercise_dates: list[Tranche]
    """None at all, for exercise at any time."""


@dataclass(frozen=True)
class Contract:
    """The terms of a position, as plain data. Its strikes may wait for a spot.

    For the rows of a book that have one form, each number is an array with an entry a row. Only `at` takes those.
    """

    parts: list[Term]
    schedules: list[list[Tranche]]
    """The dates of each part."""
    quantity: float
    dividends: bool = True
    periods: dict[float, Period] = dataclasses.field(default_factory=dict)
    """By the date that pays on it, if prices are averaged."""
    grant: Grant | None = None
    average: float | None = None
    """How long before each date its prices are averaged, in years."""
    exit_rate: float = 0.0
    """At this rate the holder leaves. In a holding that ends the units and grants, and otherwise every term."""
    vestings: dict[str, list[Tranche]] = dataclasses.field(default_factory=dict)
    """The blocks of the grants among the terms, by their `Term.vesting`."""
    release_rate: float = 0.0
    release_from: Tranche | None = None

    @property
    def is_holding(self) -> bool:
        """Whether some terms are an employee's units or grants."""
        return any(part.role for part in self.parts)

    @property
    def counts_by_term(self) -> bool:
        """Whether the terms' factors are the numbers held, so that the whole has no one unit."""
        return self.is_holding or (self.quantity == 1 and any(abs(part.weight) >= _A_COUNT for part in self.parts))

    def only(self, chosen: Sequence[bool]) -> Contract:
        """With some of its terms."""
        parts, schedules = list(compress(self.parts, chosen)), list(compress(self.schedules, chosen))
        return dataclasses.replace(self, parts=parts, schedules=schedules)

    @property
    def dates(self) -> list[Tranche]:
        """Each date once, in order."""
        by_time = {each.years: each for schedule in self.schedules for each in schedule}
        return [by_time[years] for years in sorted(by_time)]

    @property
    def maturity(self) -> float:
        return self.dates[-1].years

    @property
    def is_long_stock(self) -> bool:
        """Whether it is shares and no more, which come free on their dates whatever happens."""
        is_contingent = self.is_holding or self.exit_rate or self.release_rate
        if self.periods or is_contingent or any(part.kind != "stock" for part in self.parts):
            return False
        held = [sum(vars(leg)["quantity"] for leg in legs) for legs in self.legs_by_date(1.0).values()]
        return min(held) >= 0 and max(held) > 0

    def legs_by_date(self, spot: Values) -> dict[float, list[Claim]]:
        """The simple claims, before any averaging or early exercise."""
        by_date: dict[float, list[Claim]] = {}
        for years, legs in self._payments(spot):
            by_date.setdefault(years, []).extend(legs)
        return dict(sorted(by_date.items()))

    def _payments(self, spot: Values) -> Iterator[tuple[Values, Sequence[Claim]]]:
        for part, schedule in zip(self.parts, self.schedules, strict=True):
            strikes = [k.value * spot if k.relative else k.value for k in part.strikes]
            for each in schedule:
                quantity = part.weight * self.quantity * each.share
                yield (
                    each.years,
                    claim_of(part.kind, strikes, quantity, each.years, self.dividends and not part.role).legs,
                )

    def at(self, spot: Values) -> Claim:
        """The claim, with the strikes that are shares of the spot struck at this one."""
        claim = total(self._terms_of_holding(spot)) if self.is_holding else self._plain(spot)
        if not np.any(self.release_rate):
            return claim
        return Release(
            claim=claim, release_rate=self.release_rate, earliest=self.release_from.years if self.release_from else 0.0
        )

    def _terms_of_holding(self, spot: Values) -> list[Claim]:
        terms: list[Claim] = []
        for number, part in enumerate(self.parts):
            alone = self.only([other == number for other in range(len(self.parts))])
            grant = Grant(self.vestings.get(part.vesting, []), []) if part.role == "grant" else None
            exit_rate = self.exit_rate if part.role else 0.0
            terms.append(dataclasses.replace(alone, grant=grant, exit_rate=exit_rate)._plain(spot))
        return terms

    def _plain(self, spot: Values) -> Claim:
        """Without a release, and with all the terms alike."""
        payments = self._payments(spot) if np.ndim(self.quantity) else self.legs_by_date(spot).items()
        if self.periods:
            return total([Average(claim=total(legs), **self.periods[years]._asdict()) for years, legs in payments])
        claim = total([leg for _, legs in payments for leg in legs])
        if self.grant and isinstance(claim, claims.Put | claims.Call):
            shares = np.transpose([each.share for each in self.grant.vesting])
            return American(
                option=claim,
                exercise_times=[each.years for each in self.grant.exercise_dates] or None,
                vesting=np.transpose([each.years for each in self.grant.vesting]).tolist() or 0.0,
                exit_rate=self.exit_rate,
                weights=shares.tolist() if shares.size and np.any(np.ptp(shares, axis=-1) > _EQUAL) else None,
            )
        is_award = np.any(self.exit_rate) or self.parts[0].role
        return Award(claim=claim, exit_rate=self.exit_rate) if is_award else claim

    def stretched(self, factor: float) -> Contract:
        """The same with every date so many times as far away."""

        def moved(schedule: list[Tranche]) -> list[Tranche]:
            return [Tranche(each.years * factor, None, each.share) for each in schedule]

        periods = {t * factor: Period([x * factor for x in p.fixings], p.fixed) for t, p in self.periods.items()}
        grant = self.grant and Grant(moved(self.grant.vesting), moved(self.grant.exercise_dates))
        vestings = {text: moved(blocks) for text, blocks in self.vestings.items()}
        schedules = list(map(moved, self.schedules))
        return dataclasses.replace(self, schedules=schedules, periods=periods, grant=grant, vestings=vestings)

    @property
    def is_costless(self) -> bool:
        """Whether a strike waits to be solved for."""
        return any(COSTLESS in part.strikes for part in self.parts)

    def legs(self, spot: float) -> list[dict[str, Any]]:
        return [
            {"claim": name_of(leg), "strike": vars(leg).get("strike"), "quantity": vars(leg)["quantity"], "maturity": t}
            for t, legs in self.legs_by_date(spot).items()
            for leg in legs
        ]

    def data(self) -> dict[str, Any]:
        def listed(schedule: list[Tranche]) -> list[dict[str, Any]]:
            return [{"date": x.date, "years": x.years, "quantity": x.share * self.quantity} for x in schedule]

        grant = self.grant and {
            "vesting": listed(self.grant.vesting),
            "exercise_times": [each.years for each in self.grant.exercise_dates] or None,
            "exit_rate": self.exit_rate,
        }
        return {
            "claim": spelled(self.parts),
            "quantity": self.quantity,
            "maturity": self.maturity,
            "schedule": listed(self.tranches),
            "dividends": self.dividends,
            "grant": grant,
            "exit_rate": self.exit_rate,
            "release": {"rate": self.release_rate, "from": self.release_from.years if self.release_from else 0.0}
            if self.release_rate
            else None,
        }

    @property
    def tranches(self) -> list[Tranche]:
        """The dates of ``--maturity``, or else of the first part."""
        shared = (schedule for part, schedule in zip(self.parts, self.schedules, strict=True) if not part.dates)
        return next(shared, self.schedules[0])

    def __str__(self) -> str:
        claim = spelled(self.parts) if len(self.parts) == 1 else f"({spelled(self.parts)})"
        first, last = self.dates[0], self.dates[-1]
        when = f"{'on' if last.date else 'in'} {last}"
        if first != last:
            when = f"on {len(self.dates):,} dates from {first} to {last}"
        how = " at average prices" if self.periods else " or exercised before" if self.grant else ""
        is_commodity = claim == "stock" and (self.periods or self.quantity < 0)  # bought, or at average prices
        return f"{figure(self.quantity, 12)} {'units' if is_commodity else f'x {claim}'}, due {when}{how}"


def total(parts: Sequence[Claim]) -> Claim:
    return parts[0] if len(parts) == 1 else claims.Portfolio(parts=tuple(parts))
