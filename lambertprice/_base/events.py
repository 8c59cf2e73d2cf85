"""What a claim does, as a list: its payments, the fixings that they read, and the choices that its holder has.

Whoever needs to know reads `Claim._events`, and asks for no class. A list of times runs along a last axis, and its
other axes broadcast with the claim.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lambertprice._base.numbers import Array, Raw

_Payoff = TypeVar("_Payoff")

NOTHING_FIXED: Array = np.empty(0)


class Payment(NamedTuple, Generic[_Payoff]):
    """What is paid without anyone's choice, on the mean of some prices. Mostly that is the one spot of its date."""

    payoff: _Payoff
    """A claim of one date, whose payoff is taken of that mean."""
    date: Raw
    fixings: Array
    """The times whose spots go into the mean, in order."""
    fixed: Array = NOTHING_FIXED
    """The prices that go into it beside them."""
    averaged: bool = False
    """Whether it is an average's. A stock then earns no dividends."""
    forfeitable: bool = False
    """Whether it is lost if the holder leaves before its date."""

    @property
    def prices(self) -> int:
        """How many prices are averaged."""
        return int(self.fixings.shape[-1] + self.fixed.shape[-1])

    @property
    def known(self) -> Raw:
        """The part of the mean that is fixed."""
        return self.fixed.sum(axis=-1) / self.prices if self.fixed.size else 0.0


class Exercisable(NamedTuple, Generic[_Payoff]):
    """An option in blocks, each of which its holder exercises when she likes, once it has vested."""

    option: _Payoff
    """A Put or a Call, for all the blocks together."""
    expiry: Raw
    vesting: Array
    """A time for each block, in order."""
    times: Array | None = None
    """When it may be exercised, beside its expiry. None is at any time."""
    weights: Array | None = None
    """Each block's share. None for equal ones."""

    @property
    def shares(self) -> Array:
        """Each block's share, whether they are equal or not."""
        blocks = self.vesting.shape[-1]
        return np.full(blocks, 1 / blocks) if self.weights is None else self.weights


class Events(NamedTuple, Generic[_Payoff]):
    payments: tuple[Payment[_Payoff], ...] = ()
    exercisable: tuple[Exercisable[_Payoff], ...] = ()
    exit_rate: Raw | None = None
    """At this yearly rate the holder leaves. None if nothing depends on that."""
    release_rate: Raw | None = None
    """At this yearly rate all that is left is paid at that day's spot. None if that never happens."""
    release_from: Raw = 0.0

    @classmethod
    def joined(cls, parts: Sequence[Events[_Payoff]]) -> Events[_Payoff]:
        """Those of a sum. A holder leaves once, so the parts that have a rate of exit have the same."""
        return cls(
            tuple(payment for part in parts for payment in part.payments),
            tuple(option for part in parts for option in part.exercisable),
            next((part.exit_rate for part in parts if part.exit_rate is not None), None),
        )

    @property
    def contingent(self) -> bool:
        """Whether what is paid depends on more than prices: on a choice, an exit or a release."""
        return bool(self.exercisable) or self.exit_rate is not None or self.release_rate is not None

    def schedules(self) -> Iterator[Array]:
        """Lists that together hold every time at which something happens."""
        for payment in self.payments:
            yield from (payment.fixings, np.asarray(payment.date)[..., None])
        for option in self.exercisable:
            yield from (option.vesting, np.asarray(option.expiry)[..., None])
            if option.times is not None:
                yield option.times
        if self.release_rate is not None:
            yield np.asarray(self.release_from)[..., None]
