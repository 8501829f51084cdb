import numpy as np
import pytest

from epijax import nowcast

TODAY = "2021-06-30"


@pytest.fixture(scope="session")
def daily():
    """A growing epidemic in two places, with the reports that came after TODAY."""
    return nowcast.simulate(locations=2, complete=True)


@pytest.fixture(scope="session")
def daily_fit(daily):
    return nowcast.fit(daily, as_of=TODAY, draws=400, progress=False)


@pytest.fixture(scope="session")
def weekly():
    """Weekly counts, a twentieth of which are withdrawn again four weeks on."""
    triangles = nowcast.simulate(weekly=True, days=210, growth=0.005, final=60, mean_delay=8, complete=True)
    (standing,) = triangles.values()
    counted = ~np.isnan(standing[:, 0])
    standing[counted, 4:] -= np.random.default_rng(0).binomial(standing[counted, 3].astype(int), 0.05)[:, None]
    return triangles


@pytest.fixture(scope="session")
def weekly_fit(weekly):
    return nowcast.fit(weekly, as_of=TODAY, draws=400, progress=False)
