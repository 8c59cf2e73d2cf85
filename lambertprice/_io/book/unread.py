"""The rule: a default fills an input only where nothing in the book speaks of it, in a header or in a cell.

What is plain has been read by now. What is left is refused, or warned of if the price is probably right.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

import numpy as np

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, is_missing
from lambertprice._io.book import words
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.payoffs import is_emphatic, payoffs_in
from lambertprice._io.book.quantities import side_of
from lambertprice._io.book.standing import status_of
from lambertprice._io.book.table import Book, Mask
from lambertprice._io.book.times import Calendar
from lambertprice._io.book.words import NAMES, answer_of, hinted_names, meaning_of
from lambertprice._io.sheet import Cell, key_of, keys, listed, shown, text_of, words_of
from lambertprice._terms.fields import FIELDS

_NO_COUNT = keys(
    "price px bid ask last close mark premium strike spot fmv cost basis vol iv sigma delta gamma vega theta rho beta "
    "rate yield return percent year years months days age term id no num number line row ref code account zip phone "
    "tranche step scenario case version rank score level grade floor cap multiple ratio weight weights wealth "
    "worth salary discount"
)
"""A header with one of these words is over numbers that count nothing."""
_NO_SIDE = keys(
    "term period rating recommendation view gain tax class series size grade horizon tier band outlook signal"
)
_VALUES = keys("market_value mkt_val mkt_value current_value position_value")
_STANDING = keys("active open live include included outstanding held current")
_OF_THE_OFFICE = keys(
    "birth birthday born hire hired updated modified entered created run report review meeting earnings dividend"
)
"""Dates under such a header are not the position's."""
_FACTORS = keys("payout conversion split participation attainment")
_SCALE = re.compile(r"(?i)\bin (?:(millions)|thousands)\b|['(]000s?\b")
_NO_PRICE = keys("value val cost amount proceeds gain change chng commission fees")
_OF_A_PERSON = keys("employee employment client holder participant account marital tax filing")
_OVER = re.compile(r"(?i)\b(exercised|cancell?ed|forfeited|expired|lapsed|unwound|closed out|assigned)\b")
_NOT_OVER = re.compile(
    r"(?i)\b(not|none|never|be|if|when|once|until|unless|nothing|lock.?up)\b|ed (if|on leaving|upon|options)"
)
_SOLD = re.compile(
    r"(?im)\b(short|sold|written|wrote|sell|seller|covered call|cash.secured|naked|^credit$|^receive$)\b"
)
_NOT_SOLD = re.compile(r"(?i)\b(not|cannot|never|be|if|may|can|will)\b|short[- ](term|dated)|to sell|sold (by|to us)")
_AVERAGED = re.compile(
    r"(?i)\b(asian|apo|cma|(average|avg)[- ](price|rate)|(month\w*|calendar|arithmetic) (average|avg)|"
    r"(average|avg) of( the)? month)\b"
)
_EXOTIC = re.compile(r"(?i)\b(barrier|knock[- ]?(in|out)|bermudan|lookback|quanto|3[- ]way|three[- ]way)\b")
_STYLES = re.compile(r"(?im)^\s*(american|european)\s*$")
_NO_HEDGE = re.compile(
    r"(?i)\b(no hedging|anti[- ]hedging|hedging (is )?(not|prohibited|forbidden|banned)|(cannot|may not) hedge)"
)
_UNVESTED = re.compile(r"(?i)\b(unvested|not (yet )?vested|vests|vesting|cliff)\b")


def check_unread(book: Book, dates: Calendar, above: Sequence[tuple[Cell, ...]]) -> None:
    """``above`` has the rows over the header."""
    _check_slips(book)
    _check_quantity(book)
    for at in book.unsettled:
        _check_sides(book, at)
        _check_status(book, at, dates)
        _check_terms(book, at)
        _check_factors(book, at)
        _check_dates(book, at, dates)
    for at in (book.columns[name] for name in ("claim", "award") if name in book.columns):
        rows = book.rows_with(at, book.texts_with(at, _UNVESTED)) & _unvested_by_default(book)
        book.fault(rows, "vesting", "has no vesting date: give one in a column 'vesting', or with --vesting", at=at)
    _check_headers(book)
    _check_titles(book, above)


def _unvested_by_default(book: Book) -> Mask:
    """The options that count as vested only because nothing says otherwise."""
    silent = np.isnan(book.number("vesting")) & np.isnan(book.number("unvested")) & ("vesting" not in book.flagged)
    return (book.switches["early_exercise"] == 1) & silent


def _check_quantity(book: Book) -> None:
    """Where each row would be one unit, a column of numbers may say how many it is."""
    if "quantity" in book.numbers or "quantity" in book.flagged or book.faulty("quantity").all():
        return
    counts, others = list[int](), list[int]()
    for at in (at for at in book.unsettled if book.holds_numbers(at) and at not in book.labels.values()):
        label, numbers = set(words.header_words(book.header[at])), [amount(x, book.decimal) for x in book.sample(at)]
        values, hinted = [x.value for x in numbers if x], hinted_names(book.header[at])
        is_serial = (
            len(values) > 1 and values == list(range(int(values[0]), int(values[0]) + len(values))) and values[0] < 2
        )
        is_count = "quantity" in hinted or (label & words.COUNTED and not label & {"price", "per", "usd"})
        if not is_count and (
            label & _NO_COUNT or hinted or meaning_of(book.header[at]) or is_serial or not any(values)
        ):
            continue
        if not any(x and x.unit == "%" for x in numbers):
            is_whole = all(x and not x.unit and x.value % 1 == 0 for x in numbers) and max(map(abs, values)) > 1
            (counts if is_count or is_whole else others).append(at)
    if not (places := counts + others):
        return
    first = max(places, key=lambda at: (at in counts, "quantity" in hinted_names(book.header[at], loosely=True)))
    word = book.word(first, "short" if words.TO_BUY.search(book.header[first]) else "quantity")
    rest = [book.title(at) for at in places if at != first]
    problem = f"is not read{f', nor is {listed(rest)}' * bool(rest)}, and without a quantity each row is one unit: "
    problem += (
        f"add {columns_flag(word)} if it counts units{' to be bought' * word.endswith('short')}, or else give "
        "--quantity"
    )
    book.doubted.update(places)
    if counts:
        book.fault(book.filled(first), "quantity", problem, [word], first)
    else:
        book.doubt(book.filled(first), first, problem)


def _says_yes(book: Book, at: int) -> Mask:
    cells = book.sample(at)
    marks = [cell for cell in cells if answer_of(cell) or key_of(cell) == "x"]
    return book.rows_with(at, marks if all(cell in marks or answer_of(cell) is False for cell in cells) else [])


def _check_sides(book: Book, at: int) -> None:
    label, cells = set(words_of(book.header[at])), book.sample(at)
    if label & _NO_SIDE or at in (book.labels.get("holder"), book.labels.get("ticker")):
        return
    long = ~book.traits["short"] & ~(book.number("quantity") < 0)
    cure = f"make its quantity negative; or, if it is held, add {columns_flag(book.word(at))}"
    if book.holds_numbers(at):
        if key_of(book.header[at]) in _VALUES and "side" not in book.columns:
            owed = [cell for cell in book.distinct(at)[:10_000] if (x := amount(cell, book.decimal)) and x.value < 0]
            rows = book.rows_with(at, owed) & long & (book.claims != "forward")
            book.doubt(rows, at, f"is the value of a short position, but the row is priced as a long one: {cure}")
        return
    if "side" not in book.columns:
        sides = {cell: side for cell in cells if key_of(cell) and (side := side_of(cell))}
        shorts = [cell for cell, side in sides.items() if side.is_short and 2 * len(sides) > len(cells)]
        if (rows := book.rows_with(at, shorts) & long).any():
            # Of shares that are held, "Sell" may be a plan.
            is_stock = (book.claims == "stock") & ~book.rows_with(at, [x for x in shorts if key_of(x) == "short"])
            problem = f"says short, but the quantity is not negative: {book.either_way(at, 'side')}"
            book.fault(rows & ~is_stock, "side", problem, [book.word(at, "side")], at)
            book.doubt(rows & is_stock, at, problem)
            return
    if label & {"short", "sold", "written"} and (rows := _says_yes(book, at) & long).any():
        sides_of = [book.cell_word(at, x, "short" if answer_of(x) is not False else "long") for x in cells]
        advice = [book.word(at, "side"), *sides_of]
        problem = (
            f"says short, but the quantity is not negative: add {columns_flag(*advice)}, or "
            f"{columns_flag(book.word(at))}"
        )
        book.fault(rows, "side", problem, advice, at)
        return
    texts = [text for text in book.texts_with(at, _SOLD) if not _NOT_SOLD.search(text)]
    bought = ~np.isin(book.claims, ("stock", "cash")) & (book.switches["early_exercise"] != 1)
    rows = book.rows_with(at, texts) & bought | book.rows_with(
        at, [x for x in texts if re.match(r"(?i)\s*short($| sale| position| stock| \d)", x)]
    )
    book.doubt(rows & long, at, f"speaks of a short position, but the row is priced as a long one: {cure}")


def _check_status(book: Book, at: int, dates: Calendar) -> None:
    title, cells = book.header[at], book.sample(at)
    label, without = set(words_of(title)), columns_flag(book.word(at))
    if label & _OF_A_PERSON or at in (book.labels.get("holder"), book.labels.get("ticker")):
        return
    if "status" not in book.columns and not book.holds_numbers(at):
        states = {cell: state for cell in cells if (state := status_of(cell))}
        rows = book.rows_with(at, [cell for cell in states if "over" in states[cell]])
        rows |= book.rows_with(at, [cell for cell in states if states[cell] == "unvested"]) & _unvested_by_default(book)
        if 2 * len(states) > len(cells) and rows.any() and key_of(title) not in words.NOTES:
            problem = f"is a status, and is not read: {book.either_way(at, 'status')}"
            book.fault(rows, "status", problem, [book.word(at, "status")], at)
            return
    if book.columns.keys() & {"outstanding", "exercised", "cancelled"}:
        return
    rows = (
        _says_yes(book, at)
        if status_of(" ".join(label - {"is", "was", "has", "been"})) == "over"
        else np.zeros(len(book), dtype=bool)
    )
    if key_of(title) in _STANDING and words.are_answers(cells):
        rows = book.filled(at) & ~_says_yes(book, at)
    if rows.any():
        advice = [
            book.cell_word(at, cell) for cell in dict.fromkeys(book.rows[row][at] for row in np.flatnonzero(rows))
        ]
        cure = f"add {columns_flag(*advice)} to leave it out, or {without}"
        book.fault(rows, "status", f"says that the row is over: {cure}", advice, at)
        return
    texts: list[Cell] = [text for text in book.texts_with(at, _OVER) if not _NOT_OVER.search(text)]
    texts += [cell for cell in cells if isinstance(cell, str) and status_of(cell) == "over"]
    if label & {
        "exercise",
        "exercised",
        "cancel",
        "cancelled",
        "canceled",
        "cancellation",
        "forfeited",
        "closed",
        "sold",
    }:
        texts += [cell for cell in cells if book.holds_times(at) and not dates.is_ahead(cell, book.valuation_date)]
    if (rows := book.rows_with(at, texts)).any():
        word = columns_flag(book.cell_word(at, book.rows[int(np.argmax(rows))][at]))
        book.doubt(
            rows, at, f"may say that the row is over, but all of it is priced: add {word} to leave it out, or {without}"
        )


def _check_terms(book: Book, at: int) -> None:
    """Words on averaging, barriers, the style of exercise, vesting and hedging."""
    if at in (book.labels.get("holder"), book.labels.get("ticker")) or book.holds_numbers(at):
        return
    without, options = columns_flag(book.word(at)), ~np.isin(book.claims, ("stock", "cash"))
    if "average" not in book.flagged and "average" not in book.columns:
        texts = book.texts_with(at, _AVERAGED)
        rows = book.rows_with(at, texts) & (options | ~book.rows_with(at, [x for x in texts if "asian" in x.lower()]))
        cure = f"give its length, as --average 1m or in a column 'average'; or add {without}"
        book.doubt(
            rows & (book.switches["early_exercise"] != 1),
            at,
            f"speaks of an average, but the row is priced on one day's price: {cure}",
        )
    rows = book.rows_with(at, book.texts_with(at, _EXOTIC)) & options
    book.doubt(
        rows,
        at,
        f"speaks of terms that are not built, and the row is priced without them: to accept that, add {without}",
    )
    if "early_exercise" not in book.columns:
        styles = book.texts_with(at, _STYLES)
        said = book.rows_with(at, [x for x in styles if answer_of(x, "early_exercise")])
        rows = book.rows_with(at, styles) & np.isin(book.claims, ("put", "call"))
        rows &= said != (book.switches["early_exercise"] == 1)
        book.doubt(rows, at, f"is not how the row is priced: {book.either_way(at, 'early_exercise')}")
    rows = book.rows_with(at, book.texts_with(at, _UNVESTED)) & _unvested_by_default(book)
    book.doubt(rows, at, f"speaks of vesting, but the options count as vested: {book.either_way(at, 'vesting')}")
    if "no_hedge" not in book.flagged:
        rows = book.rows_with(at, book.texts_with(at, _NO_HEDGE)) & np.isnan(book.switches["hedging"])
        book.doubt(
            rows,
            at,
            f"speaks against hedging, which is allowed: give a column 'hedging allowed', --no-hedge, or {without}",
        )


def _check_dates(book: Book, at: int, dates: Calendar) -> None:
    """A date that lies ahead may be the row's own, where a flag or a default stands for that."""
    if at in book.doubted or at in book.labels.values():
        return
    _check_starts(book, at, dates)
    if not book.holds_times(at) or _OF_THE_OFFICE.intersection(words_of(book.header[at])):
        return
    by_flag = np.isnan(book.number("maturity")) & ("maturity" in book.flagged)
    for name, rows in (("maturity", by_flag), ("vesting", _unvested_by_default(book))):
        if rows.any() and not (name == "vesting" and "vesting" in book.columns):
            ahead = book.rows_with(
                at, [cell for cell in book.distinct(at)[:10_000] if dates.is_ahead(cell, book.valuation_date)]
            )
            instead = "--maturity is taken" if name == "maturity" else "the options count as vested"
            book.doubt(rows & ahead, at, f"is not read, and {instead}: {book.either_way(at, name)}")


def _check_starts(book: Book, at: int, dates: Calendar) -> None:
    """A period such as a lock-up may count from a past date, or from a year, under any header."""
    label, today = set(words_of(book.header[at])), book.valuation_date
    is_year = "year" in label and bool(label & {"grant", "award", "issue", "start"})
    if (
        "grant_date" in book.columns
        or label & (_OF_THE_OFFICE | {"price", "priced", "as", "last"})
        or not (is_year or (today and book.holds_times(at)))
    ):
        return
    past = [
        cell
        for cell in book.distinct(at)[:10_000]
        if is_year or (today and any(x < today for x in dates.readings(cell)))
    ]
    rows = book.rows_with(at, past) & book.traits["lengths" if is_year else "periods"]
    cure = f"if they do not, add {columns_flag(book.word(at))}" if is_year else book.either_way(at, "grant_date")
    book.doubt(rows, at, f"may be the start of the row's lengths of time, which count from the valuation date: {cure}")


def _would_default(book: Book, name: str) -> bool:
    """Whether some row that needs an input has nothing but its default."""
    if name in ("vesting", "early_exercise"):
        return bool(_unvested_by_default(book).any()) and name == "vesting"
    if name == "exit_rate" and not np.any((book.switches["early_exercise"] == 1) | (book.switches["forfeitable"] == 1)):
        return False
    given = {*book.flagged, *book.columns}
    given |= {"hedging"} if "no_hedge" in given else set()
    return name not in given and name in ("rate", "dividend_yield", "exit_rate", "hedging", "default_rate", "drift")


def _given(book: Book) -> set[str]:
    """The inputs that the book has, or has no use for."""
    given = {*book.columns, *book.supplied, *book.numbers}
    given |= {"dividend_yield", "carry"} if book.columns.keys() & {"carry", "drift"} else set()
    return given | (
        {"strike"} if book.traits["named"].all() and np.isin(book.claims, ("stock", "cash")).all() else set()
    )


def _open_headers(book: Book) -> list[int]:
    """Those that are neither known, nor a mere label, nor spoken of."""
    places = [
        at
        for at in book.unsettled
        if at not in book.doubted and key_of(book.header[at]) and not meaning_of(book.header[at])
    ]
    return [at for at in places if key_of(book.header[at]) not in words.PLAIN_LABELS or book.holds_numbers(at)]


def _near_misses(book: Book, at: int) -> list[str]:
    key, spellings = key_of(book.header[at]), [key for key in NAMES if len(key) > 2]
    close = difflib.get_close_matches(key, spellings, 3, 0.8)
    close += [spelling for spelling in spellings if len(key) == len(spelling) and sorted(key) == sorted(spelling)]
    is_known = key in words.HINTS or key in words.VAGUE_NAMES
    names = [NAMES[spelling] for spelling in close if NAMES[spelling] not in _given(book) and not is_known]
    return [name for name in names if name not in words.NUMBERS or book.holds_numbers(at) or not book.sample(at)]


def _check_slips(book: Book) -> None:
    for at in _open_headers(book):
        if (names := _near_misses(book, at)) and len(words_of(book.header[at])) <= len(names[0].split("_")):
            problem = (
                f": the column {shown(book.header[at])} nearly matches {names[0]!r}: {book.either_way(at, names[0])}"
            )
            book.faults.add(book.header_line, problem, [book.word(at, names[0])])
            book.excuse(slice(None), names[0])
            book.doubted.add(at)


def _check_headers(book: Book) -> None:
    given = _given(book)
    doubts = {at: "contract_size" for at in book.unsettled if meaning_of(book.header[at]) == ("contract_size", "")}
    for at in _open_headers(book):
        title = book.header[at]
        names = _near_misses(book, at) + [name for name in hinted_names(title) if name not in given]
        if any(not (x := amount(cell, book.decimal)) or x.value for cell in book.sample(at)) and not book.holds_times(
            at
        ):
            names += [name for name in hinted_names(title, loosely=True) if _would_default(book, name)]
        if names:
            doubts[at] = names[0]
    book.doubted.update(doubts)
    for at, name in list(doubts.items())[:8]:
        problem = f"the column {shown(book.header[at])} is not read as {name}: {book.either_way(at, name)}"
        warn(f"{book.source}, line {book.header_line}: {problem}", DataWarning)


def _check_factors(book: Book, at: int) -> None:
    """A payout of 150%, or a conversion ratio of 2, changes how many units a row is."""
    if _FACTORS.intersection(label := words_of(book.header[at])) and "dividend" not in label and book.holds_numbers(at):
        others = [cell for cell in book.sample(at) if (x := amount(cell, book.decimal)) and x.value not in (1, 100)]
        cure = f"if it multiplies the quantity, work that into it, and add {columns_flag(book.word(at))} in any case"
        book.doubt(book.rows_with(at, others), at, f"is not read: {cure}")


def _check_titles(book: Book, above: Sequence[tuple[Cell, ...]]) -> None:
    """A title such as "Put options" may be all that names the claim, and "Figures in thousands" the unit."""
    at = next((book.columns[name] for name in words.COUNTS if name in book.columns), None)
    for cell, scale in ((cell, scale) for cells in above for cell in cells if (scale := _SCALE.search(str(cell)))):
        if at is not None and at not in book.chosen and not any(map(book.units.get, words.COUNTS)):
            name = next(name for name in words.COUNTS if name in book.columns)
            scaled, plain = (
                columns_flag(book.word(at, name + unit)) for unit in (" millions" if scale[1] else " thousands", "")
            )
            problem = f"the title {shown(cell)} gives a unit, but no column is scaled: add {scaled}, or {plain}"
            warn(f"{book.source}: {problem}", DataWarning)
    if "claim" in book.flagged or book.traits["named"].any():
        return
    for cell in (cell for cells in above for cell in cells if is_emphatic(cell) and payoffs_in(cell)):
        problem = f"the title {shown(cell)} speaks of a payoff, but the rows are priced as stock"
        warn(f"{book.source}: {problem}: name their kind with --claim, or in a column 'claim'", DataWarning)
        return


def may_hold(book: Book, name: str, rows: Mask, *, only_hinted: bool = False) -> tuple[str, list[str]]:
    """For an input that these rows lack: a sentence on the unread columns that may hold it, and the likeliest word."""
    kind = FIELDS[name].unit.kind

    def is_hinted(at: int) -> bool:
        hinted = hinted_names(book.header[at], loosely=True)
        return name in hinted or (kind == "times" and bool(set(hinted) & set(words.TIMES)))

    def fits(at: int) -> bool:
        label = set(words_of(book.header[at]))
        if name == "vol" and words.PER_PERIOD.search(book.header[at]):
            return False
        if name in ("spot", "strike", "strike2") and label & (_NO_PRICE | {"volume", "quantity", "qty"}):
            return False
        cells = [book.rows[row][at] for row in np.flatnonzero(rows)[:200]]
        has_form = (
            book.holds_times(at) if kind == "times" else book.holds_numbers(at) and at not in book.labels.values()
        )
        return ((has_form or kind == "times") if is_hinted(at) else has_form and not only_hinted) and not all(
            is_missing(cell) or not text_of(cell) for cell in cells
        )

    if not (places := sorted(filter(fits, book.unsettled), key=is_hinted, reverse=True)):
        return "", []
    own = "last_price" if name == "spot" and book.traits["listed"].any() and "last_price" not in book.columns else name
    # "Vest date 1" and "Vest date 2" are one schedule.
    stems = {at: re.sub(r"\d", "", key_of(book.header[at])) for at in places}
    likeliest = [
        at for at in places if at == places[0] or (kind == "times" and stems[at] and stems[at] == stems[places[0]])
    ]
    advice = [book.word(at, own) for at in (*([book.columns[name]] if name in book.columns else []), *likeliest)]
    titles = listed([book.title(at) for at in places], 12)
    text = (
        f". It may be in {titles}, which {'is' if len(places) == 1 else 'are'} not read: then add "
        f"{columns_flag(*advice)}"
    )
    return text + ", or the like" * (len(places) > len(likeliest)), advice * (
        is_hinted(places[0]) or (kind == "times" and len(places) == 1)
    )
