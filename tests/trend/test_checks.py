import numpy as np
import pandas as pd
import pytest

from epijax.data import Series
from epijax.trend import checks
from epijax.trend.observations import from_series


@pytest.mark.parametrize(("early_deaths", "blamed"), [(20.0, "failure of the model"), (0.0, "next to nothing")])
def test_a_zero_trend_is_the_models_failure_only_on_days_with_deaths(early_deaths, blamed):
    new = np.where(np.arange(80) < 30, early_deaths, 20.0)
    sample = from_series(Series("simulated", pd.date_range("2021-01-01", periods=80), new, np.ones(80, int), new), 0)
    medians = {"daily": np.where(np.arange(80) < 10, 0.0, 20.0), "growth": np.zeros(80), "R_sir": np.ones(80)}
    (blank,) = [warning for warning in checks.warnings(sample, medians, "gaussian") if "blank" in warning]
    assert blamed in blank
