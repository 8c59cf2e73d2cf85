"""What it takes to do a run again: the version, the inputs as typed, and the files' checksums."""

from __future__ import annotations

from lambertprice import __version__
from lambertprice._io.cases import Case, checksum, write_case
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice.cli.notes import blaming
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.parsing.options import FILES, Options


def add_provenance(answer: Answer, options: Options) -> None:
    answer.data = {
        "version": __version__,
        "command": options.command,
        "inputs": options.inputs(),
        "checksums": [{"source": path, "checksum": checksum(path)} for path in dict.fromkeys(options.files)],
        "valuation_date": answer.valuation_date,
        "day_count": DAY_COUNT if answer.valuation_date else None,
    } | answer.data


def save_case(path: str, answer: Answer, options: Options) -> None:
    inputs = options.inputs()
    if (
        answer.valuation_date and "end" not in inputs
    ):  # so that the case gives the same figures once its files have grown
        inputs.setdefault("valuation_date", answer.valuation_date.isoformat())
    checksums = {each["source"]: each["checksum"] for each in answer.data["checksums"]}
    with blaming("--save"):
        write_case(path, Case(options.command, inputs, checksums), FILES, __version__)
