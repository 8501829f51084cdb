"""The paper's model: Gaussian noise of two sizes around the trend (eqs. 4 and 7 to 10), and its priors.

Everything is on the paper's scale, deaths divided by their final total.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from epijax.distributions.arrays import library_of
from epijax.distributions.markov_switching import Smoothed, two_regime_smoother, two_regimes
from epijax.trend.model import Waves, summed, wave_rate
from epijax.trend.observations import Observations

Sites = Mapping[str, Any]
Array = Any  # JAX's or NumPy's
SITES = {**dict.fromkeys("abcqw", ("wave",)), "d": (), "sigma": ("regime",), "stay": ("regime",)}
# Without a floor, a zero trend and a vanishing sigma score without limit on days with no deaths.
SIGMA_FLOOR_DEATHS = 0.5
_PAPER_DAYS = 400


def default_priors(days: float) -> dict[str, Any]:
    """The paper's settings. Its prior on c suits its year of data, so here it follows a longer sample."""
    extra = max(days - _PAPER_DAYS, 0)
    return {
        "a": (1.86, 0.03),
        "b": (2.44, 0.54),
        "q": (2.44, 0.54),
        "c": (extra / 2, 80 + extra / 3),
        "d": (1.0, 3.0),
        "w": 2.0,
        "stay": (2.0, 2.0),
        "sigma": 0.1,
        "cumulative_fit": 10_000.0,
    }


def prior(observations: Observations, priors: Mapping[str, Any], waves: int) -> dict[str, dist.Distribution]:
    """The prior of each site."""
    return {
        **{name: dist.Gamma(*priors[name]).expand([waves]) for name in "abq"},
        "c": dist.Normal(*priors["c"]).expand([waves]),
        "d": dist.Gamma(*priors["d"]),
        "w": dist.Dirichlet(jnp.full(waves, priors["w"]), validate_args=False),
        "sigma": dist.Uniform(*sigma_range(observations, priors), validate_args=False).expand([2]),
        "stay": dist.Beta(*priors["stay"]).expand([2]),
    }


def model(observations: Observations, priors: Mapping[str, Any], waves: int, observed: bool = True) -> None:
    """The NumPyro model, which defines the posterior. With `observed=False` it draws new data, and has no p2."""
    sites = {name: numpyro.sample(name, law) for name, law in prior(observations, priors, waves).items()}
    mean = summed(wave_mean, waves_of(sites), observations)
    days = jnp.arange(observations.days)[:, None]
    numpyro.deterministic("daily", observations.total * summed(wave_rate, waves_of(sites), days)[:, 0])
    series = two_regimes(dist.Normal(mean, sites["sigma"]), sites["stay"], observations.observed > 0)
    numpyro.sample("reports", series, obs=observations.counts / observations.total if observed else None)
    if observed:
        gaps = residuals(mean, observations).cumsum(0)
        numpyro.factor("cumulative_fit", log_p2(gaps, observations, cumulative_weight(observations, priors))[0])


def waves_of(sites: Sites) -> Waves:
    """Wave j holds (1 + d) w[j] of the total."""
    return Waves(sites["a"], sites["b"], sites["c"], sites["q"], (1 + sites["d"]) * sites["w"])


def wave_mean(wave: Waves, observations: Observations) -> Array:
    """One wave's part of each observation, shaped (observation, particle)."""
    return observations.spans[:, None] * wave_rate(wave, observations.middles[:, None])


def residuals(mean: Array, observations: Observations) -> Array:
    """Eq. 4's errors, and zero where nothing was observed."""
    return observations.observed[:, None] * ((observations.counts / observations.total)[:, None] - mean)


def regime_terms(sigma: np.ndarray) -> np.ndarray:
    """The normal log density's peak, and its fall with a squared error. XLA would work them out for every error."""
    return np.array([-np.log(2 * np.pi * sigma**2) / 2, 0.5 / sigma**2])


def log_emissions(errors: Array, terms: Array, observations: Observations) -> tuple[Array, Array]:
    """Each error's normal log density in the calm and the noisy regime (eq. 7), for Hamilton's filter (eqs. 8, 9)."""
    calm, noisy = (observations.observed[:, None] * terms[0, k] - terms[1, k] * errors**2 for k in range(2))
    return calm, noisy


def log_p2(gaps: Array, observations: Observations, weight: Any) -> Array:
    """Eq. 10's log p2, the prior on the fit to cumulative deaths. `gaps` are the running sums of the errors."""
    return -weight * (observations.observed @ gaps**2)


def cumulative_weight(observations: Observations, priors: Mapping[str, Any]) -> Array:
    return priors["cumulative_fit"] / (observations.observed.sum() - 1)


def sigma_range(observations: Observations, priors: Mapping[str, Any]) -> tuple[Any, Any]:
    low = SIGMA_FLOOR_DEATHS / observations.total
    return low, library_of(low, priors["sigma"]).maximum(priors["sigma"], 4 * low)


def daily(sites: Sites, days: np.ndarray) -> np.ndarray:
    """For draws on the first axis: the trend, as (draw, day)."""
    return waves_of({name: np.transpose(values) for name, values in sites.items()}).daily(days[:, None]).T


def smoothed(sites: Sites, observations: Observations, priors: Mapping[str, Any]) -> Smoothed:
    """For draws on the first axis. The log likelihood has log p2, and the held-out densities do not."""
    errors = residuals((observations.spans * daily(sites, observations.middles)).T, observations)
    found = two_regime_smoother(*log_emissions(errors, regime_terms(sites["sigma"].T), observations), sites["stay"].T)
    fit = log_p2(errors.cumsum(0), observations, cumulative_weight(observations, priors))
    return found._replace(log_likelihood=found.log_likelihood + fit)
