import numpy as np
import pandas as pd
import pytest

from epijax.data import Series
from epijax.trend.model import Waves
from epijax.trend.observations import from_series


@pytest.fixture(scope="session")
def truth():
    return Waves(*np.array([[30.0, 40.0], [4.0, 6.0], [-8.0, 45.3], [4.0, 4.0], [4000.0, 6000.0]]))


@pytest.fixture(scope="session")
def observations(truth):
    """99 days simulated from the model, noisy from day 60 to 89, with three unknown."""
    days = np.arange(99.0)
    new = truth.daily(days) + np.random.default_rng(0).normal(0, np.where((days >= 60) & (days < 90), 30, 4))
    new = np.where((days >= 50) & (days < 53), np.nan, new)
    return from_series(Series("simulated", pd.date_range("2021-01-01", periods=99), new, np.isfinite(new) * 1, new), 0)
