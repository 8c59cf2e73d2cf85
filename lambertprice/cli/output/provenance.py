"""What it takes to do a run again: the version, the inputs as typed, and the files' checksums."""

from __future__ import annotations

from lambertprice import __version__
from lambertprice._base.files import written_whole
from lambertprice._io.cases import Case, case_text, checksum
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice.cli.notes import blaming
from lambertprice.cli.output.answer import Answer
from lambertprice.cli.parsing.options import Options, is_path


def add_provenance(answer: Answer, options: Options) -> None:
    answer.data = {
        "version": __version__,
        "command": options.command,
        "inputs": options.inputs(),
        "checksums": [{"source": path, "checksum": checksum(path)} for path in dict.fromkeys(options.files)],
        "valuation_date": answer.valuation_date,
        "day_count": DAY_COUNT if answer.valuation_date else None,
    } | answer.data


def case_of(path: str, answer: Answer, options: Options) -> str:
    """The text of the case that is to be saved at ``path``. ``answer.data`` must hold the run's provenance."""
    inputs = options.inputs()
    if answer.valuation_date and "end" not in inputs and "roll_to" not in inputs:
        inputs.setdefault("valuation_date", answer.valuation_date.isoformat())
    checksums = {each["source"]: each["checksum"] for each in answer.data["checksums"]}
    result = answer.result._replace(valuation_date=answer.valuation_date, spans=options.spans)
    with blaming("--save"):
        return case_text(path, Case(options.command, inputs, checksums, result), is_path, __version__)


def save_case(path: str, text: str) -> None:
    with blaming("--save"), written_whole(path) as file:
        file.write(text)
