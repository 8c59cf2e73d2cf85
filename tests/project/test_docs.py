"""Runs the examples in README.md and docs/, and checks the output that the pages show, and their links.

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
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path

import command
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from lambertprice import LambertPriceWarning, examples
from lambertprice._terms.kinds import STRIKES
from lambertprice._trading.strategy import STRATEGIES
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
    if found := LITERAL.match(rest_of_line):
        with contextlib.suppress(ValueError, SyntaxError):
            ast.literal_eval(found[1])
            return found[1]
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
    return [(found, shown) for line, shown in pairs if (found := COMMAND.fullmatch(line))]


def run_command(found, shown, where):
    variables, arguments = found.groups()
    if variables or {"|", ">", "&&"} & set(shlex.split(arguments, comments=True)):
        line = f"set -o pipefail; {variables}{shlex.quote(sys.executable)} -m lambertprice {arguments}"
        done = subprocess.run(["bash", "-c", line], env=command.ENVIRONMENT, capture_output=True, text=True)
        status, out, err = done.returncode, done.stdout, done.stderr
    else:
        status, out, err = command.run(arguments)
    assert status == (2 if "lambertprice: error:" in shown else 0), f"{where}: {found[0]}\n{err}"
    if shown.strip():
        check_output(shown, out + err, f"{where}: {found[0]}")


def check_flags(arguments, where):
    name, *rest = arguments.split(" #")[0].split(" |")[0].split()
    if name.isalpha() and name.islower():
        assert name in COMMANDS, f"{where}: there is no command {name}"
        known = {"--help", *(each for flag in COMMANDS[name].flags.values() for each in spellings(flag))}
        unknown = {word.partition("=")[0] for word in rest if word.startswith("--")} - known
        assert not unknown, f"{where}: {name} has no {unknown}"


def run_page(text, name):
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
        for found, shown in commands(language, body):
            check_flags(found[2], where)
            if not skipped:
                run_command(found, shown, where)
    for arguments in re.findall(r"`(?:python -m )?lambertprice ([^`]+)`", FENCE.sub("", text)):
        check_flags(arguments, name)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for place in (tmp_path, tmp_path / "lambertprice" / "examples"):
        place.mkdir(parents=True, exist_ok=True)
        for name in examples.NAMES:
            shutil.copy(examples.path(name), place)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page):
    run_page(page.read_text(encoding="utf-8"), page.name)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("```python\n2 / 3  # 0.667\n```", ("0.667", "0.666")),
        ("```python\n[2 / 3, 'a']  # [0.67, 'a']: a list\n```", ("0.67", "0.670")),
        ("```python\n>>> 1 + 1\n2\n```", ("\n2", "\n3")),
        ("```python\nx = 5\n```\n```python\nprint(x, 6)\n```\n\n```output\n5 ...\n```", ("5 ...", "6 ...")),
        ("```console\n$ lambertprice \\\n  info\n...\nsimd_level ...\n```", ("simd_level", "simd_depth")),
        ("- item\n\n  ```sh\n  lambertprice info  # fine\n  ```", ("info", "price")),
        pytest.param(
            "```sh\nLAMBERTPRICE_SIMD=avx512 lambertprice info | grep simd_level\n```",
            ("level", "depth"),
            marks=pytest.mark.posix,
        ),
        ("<!-- not run: slow -->\n```python\nassert False\n```", ("not run", "run")),
        ("<!-- not run: slow -->\n```sh\nlambertprice paper --out x\n```", ("--out", "--to")),
        ("Run `lambertprice price --book x`.", ("--book", "--books")),
    ],
)
def test_a_wrong_page_fails(right, wrong):
    run_page(right, "page")
    with pytest.raises(AssertionError):
        run_page(right.replace(*wrong), "page")


def test_the_command_page_has_every_flag():
    text = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    flags = {each for command in COMMANDS.values() for flag in command.flags.values() for each in spellings(flag)}
    assert flags - set(re.findall(r"--[a-z0-9-]+", text)) == set()


def keys_in(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_in, value.values()))
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def test_the_json_page_has_every_key():
    position = "--asset jet_fuel.csv --hedge diesel.csv wti.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7"
    lines = [f"price {position} --greeks --lmc", f"simulate {position} --paths 500", f"rank {position}"]
    lines += [f"backtest {position}", "price --book book.csv", "info"]
    keys = keys_in([command.answer(line) for line in lines]) - {"diesel", "wti"}
    keys -= {"all", *STRIKES, *STRATEGIES}  # the page says "by claim" and "by name"
    text = (ROOT / "docs" / "json.md").read_text(encoding="utf-8")
    assert keys - set(re.findall(r"`([\w.]+)`", text)) == set()


def anchors(text):
    """As GitHub makes them: in lower case, without signs, and numbered where a heading repeats."""
    titles = re.findall(r"^#+ (.+)", FENCE.sub("", text), re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    return {f"{slug}-{n}" if (n := slugs[:place].count(slug)) else slug for place, slug in enumerate(slugs)}


def links(page):
    """Each link into the project, as its file and its anchor."""
    text = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    found = (link.partition("#") for link in re.findall(r"\]\(([^)\s]+)\)", text) if "://" not in link)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in found]


def broken_links(page):
    return [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target.read_text(encoding="utf-8")))
    ]


def test_every_link_resolves():
    assert {page.name: broken for page in PAGES if (broken := broken_links(page))} == {}


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    text = "## It's `a.b`\n\n```sh\n# c\n```\n\n[1](#its-ab) [`2`](page.md#c) [3](gone.md) `x[4](y)`"
    page.write_text(text, encoding="utf-8")
    assert broken_links(page) == ["page.md#c", "gone.md#"]


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[1:]} - {target for target, _ in links(PAGES[0])} == set()
