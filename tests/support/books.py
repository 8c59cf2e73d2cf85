"""Books written on the spot, and a user who does as the messages say."""

import re
import shlex
from pathlib import Path

import pytest
from command import answer, run

HOLDER = "--hedge-vol 20% --corr 0.7 --risk-aversion 1e-6"
DATED = f"{HOLDER} --valuation-date 2026-12-01"
MARKET = f"{DATED} --spot 50 --vol 30% --dividend-yield 2%"
_WORD = r"""(?:(?:'[^']*'|"'")+|[\w@%+=:,./-]*=[\w%-]*)"""


def saved(text, name="b.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def priced(text, flags=MARKET):
    return answer(f"price {flags} --book", saved(text))


def bids(result):
    return [float(row["price"]) for row in result["positions"]]


def like(plain, flags=MARKET):
    """The bids of positions that are typed in the product's own words."""
    return pytest.approx(bids(answer(f"price {flags} --book", saved(plain, "plain.csv"))), rel=1e-9)


def refused(text, flags=MARKET):
    status, out, err = run(f"price {flags} --book", saved(text))
    assert (status, out) == (2, ""), err
    return err


def suggestions(message):
    """Each ``--columns`` in a message, with its words."""
    return [shlex.join(shlex.split(each)) for each in re.findall(rf"--columns(?: {_WORD})+", message)]
