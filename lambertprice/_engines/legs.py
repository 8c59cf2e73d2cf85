"""A claim's piecewise-linear legs, in the form that the kernels read."""

from __future__ import annotations

from lambertprice._base.numbers import Raw
from lambertprice.claims import Call, Cash, Claim, DigitalCall, DigitalPut, Put, Stock

KINDS: dict[type[Claim], int] = {Stock: 0, Cash: 1, Put: 2, Call: 3, DigitalPut: 4, DigitalCall: 5}
"""The numbers of csrc/kernels.h. From Put on, a leg has a strike."""


def kind_of(leg: Claim) -> int | None:
    """None for a leg that is not piecewise linear in one spot."""
    return next((KINDS[base] for base in type(leg).__mro__ if base in KINDS), None)


def kernel_legs(claim: Claim) -> tuple[bytes, tuple[Raw, ...]] | None:
    """Each leg's kind, and a quantity and a strike for each. None if some leg has no kind.

    The answer is remembered with the claim, which is immutable.
    """
    memo = claim.__dict__
    if "_kernel_legs" not in memo:
        kinds = [kind for leg in claim.legs if (kind := kind_of(leg)) is not None]
        terms = tuple(term for leg in claim.legs for term in (leg._quantity, leg._strike))
        memo["_kernel_legs"] = (bytes(kinds), terms) if len(kinds) == len(claim.legs) else None
    found: tuple[bytes, tuple[Raw, ...]] | None = memo["_kernel_legs"]
    return found
