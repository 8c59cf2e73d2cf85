"""Runs the examples in README.md and docs/, and checks the output that the pages show.

A page runs from top to bottom in an empty folder that holds the example files, both directly and under
lambertprice/examples/. Its Python blocks share their names.

``python`` block
    Is run. With ``>>>`` it is a doctest. An expression whose comment starts with a literal, as in
    ``lp.price(...)  # 154.3556``, must have that value, to the digits shown. The library may warn only if the block
    has the word "warn" in it.
``output`` block
    Is what the Python block before it prints.
``console`` block
    Each ``$ lambertprice ...`` is run. The lines below it, if any, are its standard output and then its standard error.
``sh``, ``bash`` or unlabelled block
    Each line that starts with ``lambertprice`` or ``python -m lambertprice`` is run, and must succeed.
A picture
    Is saved by the page's own examples, under its name. The site's build copies it into docs/images/.
A command in running text
    Is not run, but its subcommand and flags must exist.

In output, ``...`` stands for anything, and the amount of white space does not matter. To keep a block from being
run, put ``<!-- not run: the reason -->`` on a line above it. The flags of its commands must still exist.
"""

import ast
import contextlib
import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path

import command
import matplotlib
import numpy as np
from matplotlib import pyplot

from lambertprice import LambertPriceWarning, examples
from lambertprice.cli.parsing.flags import COMMANDS
from lambertprice.cli.parsing.options import spellings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCE = re.compile(r"(<!-- not run: [^\n]+ -->\s*\n)?^( *)```(\w*)[^\n]*\n(.*?)^\2```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"((?:\w+=\S+ )*)(?:python3? -m )?lambertprice (.*)")
LITERAL = re.compile(r"""\s*# (-?\d[\d.]*(?:e[-+]?\d+)?|True|False|None|".*?"|'.*?'|\[.*\]|\(.*\))(?:$|[,:;] )""")
LENIENCY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def check_output(shown, printed, what):
    same = doctest.OutputChecker().check_output(shown.strip() + "\n", printed.strip() + "\n", LENIENCY)
    assert same, f"{what} printed:\n{printed}\nbut the page shows:\n{shown}"


def agrees(value, node, literal):
    if isinstance(node, ast.List | ast.Tuple):
        return len(value) == len(node.elts) and all(
            agrees(v, n, literal) for v, n in zip(value, node.elts, strict=True)
        )
    shown = ast.literal_eval(node)
    if type(shown) not in (int, float):
        return bool(value == shown)
    last_digit = 10.0 ** Decimal(ast.get_source_segment(literal, node)).as_tuple().exponent
    return np.ndim(value) == 0 and abs(value - shown) <= 0.501 * last_digit


def shown_literal(rest_of_line):
    if match := LITERAL.match(rest_of_line):
        with contextlib.suppress(ValueError, SyntaxError):
            ast.literal_eval(match[1])
            return match[1]
    return None


def run_python(code, names, where):
    """What the block prints."""
    if code.lstrip().startswith(">>>"):
        test, report = doctest.DocTestParser().get_doctest(code, names, where, where, 0), []
        failed, _ = doctest.DocTestRunner(optionflags=LENIENCY).run(test, out=report.append, clear_globs=False)
        assert not failed, "".join(report)
        names.update(test.globs)
        return ""
    lines = code.encode().splitlines()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        for statement in ast.parse(code, where).body:
            literal = shown_literal(lines[statement.end_lineno - 1][statement.end_col_offset :].decode())
            is_value = isinstance(statement, ast.Expr) and not ast.unparse(statement).startswith("print(")
            if literal and is_value:
                value = eval(compile(ast.Expression(statement.value), where, "eval"), names)
                node = ast.parse(literal, mode="eval").body
                assert agrees(value, node, literal), f"{where}: {ast.unparse(statement)} is {value!r}, not {literal}"
            else:
                exec(compile(ast.Module([statement], []), where, "exec"), names)
    return printed.getvalue()


def commands(language, text):
    """Each command of a block, with the output shown for it."""
    text = re.sub(r"\\\n\s*", "", text)
    if language == "console" or text.startswith("$ "):
        pairs = [entry.partition("\n")[::2] for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]]
    else:
        pairs = [(line.strip(), "") for line in text.splitlines() if language in ("", "sh", "bash", "shell")]
    return [(match, shown) for line, shown in pairs if (match := COMMAND.fullmatch(line))]


def run_command(match, shown, where):
    variables, arguments = match.groups()
    if variables or {"|", ">", "&&"} & set(shlex.split(arguments, comments=True)):
        line = f"set -o pipefail; {variables}{shlex.quote(sys.executable)} -m lambertprice {arguments}"
        done = subprocess.run(["bash", "-c", line], env=command.ENVIRONMENT, capture_output=True, text=True)
        status, out, err = done.returncode, done.stdout, done.stderr
    else:
        status, out, err = command.run(arguments)
    assert status == (2 if "lambertprice: error:" in shown else 0), f"{where}: {match[0]}\n{err}"
    if shown.strip():
        check_output(shown, out + err, f"{where}: {match[0]}")


def check_flags(arguments, where):
    name, *rest = arguments.split(" #")[0].split(" |")[0].split()
    if name.isalpha() and name.islower():
        assert name in COMMANDS, f"{where}: there is no command {name}"
        known = {"--help", *(each for flag in COMMANDS[name].flags.values() for each in spellings(flag))}
        unknown = {word.partition("=")[0] for word in rest if word.startswith("--")} - known
        assert not unknown, f"{where}: {name} has no {unknown}"


def run_blocks(text, name):
    names, printed = {"__name__": "__main__"}, None
    for block in FENCE.finditer(text):
        skipped, language, body = block[1], block[3], textwrap.dedent(block[4])
        where = f"{name}, the block at line {text.count(chr(10), 0, block.start(3)) + 1}"
        if language in ("python", "pycon"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore" if "warn" in body.lower() else "error", LambertPriceWarning)
                warnings.filterwarnings("ignore", ".*non-interactive")
                printed = None if skipped else run_python(body, names, where)
        elif language == "output" and printed is not None:
            check_output(body, printed, where)
        for match, shown in commands(language, body):
            check_flags(match[2], where)
            if not skipped:
                run_command(match, shown, where)
    for arguments in re.findall(r"`(?:python -m )?lambertprice ([^`]+)`", FENCE.sub("", text)):
        check_flags(arguments, name)


def pictures_of(text):
    """The names of the pictures that a page shows. The README's come from other pages."""
    return re.findall(r"!\[[^]]*\]\((?:\.\./)?images/([^)]+)\)", text)


def run_page(text, name):
    """Run a page in a folder of its own, and return the pictures that it drew, by name."""
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for place in (Path(), Path("lambertprice", "examples")):
            place.mkdir(parents=True, exist_ok=True)
            for example in examples.NAMES:
                shutil.copy(examples.path(example), place)
        try:
            run_blocks(text, name)
        finally:
            pyplot.close("all")
        for picture in pictures_of(text):
            assert Path(picture).exists(), f"{name} shows {picture}, but no example of it saves that"
        return {picture: Path(picture).read_bytes() for picture in pictures_of(text)}
