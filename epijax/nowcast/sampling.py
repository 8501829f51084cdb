"""Draws of the model's sites from its approximate posterior, and of the eventual counts that they imply."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epijax.inference.nested.draws import nested_draws
from epijax.inference.nested.mode import Mode, find_mode
from epijax.jit import quick_jit
from epijax.nowcast import likelihood
from epijax.nowcast import model as equations
from epijax.nowcast.design import Design
from epijax.nowcast.likelihood import Priors
from epijax.nowcast.model import Moments, Window
from epijax.nowcast.posterior import Additions

Sites = dict[str, np.ndarray]
# The grid for withdrawals: log rates about their crude estimate, and log dispersions.
_RATE_OFFSETS = 0.06 * np.sinh(np.linspace(-5, 5, 17))
_LOG_DISPERSIONS = np.linspace(-6, 7.5, 10)
_LARGEST_MEAN = 1e15
# The scales' priors are wide, so their search may take long strides.
_MOST_STEPS, _REACH = 500, 1.5


def draw_additions(
    design: Design, window: Window, priors: Priors, count: int, random: np.random.Generator
) -> tuple[Sites, Mode, float]:
    """The sites that the additions bear on, their mode, and their effective share under importance weights."""
    posterior = Additions(design, window, priors)
    mode = find_mode(posterior, _MOST_STEPS, reach=_REACH)
    drawn = nested_draws(mode, count, random)
    sites = posterior.layout.sites(drawn.effects, np.exp(drawn.scales))
    for term in likelihood.scaled_terms(design):
        sites[term] = sites[term] / likelihood.levelled(design, term, sites[f"{term}_sd"])[:, None]
    return sites, mode, drawn.effective_share


@quick_jit
def _withdrawal_grid(design: Design, window: Window) -> tuple[Array, Array]:
    """Log rates (rate, bin) and the log likelihood of each bin's pools (dispersion, rate, bin)."""
    unit = equations.withdrawals(design, window, jnp.ones(len(design.bin_starts)), jnp.ones(()))
    log_rates = jnp.log((window.withdrawn.sum(axis=0) + 0.1) / (unit.mean.sum(axis=0) + 1)) + _RATE_OFFSETS[:, None]
    moments = equations.withdrawals(design, window, jnp.exp(log_rates), jnp.exp(_LOG_DISPERSIONS)[:, None, None])
    return log_rates, (window.seen * likelihood.log_probability(window.withdrawn, moments)).sum(axis=2)


def draw_withdrawals(design: Design, window: Window, priors: Priors, draws: int, random: np.random.Generator) -> Sites:
    """The sites of the withdrawals, from their posterior on a grid. Given the dispersion, bins are independent."""

    def log_prior(name: str, x: np.ndarray) -> np.ndarray:
        return -0.5 * ((x - np.log(priors[name][0])) / priors[name][1]) ** 2

    def choose(log_weights: np.ndarray) -> np.ndarray:
        running = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
        return (running < running[:, -1:] * random.random(running[:, -1:].shape)).sum(axis=1)

    log_rates, grid = map(np.asarray, _withdrawal_grid(design, window))
    grid = grid + log_prior("withdrawal_rate", log_rates) + np.log(np.gradient(_RATE_OFFSETS))[:, None]
    marginal = np.logaddexp.reduce(grid, axis=1).sum(axis=1) + log_prior("withdrawal_dispersion", _LOG_DISPERSIONS)
    row = choose(np.tile(marginal, (draws, 1)))
    jitter = random.uniform(-0.5, 0.5, draws) * np.diff(_LOG_DISPERSIONS)[0]
    return {
        "withdrawal_rate": np.exp(np.take_along_axis(log_rates, choose(grid[row]), axis=0)),
        "withdrawal_dispersion": np.exp(_LOG_DISPERSIONS[row] + jitter),
    }


def draw_counts(moments: Moments, random: np.random.Generator) -> np.ndarray:
    mean, concentration = map(np.asarray, moments)
    with np.errstate(invalid="ignore"):
        return random.poisson(np.fmin(random.standard_gamma(concentration) * mean / concentration, _LARGEST_MEAN))


@quick_jit
def to_come(design: Design, window: Window, sites: Mapping[str, Array]) -> tuple[Moments, Array]:
    return equations.to_come(design, window, *likelihood.effects_of(design, sites), sites["dispersion"])


def draw_eventual(design: Design, window: Window, sites: Sites, random: np.random.Generator) -> np.ndarray:
    """Equations (4) and (5): one joint draw of the last dates' eventual counts for each draw of the sites."""
    additions = {name: values for name, values in sites.items() if not name.startswith("withdrawal")}
    moments, late = jax.device_get(to_come(design, window, additions))
    # Without equation (5), older dates are settled.
    first = 0 if "later_share" in sites else -(design.delays + equations.GRACE)
    change = draw_counts(Moments(*(part[:, first:] for part in moments)), random)
    if "later_share" in sites:
        change += random.poisson(np.fmin(sites["later_share"][:, None] * late, _LARGEST_MEAN))
    latest, pending = window.latest[-change.shape[1] :], window.pending[-change.shape[1] :]
    if "withdrawal_rate" in sites:
        cells = (pending @ np.eye(len(design.bin_starts))[design.bins]).T
        rate, dispersion = sites["withdrawal_rate"], sites["withdrawal_dispersion"][:, None]
        change -= draw_counts(
            equations.withdrawal_moments(latest.clip(0), rate, dispersion, lambda x: x @ cells), random
        )
    return np.maximum(latest + change, np.minimum(latest, 0))
