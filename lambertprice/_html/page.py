"""One self-contained, printable HTML page. Every string given to it is text, never markup."""

from __future__ import annotations

import base64
import html
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Literal, TypeAlias

from lambertprice._base.files import written_whole
from lambertprice._base.text import inert

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Style: TypeAlias = Literal["", "strong", "muted", "lead", "caveat", "digest", "good", "doubtful", "bad"]

# The page runs nothing and fetches nothing, and tells the browser so.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NUMBER = re.compile(r"[-+−±<>≈(\[ ]*(\d|\.\d|inf\b|∞)[^a-df-zA-DF-Z]*( to [^a-df-zA-DF-Z]+)?")
_SCRIPT = re.compile(r"([_^])\{([^{}]*)\}")
_BLANKS = ("", "-", "–", "—", "n/a")
_WIDE = 10  # columns: a table of so many is printed smaller
_SHORT = 12  # rows: a table of no more is printed on one page
_UNBROKEN, _BROKEN = 14, 24  # characters: a cell this short stays on one line, and a word this long may break anywhere


@dataclass(frozen=True)
class Cell:
    text: str
    style: Style = ""


@dataclass(frozen=True)
class Row:
    cells: Sequence[str | Cell]
    style: Style = ""


def _element(name: str, markup: str, *classes: str) -> str:
    names = " ".join(filter(None, classes))
    return f'<{name} class="{_escaped(names)}">{markup}</{name}>' if names else f"<{name}>{markup}</{name}>"


def _escaped(text: str) -> str:
    return html.escape("\n".join(map(inert, text.split("\n"))))


def _with_scripts(text: str) -> str:
    """Markup in which ``x^{2}`` is raised and ``x_{i}`` lowered."""
    return _SCRIPT.sub(lambda match: _element("sup" if match[1] == "^" else "sub", match[2]), _escaped(text))


def _as_svg(figure: Figure) -> bytes:
    """Text stays text, so that it prints sharply, can be searched, and falls back on the reader's fonts."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "lambertprice"}):
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue()


def _wrapping(text: str) -> str:
    """A browser would break "Client 1" in two, and let a long path push its table off the printed page."""
    if len(text) <= _UNBROKEN:
        return "unbroken" * (" " in text or "-" in text)
    return "broken" * any(len(word) >= _BROKEN for word in text.split())


def _alignment(column: Iterable[Cell]) -> str:
    filled = [cell.text for cell in column if cell.text not in _BLANKS]
    return "r" if 2 * sum(bool(_NUMBER.fullmatch(text)) for text in filled) > len(filled) else "l"


class Page:
    """A page that is built from the top down.

    >>> page = Page("Bids & asks")
    >>> page.table(["Name", "Bid"], [["<b>", "1.50"], Row(["Total", Cell("1.50", "good")], "strong")])
    >>> '<td>&lt;b&gt;</td><td class="number">1.50</td>' in page.html()
    True
    """

    def __init__(self, title: str, *, subtitle: str = "", footer: str = "") -> None:
        self._title, self._subtitle, self._footer = title, subtitle, footer
        self._parts: list[str] = []
        self._sections: list[str] = []
        self._contents_at: int | None = None
        self._reword: Callable[[str], str] = str

    @contextmanager
    def reworded(self, reword: Callable[[str], str]) -> Iterator[None]:
        """Within the block, paragraphs and bullets pass through ``reword``."""
        self._reword = reword
        try:
            yield
        finally:
            self._reword = str

    @contextmanager
    def together(self) -> Iterator[None]:
        """What is added within the block is printed on one page, if it fits on one."""
        start = len(self._parts)
        yield
        self._parts[start:] = [_element("section", "\n".join(self._parts[start:]))]

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        if level == 2:
            self._sections.append(text)
            self._parts.append(f'<h2 id="section-{len(self._sections)}">{_escaped(text)}</h2>')
        else:
            self._parts.append(_element("h3", _escaped(text)))

    def contents(self) -> None:
        """Put here a link to each heading of level 2, earlier or later."""
        self._contents_at = len(self._parts)

    def paragraph(self, text: str, style: Style = "") -> None:
        self._parts.append(_element("p", _escaped(self._reword(text)), style))

    def code(self, text: str) -> None:
        self._parts.append(_element("pre", _escaped(text)))

    def formulas(self, words: str, lines: Iterable[str], *, title: str = "", source: str = "") -> None:
        """Formulas beneath their explanation, kept on one printed page. Both may have ``x^{2}`` and ``x_{i}``."""
        parts = [_element("h3", _escaped(title))] if title else []
        parts += [_element("p", _with_scripts(words)), *(_element("p", _with_scripts(x), "formula") for x in lines)]
        parts += [_element("p", _escaped(source), "source")] if source else []
        self._parts.append(_element("section", "".join(parts)))

    def signatures(self, roles: Iterable[str]) -> None:
        """A line on which each signs and dates the printed page."""
        lines = (_element("p", _escaped(f"{role} (name, signature and date)")) for role in roles)
        self._parts.append(_element("div", "".join(lines), "signatures"))

    def bullets(self, items: Iterable[str], style: Style = "") -> None:
        self._parts.append(_element("ul", "".join(_element("li", _escaped(self._reword(x))) for x in items), style))

    def highlights(self, figures: Iterable[tuple[str, str]]) -> None:
        """A few (label, value) pairs, side by side in large type."""
        pairs = (_element("dt", _escaped(label)) + _element("dd", _escaped(value)) for label, value in figures)
        self._parts.append(_element("dl", "".join(_element("div", pair) for pair in pairs), "highlights"))

    def table(
        self,
        header: Sequence[str] | None,
        rows: Iterable[Row | Sequence[str | Cell]],
        *,
        caption: str = "",
        align: str | None = None,
    ) -> None:
        """``align`` has an "l" or an "r" for each column. By default, columns that are mostly numbers go right."""
        body = [row if isinstance(row, Row) else Row(row) for row in rows]
        cells = [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row.cells] for row in body]
        if align is None:
            align = "".join(map(_alignment, zip(*cells, strict=True))) or "l" * len(header or ())
        sides = ["number" if side == "r" else "" for side in align]

        def line(name: str, row: Iterable[Cell], style: Style = "") -> str:
            pairs = zip(row, sides, strict=True)
            parts = (_element(name, _escaped(c.text), side or _wrapping(c.text), c.style) for c, side in pairs)
            return _element("tr", "".join(parts), style)

        markup = _element("caption", _escaped(caption)) if caption else ""
        if header is not None:
            markup += _element("thead", line("th", map(Cell, header)))
        markup += _element("tbody", "\n".join(line("td", c, row.style) for c, row in zip(cells, body, strict=True)))
        shapes = "short" * (len(body) <= _SHORT), "wide" * (len(sides) >= _WIDE)
        self._parts.append(_element("div", _element("table", markup), "table", *shapes))

    def figure(self, figure: Figure | bytes, caption: str) -> None:
        """Embed a matplotlib figure, or the bytes of a PNG file. As an image, an SVG file can run nothing."""
        kind, content = ("png", figure) if isinstance(figure, bytes) else ("svg+xml", _as_svg(figure))
        image = f'<img alt="{_escaped(caption)}" src="data:image/{kind};base64,{base64.b64encode(content).decode()}">'
        self._parts.append(_element("figure", image + _element("figcaption", _escaped(caption))))

    def html(self) -> str:
        parts = list(self._parts)
        if self._contents_at is not None:
            links = (f'<a href="#section-{i}">{_escaped(text)}</a>' for i, text in enumerate(self._sections, 1))
            parts.insert(self._contents_at, _element("nav", "\n".join(links)))
        if self._subtitle:
            parts.insert(0, _element("p", _escaped(self._subtitle), "subtitle"))
        if self._footer:
            parts.append(_element("footer", _escaped(self._footer)))
        head = [
            '<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            _element("title", _escaped(self._title)),
            _element("style", resources.files("lambertprice._html").joinpath("page.css").read_text(encoding="utf-8")),
        ]
        body = _element("main", "\n".join([_element("h1", _escaped(self._title)), *parts]))
        return "\n".join(["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", body, "</html>", ""])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the page whole, or not at all."""
        with written_whole(path) as file:
            file.write(self.html())
