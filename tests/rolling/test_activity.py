import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.data import read_activity
from epijax.rolling.activity import daily_activity, guess_units, periods
from epijax.rolling.indicator import estimate_multiple
from epijax.rolling.inputs import units_of

YEAR = pd.date_range("2020-01-01", "2020-12-31")
TRUE = pd.Series(100 - 20 * np.exp(-(((np.arange(366) - 110) / 25) ** 2)), YEAR, name="hours")
MONTHLY = TRUE.resample("MS").mean()
WIGGLY = pd.Series(np.random.default_rng(0).normal(size=366).cumsum(), YEAR, name="guide")


@pytest.mark.parametrize("indicator", [None, WIGGLY, WIGGLY.iloc[::7]])
@pytest.mark.parametrize("rule", ["MS", "ME"])
def test_daily_values_keep_each_months_mean(indicator, rule):
    table, *_ = daily_activity(TRUE.resample(rule).mean(), indicator, YEAR, "level")
    np.testing.assert_allclose(table["level"].resample("MS").mean(), MONTHLY)
    np.testing.assert_allclose(table["activity"], np.log(table["level"] / MONTHLY["2020-02-01"]))


def test_the_unseen_movement_is_the_real_error_of_making_a_random_walk_daily():
    random, errors, claimed = np.random.default_rng(1), [], []
    for _ in range(40):
        walk = pd.Series(100 + 0.1 * random.normal(size=366).cumsum(), YEAR, name="hours")
        daily = daily_activity(walk.resample("MS").mean(), None, YEAR, "level")
        errors.append(np.log(daily.table["level"] / walk) ** 2)
        claimed.append((daily.unseen**2).sum(axis=1))
    assert np.mean(errors) == pytest.approx(np.mean(claimed), rel=0.25)
    np.testing.assert_allclose(daily.unseen[31:60].mean(axis=0), 0, atol=1e-6)
    assert not daily_activity(TRUE, None, YEAR, "level").unseen.size


def test_a_perfect_indicator_in_any_units_gives_back_the_daily_series():
    table, _, method, _ = daily_activity(MONTHLY, (3 - TRUE / 50).rename("guide"), YEAR, "level")
    np.testing.assert_allclose(table["level"], TRUE, rtol=1e-8)
    assert "'guide'" in method


def test_weekly_values_end_on_their_dates():
    weekly = TRUE.rolling(7).mean().iloc[6::7]
    table, *_ = daily_activity(weekly, None, YEAR, "level")
    np.testing.assert_allclose(table["level"].rolling(7).mean().iloc[6::7], weekly)
    assert np.abs(table["level"] - TRUE).max() < 0.02


def test_a_missing_month_stays_unknown():
    table, *_ = daily_activity(MONTHLY.drop("2020-06-01"), None, YEAR, "level")
    assert set(table.index[table["activity"].isna()].month) == {6}


def test_changes_from_normal_are_told_from_levels():
    for values, units in ((TRUE / 100 - 1, "fraction"), (TRUE - 100, "percent")):
        assert guess_units(values) == units
        np.testing.assert_allclose(
            daily_activity(values, None, YEAR, units)[0]["activity"], np.log(TRUE / 100), atol=1e-12
        )
    assert guess_units(TRUE) == "level"


@pytest.mark.parametrize(
    ("values", "indicator", "message"),
    [
        (TRUE.resample("QS").mean(), None, "daily, weekly or monthly"),
        (TRUE, WIGGLY, "daily already"),
        (MONTHLY, WIGGLY * 0, "does not move"),
        (MONTHLY, WIGGLY.iloc[:70], "covers only 2"),
        (MONTHLY.iloc[:2], None, "Only 2"),
        (TRUE - 90, None, "--activity-units"),
    ],
)
def test_unusable_activity_says_why(values, indicator, message):
    with pytest.raises(InputError, match=message):
        daily_activity(values, indicator, YEAR, "level")


@pytest.mark.parametrize("values", [TRUE, np.log(TRUE), TRUE - 75, TRUE - 100])
def test_guessed_units_always_come_with_a_warning(values):
    activity = read_activity(values)
    assert "--activity-units" in units_of("hours.csv", activity, None)[1][0]
    assert units_of("hours.csv", activity, "level") == ("level", [])
    assert units_of("oi-mobility", activity, None) == ("fraction", [])


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_the_log_of_a_level_gives_what_the_level_gives(scale):
    table, _, _, warnings = daily_activity(np.log(scale * MONTHLY), None, YEAR, "log")
    np.testing.assert_allclose(
        table["activity"], daily_activity(MONTHLY, None, YEAR, "level")[0]["activity"], atol=1e-9
    )
    assert "February 2020" in warnings[0]
    with pytest.raises(InputError, match="log points"):
        daily_activity(100 * np.log(MONTHLY / 100), None, YEAR, "log")


def test_the_multiple_is_the_regression_of_changes_when_periods_are_days():
    values = 3 * WIGGLY + np.random.default_rng(1).normal(size=366).cumsum()
    (slope,), (squares,), *_ = np.linalg.lstsq(np.diff(WIGGLY)[:, None], np.diff(values))
    error = np.sqrt(squares / 364 / np.sum(np.diff(WIGGLY) ** 2))
    np.testing.assert_allclose(estimate_multiple(periods(values), periods(WIGGLY), "guide"), (slope, error, 366))


def test_a_short_sample_takes_its_multiple_from_the_whole_overlap():
    guide = (TRUE + 0.1 * WIGGLY).rename("guide")
    table, _, method, warnings = daily_activity(MONTHLY, guide, YEAR[280:], "level")
    assert method == daily_activity(MONTHLY, guide, YEAR, "level").method
    assert "from 12 periods" in method
    assert np.corrcoef(np.diff(table["level"]), np.diff(guide.iloc[280:]))[0, 1] > 0.9
    assert not warnings


@pytest.mark.parametrize("guide", [WIGGLY, TRUE.iloc[:125]])
def test_an_unrelated_or_short_indicator_is_warned_of(guide):
    assert "poorly determined" in daily_activity(MONTHLY, guide, YEAR[:120], "level").warnings[0]
