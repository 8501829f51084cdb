import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.forecast import weighted_interval_score
from epijax.scoring.baseline import flat_baseline
from epijax.scoring.quantiles import MEDIAN, QUANTILES
from epijax.scoring.totals import new_count, score_totals, targets


def test_the_score_is_the_weighted_sum_of_interval_scores():
    random = np.random.default_rng(0)
    quantiles, observed = np.sort(random.normal(100, 20, (50, 23))), random.normal(100, 40, 50)
    total = np.abs(observed - quantiles[:, 11]) / 2
    for index, alpha in enumerate(2 * QUANTILES[:11]):
        lower, upper = quantiles[:, index], quantiles[:, -1 - index]
        miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
        total += alpha / 2 * (upper - lower + 2 / alpha * miss)
    np.testing.assert_allclose(weighted_interval_score(observed, quantiles), total / 11.5)
    with pytest.raises(InputError, match="23"):
        weighted_interval_score(observed, quantiles[:, :7])


def test_the_baseline_carries_the_latest_week_forward():
    daily = np.random.default_rng(0).poisson(np.linspace(5, 90, 60)).astype(float)
    quantiles = flat_baseline(daily, 28)
    np.testing.assert_allclose(quantiles[:, MEDIAN], daily[-7:].mean() * np.arange(1, 29), atol=0.5)
    assert (np.diff(quantiles, axis=1) >= 0).all()
    assert np.ptp(quantiles[-1]) > 4 * np.ptp(quantiles[6]) > 0


def test_a_target_without_a_report_moves_to_the_last_one(series):
    new, span = np.full(30, np.nan), np.zeros(30, int)
    new[6::7], span[6::7] = 70, 7
    truth = series(new, span=span)
    days = targets(truth, truth.dates[8], 28)
    assert days.to_dict() == {7: truth.dates[13], 14: truth.dates[20], 21: truth.dates[27]}
    assert new_count(truth, pd.Series(10.0, truth.dates[:7]), pd.DatetimeIndex(days)).tolist() == [70, 140, 210]


def test_outcomes_beyond_an_unknown_day_are_not_scored(series):
    truth = series([10] * 30 + [np.nan] + [10] * 10)
    date, seen = truth.dates[20], pd.Series(10.0, truth.dates[:21])
    rows = score_totals(truth, date, seen, targets(truth, date, 14), np.tile(40 + 40 * QUANTILES, (2, 1)))
    row = rows.squeeze()[["horizon", "observed", "absolute_error", "lower90", "upper90", "baseline_median"]]
    assert row.tolist() == [7, 70, 10, 42, 78, 70]
    assert rows["coverage90"].item() == 1


@pytest.mark.parametrize(("level", "before"), [(5, 1e4), (1000, 1e6), (1000, 0)])
@pytest.mark.parametrize("days", [5, 14, 31])
def test_a_series_cut_mid_epidemic_gets_no_invented_rise_from_zero(level, before, days):
    quantiles = flat_baseline(np.full(days if before else days + 14, float(level)), 14, before=before)
    assert (quantiles[-1] == 14 * level).all()


def test_a_series_that_rises_from_almost_nothing_keeps_that_rise():
    daily = np.arange(10.0) ** 2
    np.testing.assert_array_equal(flat_baseline(daily, 7, before=3), flat_baseline(np.r_[np.zeros(30), daily], 7))


def test_a_forecast_from_inside_a_total_is_scored_only_if_none_of_it_was_seen(series):
    new, span = np.full(28, np.nan), np.zeros(28, int)
    new[6::7], span[6::7] = 70, 7
    truth = series(new, span=span)
    for last in range(7, 13):
        seen = pd.Series(10.0, truth.dates[: last + 1])
        assert np.isnan(new_count(truth, seen, truth.dates[[20]])).all()
        seen.iloc[7:] = 0
        assert new_count(truth, seen, truth.dates[[20]]).item() == 140
