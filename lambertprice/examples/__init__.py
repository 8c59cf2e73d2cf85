"""Small files to try the library on. Every number in them is made up; only their layouts are those of real downloads.

``share`` and ``index``, and ``jet_fuel``, ``diesel``, ``wti`` and ``brent``, hold daily prices for 2022 to 2024.
``diesel_futures`` has a column for each contract, and ``book`` is a book of positions.
tools/make_examples.py writes them all from one seed.
"""

from __future__ import annotations

from pathlib import Path

from lambertprice._base.numbers import one_of

__all__ = ["NAMES", "path"]

NAMES = ("share", "index", "jet_fuel", "diesel", "diesel_futures", "wti", "brent", "book")


def path(name: str) -> Path:
    """Where one of the made-up files is. ``name`` is one of `NAMES`, with or without ``.csv``.

    >>> path("jet_fuel").name
    'jet_fuel.csv'
    """
    stem = one_of("name", name.removesuffix(".csv") if isinstance(name, str) else name, NAMES)
    return Path(__file__).with_name(f"{stem}.csv")
