"""From what a user passes as ``rng`` to the key that opens every stream of normals."""

from __future__ import annotations

import os
import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument

if TYPE_CHECKING:
    from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

    _Whole: TypeAlias = int | np.integer[Any]

Seed: TypeAlias = (
    "_Whole | Sequence[_Whole] | np.ndarray[Any, Any] | SeedSequence | BitGenerator | Generator | RandomState | None"
)
"""Whatever `numpy.random.default_rng` takes."""
Key: TypeAlias = tuple[int, ...]
"""Four words of 64 bits."""


def new_key(rng: Seed) -> Key:
    """The first 256 bits of the generator that ``rng`` stands for. A Generator is advanced."""
    if type(rng) is int and rng >= 0:
        return tuple(np.random.PCG64(rng).random_raw(4).tolist())  # the same words, without a Generator to build
    if rng is None:
        return struct.unpack("4Q", os.urandom(32))
    try:
        generator = np.random.default_rng(rng)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        message = Argument("rng") + f" must be a seed or a numpy.random.Generator, got {rng!r}: {error}"
        raise type(error)(message) from None
    return tuple(generator.integers(0, 2**64, 4, dtype=np.uint64).tolist())
