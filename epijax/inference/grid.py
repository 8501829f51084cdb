"""The posterior of two or three parameters on a grid, which gives independent draws and the evidence."""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

_MOST_ZOOMS = 6
# The grid has closed in on the posterior once no side of it would shrink to less than this share.
_SETTLED = 0.6


def on_grid(
    log_likelihood: Callable[[Float[np.ndarray, "point parameter"]], Float[np.ndarray, " point"]],
    priors: Float[np.ndarray, "parameter 2"],
    rng: np.random.Generator,
    *,
    shape: tuple[int, ...],
    cells: int,
    reach: float = 5.0,
    parts: int = 1,
) -> tuple[Float[np.ndarray, "*shape parameter"], float]:
    """Draws under normal `priors`, each a mean and a standard deviation, and the log evidence.

    The grid has `cells` on each side. It first reaches `reach` deviations of the prior either way, and then closes in
    on the cells whose density is no further below the highest than a normal's is at that reach. If the log
    density is finite and smooth, few cells will do: each is then cut into `parts` on a side, by cubic interpolation.
    """
    centre, spread = priors.T
    low, high = centre - reach * spread, centre + reach * spread
    for _ in range(_MOST_ZOOMS):
        corner, width = low, (high - low) / cells
        points = corner + width * _middles(cells, len(priors))
        log_density = log_likelihood(points) + scipy.stats.norm.logpdf(points, centre, spread).sum(1)
        likely = points[log_density > log_density.max() - reach**2 / 2]
        low, high = likely.min(0) - width, likely.max(0) + width
        if (high - low > _SETTLED * cells * width).all():
            break
    if parts > 1:
        finer = CubicSpline(np.arange(cells) + 0.5, np.eye(cells))((np.arange(parts * cells) + 0.5) / parts)
        for _ in priors:
            log_density = (finer @ log_density.reshape(cells, -1)).T.ravel()
        width /= parts
        points = corner + width * _middles(parts * cells, len(priors))
    total = logsumexp(log_density)
    drawn = points[rng.choice(len(points), shape, p=np.exp(log_density - total))]
    return drawn + width * rng.uniform(-0.5, 0.5, drawn.shape), float(total + np.log(width.prod()))


def _middles(cells: int, sides: int) -> Float[np.ndarray, "point parameter"]:
    return np.indices([cells] * sides).reshape(sides, -1).T + 0.5
