"""The publishers' own files, against what pandas alone makes of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import read
from epijax.data import read_activity

ECDC = "COVID-19-geographic-disbtribution-worldwide"
CDC = "other/Provisional_COVID-19_Death_Counts_by_Week_Ending_Date_and_State.csv"


@pytest.mark.parametrize(
    ("file", "keys", "measure"),
    [
        ("jhu/time_series_covid19_deaths_global.csv", ["Country/Region"], "deaths"),
        ("jhu/time_series_covid19_confirmed_global.csv", ["Country/Region"], "cases"),
        ("jhu-2023/time_series_covid19_deaths_global.csv", ["Country/Region"], "deaths"),
        ("jhu/time_series_covid19_deaths_US.csv", ["Admin2", "Province_State"], "deaths"),
    ],
)
def test_jhu(real_data, file, keys, measure):
    expected = pd.read_csv(real_data / file, keep_default_na=False).groupby(keys).sum().filter(regex=r"^\d+/")
    counts = read(real_data / file)
    assert counts.measure == measure
    assert len(counts) == len(expected)
    for key, totals in zip(expected.index, expected.to_numpy(), strict=True):
        series = counts[key if isinstance(key, str) else ", ".join(filter(None, key))]
        assert_array_equal(series.cumulative, totals)
        assert_array_equal(series.reported[1:], np.diff(totals))


@pytest.mark.parametrize(
    ("file", "date", "keys", "column"),
    [
        ("nyt/us-states.csv", "date", ["state"], "deaths"),
        ("nyt/us-counties.csv", "date", ["county", "state"], "deaths"),
        ("ctp/daily.csv", "date", ["state"], "death"),
        ("ctp/all-states-history.csv", "date", ["state"], "death"),
        ("ctp-2020-04-20/daily.csv", "date", ["state"], "death"),
        ("other/WHO-COVID-19-global-data.csv", "Date_reported", ["Country"], "Cumulative_deaths"),
        ("other/owid-full_data.csv", "date", ["location"], "total_deaths"),
    ],
)
def test_running_totals(real_data, file, date, keys, column):
    frame = pd.read_csv(real_data / file, skipinitialspace=True, dtype={date: str})
    counts = read(real_data / file)
    assert len(counts) == frame.groupby(keys).ngroups
    for key, rows in frame.assign(day=pd.to_datetime(frame[date])).dropna(subset=column).groupby(keys):
        series = counts[" ".join(", ".join(key).split())]
        assert_array_equal(series.cumulative[series.dates.get_indexer(rows["day"])], rows[column])


@pytest.mark.parametrize("file", [f"ecdc/{ECDC}.csv", f"other/{ECDC}.xlsx"])
def test_ecdc(real_data, file):
    counts = read(real_data / file)
    spain = counts["Spain"]
    assert spain.new[spain.dates.get_loc("2020-05-25")] == -1918
    assert counts["Namibia"].population > 2e6
    if file.endswith("csv"):
        expected = pd.read_csv(real_data / file).groupby("countriesAndTerritories")["deaths"].sum()
        assert {name: s.cumulative[-1] for name, s in counts.items()} == {
            name.replace("_", " "): total for name, total in expected.items()
        }


def test_cdc_weeks(real_data):
    frame = pd.read_csv(real_data / CDC, thousands=",").query("Group == 'By Week'")
    settled = read("cdc")
    assert settled["United States"].dates[-1] == pd.Timestamp("2021-10-09")
    recent = frame[pd.to_datetime(frame["Week Ending Date"]) > "2021-10-09"]
    assert f"{recent['COVID-19 Deaths'].sum():,.0f} in all rows" in settled.warnings[0]
    counts = read("cdc", end="2021-12-04")
    assert "incomplete" in counts.warnings[0]
    for state, rows in frame.groupby("State"):
        assert_array_equal(counts[state].reported[6::7], rows["COVID-19 Deaths"])
        assert set(counts[state].span) <= {0, 7}
    assert counts["New York"].population + counts["New York City"].population == 19_453_561
    parts = read("cdc", locations="US states")["US states"]
    assert np.nanmax(parts.new) < 1.02 * np.nanmax(counts["United States"].new)


def test_populations_and_rhythm(real_data):
    counts = read("jhu-2023", "nyt", locations=["Italy", "Australia", "Spain", "Georgia (US state)", "Sweden"])
    assert counts["Italy"].population == 60_461_828
    assert 25e6 < counts["Australia"].population < 26e6
    assert counts["Georgia (US state)"].population == 10_617_423
    italy, spain = counts["Italy"], counts["Spain"]
    assert (italy.span[italy.dates < "2022-10-01"] == 1).all()
    assert np.median(italy.span[(italy.dates > "2022-12-01") & (italy.span > 0)]) == 7
    autumn_sundays = (spain.dates > "2020-09-01") & (spain.dates < "2020-12-01") & (spain.dates.day_of_week == 6)
    assert (spain.span[autumn_sundays] == 0).all()


def test_activity(real_data):
    expected = pd.read_csv(real_data / "fred/AWHI.csv", index_col=0, parse_dates=True)["AWHI"]
    assert read_activity("awhi").values.to_dict() == expected.to_dict()
    assert read_activity("oi-employment-weekly").values.index[0] == pd.Timestamp("2020-01-17")
