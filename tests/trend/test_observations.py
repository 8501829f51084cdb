from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epijax.data import Series
from epijax.trend import checks, observations
from epijax.trend.noise import pose


def daily_series(new):
    new = np.asarray(new, dtype=float)
    return Series("simulated", pd.date_range("2021-01-01", periods=len(new)), new, np.isfinite(new) * 1, new)


@pytest.mark.parametrize("seed", range(25))
def test_periods_keep_every_count_and_cover_each_day_once(seed):
    rng = np.random.default_rng(seed)
    new = (
        rng.poisson(12, 90)
        * rng.choice([0, 1, -0.25], 90, p=[0.25, 0.65, 0.1])
        * np.where(rng.random(90) < 0.1, np.nan, 1)
    )
    series = daily_series(new)
    first = observations.first_day(series, 25)
    sample = observations.from_series(
        observations.without_small_revisions(observations.without_unlikely_zeros(series, first), first), first, seed % 4
    )
    assert sample.before + sample.counts.sum() == sample.total == np.nansum(new)
    covered = np.searchsorted(sample.edges, np.flatnonzero(np.isnan(new[first:]))) - 1
    assert not sample.observed[covered].any()
    assert (sample.spans >= 1).all()


def test_only_unlikely_zeros_are_joined_to_the_next_report():
    busy = observations.without_unlikely_zeros(daily_series([30] * 10 + [0, 0, 90] + [30] * 10 + [0]), 0)
    assert busy.span[9:14].tolist() == [1, 0, 0, 3, 1]
    assert np.isnan(busy.new[-1])
    sparse = observations.without_unlikely_zeros(daily_series([1, 0, 0, 2, 0, 1] * 5), 0)
    assert (sparse.span == 1).all()


def test_a_revision_is_joined_to_the_reports_that_it_corrects():
    pooled = observations.without_small_revisions(daily_series([30, 4, 2, 3, -4, 5, -900]), 0)
    np.testing.assert_array_equal(pooled.new, [30, 4, np.nan, np.nan, 1, 5, -900])
    assert pooled.span.tolist() == [1, 1, 0, 0, 3, 1, 1]


def test_a_late_start_scales_by_the_samples_own_deaths():
    series = replace(daily_series([10] * 40), before=50_000.0)
    assert pose(series, {"threshold": 25, "noise": "gaussian", "priors": {}, "delay": None}).observations.total == 400


def test_days_far_from_any_report_are_blind():
    sample = observations.from_series(daily_series([30] * 10 + [np.nan] * 20 + [30] * 10 + [np.nan] * 2), 0)
    assert checks.blind_days(sample).tolist() == [18, 19, 20, 21, 40, 41]


def test_a_lost_wave_raises_a_caution_and_an_ignored_backlog_does_not():
    sample = observations.from_series(daily_series([30] * 40 + [3000] + [30] * 39), 0)

    def cautions(daily):
        return checks.warnings(sample, {"daily": daily, "growth": daily, "R_sir": daily}, "counts")

    assert checks.misfit(sample, np.full(80, 30.0)) == (15, 80)
    assert not cautions(np.full(80, 30.0))
    assert "on 20 of 80 days" in cautions(np.repeat([5.0, 30.0], [20, 60]))[0]


def test_a_trend_of_zero_on_days_with_counts_is_the_models_failure():
    sample = observations.from_series(daily_series([20] * 40 + [0] * 40), 0)
    daily = np.repeat([0.0, 20.0, 0.0], [6, 42, 32])
    found = " ".join(checks.warnings(sample, {"daily": daily, "growth": daily, "R_sir": daily}, "gaussian"))
    assert "zero on 6 days that do have counts" in found
    assert "blank on 33 days with next to nothing" in found
