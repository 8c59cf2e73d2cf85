"""A claim's piecewise-linear legs, in the form that the kernels read."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from lambertprice._base.numbers import Raw
from lambertprice.claims import Call, Cash, Claim, DigitalCall, DigitalPut, Put, Stock

KINDS: dict[type[Claim], int] = {Stock: 0, Cash: 1, Put: 2, Call: 3, DigitalPut: 4, DigitalCall: 5}
"""The numbers of csrc/legs.h. From Put on, a leg has a strike."""
_CUSTOM = 6
_ALONE = {kind: bytes([number]) for kind, number in KINDS.items()}

KernelLegs: TypeAlias = tuple[bytes, tuple[Raw, ...]]
"""Each leg's kind, and a quantity and a strike for each."""


def kind_of(leg: Claim) -> int | None:
    """None for a leg that is not piecewise linear in one spot."""
    for base in type(leg).__mro__:
        if base in KINDS:
            return KINDS[base]
    return None


def kinds_of(legs: Iterable[Claim]) -> bytes:
    """For the kernels that read Custom legs too."""
    return bytes(_CUSTOM if (kind := kind_of(leg)) is None else kind for leg in legs)


def _described(claim: Claim) -> KernelLegs | None:
    if type(claim) in _ALONE:
        return _ALONE[type(claim)], (claim._quantity, claim._strike)
    kinds = []
    terms: list[Raw] = []
    for leg in claim.legs:
        if (kind := kind_of(leg)) is None:
            return None
        kinds.append(kind)
        terms += leg._quantity, leg._strike
    return bytes(kinds), tuple(terms)


def kernel_legs(claim: Claim) -> KernelLegs | None:
    """None if some leg has no kind. The answer is remembered with the claim, which is immutable."""
    memo = claim.__dict__
    if "_kernel_legs" not in memo:
        memo["_kernel_legs"] = _described(claim)
    legs: KernelLegs | None = memo["_kernel_legs"]
    return legs
