"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re

import command
import pytest
from pages import FENCE, PAGES, ROOT, run_page

from lambertprice import examples
from lambertprice._terms.kinds import STRIKES
from lambertprice._trading.strategy import STRATEGIES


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
        ("```python\nopen('a.png', 'w').close()\n```\n![A](images/a.png)", ("/a.png", "/b.png")),
        ("Run `lambertprice price --book x`.", ("--book", "--books")),
    ],
)
def test_a_wrong_page_fails(right, wrong):
    run_page(right, "page")
    with pytest.raises(AssertionError):
        run_page(right.replace(*wrong), "page")


def keys_in(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_in, value.values()))
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def test_the_json_page_has_every_key(monkeypatch):
    monkeypatch.chdir(examples.path("book").parent)
    position = "--asset jet_fuel.csv --hedge diesel.csv wti.csv --quantity 5e6 --maturity 3m --risk-aversion 3e-7"
    lines = [f"price {position} --greeks --lmc", f"simulate {position} --paths 500", f"rank {position}"]
    lines += [f"backtest {position}", "price --book book.csv", "info"]
    keys = keys_in([command.answer(line) for line in lines]) - {"diesel", "wti"}
    keys -= {"all", *STRIKES, *STRATEGIES}  # the page says "by claim" and "by name"
    text = (ROOT / "docs" / "reference" / "json.md").read_text(encoding="utf-8")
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


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "index.md"
    assert {page.resolve() for page in PAGES[1:]} - {target for target, _ in links(index)} == {index}


def test_the_manual_is_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES[1:]) < 28_000
