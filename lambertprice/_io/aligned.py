"""Tables whose columns are set apart by spaces, as programs print them."""

from __future__ import annotations

import re
from bisect import bisect_right
from typing import NamedTuple

from lambertprice._io.amounts import is_amount, is_missing
from lambertprice._io.dates import WRITTEN_DATE, WRITTEN_TIME

_DATED = re.compile(rf"(?:^| )(?:{WRITTEN_DATE})(?: |T\d|$)")
_PRICED = re.compile(rf"(?:^| )(?:{WRITTEN_DATE})(?:[ T]{WRITTEN_TIME})? +(?!\d\d?:)[^\t;|]+$")
_PHRASE = re.compile(r"\S+(?: \S+)*")


class _Piece(NamedTuple):
    start: int
    end: int
    text: str


def count_aligned(lines: list[str]) -> int:
    """How many lines have a date and then, after spaces, values. A comma may stand only inside a number or a date."""
    priced = [
        at for at, line in enumerate(lines) if " " in line and _PRICED.search(line) and not re.search("[\t;|]", line)
    ]
    if priced and priced[0] and re.search(r",\S", lines[priced[0] - 1]):
        return 0
    words = (re.sub(WRITTEN_DATE, "", lines[at]).split() for at in priced)
    return sum(all(is_amount(word) for word in line if "," in word) for line in words)


def split_aligned(lines: list[str]) -> list[tuple[str, ...]]:
    """The cells of each line. Where the values stand under one another, a blank cell keeps its place."""
    dated = [at for at, line in enumerate(lines) if _DATED.search(line)]
    above = " ".join(lines[: dated[0]]) if dated else ""
    # A time belongs to its date, unless it has a header of its own.
    clock = "" if re.search(r"(?i)\btime\b", above) else f"(?: {WRITTEN_TIME})?"
    word = re.compile(rf"(?:{WRITTEN_DATE}){clock}(?!\S)|\S+")
    body = {at: _pieces(_PHRASE, lines[at]) for at in dated}
    if any(" " in piece.text and _is_several(piece.text, word) for pieces in body.values() for piece in pieces):
        body = {at: _pieces(word, lines[at]) for at in dated}
        if dated[0] and max(map(len, body.values())) > len(lines[dated[0] - 1].split()) > 1:
            body = {at: _with_names_whole(pieces) for at, pieces in body.items()}

    counts = {len(pieces) for pieces in body.values()}
    spans = _shared_spans(list(body.values()))
    others = [line for at, line in enumerate(lines) if at not in body]
    if len(counts) == 1 and len(spans) not in counts and not any(len(line.split()) >= len(spans) for line in others):
        spans = []  # Every line is full, and uneven gaps only look like further columns.
    starts, width = [start for start, _ in spans], len(spans) or max(counts, default=0)

    rows = []
    for at, line in enumerate(lines):
        if at not in body:
            rows.append(_labels(line, spans, width))
        elif not spans:
            rows.append(tuple(piece.text for piece in body[at]))
        else:
            cells = {bisect_right(starts, piece.start) - 1: piece.text for piece in body[at]}
            rows.append(tuple(cells.get(column, "") for column in range(width)))
    return rows


def _pieces(pattern: re.Pattern[str], line: str) -> list[_Piece]:
    return [_Piece(*match.span(), match[0]) for match in pattern.finditer(line)]


def _is_several(phrase: str, word: re.Pattern[str]) -> bool:
    """Whether single spaces part values here, rather than the words of a name or the thousands of a number."""
    words = word.findall(phrase)
    if len(words) == 1 or is_amount(phrase):
        return False
    values = sum(is_amount(each) or is_missing(each) for each in words)
    return values > 1 or bool(_DATED.search(phrase) or re.search(r" -?\d+[.,]\d+$", phrase))


def _with_names_whole(pieces: list[_Piece]) -> list[_Piece]:
    """Join the words that are one space apart and are no values."""
    joined, open_name = pieces[:0], False
    for piece in pieces:
        is_word = not (is_amount(piece.text) or is_missing(piece.text) or _DATED.search(piece.text))
        if is_word and open_name and piece.start == joined[-1].end + 1:
            joined[-1] = _Piece(joined[-1].start, piece.end, f"{joined[-1].text} {piece.text}")
        else:
            joined.append(piece)
        open_name = is_word
    return joined


def _shared_spans(lines: list[list[_Piece]]) -> list[tuple[int, int]]:
    """The stretches between the places that are blank on every line; none if any holds two values of one line."""
    spans: list[tuple[int, int]] = []
    for start, end in sorted({piece[:2] for pieces in lines for piece in pieces}):
        if spans and start < spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], end)
        else:
            spans.append((start, end))
    starts = [start for start, _ in spans]
    apart = all(len({bisect_right(starts, piece.start) for piece in pieces}) == len(pieces) for pieces in lines)
    return spans if apart else []


def _labels(line: str, spans: list[tuple[int, int]], width: int) -> tuple[str, ...]:
    """A header's cells, by where they stand if they are flush with the columns, or else by their number."""
    words, phrases = _pieces(re.compile(r"\S+"), line), _PHRASE.findall(line)
    starts, ends = ({span[side]: column for column, span in enumerate(spans)} for side in (0, 1))
    for flush_right in (True, False):
        cells, waiting = [""] * width, []
        for piece in words if flush_right else reversed(words):
            waiting.append(piece)
            if (column := ends.get(piece.end) if flush_right else starts.get(piece.start)) is not None:
                cells[column], waiting = line[min(waiting).start : max(waiting).end], []
        flush = spans and not waiting and cells[-1] and not any("  " in cell for cell in cells)
        if flush and (flush_right or len(words) != width):
            return tuple(cells)
    if len(phrases) != width and (len(words) in (width, width - 1) or len(phrases) == 1):
        return tuple(piece.text for piece in words)
    return tuple(phrases)
