"""What one kind of run puts into the frame that all reports share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lambertprice._html.page import Page


@dataclass(frozen=True)
class Outline:
    title: str
    subtitle: str
    conclusion: str
    """The page's first sentences."""
    caveat: str
    """What the figures are not. It follows the conclusion."""
    highlights: Sequence[tuple[str, str]]
    findings: Callable[[Page], None]
    """Adds the sections that come before the inputs."""
    method: Callable[[Page], None]
    """Adds the formulas."""
    limits: Sequence[str]
    inputs: Callable[[Page], None] | None = None
    """Adds the inputs that neither the flags nor the printed answer show."""
    replaces: Sequence[str] = ()
    """The titles of the printed inputs' tables that the findings give in full."""
    is_signed: bool = False
    """Whether it ends with lines for signatures."""
