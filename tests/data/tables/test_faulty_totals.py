"""Rolling sums, and running totals that restart, lapse or dip."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read

DATES = pd.date_range("2021-11-01", periods=120)
DAILY = np.random.default_rng(0).poisson(10 + 60 * np.exp(-(np.linspace(-2, 2, 120) ** 2)))
TOTALS = DAILY.cumsum()


def series_of(values, column="cumulative_deaths", dates=DATES, **options):
    return read(pd.DataFrame({"date": dates, column: values}), **options)["data"]


def rolling(window):
    return pd.Series(DAILY).rolling(window, min_periods=1).sum().to_numpy()


@pytest.mark.parametrize(
    ("column", "window"),
    [
        ("deaths_7d", 7),
        ("Deaths in the past seven days", 7),
        ("7T_Faelle", 7),
        ("cases14Day", 14),
        ("deaths_last_28_days", 28),
        ("deaths (7-day rolling sum)", 7),
        ("cumulative_cases_last_14_days", 14),
    ],
)
def test_a_named_rolling_sum_counts_each_day_once(column, window):
    series = series_of(rolling(window), column)
    assert set(series.span) == {0, window}
    assert_array_equal(series.cumulative[::-window], TOTALS[::-window])


@pytest.mark.parametrize("column", ["deaths", "weekly_deaths", "newDeathsRollingSum"])
def test_an_unnamed_rolling_sum_is_refused_until_told(column):
    with pytest.raises(InputError, match=r"rolling sums.*--rolling-sum 7"):
        series_of(rolling(7), column)
    assert series_of(rolling(7), column, rolling_sum=7).cumulative[-1] == TOTALS[-1]
    assert_array_equal(series_of(rolling(7), column, rolling_sum=1).new, rolling(7))


def test_weekly_rows_of_seven_day_sums_do_not_overlap():
    assert series_of(rolling(7)[::7], "deaths_last7", DATES[::7]).cumulative[-1] == TOTALS[-1]


@pytest.mark.parametrize("restarts", [[61], [30, 61, 92], [118]])
@pytest.mark.parametrize("step", [1, 7])
def test_restarts(restarts, step):
    dates, daily = pd.date_range("2021-11-01", periods=120, freq=f"{step}D"), DAILY.copy()
    daily[restarts[0]] = 0
    totals = pd.Series(daily).groupby(np.searchsorted(restarts, np.arange(120), "right")).cumsum()
    assert_array_equal(series_of(totals, dates=dates).new[step - 1 :: step], daily)


@pytest.mark.parametrize("factor", [0, 0.1, 0.9, 1.1, 10])
@pytest.mark.parametrize("days", [1, 3])
def test_a_wrong_stretch_of_totals_is_bridged(factor, days):
    totals = TOTALS.copy()
    totals[80 : 80 + days] = totals[80 : 80 + days] * factor
    series = series_of(totals)
    assert not series.unknown.any()
    assert_array_equal(series.cumulative[series.span > 0], TOTALS[series.span > 0])


def test_a_lasting_revision_is_neither_restart_nor_dip():
    totals = TOTALS - (np.arange(120) >= 80) * 2900
    assert_array_equal(series_of(totals).cumulative, totals)


def test_totals_between_zeros_are_read_when_told():
    series = series_of(TOTALS * (DATES.day_of_week < 5), "deaths", cumulative=True)
    assert_array_equal(series.cumulative[series.span > 0], TOTALS[series.span > 0])


def test_a_repair_uses_nothing_after_the_end():
    totals = TOTALS - (np.arange(120) == 80) * 900
    assert series_of(totals).until(DATES[80]).new[-1] == DAILY[80] - 900


def test_counts_that_stop_short_are_named():
    assert "Only zeros after 2021-12-30" in series_of(DAILY * (np.arange(120) < 60), "deaths").notes[-1]


@pytest.mark.parametrize("growth", [2, 3, 6])
def test_a_steep_wave_is_no_backlog_but_a_spike_in_it_is(growth):
    wave = np.round(20_000 / growth ** np.abs(np.arange(30.0) - 20))
    weeks = pd.date_range("2022-01-02", periods=30, freq="7D")
    for length in (18, 21, 30):
        assert "backlog" not in " ".join(series_of(wave[:length], "new_deaths", weeks[:length]).notes)
    wave[3] = 9000
    assert "1 likely backlog (9,000" in " ".join(series_of(wave, "new_deaths", weeks).notes)


def test_small_corrections_and_reassigned_counts_are_no_restarts():
    corrected = np.r_[1, 4, 7, 7, 12, 20, 5, 5, 8, 8:19]
    assert series_of(corrected, dates=DATES[:20]).cumulative[-1] == 18
    frame = pd.DataFrame({"date": DATES, "location": "Unassigned", "cum_deaths": TOTALS * (np.arange(120) < 100)})
    assert read(frame)["Unassigned"].cumulative[-1] == 0


def test_a_publishers_total_that_ends_in_zeros():
    frame = pd.DataFrame(
        [["", "Ardenia", *TOTALS[:100], 0, 0]], columns=["Province/State", "Country/Region", *DATES[:102]]
    )
    assert read(frame, measure="deaths")["Ardenia"].unknown.sum() == 2


def test_counts_too_smooth_for_chance_are_named_but_a_models_curve_is_not():
    curve = 50 + 2000 * np.exp(-(np.linspace(-2, 2, 120) ** 2))
    assert not series_of(np.round(curve), "deaths").notes
    noisy = np.round(curve + np.sqrt(curve) * np.random.default_rng(0).normal(0, 0.3, 120))
    assert "smoother than chance" in series_of(noisy, "deaths").notes[0]
