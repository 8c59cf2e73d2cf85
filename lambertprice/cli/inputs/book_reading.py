"""``--book``: its file, read with the flags that bear on it, and notes on how it was read."""

from __future__ import annotations

from lambertprice._io.book.read import read_book
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import PLAIN_LABELS
from lambertprice._io.sheet import key_of, listed, shown
from lambertprice.cli.inputs.histories import check_sheet
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.options import Options

_GRANT_FLAGS = ("early_exercise", "vesting", "exit_rate", "exercise_multiple")


def read_book_file(options: Options) -> Book:
    parts = options.get("claim")
    if parts and (len(parts) > 1 or parts[0].weight != 1 or parts[0].strikes or parts[0].dates):
        raise ValueError(
            "--claim must be one plain name with --book, for the rows that name none; give strikes with --strike"
        )
    check_sheet(options, "sheet", [options.peek("book")])
    settings = options.pick("columns", "decimal", "sheet", "dayfirst", "valuation_date", "roll_to")
    settings |= {"claim": parts[0].kind} if parts else {}
    if sizes := options.get("contract_size"):
        if len(sizes) > 1:
            raise ValueError("--contract-size has one value with --book: for several, add a column 'contract_size'")
        settings["contract_size"] = sizes[0]
    early = options.get("early_exercise", False) or any(name in options for name in _GRANT_FLAGS)
    with blaming("--book"):
        book = read_book(options.get("book"), flagged=set(options.typed), early_exercise=early, **settings)
    if parts and book.traits["named"].all():
        note("--claim is not used: every row of the book names its claim")
    if "early_exercise" in options and not book.switches["early_exercise"].any():
        note("--early-exercise is not used: the book has no put or call that leaves it open")
    _note_columns(book)
    _note_dates(book, options)
    return book


def unread_titles(book: Book) -> list[str]:
    return [book.title(at) for at in book.unread]


def columns_are_noted(book: Book) -> bool:
    """Whether a header was guessed, or a column that may matter was not read."""
    return bool(book.guessed or book.sources) or any(key_of(book.title(x)) not in PLAIN_LABELS for x in book.unsettled)


def _note_columns(book: Book) -> None:
    read = [f"{shown(title)} as {book.role(name)}" for name, title in book.guessed.items()]
    read += [f"{shown(book.title(at))} for {' and '.join(names)}" for at, names in book.sources.items()]
    parts = [f"read {', '.join(read)}"] * bool(read)
    if labels := [book.title(at) for at in sorted(book.labels.values()) if at not in book.doubted]:
        parts.append(f"took {listed(labels)} for names")
    if unread := [book.title(at) for at in book.unsettled if at not in (*book.doubted, *book.labels.values())]:
        parts.append(f"did not read {listed(unread, 200)}")
    if parts and columns_are_noted(book):
        note(f"{book.source}: {'; '.join(parts)}")


def _note_dates(book: Book, options: Options) -> None:
    if book.repriced:
        dated = book.stated_date and "valuation_date" not in options and "roll_to" not in options
        kept = f". The valuation date is still {book.stated_date}: give --roll-to for a later one" if dated else ""
        note(f"{book.source} holds the results of an earlier pricing, which are left out and computed anew{kept}")
    if book.stated_date and book.valuation_date and book.stated_date != book.valuation_date:
        schedules = book.schedules["maturity"]
        has_lengths = len(schedules) < len(book) or any(not x.date for each in schedules.values() for x in each)
        anew = ", and its lengths of time count from the new date" * has_lengths
        if has_lengths and book.stated_date < book.valuation_date:
            anew += f". For the same positions as they have aged, give --roll-to {book.valuation_date} in its place"
        note(
            f"--valuation-date {book.valuation_date} replaces the book's {book.stated_date}. Its spots and vols are "
            f"taken as they are{anew}"
        )
