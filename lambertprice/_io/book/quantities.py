"""How many units each row holds: from its counts, its side, and the size of its contracts."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.amounts import amount, is_missing
from lambertprice._io.book import words
from lambertprice._io.book.cells import read_numbers
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.standing import status_of
from lambertprice._io.book.table import Book, Mask
from lambertprice._io.sheet import Cell, Percent, key_of, keys, listed, shown, text_of, words_of

SIDE_HEADERS = keys(
    "side direction long_short buy_sell ls bs position pos action transaction transaction_type trade trade_type "
    "trans_code activity type order_type bought_sold b_s sign"
)
_SIDES = words.by_key(
    {
        "long": "long l buy bought b bot bto btc purchase purchased buyer kauf achat",
        "short": "short s sell sold sld sto stc ss sale write written wrote writer seller verkauf vente",
    }
)
_BESIDE_SIDES = keys("to open close cover short position opening closing put call")
_PRICES = keys("price last last_price market_price mark mark_price close close_price closing_price t_price trade_price")
_VALUES = keys("market_value mkt_val mkt_value value current_value position_value amount net_amount proceeds")
_USUAL_SIZE = 100  # shares in a listed option's contract


class Side(NamedTuple):
    is_short: bool
    trade: str
    """"open" or "close" where a broker's words say so, and else empty."""


def side_of(cell: Cell) -> Side | None:
    """The side in ``Short``, ``Sell to Open`` or ``YOU SOLD OPENING TRANSACTION PUT ...``."""
    if (sign := text_of(cell)) in ("+", "1", "+1", "-", "-1"):
        return Side(sign[0] == "-", "")
    label = words_of(cell)
    label = label[::-1] if label[:1] in (["open"], ["close"]) else label
    first, *rest = label[label[:1] == ["you"] :] or [""]
    if first not in _SIDES or not (label[0] == "you" or set(rest) <= _BESIDE_SIDES):
        return None
    opens = first in ("bto", "sto") or {"open", "opening"} & set(rest[:2])
    closes = first in ("btc", "stc") or {"close", "closing"} & set(rest[:2])
    return Side(_SIDES[first] == "short", "open" if opens else "close" if closes else "")


def _first(*counts: Array) -> Array:
    """In each row, the first that is given."""
    values = counts[0]
    for count in counts[1:]:
        values = np.where(np.isnan(values), count, values)
    return values


def read_counts(book: Book) -> None:
    """The units that are left of each row, and how many of them have yet to vest. A row with none is left out."""
    if (at := book.columns.get("vested")) is not None and words.are_answers(book.sample(at)):
        answers = {cell: "100%" if words.answer_of(cell) else "0%" for cell in book.sample(at)}
        book.edit({(row, at): answers.get(cell, cell) for row, cell in enumerate(book.column(at))})
    read_numbers(book, words.COUNTS)
    if book.columns.keys() & set(words.COUNTS[3:]):
        _drop_company_count(book)
        left = _units_left(book)
        granted = _first(book.number("granted"), book.number("quantity"))
        exercised = _first(book.number("exercised"), granted - left - np.nan_to_num(book.number("cancelled")))
        book.numbers["exercised"] = np.nan_to_num(exercised).clip(0)
        book.numbers |= {"quantity": left, "unvested": _unvested(book, left)}
        book.excuse(book.faulty(*words.COUNTS), "quantity")
        if (spent := left == 0).any():
            book.remarks.append(f"nothing is left of line {listed(book.lines[spent].tolist())}, which is left out")
            book.keep(~spent)
    if "short" in book.numbers:
        short = np.abs(book.numbers["short"])
        book.numbers["quantity"] = _first(book.number("quantity") - np.nan_to_num(short), -short)
    if "status" in book.columns:
        at, units = book.columns["status"], np.abs(np.nan_to_num(book.number("quantity"), nan=1.0))
        rows = {
            x: book.rows_with(at, [y for y in book.distinct(at) if status_of(y) == x]) for x in ("vested", "unvested")
        }
        said = np.where(rows["vested"], 0.0, np.where(rows["unvested"], units, np.nan))
        book.numbers["unvested"] = _first(book.number("unvested"), said)


def _drop_company_count(book: Book) -> None:
    """Shares outstanding may be the company's own, which pass any holding of them."""
    if (at := book.columns.get("outstanding")) is None or at in book.chosen:
        return
    outstanding, whole = book.numbers["outstanding"], _first(np.abs(book.number("quantity")), book.number("granted"))
    if (outstanding > whole).any():
        if not np.any(outstanding < 2 * whole):
            book.doubted.add(at)
        del book.columns["outstanding"], book.numbers["outstanding"]
    elif np.isnan(whole).all() and "shares" in words_of(book.header[at]) and not book.has("strike"):
        problem = f"is read as the quantity held, and not as the company's: {book.either_way(at, 'outstanding')}"
        book.doubt(outstanding > 0, at, problem)


def _vested_is_a_share(book: Book) -> bool:
    cells = book.sample(book.columns["vested"]) if "vested" in book.columns else []
    return book.units.get("vested") == "%" or any(isinstance(cell, Percent) or "%" in str(cell) for cell in cells)


def _units_left(book: Book) -> Array:
    quantity, granted, outstanding, unvested = map(book.number, ("quantity", "granted", "outstanding", "unvested"))
    vested = book.number("vested") * (np.nan if _vested_is_a_share(book) else 1)
    spent = np.nan_to_num(book.number("exercised")) + np.nan_to_num(book.number("cancelled"))
    if "quantity" in book.columns and book.columns["quantity"] not in book.chosen:
        at = book.columns["quantity"]
        is_net = (granted >= quantity + spent) | ("held" in words_of(book.header[at]))
        is_net |= np.isclose(vested + unvested, quantity) & _is_exercisable(book)
        other = shown(book.title(book.columns.get("exercised", book.columns.get("cancelled", at))))
        word = book.word(at, "granted")
        cure = f"add {columns_flag(word)} if it is before, or {columns_flag(book.word(at, 'quantity'))} if it is after"
        unclear = (spent > 0) & (spent <= quantity) & np.isnan(outstanding) & ~is_net
        book.fault(unclear, "quantity", f"may be before or after what {other} takes off: {cure}", [word])
    book.fault(
        (spent > granted) & np.isnan(outstanding), "granted", "is less than what has been exercised or cancelled"
    )
    kept = vested - (0 if _is_exercisable(book) else np.nan_to_num(book.number("exercised")))
    return _first(outstanding, quantity, granted - spent, np.where(kept < 0, vested, kept) + unvested, unvested, kept)


def _is_exercisable(book: Book) -> bool:
    """Whether the count of vested units leaves out those that have been exercised."""
    return "vested" in book.columns and "exercisable" in words_of(book.header[book.columns["vested"]])


def _unvested(book: Book, left: Array) -> Array:
    vested, exercised = book.number("vested"), book.numbers["exercised"]
    if _vested_is_a_share(book):
        vested = vested * _first(book.number("granted"), left + exercised)
    unvested = book.number("unvested")
    if not _is_exercisable(book):
        vested = np.where(vested >= exercised, vested - exercised, vested)
    too_many = 1.001 * np.abs(left)
    book.fault(unvested > too_many, "unvested", "is more than the row's quantity")
    book.fault(np.isnan(unvested) & (vested > too_many), "vested", "is more than the row's quantity")
    return np.clip(_first(unvested, left - vested), 0, np.abs(left))


def _find_sides(book: Book) -> None:
    for at in book.unsettled if "side" not in book.columns else ():
        key, cells = key_of(book.header[at]), book.distinct(at)[:200]
        # Bare signs are sides only under a header that says so, where a "Position" of 1 is not.
        cells = (
            cells if key in ("sign", "side", "direction", "ls") else [x for x in cells if re.search("[A-Za-z]", str(x))]
        )
        sides = [side for cell in cells if (side := side_of(cell))]
        if sides and ((key in SIDE_HEADERS and 2 * len(sides) >= len(cells)) or any(side.trade for side in sides)):
            book.columns["side"] = at
            return


def read_sides(book: Book) -> None:
    """A row that is sold or short has a negative quantity, whether or not its cell has the sign."""
    short = book.traits["short"]
    _find_sides(book)
    if (at := book.columns.get("side")) is not None:
        has_signs = "+" in book.distinct(at)
        sides = {
            cell: side_of(cell) for cell in book.distinct(at) if not is_missing(cell) or (has_signs and cell == "-")
        }
        for cell in (cell for cell, side in sides.items() if side is None):
            word = book.cell_word(at, cell)
            cure = f"add {columns_flag(word)} to leave it out, or {columns_flag(book.cell_word(at, cell, 'long'))}"
            book.fault(rows := book.rows_with(at, [cell]), "side", f"is neither long nor short: {cure}", [word])
            book.excuse(rows, "row")

        def rows_of(**wanted: object) -> Mask:
            ((trait, value),) = wanted.items()
            return book.rows_with(at, [cell for cell, side in sides.items() if side and getattr(side, trait) == value])

        short = short | rows_of(is_short=True)
        book.traits["traded"] = (rows_of(trade="open") | rows_of(trade="close")) & np.isin(book.claims, ("put", "call"))
        if at not in book.chosen:
            negative = _first(book.number("quantity"), book.number("contracts")) < 0
            book.doubt(rows_of(is_short=False) & negative, at, "stands beside a negative quantity, which is short")
        if len({side.is_short for side in sides.values() if side}) > 1:
            unsigned = ~book.rows_with(at, sides) & ~short & (book.claims != "stock") & ~(book.number("quantity") < 0)
            cure = " or ".join(columns_flag(book.cell_word(at, "", side)) for side in ("long", "short"))
            book.doubt(unsigned & (book.switches["early_exercise"] != 1), at, f"is taken for long: add {cure}")
        if "together" not in book.flagged:
            problem = (
                "closes a position, but is priced as one of its own: --together nets the rows that agree in a column"
            )
            book.doubt(rows_of(trade="close"), at, problem)
    book.traits["short"] = short


def prices_and_values(book: Book) -> tuple[int | None, Array]:
    """A broker's column of prices, and each row's value over its price and its count: the size of its contract."""

    def find(titles: frozenset[str]) -> int | None:
        places = filter(book.holds_numbers, book.unread)
        return next((at for at in places if {key_of(x) for x in re.split(r"[()]", book.header[at])} & titles), None)

    prices, values = book.columns.get("last_price", find(_PRICES)), find(_VALUES)
    if prices is None or values is None:
        return prices, np.full(len(book), np.nan)
    price, value = (
        np.array([x.value if (x := amount(y, book.decimal)) else np.nan for y in book.column(at)])
        for at in (prices, values)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return prices, np.abs(value / price / _first(book.number("quantity"), book.number("contracts")))


def read_contract_sizes(book: Book, given: float | None) -> None:
    """Multiply what counts contracts by their size: the row's own, else ``given``, else what its value shows."""
    quantity, contracts, size = book.number("quantity"), book.number("contracts"), book.number("contract_size")
    at = book.columns.get("quantity")
    # Our own word for it counts units too.
    label = set(words_of(title := "" if at is None else book.header[at]))
    in_units = title == "quantity" or bool(label & (words.COUNTED - {"quantity", "qty", "options"}))
    options = ~np.isin(book.claims, ("stock", "cash"))
    counted = np.isnan(quantity) & ~np.isnan(contracts)
    listed_rows = book.traits["listed"] & (not in_units) & ~np.isnan(quantity)
    likely = (listed_rows | book.traits.get("traded", False)) & (not in_units)
    if "contract_size" in book.columns and in_units and not counted.any():
        if book.columns["contract_size"] not in book.chosen:
            del book.columns["contract_size"]
            size = np.full(len(book), np.nan)
    elif in_units:
        size = np.where(counted, size, np.nan)
    own, wanted = ~np.isnan(size), counted | likely
    if given is not None:
        wanted = wanted if wanted.any() or own.any() else options | (not options.any())
        size = np.where(own | ~wanted, size, np.where(options | (not options.any()), given, 1.0))
    if (wanted & np.isnan(size)).any() or own.any():
        shown_size = prices_and_values(book)[1]
        for usual in (1, _USUAL_SIZE):
            if (rows := wanted & np.isnan(size) & (np.abs(shown_size / usual - 1) < 0.2)).any():
                size = np.where(rows, usual, size)
                if usual > 1:
                    lines = listed(book.lines[rows].tolist())
                    book.remarks.append(f"line {lines} counts contracts of {usual}, as its price and its value show")
        if at is not None and own.any() and (column := book.columns["contract_size"]) not in book.chosen:
            unproven = own & (size != 1) & ~wanted & ~(np.abs(shown_size / size - 1) < 0.2)
            problem = f"multiplies {shown(book.title(at))}, which is taken to count contracts: "
            book.doubt(unproven, column, problem + book.either_way(column, "contract_size"))
    _ask_for_sizes(book, np.isnan(size) & counted, np.isnan(size) & likely)
    if "quantity" in book.numbers or "contracts" in book.numbers:
        book.numbers["quantity"] = _first(quantity, contracts) * np.nan_to_num(size, nan=1.0)
        book.excuse(book.faulty("contracts"), "quantity")


def _ask_for_sizes(book: Book, counted: Mask, likely: Mask) -> None:
    book.fault(counted, "contracts", "counts contracts: give the units in each with --contract-size")
    problem = "is a listed option, whose quantity may count contracts: give --contract-size "
    problem += f"{_USUAL_SIZE}, or --contract-size 1 if it counts units"
    if (rows := likely & book.traits["listed"]).any():
        at = book.symbols[int(np.argmax(rows))][0]
        from_symbols = np.isin(np.arange(len(book)), list(book.supplied.get("strike", ())))
        book.fault(rows & from_symbols, "contract_size", problem, at=at)
        book.doubt(rows & ~from_symbols, at, problem)
    if "side" in book.columns:
        book.doubt(likely & ~book.traits["listed"], book.columns["side"], problem.replace("is a", "is said of a"))


def read_last_prices(book: Book) -> None:
    """Without a spot, a stock's own price is its spot, and that of the options whose symbols name it."""
    if "last_price" not in book.columns:
        if book.has("spot") or "spot" in book.flagged:
            return
        at, sizes = prices_and_values(book)
        # A bare "Price" may be what was paid: it counts beside a value that bears it out, and not among trades.
        is_vague = at is None or key_of(re.sub(r"\(.*", "", book.header[at])) in ("price", "tprice", "tradeprice")
        if at is None or at in book.chosen or (is_vague and ("side" in book.columns or np.isnan(sizes).all())):
            return
        book.columns["last_price"] = at
    at, stocks = book.columns["last_price"], np.flatnonzero(book.claims == "stock").tolist()
    tickers = [key_of(cell) for cell in book.column(book.labels["ticker"])] if "ticker" in book.labels else []
    by_ticker = {tickers[row]: book.rows[row][at] for row in stocks if tickers and tickers[row]}
    for row in range(len(book)):
        ticker = key_of(book.symbols.get(row, (0, ""))[1]) or (tickers[row] if tickers else "")
        if not is_missing(price := book.rows[row][at] if book.claims[row] == "stock" else by_ticker.get(ticker, "")):
            book.supply("spot", at, row, price)
