"""The ``lambertprice`` command. Its flags and JSON keys are public; of this package, only `main` is."""

from __future__ import annotations

import errno
import importlib
import io
import os
import sys
from collections.abc import Sequence

__all__ = ["main"]

# Above 128, the statuses that a shell gives a process that SIGINT or SIGPIPE has ended.
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default on ``sys.argv``, and return its exit status."""
    # A console or a pipe need not be in UTF-8. What it cannot show is then written as an escape.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _run(arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return _PIPE_CLOSED
    except (ValueError, OSError, MemoryError, OverflowError, ModuleNotFoundError) as error:
        from lambertprice.cli.output.messages import complain

        complain(error, arguments[0] if arguments else "")
        return _BAD_INPUT
    return 0


def _run(arguments: Sequence[str]) -> None:
    from lambertprice.cli.advice import advising
    from lambertprice.cli.notes import note
    from lambertprice.cli.output.answer import as_json, as_text
    from lambertprice.cli.output.messages import Messages
    from lambertprice.cli.output.provenance import add_provenance, case_of, save_case
    from lambertprice.cli.parsing.parser import parse

    with Messages(arguments[0] if arguments else "") as messages:
        options = parse(arguments)
        if isinstance(options, str):
            _print(options)
            return
        wants_json, report, case = options.get("json", False), options.get("report"), options.get("save")
        options.pick("details", "currency", *(("title", "client") if report or case or "out" in options else ()))
        options.spare(*options.inherited & {"title", "client"})
        with advising(options):
            answer = importlib.import_module(f"lambertprice.cli.commands.{options.command}").run(options)
        for remark in options.remarks:
            note(remark)
        if wants_json or report or case:
            add_provenance(answer, options)
        # The case is saved last, so that a run that fails leaves it as it was.
        saved = case_of(case, answer, options) if case else None
        if report:
            from lambertprice.cli.output.reports.frame import write_report

            write_report(report, answer, messages, options, saved)
        if saved:
            save_case(case, saved)
    try:
        _print(as_json(answer, messages) if wants_json else as_text(answer, options.outputs, options.prints_details))
    finally:
        messages.show()


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        _drop_unwritten_output()
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError from error
        raise


def _drop_unwritten_output() -> None:
    """Python flushes standard output again as it exits, and would report the same failure with a traceback."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
