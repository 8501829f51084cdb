"""Draws from the NumPyro model itself, by NUTS in the standard coordinates of the approximation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy

from epijax.inference.convergence import Convergence, diagnose
from epijax.inference.nested.draws import Draws
from epijax.inference.nested.gaussian import Point, inverse_root
from epijax.inference.nested.mode import Mode


def nuts_draws(
    mode: Mode, chains: int, draws: int, random: np.random.Generator, *, progress: bool
) -> tuple[Draws, Convergence]:
    """The chains are end to end."""
    posterior, gaussian, point, prior = mode.curvature.posterior, mode.gaussian, mode.curvature.point, mode.prior
    scale_root = inverse_root(mode.scale_evidence.total()[1])
    stretches = list(map(_stretch, gaussian.roots(), prior.covariance, prior.changes))

    def placed(standard: tuple[Point, Array]) -> tuple[Point, Array, Point]:
        scale_moves = standard[1] @ scale_root.T
        logs = Point(*(jnp.tensordot(scale_moves, stretch, (-1, -1)) for stretch in stretches))
        logs = logs._replace(common=logs.common[..., 0, :])
        offset = point.plus(gaussian.displacement(standard[0])).minus(prior.centre)
        stretched = Point(*(part * jnp.exp(log) for part, log in zip(offset, logs, strict=True)))
        return prior.centre.plus(stretched), prior.scales + scale_moves, logs

    def potential(standard: tuple[Point, Array]) -> Array:
        at, scales, logs = placed(standard)
        # Coordinates that move no site of the model are kept standard normal.
        idle = 0.0 if gaussian.forbidden is None else (standard[0].dot(gaussian.forbidden) ** 2).sum() / 2
        energy = potential_energy(posterior.model, (), {}, posterior.layout.sites(at, scales))
        return energy + idle - sum(log.sum() for log in logs)

    kernel = NUTS(potential_fn=jax.jit(potential), step_size=0.1, adapt_mass_matrix=False, max_tree_depth=7)
    options = {"num_warmup": max(draws // 3, 20), "num_samples": draws, "num_chains": chains}
    sampler = MCMC(kernel, **options, chain_method="vectorized", progress_bar=progress)
    starts = jax.tree.map(lambda part: 0.3 * random.standard_normal((chains, *part.shape)), (point, prior.scales))
    sampler.run(jax.random.key(random.integers(2**31)), init_params=starts, extra_fields=("diverging",))
    effects, scales, _ = jax.device_get(jax.jit(placed)(sampler.get_samples()))

    diverged = float(sampler.get_extra_fields()["diverging"].mean())
    flat = np.hstack([np.reshape(part, (chains * draws, -1)) for part in (*effects, scales)])
    return Draws(effects, scales), diagnose(flat[:, flat.std(axis=0) > 1e-9].reshape(chains, draws, -1), diverged)


def _stretch(root: np.ndarray, covariance: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """(member, own, scale): an effect stretches with its scale as far as the data leave it to its prior.

    That opens the funnel.
    """
    if covariance.ndim == 2:
        covariance, changes = covariance.diagonal(), changes.diagonal().T
    unlearned = np.minimum((root**2).sum(axis=-1) / covariance, 1.0)
    return unlearned[..., None] * changes / (2 * covariance[:, None])
