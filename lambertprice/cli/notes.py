"""Remarks to the user, and ways to reword or hold back those of the library."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lambertprice._base.messages import Message, message_of
from lambertprice._base.warnings import LambertPriceWarning


class Note(LambertPriceWarning):
    """A remark on the flags: nothing is known to be wrong."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=2)


def said(caught: warnings.WarningMessage) -> Message:
    return message_of(caught.message) if isinstance(caught.message, Warning) else Message(caught.message)


def described(error: BaseException) -> Message:
    if isinstance(error, OSError) and error.strerror:
        return Message(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    if isinstance(error, OverflowError):
        return Message(
            "a number overflowed: see that rates are fractions or carry a % sign, and --maturity is in years"
        )
    return message_of(error) or Message("out of memory")


@contextmanager
def blaming(flag: str) -> Iterator[None]:
    """Put a flag's name before whatever goes wrong."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        raise ValueError(f"{flag}: " + described(error)) from error


@contextmanager
def held_back(category: type[Warning]) -> Iterator[list[Message]]:
    """Keep warnings of one kind from the user. Once the block has ended, the list holds their texts."""
    texts: list[Message] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield texts
    for each in caught:
        if issubclass(each.category, category):
            texts.append(said(each))
        else:
            warnings.warn(each.message, stacklevel=1)
