"""A random table, written in a random layout, is read back whole, or refused, or warned of. It is never just wrong."""

import csv
import io
import random
import warnings
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lambertprice import DataWarning, read_prices

PLAIN_NAMES = ["ACME", "BOLT", "Fuel south", "CS.PA", "^IDX", "Kerosene", "Société A", "QZX", "BRK-B"]
AWKWARD_NAMES = ["LOW", "OPEN", "SPOT", "VAR", "LAST", "Max", "Total", "NAV", "ID", "7203", "Change", "Time", "NA"]
PLAIN_MARKS = ["", "NA", "null", ".", "…", "--", ":", "#N/A"]
AWKWARD_MARKS = ["x", "closed", "n/v", "Bank holiday", "#N/A Invalid Security"]
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d", "%Y-%m-%d 00:00:00"]
SHORT_YEARS = ["%y/%m/%d", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y"]


def walk(rng, count):
    level = rng.choice([3, 40, 97, 990, 7000]) * rng.uniform(0.9, 1.1)
    return [round(level := level * (1 + rng.gauss(0, 0.015)), 2) for _ in range(count)]


def made_up(rng, awkward):
    """Prices by name and date. A series may start late and have gaps."""
    start = date(2003, 1, 1) + timedelta(rng.randrange(7000))
    days = [day.date() for day in pd.date_range(start, periods=rng.choice([25, 40, 70]), freq=rng.choice(["B", "W"]))]
    names = rng.sample(PLAIN_NAMES, rng.randint(1, 4))
    if awkward and len(names) > 1:
        names[rng.randrange(len(names))] = rng.choice(AWKWARD_NAMES)
    prices = {}
    for at, name in enumerate(names):
        late = rng.choice([0, 0, len(days) // 2, len(days) - 5]) if at else 0
        pairs = list(zip(days, walk(rng, len(days)), strict=True))[late:]
        prices[name] = {day: price for day, price in pairs if not at or rng.random() > 0.1 or day == days[-1]}
    return days, prices


def laid_out(rng, shape, days, prices, mark):
    """Rows of dates, floats and text."""
    names = list(prices)
    if shape == "long":
        body = [[day, name, prices[name][day]] for day in days for name in names if day in prices[name]]
        return [["Date", "Ticker", "Close"], *body]
    if shape == "beside":
        columns = [[("Date", name), *prices[name].items(), *[("", "")] * len(days)] for name in names]
        return [[cell for column in columns for cell in column[row]] for row in range(len(days) + 1)]
    body = [[day, *(prices[name].get(day, mark) for name in names)] for day in days]
    if shape == "fields":
        body = [[row[0], *(x for cell in row[1:] for x in (cell, rng.randrange(10**5, 10**7)))] for row in body]
        return [["", *(x for name in names for x in (name, name))], ["Date", *["Close", "Volume"] * len(names)], *body]
    return (
        [list(row) for row in zip(["Date", *names], *body, strict=True)]
        if shape == "turned"
        else [["Date", *names], *body]
    )


def written(rng, rows, form, spelling):
    if form == "xlsx":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(file)
        return file.getvalue()
    point = "," if form == ";" else "."

    def text(cell):
        if isinstance(cell, float):
            return f"{cell:.2f}".replace(".", point)
        return cell.strftime(spelling) if isinstance(cell, date) else str(cell)

    rows = [list(map(text, row)) for row in rows]
    if form in "<>":
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        gap = " " * rng.choice([1, 2, 3] if form == ">" else [2, 3])
        lines = (gap.join(f"{cell:{form}{width}}" for cell, width in zip(row, widths, strict=True)) for row in rows)
        return "".join(line.rstrip() + "\n" for line in lines).encode()
    file = io.StringIO()
    csv.writer(file, delimiter=form, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])).writerows(rows)
    return file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def trial(seed, awkward):
    """The file, and the prices that are in it."""
    rng = random.Random(seed)
    days, prices = made_up(rng, awkward)
    form = rng.choice([",", ",", ";", "\t", "|", "<", ">", "xlsx"])
    shape = rng.choice(["wide", "wide", "long"] + ["beside", "fields", "turned"] * (form not in "<>"))
    mark = rng.choice(PLAIN_MARKS + AWKWARD_MARKS * awkward)
    rows = laid_out(rng, shape, days[:: rng.choice([1, -1])], prices, mark)
    if form not in "<>":
        rows = [["Made-up prices"], []] * rng.randrange(2) + rows + [[], ["Source: none"]] * rng.randrange(2)
    return written(rng, rows, form, rng.choice(SPELLINGS + SHORT_YEARS * awkward)), prices


def outcome(data):
    """The prices that were read, and whether the user was told of any doubt."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            frame = read_prices(io.BytesIO(data))
        except ValueError as error:
            return None, str(error)
    found = {name: {day.date(): price for day, price in frame[name].dropna().items()} for name in frame}
    return found, "; ".join(str(each.message) for each in caught)


def same(found, prices):
    """A lone instrument need not keep its name."""
    return found == prices or (found and len(prices) == 1 and list(found.values()) == list(prices.values()))


@pytest.mark.parametrize("seed", range(150))
def test_a_clean_table_is_read_whole_and_in_silence(seed):
    data, prices = trial(seed, awkward=False)
    found, said = outcome(data)
    assert not said
    assert same(found, prices)


def test_an_awkward_table_is_read_whole_or_spoken_of():
    whole = 0
    for seed in range(200):
        data, prices = trial(seed, awkward=True)
        found, said = outcome(data)
        assert said or same(found, prices), seed
        whole += bool(same(found, prices))
    assert whole > 150


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("header", [["Date", "Close"], ["Date", "Open", "Close", "Volume"], ["Close", "Date"]])
def test_a_file_cut_anywhere_yields_no_false_price(header, quoting):
    rng = random.Random(0)
    truth = {date(2024, 1, 10) + timedelta(n): 120 + price / 100 for n, price in enumerate(rng.sample(range(999), 12))}
    file = io.StringIO()
    rows = [{"Date": day, "Open": "118.50", "Close": f"{price:.2f}", "Volume": 9000} for day, price in truth.items()]
    csv.writer(file, quoting=quoting).writerows([header, *([row[name] for name in header] for row in rows)])
    data = file.getvalue().encode()
    for end in range(len(data) - 45, len(data)):
        found, said = outcome(data[:end])
        assert said or all(price == pytest.approx(truth[day]) for day, price in found["price"].items()), data[:end]


@pytest.mark.parametrize("seed", range(40))
def test_bars_in_an_unknown_language_are_never_instruments(seed):
    rng = np.random.default_rng(seed)
    path = 50 * np.exp(0.004 * rng.standard_normal(60 * 16).cumsum()).reshape(60, 16)
    fields = {"Kufunga": path[:, -1], "Juu": path.max(1), "Chini": path.min(1), "Kufungua": path[:, 0]}
    kept = [["Kufunga", "Kufungua"], ["Kufunga", "Juu", "Chini"], list(fields)][seed % 3]
    frame = pd.DataFrame(
        {name: fields[name].round(2) for name in rng.permutation(kept)}, pd.bdate_range("2024", periods=60)
    )
    if seed % 2:
        frame.insert(1, "Kiasi", rng.integers(10**5, 10**7, 60))
    text = frame.rename_axis(rng.choice(["Tarehe", "Date"])).to_csv()
    with pytest.raises(ValueError, match="seem to be fields"):
        read_prices(io.StringIO(text))
    assert read_prices(io.StringIO(text), column="Kufunga")["Kufunga"].tolist() == frame["Kufunga"].tolist()
