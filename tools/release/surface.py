"""What a release offers to programs, and whether the installed lambertprice still offers it.

    python surface.py record 7776c0c.json    # write down what is installed
    python surface.py check 7776c0c.json     # list what has been lost; exit 1 if anything has

It covers the documented names, at the top level and in the modules that held them, with their signatures and fields;
the command's flags; and the JSON keys of some runs. Additions pass. It needs the "all" extra.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
import warnings

import lambertprice
from lambertprice import examples
from lambertprice.cli import main

COMMANDS = ("price", "simulate", "rank", "backtest", "paper", "info")
NAMESPACES = {f"lambertprice.{name}" for name in ("cli", "dlom", "examples", "paper", "plot", "series")}
FUEL = "--asset {jet_fuel} --quantity 5e6 --maturity 3m --rate 4% --risk-aversion 3e-7"
RUNS = (
    "info",
    "price --situation 1 --corr 0.8 --risk-aversion 0.5 --greeks --lmc --dmc --dlom",
    "price --book {book} --greeks",
    "simulate --situation 2 --corr 0.8 --risk-aversion 0.1 --paths 1000 --world-corr 0.5",
    f"price {FUEL} --hedge {{diesel}} {{wti}}",
    f"rank {FUEL} --hedge {{diesel}} {{wti}} {{brent}}",
    f"backtest {FUEL} --hedge {{diesel}}",
)


def output(words):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(SystemExit):
        main(words)
    return out.getvalue()


def parameters(function):
    """One line an argument, so that a new optional one loses nothing."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, each in enumerate(found):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"({each.name} at {place})"
        elif each.kind is each.KEYWORD_ONLY:
            yield f"({each.name})"
        if each.default is not each.empty and " at 0x" not in repr(each.default):
            yield f"({each.name}={each.default!r})"


def described(path, value):
    yield path
    if callable(value):
        yield from (path + words for words in parameters(value))
    if inspect.isclass(value) and not issubclass(value, BaseException):
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        for name in {*fields, *dir(value)} - set(dir(tuple)):
            if not name.startswith("_"):
                yield f"{path}.{name}"
                if inspect.isfunction(member := getattr(value, name, None)):
                    yield from (f"{path}.{name}{words}" for words in parameters(member))


def modules(package=lambertprice):
    yield package.__name__
    for found in pkgutil.iter_modules(package.__path__, package.__name__ + "."):
        if "._" not in found.name:
            yield from modules(importlib.import_module(found.name)) if found.ispkg else [found.name]


def names(paths, own_only):
    for path in paths:
        try:
            module = importlib.import_module(path)
        except ImportError:
            continue
        for name in (name for name in dir(module) if not name.startswith("_")):
            value = getattr(module, name)
            home = getattr(value, "__module__", None) or ""
            if path in NAMESPACES:
                own = home.startswith(path)
            else:
                own = name in dir(lambertprice) and path in (home, "lambertprice")
            if (inspect.isclass(value) or inspect.isfunction(value)) and (own or not own_only):
                yield from described(f"{path}.{name}", value)


def keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from keys(f"{path}.{key}", inner)
    elif isinstance(value, list) and value:
        yield from keys(f"{path}[]", value[0])


def surface(paths, own_only):
    yield from names(paths, own_only)
    for command in COMMANDS:
        yield from (
            f"{command} {flag}" for flag in re.findall(r"--[a-z][a-z0-9-]*[a-z0-9]\b(?!-)", output([command, "--help"]))
        )
    files = {name: examples.path(name) for name in ("jet_fuel", "diesel", "wti", "brent", "book")}
    for number, run in enumerate(RUNS):
        text = output([word.format(**files) for word in run.split()] + ["--json"])
        yield from keys(f"JSON of run {number}: ", json.loads(text or "{}"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    action, file = sys.argv[1:]
    if action == "record":
        paths = sorted(modules())
        with open(file, "w") as out:
            json.dump({"modules": paths, "offers": sorted(set(surface(paths, True)))}, out, indent=0)
    else:
        with open(file) as source:
            released = json.load(source)
        lost = sorted(set(released["offers"]) - set(surface(released["modules"], False)))
        print(*lost, f"{len(lost)} of {len(released['offers'])} lost", sep="\n")
        sys.exit(bool(lost))
