"""Each row's kind of claim, from all the cells that speak of it."""

from __future__ import annotations

import re

import numpy as np

from lambertprice._io.amounts import CURRENCIES, amount, is_missing
from lambertprice._io.book import payoffs
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.payoffs import Kind, kind_of, listed_option, nearest_kind, payoffs_in
from lambertprice._io.book.table import Book, Mask
from lambertprice._io.book.words import CURRENCY, NOTES, header_words
from lambertprice._io.sheet import Cell, key_of, keys, words_of
from lambertprice._terms.kinds import STRIKES

_STOCK = Kind("stock")
_TYPE_HEADERS = keys("type kind security_type equity_type asset_type asset_class plan_type structure trade_type")
_CODES = keys("isin cusip sedol figi ref reference account_number")
_MONEY = re.compile(rf"(?i)cash|\b(?:{CURRENCIES})\b")
_SOLD = re.compile(r"(?i)\b(short|sold|sell|written|wrote)\b(?![- ](term|dated))")
_GRANT_PRICES = keys("grant_price award_price base_price issue_price subscription_price strike_px ex_price")
_OWN_STRIKES = {"floor": "put", "put": "put", "cap": "call", "call": "call", "ceiling": "call"}


class _Kinds:
    """What is known so far of each row. Sources are taken in turn, the plainest first."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.kinds: list[Kind | None] = [None] * len(book)
        self.listed = np.zeros(len(book), dtype=bool)
        self.unparsed: dict[int, list[str]] = {}
        """By column, the texts that look like an option, and could not be read as one."""

    def open_rows(self) -> Mask:
        """Those that name no claim, or only an option."""
        return np.array([kind is None or kind.vague for kind in self.kinds]) & ~self.book.faulty("claim")

    def text_columns(self) -> list[int]:
        book = self.book
        places = [at for at in book.unsettled if at != book.labels.get("holder") and not book.holds_numbers(at)]
        given = [at for name, at in book.columns.items() if name == "description"]
        return given + [at for at in places if key_of(book.header[at]) not in CURRENCY | _CODES]

    def refuse_other_names(self, at: int) -> None:
        """In a column of kinds, a cell that is none is a fault where the row has no other name."""
        book = self.book
        unknown = [cell for cell in book.distinct(at) if not kind_of(cell) and (not is_missing(cell) or "#" in cell)]
        is_open = self.open_rows() if unknown else False
        for cell in unknown[:200]:
            self.refuse_unknown(at, cell, book.rows_with(at, [cell]) & is_open)
        book.fault(book.rows_with(at, unknown[200:]) & is_open, "claim", "is no kind of claim", at=at)

    def read_names(self, at: int) -> None:
        """A column of kinds."""
        book = self.book
        known = {cell: kind_of(cell) for cell in book.distinct(at)}
        pairs = list(zip(self.kinds, book.column(at), strict=True))
        merged = {pair: _merged(pair[0], known.get(pair[1])) for pair in set(pairs)}
        self.kinds = list(map(merged.__getitem__, pairs))
        rights = {
            pair
            for pair in merged
            if {x.claim for x in (pair[0], known.get(pair[1])) if x and not x.vague} == {"put", "call"}
        }
        if rights:
            book.fault(
                [pair in rights for pair in pairs], "claim", "contradicts the row's other word on its claim", at=at
            )

    def refuse_unknown(self, at: int, cell: Cell, rows: Mask) -> None:
        book, nearest = self.book, nearest_kind(cell)
        without, word = book.cell_word(at, cell), book.cell_word(at, cell, nearest or "stock")
        problem = f"is not one of {', '.join(STRIKES)}, restricted stock, RSU, option: "
        if nearest:
            problem += f"add {columns_flag(word)} to price it as that, or {columns_flag(without)} to leave it out"
        else:
            problem += f"add {columns_flag(without)} to leave it out, or name its kind, as in {columns_flag(word)}"
        book.fault(rows, "claim", problem, [word if nearest else without], at)
        book.excuse(rows, "row")

    def read_symbols(self, at: int) -> None:
        """An option's symbol or its description gives its kind, its strike and its expiry."""
        book = self.book
        texts = book.texts_with(at, payoffs.OPTION_SIGNS)
        options = {text: option for text in texts if (option := listed_option(text))}
        self.unparsed[at] = [text for text in texts if text not in options and payoffs.is_like_an_option(text)]
        in_notes, rows = key_of(book.header[at]) in NOTES, np.flatnonzero(book.rows_with(at, options)).tolist()
        strikes = book.cells("strike") if rows else []
        against = np.zeros(len(book), dtype=bool)
        for row in rows:
            option, kind = options[book.rows[row][at]], self.kinds[row]
            is_open = kind is None or kind.vague or (kind == _STOCK and option.is_symbol)
            if in_notes or not (is_open or (kind and kind.claim in ("put", "call"))):
                continue
            strike = amount(strikes[row], book.decimal)
            against[row] = bool(kind and not is_open and kind.claim != option.claim)
            against[row] |= bool(strike and abs(strike.value - option.strike) > 0.01) and option.is_symbol
            if is_open:
                self.kinds[row] = Kind(option.claim, short=bool(_SOLD.search(book.rows[row][at])))
            self.listed[row] |= option.is_symbol or not strike
            book.symbols.setdefault(row, (at, option.root))
            for name, value in (("strike", option.strike), ("maturity", option.expiry)):
                book.supply(name, at, row, value)
        if at not in book.chosen:
            cure = f"correct one of them, or add {columns_flag(book.word(at))}"
            book.fault(against, "claim", f"names another option than the row's other cells: {cure}", at=at)

    def read_mentions(self, at: int) -> None:
        """Words of a payoff in a free text. They are read where they are plain, and else spoken of."""
        book = self.book
        if not (is_open := self.open_rows()).any() or not (texts := book.texts_with(at, payoffs.PAYOFF_WORDS)):
            return
        struck = _has_strike(book)
        in_notes, unclear = key_of(book.header[at]) in NOTES and at not in book.chosen, np.zeros(len(book), dtype=bool)
        if at == book.labels.get("ticker"):  # Here ISO and CAP are codes.
            texts = [text for text in texts if not re.fullmatch(r"[A-Z]{1,4}", text)]
        mentioned = {text: kinds for text in texts if (kinds := payoffs_in(text))}
        for row in np.flatnonzero(book.rows_with(at, mentioned) & is_open).tolist():
            text, was = book.rows[row][at], self.kinds[row]
            kind, *others = mentioned[text]
            if was and not others and kind and kind.claim == "call" and was.early_exercise:
                continue
            if kind and not others and not in_notes and (struck[row] if STRIKES[kind.claim] else not was):
                self.kinds[row] = kind._replace(short=bool(STRIKES[kind.claim] and _SOLD.search(text)))
                book.supply("claim", at, row, text)
            else:
                unclear[row] = struck[row] or payoffs.is_emphatic(text)
        for text in mentioned if key_of(book.header[at]) in _TYPE_HEADERS else ():
            self.refuse_unknown(at, text, unclear & book.rows_with(at, [text]))
        cure = self._how_to_spell(at, unclear)
        if in_notes or "claim" in book.flagged:
            book.doubt(unclear, at, f"speaks of a payoff, and is not read: {cure}")
        else:
            book.fault(unclear, "claim", f"speaks of a payoff that cannot be told from it: {cure}", at=at)

    def doubt_symbols(self) -> None:
        """What looks like an option must not pass for stock."""
        book = self.book
        for at, texts in self.unparsed.items():
            if texts and at not in book.doubted and key_of(book.header[at]) not in NOTES:
                rows = book.rows_with(at, texts) & ~book.faulty("claim")
                unnamed, stock = (np.array([kind == each for kind in self.kinds]) for each in (None, _STOCK))
                problem = f"looks like an option, and is not read: {self._how_to_spell(at, rows)}"
                book.fault(rows & unnamed & ("claim" not in book.flagged), "claim", problem, at=at)
                book.doubt(rows & stock, at, problem)

    def _how_to_spell(self, at: int, rows: Mask) -> str:
        book = self.book
        spelt = book.cell_word(at, book.rows[int(np.argmax(rows))][at], "put 45 2027-06-18")
        return (
            f"if it says nothing of the claim, add {columns_flag(book.word(at))}; else name its kind in a column "
            f"'claim', or spell it out, as in {columns_flag(spelt)}"
        )

    def read_headers(self) -> None:
        """A count of "Options" or of "RSUs" names what it counts."""
        book = self.book
        if "claim" in book.columns or "claim" in book.flagged:
            return
        for at in (
            at for name, at in book.columns.items() if name in ("quantity", "granted", "outstanding", "unvested")
        ):
            label = set(header_words(book.header[at]))
            kind = payoffs.OPTION if label & {"options", "sars"} else payoffs.UNITS if "rsus" in label else None
            for row in np.flatnonzero(book.filled(at)).tolist() if kind else ():
                if self.kinds[row] is None:
                    self.kinds[row] = kind
                    book.supply("claim", at, row, book.header[at])

    def doubt_types(self) -> None:
        """A column such as "Type", in which no cell names a kind, may still speak of the claim."""
        book = self.book
        unnamed = np.array([kind is None for kind in self.kinds]) & ~book.faulty("claim")
        for at in (at for at in book.unsettled if key_of(book.header[at]) in _TYPE_HEADERS and unnamed.any()):
            rows = unnamed & book.filled(at)
            for cell in book.sample(at) if (rows & _has_strike(book)).any() else ():
                self.refuse_unknown(at, cell, rows & book.rows_with(at, [cell]))
            cure = f"if it is, add {columns_flag(book.word(at))}; if not, name its kind, as in "
            cure += columns_flag(book.cell_word(at, next(iter(book.sample(at)), ""), "RSU"))
            book.doubt(rows & ~book.faulty("claim"), at, f"is no kind that is known, and is priced as stock: {cure}")

    def doubt_blanks(self) -> None:
        """A blank under a filled cell may mean the same again, and not stock."""
        book, at = self.book, self.book.columns["claim"]
        named = np.array([kind is not None for kind in self.kinds])
        if named.all():
            return
        above = np.maximum.accumulate(np.where(named, np.arange(len(book)), 0))
        differs = np.array([kind is not None and kind != _STOCK for kind in self.kinds])[above]
        if "claim" not in book.guessed:  # Under our own header, a row with no strike is no tranche of a plain option.
            differs &= ~(_has_strike(book) & np.array([not (x and x.early_exercise) for x in self.kinds]))[above]
        cure = (
            f"add {columns_flag(book.cell_word(at, '', 'above'))}, or {columns_flag(book.cell_word(at, '', 'stock'))}"
        )
        book.doubt(~named & differs & ~_has_strike(book), at, f"is priced as stock, and not as the row above: {cure}")


def _merged(first: Kind | None, second: Kind | None) -> Kind | None:
    """Of two words on one row, the one that says more."""
    if not first or not second:
        return first or second
    if (first == _STOCK and not second.vague) or (first.vague and STRIKES[second.claim] and not second.vague):
        return second
    if first.claim == second.claim and first.early_exercise is None and not second.vague:
        return first._replace(early_exercise=second.early_exercise)
    return first


def _has_strike(book: Book) -> Mask:
    if not book.has("strike"):
        return np.full(len(book), "strike" in book.flagged)
    cells = book.cells("strike")
    known = {cell: bool((number := amount(cell, book.decimal)) and number.value) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def _is_column_of_kinds(book: Book, at: int) -> bool:
    """Whether every cell under a header that is not known names a kind. Tickers and classes may look like one."""
    cells = book.sample(at)
    if not cells or not all(map(kind_of, cells)):
        return False
    if all(len(key_of(cell)) == 1 for cell in cells):
        return bool(np.all(_has_strike(book)[book.filled(at)])) and at != book.labels.get("ticker")
    return at != book.labels.get("ticker") or any(len(key_of(cell)) > 3 for cell in cells)


def _find_strikes(book: Book) -> None:
    """Without a column of strikes, an option's is its grant price; and a put's or a call's is its floor or its cap."""
    if "strike" in book.columns or "strike" in book.flagged:
        return
    needs = np.isin(book.claims, [name for name, strikes in STRIKES.items() if strikes])
    for at in (at for at in book.unsettled if needs.any() and book.holds_numbers(at)):
        first, *rest = words_of(book.header[at]) or [""]
        if key_of(re.sub(r"\(.*", "", book.header[at])) in _GRANT_PRICES:
            book.columns.setdefault("strike", at)
        elif (right := _OWN_STRIKES.get(first)) and rest[:1] in ([], ["strike"], ["level"], ["gal"], ["bbl"]):
            for row in np.flatnonzero(np.isin(book.claims, (right, "collar")) & book.filled(at)).tolist():
                name = "strike2" if (book.claims[row], right) == ("collar", "call") else "strike"
                book.supply(name, at, row, book.rows[row][at])


def _refuse_accounts_as_cash(book: Book) -> None:
    """A broker's "Type" may be that of the account, cash or margin, in which a stock is held."""
    if "claim" in book.guessed and (ticker := book.labels.get("ticker")) is not None:
        at, is_cash = book.columns["claim"], book.claims == "cash"
        stocks = [cell for cell in book.distinct(ticker) if not _MONEY.search(str(cell))] if is_cash.any() else []
        problem = f"stands beside a ticker, and may be the kind of account: {book.either_way(at, 'claim')}"
        book.fault(is_cash & book.rows_with(ticker, stocks) & book.filled(ticker), "claim", problem, [book.word(at)])


def read_claims(book: Book, default: str) -> None:
    """Fill in each row's claim, and what its kind implies."""
    known = _Kinds(book)
    named = [book.columns[name] for name in ("claim", "award") if name in book.columns]
    for at in named:
        known.read_names(at)
    for at in known.text_columns():
        if _is_column_of_kinds(book, at) and (book.filled(at) & known.open_rows()).any():
            book.columns.setdefault(next((x for x in ("claim", "award") if x not in book.columns), "description"), at)
            known.read_names(at)
    texts = known.text_columns()
    for at in (*named, *texts):
        known.read_symbols(at)
    for at in named:
        known.refuse_other_names(at)
    for at in texts if known.open_rows().any() else ():
        known.read_mentions(at)
    known.doubt_symbols()
    known.read_headers()
    if "claim" not in book.flagged:
        known.doubt_types()
        if "claim" in book.columns:
            known.doubt_blanks()

    codes = {kind: code for code, kind in enumerate(set(known.kinds))}
    which, kinds = np.array([codes[kind] for kind in known.kinds]), [kind or Kind(default) for kind in codes]
    book.claims = np.array([kind.claim for kind in kinds], dtype=f"U{max(map(len, STRIKES))}")[which]
    for name in ("dividends", "early_exercise", "forfeitable"):
        book.switches[name] = np.array([getattr(kind, name) for kind in kinds], dtype=np.float64)[which]
    book.traits |= {name: np.array([getattr(kind, name) for kind in kinds])[which] for name in ("short", "averaged")}
    book.traits |= {"named": np.array([kind is not None for kind in codes])[which], "listed": known.listed}
    undecided = np.array([kind.vague and not kind.early_exercise for kind in kinds])[which]
    book.fault(undecided, "claim", "does not say whether it is a put or a call, and no other cell does")
    _refuse_accounts_as_cash(book)
    _find_strikes(book)
