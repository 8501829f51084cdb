import numpy as np
import pandas as pd

import epijax
from epijax.scoring.backtests import weekly_truth
from epijax.scoring.baseline import flat_weeks

ENDS = pd.date_range("2023-01-07", periods=5, freq="7D")


def observed(dates, counts):
    truth = epijax.read(pd.DataFrame({"date": dates, "cases": counts}), cumulative=False)
    return weekly_truth(truth, ENDS)["observed"].to_numpy()


def test_a_week_is_scored_only_if_its_own_count_is_known():
    days = pd.date_range("2023-01-01", periods=30)
    np.testing.assert_array_equal(observed(days, np.where(days.day == 10, np.nan, 3)), [21, np.nan, 21, 21, np.nan])
    np.testing.assert_array_equal(observed(ENDS, [5, 9, 4, 8, 6]), [5, 9, 4, 8, 6])
    assert np.isnan(observed(ENDS + pd.Timedelta(days=1), [5, 9, 4, 8, 6])).all()


def test_the_weekly_baseline_is_centred_on_the_latest_week_and_widens():
    quantiles = flat_weeks(np.random.default_rng(0).poisson(100, 140).astype(float), 4)
    assert np.ptp(quantiles[:, 11]) == 0
    assert (np.diff(np.ptp(quantiles, axis=1)) > 0).all()
