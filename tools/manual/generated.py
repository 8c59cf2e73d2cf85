"""A Sphinx extension that fills the pages' marks `<!-- generated: NAME -->` from the package itself."""

import importlib
import inspect
import re
from collections.abc import Iterator

from sphinx.application import Sphinx

import lambertprice
from lambertprice._terms.fields import COLUMNS, FIELDS
from lambertprice.cli.parsing.flags import COMMANDS
from lambertprice.cli.parsing.options import spellings

SECTIONS = {
    "Markets": "market curves situations",
    "Claims": "claims schedules",
    "Prices and hedges": "pricing hedging sensitivities implied exercising selling wealth",
    "Monte Carlo": "montecarlo estimate normals",
    "Simulation": "simulation replaying rules outcomes",
    "From price files": "history",
    "Building blocks": "special laplace config",
    "Warnings": "_base",
}
"""The modules, or packages, whose public names stand under each title."""


def described(path: str, value: object) -> str:
    """The directive that documents one function or class."""
    if not inspect.isclass(value):
        return f"```{{eval-rst}}\n.. autofunction:: {path}\n```\n"
    members = "" if issubclass(value, Warning) else "   :members:\n"
    if members and (value is lambertprice.Claim or not issubclass(value, lambertprice.Claim)):
        members += "   :inherited-members: tuple\n"
    return f"```{{eval-rst}}\n.. autoclass:: {path}\n{members}```\n"


def public_names() -> Iterator[str]:
    rooms = {name: module.partition(".")[0] for name, module in lambertprice._HOMES.items()}
    if unplaced := set(rooms.values()) - set(" ".join(SECTIONS.values()).split()):
        raise ValueError(f"no section of the reference takes the modules {sorted(unplaced)}: add them to SECTIONS")
    for title, modules in SECTIONS.items():
        yield f"## {title}\n"
        for module in modules.split():
            for name in (name for name, room in rooms.items() if room == module):
                yield described(f"lambertprice.{name}", getattr(lambertprice, name))
    for name in (*lambertprice._SUBMODULES, "examples"):
        module = importlib.import_module(f"lambertprice.{name}")
        yield f"## {module.__name__}\n\n```{{eval-rst}}\n.. automodule:: {module.__name__}\n```\n"
        for member in module.__all__:
            if callable(value := getattr(module, member)):
                yield described(f"{module.__name__}.{member}", value)


def as_text(words: str) -> str:
    """Words of the help, so that Markdown shows them as they are, with flags set as code."""
    return re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", re.sub(r"[\\`*<>\[\]|]", r"\\\g<0>", words))


def flags() -> Iterator[str]:
    section = None
    for name in FIELDS:
        taken = {command.name: command.flags[name] for command in COMMANDS.values() if name in command.flags}
        if not taken:
            continue
        flag = next(iter(taken.values()))
        if flag.section != section:
            section = flag.section
            yield f"### {section[0].upper()}{section[1:]}\n"
        yield ", ".join(f"`{spelling}`" for spelling in spellings(flag)) + f" {as_text(flag.unit.placeholder)}"
        for meaning in dict.fromkeys(each.help for each in taken.values()):
            commands = ", ".join(command for command, each in taken.items() if each.help == meaning)
            yield f": {as_text(meaning)} *({commands})*"
        yield ""


def columns() -> Iterator[str]:
    for name, headers in COLUMNS.items():
        others = [word for word in f"{headers.usual} {headers.others}".split() if word != name]
        yield f"`{name}`\n: {as_text(FIELDS[name].help)}"
        yield f": Also known as: {as_text(', '.join(others))}\n" if others else ""


PARTS = {"public names": public_names, "flags": flags, "columns": columns}


def contents(index: str) -> Iterator[str]:
    """The site's menu, from the lists of links on its first page."""
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^- \[.*\]\((.*)\.md\)", section, re.MULTILINE))
        yield f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


def fill(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = re.sub(r"<!-- generated: (.+?) -->", lambda mark: "\n".join(PARTS[mark[1]]()), source[0])
    if page == "index":
        source[0] = "\n".join([source[0], *contents(source[0])])


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill)
