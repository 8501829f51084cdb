"""The nowcast's priors, and its NumPyro model."""

from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln

from epijax.nowcast import model as equations
from epijax.nowcast.design import BAND_STARTS, Design
from epijax.nowcast.model import Moments, Numbers, Window

Spread = TypeVar("Spread", Array, np.ndarray)
# Each prior is log-normal: its median, and the standard deviation of its logarithm.
Priors = Mapping[str, tuple[float, float]]
PRIORS: Priors = {
    "date_noise_sd": (0.07, 0.7),
    "growth_change_sd": (0.08, 0.5),
    "delay_shape_sd": (0.7, 0.7),
    "delay_trend_sd": (0.005, 1.0),
    "weekday_sd": (0.15, 1.0),
    "report_weekday_sd": (0.2, 1.0),
    "delay_weekday_sd": (0.1, 1.0),
    "unsteadiness": (1.0, 1.5),
    "delay_tilt_sd": (0.03, 0.5),
    "delay_drift_sd": (0.09, 0.5),
    "tail_drift_sd": (0.17, 0.5),
    "report_tilt_sd": (0.05, 0.5),
    "report_noise_sd": (0.1, 0.7),
    "coming_change_sd": (0.11, 0.4),
    "dispersion": (0.05, 1.5),
    "withdrawal_rate": (1e-4, 2.5),
    "withdrawal_dispersion": (3.0, 2.5),
    "later_share": (0.6, 1.0),
}
# These priors' medians are multiplied by the unsteadiness: reporting that wavers in one way is likely to in all.
UNSTEADY = (
    *("delay_tilt_sd", "delay_drift_sd", "tail_drift_sd", "report_tilt_sd"),
    *("report_noise_sd", "coming_change_sd", "dispersion"),
)
BANDS = len(BAND_STARTS)


def scaled_terms(design: Design) -> list[str]:
    """The terms whose standard deviation is estimated, in the order in which the fit holds them."""
    return ["date_noise", *(name for name, _ in design.terms if name != "baseline")]


def levelled(design: Design, term: str, sd: Spread) -> Spread:
    """The standard deviation that a term has when its site is `sd`."""
    return sd / (1 + (sd / dict(design.ceilings).get(f"{term}_ceiling", np.inf)) ** 2) ** 0.5


def effects_of(design: Design, sites: Mapping[str, Array]) -> tuple[Array, Array]:
    """The effects u and e of equation (1), from the standard normal sites and their standard deviations."""

    def scaled(name: str) -> Array:
        return (
            sites[name] if name == "baseline" else sites[name] * levelled(design, name, sites[f"{name}_sd"])[..., None]
        )

    return jnp.concatenate([scaled(name) for name, _ in design.terms], axis=-1), scaled("date_noise")


def laws(design: Design, window: Window, sites: Mapping[str, Array]) -> dict[str, Moments]:
    """The law of each observed site under one draw, laid out (date, bin)."""
    means = equations.cell_means(equations.log_means(design, window, *effects_of(design, sites)))
    found = {"added": equations.additions(design, window, means, sites["dispersion"])}
    if "withdrawal_rate" in sites:
        rate, dispersion = sites["withdrawal_rate"], sites["withdrawal_dispersion"]
        found["withdrawn"] = equations.withdrawals(design, window, rate, dispersion)
    return found


def log_probability(count: Numbers, moments: Moments) -> Array:
    """The negative binomial's, for counts held as floats."""
    mean, k = moments
    coefficient = gammaln(count + k) - gammaln(k) - gammaln(count + 1)
    return coefficient - k * jnp.log1p(mean / k) - count * jnp.log1p(k / mean)


class _Pool(dist.NegativeBinomial2):
    """With a log probability whose gradient is far quicker than that through NumPyro's beta function."""

    def log_prob(self, value: Any) -> Array:
        return log_probability(value, Moments(self.mean, self.concentration))


@jax.tree_util.register_static
class FixedPriors(dict[str, tuple[float, float]]):
    """Priors that are compiled into a program, which is quicker to call than one that takes each."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _positive(name: str, priors: Priors, unsteadiness: Array | float, *shape: int) -> Array:
    median, spread = priors[name]
    centre = jnp.log(median * (unsteadiness if name in UNSTEADY else 1.0))
    return numpyro.sample(name, dist.LogNormal(centre, spread).expand(shape).to_event(len(shape)))


def _scales(design: Design, priors: Priors) -> dict[str, Array]:
    unsteadiness = _positive("unsteadiness", priors, 1.0)
    sites = {f"{term}_sd": _positive(f"{term}_sd", priors, unsteadiness) for term in scaled_terms(design)}
    return sites | {"dispersion": _positive("dispersion", priors, unsteadiness, BANDS)}


def centred_additions(design: Design, window: Window, priors: Priors) -> None:
    """The part of `model` that the additions bear on, with each effect on its own scale, over every date and bin."""
    scales = _scales(design, priors)

    def effect(term: str, count: int) -> Array:
        sd = 1.0 if term == "baseline" else levelled(design, term, scales[f"{term}_sd"])
        return numpyro.sample(term, dist.Normal(0.0, sd).expand([count]).to_event(1))

    effects = jnp.concatenate([effect(*term) for term in design.terms])
    log_means = equations.log_means(design, window, effects, effect("date_noise", design.dates))
    means = numpyro.deterministic("means", equations.cell_means(log_means))
    law = _Pool(*equations.additions(design, window, means, scales["dispersion"]), validate_args=False)
    numpyro.sample("added", law.mask(window.seen), obs=window.added)


def model(design: Design, window: Window, priors: Priors, observed: bool = True) -> None:
    """Equations (1) to (3). The observed sites hold the pools in `window.seen`, date by date."""
    sites = _scales(design, priors)
    for name, count in (("date_noise", design.dates), *design.terms):
        sites[name] = numpyro.sample(name, dist.Normal().expand([count]).to_event(1))
    # Data that never fall, such as a line list, have no withdrawals to model.
    if np.any(window.withdrawn):
        sites["withdrawal_rate"] = _positive("withdrawal_rate", priors, 1.0, len(design.bin_starts))
        sites["withdrawal_dispersion"] = _positive("withdrawal_dispersion", priors, 1.0)
    if np.any(window.is_late):
        _positive("later_share", priors, 1.0)  # no observation bears on it
    seen = np.nonzero(np.asarray(window.seen))
    with numpyro.plate("pool", len(seen[0])):
        for name, law in laws(design, window, sites).items():
            counts = np.asarray(getattr(window, name))[seen].astype(int) if observed else None
            numpyro.sample(name, dist.NegativeBinomial2(law.mean[seen], law.concentration[seen]), obs=counts)
