"""Times, ranges and calendar dates, as flags and cells give them."""

from datetime import date

import pandas as pd
import pytest

from lambertprice._terms.daycount import daily_fixings, years_until
from lambertprice._terms.tenors import read_schedule


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("18M", [1.5]),
        ("26 weeks", [26 / (365 / 7)]),
        ("6m..2y:6m", [0.5, 1, 1.5, 2]),
        ("0.1..0.4:0.1", [0.1, 0.2, 0.3, 0.4]),
        ("1m..24m:1m", [k / 12 for k in range(1, 25)]),
        ("1w..21d:1w", [7 / 365, 14 / 365, 21 / 365]),
        ("2025-01-01..2025-01-15:1w", [date(2025, 1, 1), date(2025, 1, 8), date(2025, 1, 15)]),
        ("2024-01-30..2024-03-30:1m", [date(2024, 1, 30), date(2024, 2, 29), date(2024, 3, 30)]),
        ("2024-02-29..2026-02-28:1y", [date(2024, 2, 29), date(2025, 2, 28), date(2026, 2, 28)]),
        ("2025-04-30..2026-12-31:1m", list(pd.date_range("2025-04-30", "2026-12-31", freq=pd.offsets.MonthEnd()).date)),
    ],
)
def test_schedules(text, expected):
    assert read_schedule(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("6m..24m", "needs a step"),
        ("6m..24m:0m", "step of zero"),
        ("6m..24m:5m", "miss the end"),
        ("24m..6m:6m", "ends before it starts"),
        ("1d..1e300:1d", "more than 2,000 dates"),
        ("6m..2026-01-01:6m", "two dates or two lengths"),
        ("2025-01-15..2025-07-20:3m", "miss the end"),
        ("2025-01-15..2025-07-15:1.5m", "whole days, weeks or months"),
        ("2025-02-30", "not in the calendar"),
        ("01/02/2026", "a date such as 2026-03-31"),
        ("1,5", "decimal point"),
        ("-1", "not negative"),
        ("1e999", "finite"),
    ],
)
def test_bad_schedules(text, words):
    with pytest.raises(ValueError, match=words):
        read_schedule(text)


def test_a_leap_day_counts_and_a_past_date_is_named():
    assert years_until(date(2024, 12, 31), date(2023, 12, 31)) == 366 / 365
    assert years_until(date(2024, 1, 1), date(2024, 1, 1)) == 0
    with pytest.raises(ValueError, match="2023-12-31, which is already past on the valuation date, 2024-01-01"):
        years_until(date(2023, 12, 31), date(2024, 1, 1))


def test_monthly_averages_cover_each_weekday_once():
    today = date(2024, 12, 31)
    times = [t for end in read_schedule("2025-01-31..2025-12-31:1m") for t in daily_fixings(end, 1 / 12, today)]
    assert times == [(day.date() - today).days / 365 for day in pd.bdate_range("2025-01-01", "2025-12-31")]
    times = [t for end in read_schedule("1m..12m:1m") for t in daily_fixings(end, 1 / 12, None)]
    assert times == pytest.approx([k / 252 for k in range(1, 253)], abs=1e-12)


def test_averages_up_to_last_weekdays_cover_each_weekday_once():
    today, ends = date(2024, 12, 31), read_schedule("2025-01-31..2025-11-28:1m")
    assert ends == [day.date() for day in pd.date_range("2025-01-01", "2025-11-30", freq=pd.offsets.BMonthEnd())]
    times = [t for end in ends for t in daily_fixings(end, 1 / 12, today)]
    assert times == [(day.date() - today).days / 365 for day in pd.bdate_range("2025-01-01", "2025-11-30")]
