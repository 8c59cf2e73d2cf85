"""Messages that know which arguments they speak of, so that the command can word those as flags.

A `Message` is a string, and goes into any error or warning as one. Build it with ``+``: an f-string would flatten it.

>>> error = ValueError(Argument("window") + " is too short: pass " + Argument("every", 1))
>>> print(error)
window is too short: pass every=1
>>> message_of(error).worded(lambda argument: f"--{argument.name}")
'--window is too short: pass --every'
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

_SEPARATOR = "\0"


class Message(str):
    """Text, and the arguments that it names."""

    parts: tuple[str, ...]
    """Each is plain text or an `Argument`."""

    def __new__(cls, *texts: str) -> Self:
        message = super().__new__(cls, "".join(texts))
        message.parts = tuple(part for text in texts for part in (text.parts if isinstance(text, Message) else [text]))
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    @property
    def argument(self) -> str | None:
        """The name of the argument that the message is about: the first that it names."""
        return next((part.name for part in self.parts if isinstance(part, Argument)), None)

    def format(self, *values: object, **named: object) -> Message:
        """Fill the fields of the text, and keep the arguments as they are."""
        texts = _SEPARATOR.join("" if isinstance(part, Argument) else part for part in self.parts)
        filled = texts.format(*values, **named).split(_SEPARATOR, len(self.parts) - 1)
        pairs = zip(self.parts, filled, strict=True)
        return Message(*(part if isinstance(part, Argument) else text for part, text in pairs))

    def worded(self, word: Callable[[Argument], str]) -> str:
        """The text with each argument as ``word`` puts it."""
        return "".join(word(part) if isinstance(part, Argument) else part for part in self.parts)


class Argument(Message):
    """An argument by its name, or as advice with one or more values to choose from.

    >>> Argument("spot"), Argument("duplicates", "first", "last")
    ('spot', "duplicates='first' or 'last'")
    """

    name: str
    values: tuple[object, ...]

    def __new__(cls, name: str, *values: object) -> Self:
        argument = str.__new__(cls, f"{name}={' or '.join(map(repr, values))}" if values else name)
        argument.name, argument.values, argument.parts = name, values, (argument,)
        return argument

    def __reduce__(self) -> tuple[Any, ...]:
        return Argument, (self.name, *self.values)


def named(name: str) -> Message:
    """The subject of a message: an argument if ``name`` could be one, else words such as "a claim's factor"."""
    return Argument(name) if name.isidentifier() else Message(name)


def message_of(error: BaseException) -> Message:
    """What an error or a warning says."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else Message(str(error))
