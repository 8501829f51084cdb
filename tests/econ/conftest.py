import pytest

from epijax import econ

# What the simulation changes from Table 2, and priors that are centred well away from the truth.
CHANGES = {"transmission_sd": 0.2, "order_fade": 0.85, "psi_median": 500, "beta_log_sd": 0.2, "delivery": 0.2}
WRONG = {"school_closure_level": 0.6, "safety": 0.4, "psi_median": 200, "first_reporting": 0.15, "order_fade": 0.5}
WRONG |= {"beta_median": 0.35, "recovery_rate": 0.08, "beta_log_sd": 0.6}


@pytest.fixture(scope="session")
def truth():
    return econ.simulate(counties=45, horizon=112, changes=CHANGES, seed=1)


@pytest.fixture(scope="session")
def fit(truth):
    """Every fit in these tests has this one's shapes where it can, so that they share what is compiled."""
    priors = {name: [value, 0.7] for name, value in WRONG.items()} | {"infection_fatality": [0.005, 0.25]}
    return econ.fit(truth.panel, priors=priors, draws=60, progress=False)
