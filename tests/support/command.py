"""Runs the command in this process, or as a process of its own."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import lambertprice
from lambertprice.cli import main

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(lambertprice.__file__).parents[1]), "PYTHONSAFEPATH": "1"}


class Run(NamedTuple):
    status: int
    out: str
    err: str


def run(line, *more):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*shlex.split(line, comments=True), *map(str, more)])
    return Run(status, out.getvalue(), err.getvalue())


def _not_strict(constant):
    raise AssertionError(f"{constant} is not JSON")


def answer(line, *more):
    """The JSON of a run that succeeds."""
    status, out, err = run(line, *more, "--json")
    assert status == 0, err
    found = json.loads(out, parse_constant=_not_strict)
    said = [f"warning: {text}" for text in found["warnings"]] + [f"note: {text}" for text in found["notes"]]
    assert err.splitlines() == said
    return found


def refusal(line, *more):
    """The one line of a run that fails."""
    status, out, err = run(line, *more)
    assert (status, out, len(err.splitlines())) == (2, "", 1), (out, err)
    return err.removeprefix("lambertprice: error: ").rstrip()


def process(line, *, before="", **settings):
    """Start the command, after some Python of the caller's."""
    code = f"import runpy, sys\n{before}\nrunpy.run_module('lambertprice', run_name='__main__')"
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT, "text": True} | settings
    return subprocess.Popen([sys.executable, "-c", code, *shlex.split(line)], **settings)
