"""``lambertprice info``"""

from __future__ import annotations

from importlib.util import find_spec

from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.parsing.options import Options
from lambertprice.config import configuration

_EXTRAS = {"history": ("pandas", "openpyxl", "xlrd"), "plot": ("matplotlib",), "dask": ("dask", "distributed")}


def run(options: Options) -> Answer:
    facts = configuration()
    facts["extras"] = [extra for extra, libraries in _EXTRAS.items() if all(map(find_spec, libraries))]
    rows = [[name, value if isinstance(value, str) else ", ".join(value) or "none"] for name, value in facts.items()]
    return Answer("", dict(facts), [Table(["lambertprice", ""], rows, "ll")])
