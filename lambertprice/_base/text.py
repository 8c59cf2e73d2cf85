"""A user's words, made safe to show."""

import re

# Control characters, direction marks, and what XML forbids: halves of surrogate pairs and the last two of the plane.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def inert(text: str) -> str:
    """Text on one line, with nothing in it that a terminal or a page would obey, or that would break an SVG file.

    >>> inert("Jet\\nfuel\\x1b[2J") == "Jet fuel\\ufffd[2J"
    True
    """
    return _ACTIVE.sub("\ufffd", re.sub("[\t\n\r\u2028\u2029]+", " ", text))
