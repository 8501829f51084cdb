import datetime

import pandas as pd
import pytest

from epijax import InputError, read

VALUES = [9, 4, 16, 7, 12, 5, 11, 3]
WEEKS = [(2020, 50), (2020, 51), (2020, 52), (2020, 53), (2021, 1), (2021, 2), (2021, 3), (2021, 4)]


def ends(frame, **options):
    (series,) = read(frame, **options).values()
    assert series.new[series.span == 7].tolist() == VALUES
    return [day.date() for day in series.dates[series.span == 7]]


@pytest.mark.parametrize(
    ("column", "form"),
    [
        ("week", "{y}{w:02d}"),
        ("period", "{y}{w:02d}"),
        ("year_week", "{y}-{w:02d}"),
        ("date", "{y}-{w:02d}"),
        ("YearWeekISO", "{y}W{w:02d}"),
        ("semaine", "{y}-S{w:02d}"),
        ("Meldewoche", "{w}/{y}"),
        ("Zeitraum", "KW {w} {y}"),
        ("Kalenderwoche", "{y}_{w}"),
        ("when", "Week {w}, {y}"),
    ],
)
def test_spellings(column, form):
    frame = pd.DataFrame({column: [form.format(y=y, w=w) for y, w in WEEKS], "deaths": VALUES})
    sundays = [datetime.date.fromisocalendar(*week, 7) for week in WEEKS]
    assert ends(frame) == sundays
    assert ends(frame, weeks="MMWR") == [day - datetime.timedelta(1) for day in sundays]


@pytest.mark.parametrize(
    ("year", "week", "last"),
    [
        ("Year", "Week", 31),
        ("MMWR_YEAR", "MMWR_WEEK", 30),
        ("Meldejahr", "Meldewoche", 31),
        ("ano", "semana_epidemiologica", 30),
        ("epiyear", "epiweek", 30),
        ("ISO_YEAR", "ISO_WEEK", 31),
        ("Current MMWR Year", "WeekNumber", 30),
    ],
)
def test_two_columns(year, week, last):
    frame = pd.DataFrame(WEEKS, columns=[year, week]).assign(n=VALUES)
    assert ends(frame)[-1] == ends(frame, date_column=week)[-1] == datetime.date(2021, 1, last)


@pytest.mark.parametrize("form", ["{}-W{:02d}", "{}{:02d}"])
def test_weeks_across_a_wide_table(form):
    frame = pd.DataFrame([["Ashby", *VALUES]], columns=["region", *(form.format(*week) for week in WEEKS)])
    assert ends(frame, weeks="mmwr")[-1] == datetime.date(2021, 1, 30)


def test_week_53_tells_the_system():
    frame = pd.DataFrame({"week": [y * 100 + 500 + w for y, w in WEEKS], "deaths": VALUES})
    assert ends(frame)[3:5] == [datetime.date(2026, 1, 3), datetime.date(2026, 1, 10)]
    with pytest.raises(InputError, match=r"Row 4 .*'202553'.*--weeks mmwr"):
        read(frame, weeks="iso")


def test_a_real_date_is_preferred_to_a_week():
    starts = pd.date_range("2020-12-06", periods=8, freq="7D")
    frame = pd.DataFrame({"week": [f"{y}-W{w:02d}" for y, w in WEEKS], "week_start": starts, "deaths": VALUES})
    assert ends(frame)[-1] == datetime.date(2021, 1, 30)


@pytest.mark.parametrize("columns", [{"month": [202101, 202102, 202103]}, {"year": 2021, "month": [1, 2, 3]}])
def test_months_are_no_weeks(columns):
    series = read(pd.DataFrame({**columns, "deaths": [31, 9, 20]}))["data"]
    assert series.span[series.span > 0].tolist() == [31, 28, 31]


@pytest.mark.parametrize(("column", "length"), [("day", 1), ("t", 1), ("Day number", 1), ("week", 7)])
def test_numbered_days_and_weeks(column, length):
    frame = pd.DataFrame({column: range(1, 9), "cases": VALUES})
    assert "nominal" in read(frame).warnings[0]
    series = read(frame, day_one="1918-09-01")["data"]
    assert series.dates[0] == pd.Timestamp("1918-09-01")
    assert series.new[length - 1 :: length].tolist() == VALUES


def test_weeks_that_wrap_need_their_year():
    with pytest.raises(InputError, match="year and week"):
        read(pd.DataFrame({"week": [week for _, week in WEEKS], "deaths": VALUES}))
