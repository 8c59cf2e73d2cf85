"""What a book allows but probably does not mean: odd values, mixed units, and rivals of the columns that were read."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import CURRENCIES, amount, is_missing
from lambertprice._io.book import words
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book
from lambertprice._io.book.times import Calendar
from lambertprice._io.book.words import CURRENCY, MEASURES, hinted_names, meaning_of
from lambertprice._io.sheet import key_of, keys, shown, text_of, words_of
from lambertprice._terms.fields import FIELDS

_GREEKS = keys("delta gamma vega theta")
_LOOSE = keys("current_price k k1 r t rho years horizon units shares holding holdings")
_FAR_FROM_STRIKE = 4  # times: a spot so far below a strike is more likely the option's own price. Half if _LOOSE
_HIGHEST_RATE = 0.25
_LONGEST = 20  # years: a whole number above it, under a header that names no unit, is more likely months or days
_MONEY = re.compile(rf"[$€£¥]|\b(?:GBp|pence|{CURRENCIES})\b|\(p\)")
_SIGNS = {"EUR": "€", "GBP": "£", "GBX": "GBp", "pence": "GBp", "(p)": "GBp", "JPY": "¥", "CNY": "¥", "RMB": "¥"}
_RIVALS = {
    "vol": (keys("vol volatility iv sigma"), keys("hedge index market benchmark daily average avg")),
    "strike": (keys("strike exercise"), keys("value cost total aggregate percent pct multiple date")),
    "spot": (keys("current last latest market fmv close"), keys("value val cap vol date year change grant award")),
    "quantity": (
        (words.COUNTED - set(MEASURES))
        | keys(
            "contracts lots vested unvested outstanding remaining exercised balance available filled sold expired left"
        ),
        keys("hedge price value cost per usd daily average adv total float year years days months term life"),
    ),
    "maturity": (keys("expiry expiration expires maturity termination"), keys("days months years lock")),
    "vesting": (keys("cliff frequency schedule"), keys("dividend")),
}
"""A header with a word of the first set, and none of the second, may be the input that another column was taken for."""
_STARTS = keys("start start_date period_start effective_date")
_UNIT_HEADERS = keys("unit units uom unit_of_measure measure volume_unit quantity_unit qty_unit price_unit")
_MULTIPLES = keys("lot lots contract contracts kgal kbbl kb kt mgal mmgal 000 000s thousand thousands million millions")


def warn_of_doubts(book: Book, dates: Calendar) -> None:
    if doubts := [*_large_values(book), *_mixed_currencies(book), *_mixed_measures(book), *_for_periods(book)]:
        warn(f"{book.source}, {'; '.join(doubts)}", DataWarning)
    _refuse_a_volume_as_vol(book, dates)
    reasons: dict[str, list[tuple[str, int | None]]] = {}
    for name, reason in _against_headers(book):
        reasons.setdefault(name, []).append((reason, None))
    for name, at in _rivals(book, dates):
        book.doubted.add(at)
        reasons.setdefault(name, []).append((f"{shown(book.title(at))}, which is not read, may be that instead", at))
    for name, against in reasons.items():
        at = book.columns[name]
        others = [book.word(rival, name) for _, rival in against if rival is not None] or [book.word(at)]
        warn(
            f"{book.source}: the column {shown(book.title(at))} is read as {name}, but "
            f"{', and '.join(reason for reason, _ in against)}. If it is right, add "
            f"{columns_flag(book.word(at, name))}; if not, {columns_flag(others[0])}",
            DataWarning,
        )
    _doubt_fuel(book)
    _doubt_strips(book, dates)
    _doubt_sums(book)
    listed = book.traits["listed"] & (book.claims == "put") & (book.number("quantity") > 0)
    if (listed & (book.switches["early_exercise"] != 1)).any() and "early_exercise" not in book.columns:
        book.remarks.append("listed options are priced as European: a column 'early_exercise' can say otherwise")


def _doubt_strips(book: Book, dates: Calendar) -> None:
    """A deal that starts later, and then ends, mostly settles in each month between."""
    today = book.valuation_date
    for at in (at for at, title in enumerate(book.header) if key_of(title) in _STARTS and at not in book.chosen):
        ahead = [cell for cell in book.sample(at) if today and any(day > today for day in dates.readings(cell))]
        rows = book.rows_with(at, ahead) & (book.claims != "stock") & (book.switches["early_exercise"] != 1)
        rows[[row for row, schedule in book.schedules.get("maturity", {}).items() if len(schedule) > 1]] = False
        cure = f"for a strip, give its dates as 2027-01-31..2027-12-31:1m; or else add {columns_flag(book.word(at))}"
        if "average" not in (*book.flagged, *book.columns):
            book.doubt(rows, at, f"starts a period, but the row is priced on its last date alone: {cure}")


def _doubt_sums(book: Book) -> None:
    """Rows in different money are each priced right, but their sums mean nothing."""
    problem = "is in other money than the first row, and the sums convert nothing"
    named = [at for at in book.unsettled if key_of(book.header[at]) in CURRENCY]
    for at in named + [at for name, at in book.columns.items() if name == "spot" and at not in book.chosen]:
        signs = {x: _SIGNS.get(mark[0], mark[0]) for x in book.sample(at) if (mark := _MONEY.search(str(x)))}
        first = next(iter(signs.values()), None)
        others = [cell for cell, sign in signs.items() if sign != first and {sign, first} != {"$", "USD"}]
        word = book.word(at, "" if at in named else "spot")
        book.doubt(book.rows_with(at, others), at, f"{problem}: to accept that, add {columns_flag(word)}")
        if others:
            return


def _large_values(book: Book) -> Iterator[str]:
    for name, values in book.numbers.items():
        is_time = name in ("maturity", "vesting")
        large = np.flatnonzero(np.abs(values) > (100 if is_time else FIELDS[name].usual)).tolist()
        if not is_time and name in book.columns:
            large = [row for row in large if "%" not in str(book.rows[row][book.columns[name]])]
        if large and not book.units.get(name):
            meaning = "years" if is_time else "as a fraction, where 1 is 100%"
            text = f"line {book.lines[large[0]]}: {name} is {values[large[0]]:g} {meaning} ({len(large):,} such)"
            if name in book.columns:
                word = book.word(book.columns[name], f"{name} {'days' if is_time else '%'}")
                text += f". For {'days' if is_time else 'percentages'} add {columns_flag(word)}"
            yield text


def _for_periods(book: Book) -> Iterator[str]:
    """A daily vol, or a monthly volume, is not what the input means, whoever has chosen the column."""
    meanings = dict.fromkeys(("quantity", "short"), "the total over all the row's dates") | {"vol": "a yearly one"}
    for name, meaning in meanings.items():
        if name in book.columns and words.PER_PERIOD.search(title := book.header[book.columns[name]]):
            yield f"line {book.header_line}: {shown(title)} is taken as {meaning}, and nothing is converted"


def _mixed_currencies(book: Book) -> Iterator[str]:
    """Amounts of one row that are marked, in their cells or their headers, as being in different money."""
    places = {name: at for name, at in book.columns.items() if name in ("spot", "strike", "strike2", "wealth")}
    for row, line in zip(book.rows[:1000], book.lines.tolist(), strict=False):
        marks = {name: _MONEY.search(f"{row[at]} {book.header[at]}") for name, at in places.items()}
        codes = {name: mark[0] for name, mark in marks.items() if mark}
        signs = {_SIGNS.get(code, code) for code in codes.values()}
        prices = [name for name in places if name != "wealth" and not is_missing(row[places[name]])]
        if "GBp" in signs and (plain := [name for name in prices if name not in codes]):
            yield f"line {line}: one price is in pence, and nothing is converted: see that {plain[0]} is too"
            return
        if len(signs - {"$"}) > 1 or ("$" in signs and signs & {"€", "£", "¥", "GBp", "CHF"}):
            said = ", ".join(f"{name} is in {code}" for name, code in codes.items())
            yield f"line {line}: {said}, and nothing is converted: give them in one currency"
            return


def _measures(*texts: object) -> set[str]:
    return {MEASURES[word] for text in texts for word in words_of(re.sub(r"\d", " ", str(text))) if word in MEASURES}


def _unit_columns(book: Book) -> list[int]:
    return [at for at in book.unsettled if key_of(book.header[at]) in _UNIT_HEADERS and not book.holds_numbers(at)]


def _mixed_measures(book: Book) -> Iterator[str]:
    """Barrels beside a price for a gallon, or a quantity that counts lots or thousands."""
    places = [at for name, at in book.columns.items() if name in ("quantity", "short", "spot", "strike", "strike2")]
    places += [at for at, names in book.sources.items() if "strike" in names and book.holds_numbers(at)]
    units, titles = _unit_columns(book), _measures(*(book.header[at] for at in places))
    seen: set[str] = set()
    for row, line in zip(book.rows[:1000], book.lines.tolist(), strict=False):
        own = titles | _measures(*(row[at] for at in (*places, *units) if isinstance(row[at], str)))
        # One spot from a flag cannot be for a gallon and for a barrel.
        seen = own if book.has("spot") else seen | own
        if len(seen) > 1:
            said = " and ".join(sorted(seen))
            yield f"line {line}: the amounts are in {said}, and nothing is converted: give them in one unit"
            return
    for at in units if "contract_size" not in (*book.flagged, *book.columns) else ():
        rows = book.rows_with(at, [cell for cell in book.sample(at) if _MULTIPLES & set(words_of(cell))])
        cure = f"give the units in each with --contract-size, or add {columns_flag(book.word(at))}"
        book.doubt(rows, at, f"is not read, and the quantity is taken to count single units: {cure}")


def _doubt_fuel(book: Book) -> None:
    """A desk's words for a commodity differ from those for shares."""
    at = book.columns.get("quantity")
    if at is None or at in book.chosen:
        return
    cells = (cell for column in _unit_columns(book) for cell in book.sample(column))
    if not _measures(book.header[at], *cells):
        return
    problem = "is priced as a collar around the commodity itself. For the options alone, list a call and a put"
    book.doubt(book.claims == "collar", book.columns.get("claim", at), problem)
    texts = [column for column in range(len(book.header)) if not book.holds_numbers(column)]
    to_buy = np.any([book.rows_with(column, book.texts_with(column, words.TO_BUY)) for column in texts], axis=0)
    problem = "is priced as held. What is still to be bought is short, and what is to be sold is held: add "
    problem += f"{columns_flag(book.word(at, 'quantity'))}, or {columns_flag(book.word(at, 'short'))}"
    book.doubt((book.claims == "stock") & (book.number("quantity") > 0) & to_buy & ~book.traits["short"], at, problem)


def _refuse_a_volume_as_vol(book: Book, dates: Calendar) -> None:
    """In a table of options, "Vol" is the day's volume."""
    if (at := book.columns.get("vol")) is None or at in book.chosen or book.units["vol"]:
        return
    vols = book.numbers["vol"]
    if np.any(vols % 1 > 0) or not np.any(vols >= 1) or any("%" in str(cell) for cell in book.sample(at)):
        return
    for rival in (rival for name, rival in _rivals(book, dates) if name == "vol"):
        word = book.word(rival, "vol")
        problem = (
            f"looks like a volume, beside {shown(book.title(rival))}: add {columns_flag(word)} to read that as vol"
        )
        book.fault(vols >= 1, "vol", problem, [word])
        return


def _against_headers(book: Book) -> Iterator[tuple[str, str]]:
    """Inputs whose column may be something else, each with the reason."""
    guessed, numbers = book.guessed, book.numbers
    others = {at: key_of(book.header[at]) for at in book.unsettled if at not in book.doubted}
    if "spot" in guessed or ("spot" in book.columns and book.traits["listed"].any()):
        times = _FAR_FROM_STRIKE / (2 if key_of(guessed.get("spot", "")) in _LOOSE else 1)
        if (far := np.flatnonzero(times * numbers["spot"] < book.number("strike"))).size:
            spot, strike = (numbers[name][far[0]] for name in ("spot", "strike"))
            yield "spot", f"in line {book.lines[far[0]]} it is {spot:g} beside a strike of {strike:g}, like a premium"
    if "spot" in guessed and "strike" in numbers and "ticker" in book.labels:
        spots: dict[str, float] = {}
        for asset, spot in zip(map(text_of, book.column(book.labels["ticker"])), numbers["spot"].tolist(), strict=True):
            if asset and abs(math.log(spot / spots.setdefault(asset, spot))) > 0.1:
                yield "spot", f"it gives {shown(asset)} the prices {spots[asset]:g} and {spot:g}"
                break
    if key_of(guessed.get("maturity", "")) in ("t", "tenor", "horizon", "expiry", "ttm") and not book.dates:
        years = numbers["maturity"]
        if (long := np.flatnonzero((years > _LONGEST) & (years <= 100) & (years % 1 == 0))).size:
            yield "maturity", f"in line {book.lines[long[0]]} it is {years[long[0]]:g} years, like months or days"
    if key_of(guessed.get("corr", "")) == "rho" and _GREEKS.intersection(others.values()):
        yield "corr", "it stands among Greeks"
    if "rate" in book.columns and book.columns["rate"] not in book.chosen:
        high = np.flatnonzero((numbers["rate"] > _HIGHEST_RATE) & (numbers["rate"] <= 1))
        is_guess = "rate" in guessed or CURRENCY.intersection(others.values())
        if is_guess and high.size and "%" not in str(book.rows[high[0]][book.columns["rate"]]):
            yield "rate", f"in line {book.lines[high[0]]} it is {numbers['rate'][high[0]]:.0%} a year"


def _rivals(book: Book, dates: Calendar) -> Iterator[tuple[str, int]]:
    """Columns that are not read, and may give an input in place of the column that was: its name, and their place."""
    guessed = book.guessed
    for at in (at for at in book.unsettled if at not in book.doubted and book.sample(at)):
        title, is_numeric = book.header[at], book.holds_numbers(at)
        label, meaning = set(words.header_words(title)), meaning_of(title)
        names = [meaning[0]] if meaning else []
        # "Share price" leaves no doubt beside "Price", but "Current price" does beside "Underlying".
        hinted = hinted_names(title) + ["spot"] * (key_of(title) == "underlying")
        names += [name for name in hinted if is_numeric and key_of(guessed.get(name, "")) in _LOOSE]
        is_price = is_numeric and (len(label) == 1 or bool(label & {"price", "px", "fmv", "strike"}))
        has_form = {
            "vesting": True,
            "maturity": book.holds_times(at),
            "spot": is_price and "spot" in guessed,
            "strike": is_price,
        }
        names += [
            x
            for x, (signs, others) in _RIVALS.items()
            if label & signs and not label & others and has_form.get(x, is_numeric)
        ]
        names += [name for name, _ in words.possible_meanings(title) if name == "vesting" and book.holds_times(at)]
        for name in dict.fromkeys(names):
            own = book.columns.get(name)
            if (
                own is not None
                and own not in book.chosen
                and name not in words.ASIDES
                and _differs(book, dates, name, own, at)
            ):
                yield name, at


def _differs(book: Book, dates: Calendar, name: str, own: int, rival: int) -> bool:
    """Whether a rival says anything else in the first rows."""
    # Beside a plain spot, an option's own price is no rival.
    is_plain = name == "spot" and not (meaning_of(book.header[rival]) and name in book.guessed)
    is_plain = is_plain and key_of(book.header[own]) not in _LOOSE
    for row, cells in enumerate(book.rows[:1000]):
        if is_missing(cells[rival]) or cells[own] == cells[rival] or (is_plain and book.claims[row] != "stock"):
            continue
        mine, other = (abs(x.value) if (x := amount(cells[at], book.decimal)) else math.nan for at in (own, rival))
        if name == "maturity" and (mine >= 0) != (other >= 0):  # Years and a date may say the same.
            years, days = np.fmin(mine, other), dates.readings(cells[rival if mine >= 0 else own])
            today = book.valuation_date
            if today and days and all(abs((day - today).days / 365 - years) > 0.06 for day in days):
                return True
        elif name not in words.NUMBERS:
            return True
        elif other > 0 and not math.isclose(mine, other, rel_tol=0.02 * (name == "spot")):
            # A count far above the holding is the company's, or a sum of money. One beside a vol is a volume.
            is_count = bool(set(words_of(book.header[rival])) & words.COUNTED) or key_of(book.header[own]) in _LOOSE
            is_other = (
                other > (1000 if is_count else 1) * mine > 0
                if name == "quantity"
                else name == "vol" and mine % 1 > 0 and other > 500
            )
            if not is_other:
                return True
    return False
