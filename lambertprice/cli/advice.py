"""The cure for a combination that is not built, in the flags of the command that met it.

The library names the nearest call that works. That may belong to another command, or clash with a flag that was given.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lambertprice._base.messages import Argument, Message, message_of
from lambertprice._model.position import NotBuilt
from lambertprice.cli.parsing.options import Options

_WITHOUT_JUMPS = ("reversion", "level_vol", "drift_sd")
_BEYOND_THE_PLAIN = (*_WITHOUT_JUMPS, "jump_rate", "default_rate")
"""The fields that make a market one in which less is built."""


@contextmanager
def advising(options: Options) -> Iterator[None]:
    try:
        yield
    except NotBuilt as error:
        cause, cure = _split(message_of(error))
        if own := _for_the_market(options) if cause.startswith("no engine") else _for_the_job(options, cause, cure):
            raise NotBuilt(cause + f": {own}") from None
        raise


def _split(message: Message) -> tuple[Message, Message]:
    """At the last colon."""
    for at, part in reversed(list(enumerate(message.parts))):
        if ": " in part:
            before, _, after = part.rpartition(": ")
            return Message(*message.parts[:at], before), Message(after, *message.parts[at + 1 :])
    return message, Message()


def _for_the_market(options: Options, names: Sequence[str] = _BEYOND_THE_PLAIN) -> str:
    plain = [f"{options.flag(name)} 0" for name in names if options.peek(name)]
    plain += ["--basis constant"] * ("reverting" in options.listed("basis"))
    return "use " + " and ".join(plain) if plain else ""


def _for_the_job(options: Options, cause: Message, cure: Message) -> str:
    named = {part.name for part in cure.parts if isinstance(part, Argument)}
    if cause.startswith("jumps and default are not built"):
        return _for_the_market(options, _WITHOUT_JUMPS)
    if not cause.startswith("there is no engine"):
        return ""
    if options.command in ("simulate", "backtest"):
        return "use --strategy min_variance"
    if "Monte Carlo" in cause:
        return "leave out " + " and ".join(options.flag(name) for name in ("lmc", "dmc") if name in options)
    if "price()" in named:
        return "use --method exact"
    if "method" in named:
        return "use --method mean_variance"
    if "lmc()" in named and options.command == "price" and "book" not in options:
        return " and ".join(["leave out --method"] * ("method" in options) + ["add --lmc"] * ("lmc" not in options))
    return _for_the_market(options)
