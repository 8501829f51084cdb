"""Optimising a rule: gradients of a smoothed model point the way, and the exact model keeps the score."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from epijax.econ import needs
from epijax.econ.model import Parameters, State
from epijax.errors import InputError, require_number, require_seed
from epijax.inference.optimise import lbfgs
from epijax.policy.model import YEAR, check_options, simulate, welfare
from epijax.policy.rules import Adaptive, Rule

SMOOTHING = 0.25
_SHARPENING = 4  # the second climb has this much less smoothing
_UNIT = 0.1  # a unit step of the optimiser changes a parameter by about this share
_FLAT = 1e-3  # days of output per unit step
_MOST_POLISHED = 3  # parameters; a search without gradients is hopeless with more
_SCREENED_ACTIVITY = (0.05, 0.98)
_SCREENED_TRIGGERS = (10.0, 1e5)
_SCREENED_SHAPE = (10, 7)


class Optimum(NamedTuple):
    """The best rule found, and its welfare under the exact model."""

    rule: Any
    welfare: float


def optimise(
    parameters: Parameters,
    state: State,
    rule: Rule | None = None,
    *,
    starts: int = 3,
    steps: int = 12,
    polish: int = 4,
    seed: int = 0,
    horizon: int = YEAR,
    **options: Any,
) -> Optimum:
    """The rule with the highest welfare. Other options are `simulate`'s.

    With no `rule` this is eq. 40: the best Adaptive rule, from the `starts` most promising of a seeded spread. With
    one, every number in it is optimised from there; a number keeps its sign unless it starts at zero. Each climb
    takes up to `steps` steps of L-BFGS. A rule of up to three numbers then gets `polish` rounds of search on the exact
    model. If `parameters` and `state` are stacked draws, mean welfare is maximised.
    """
    require_number("starts", starts, 1, _SCREENED_SHAPE[1], whole=True)
    require_number("steps", steps, 1, whole=True)
    require_number("polish", polish, 0, whole=True)
    require_seed(seed)
    check_options(horizon=horizon, **options)
    planner = _Planner(parameters, state, horizon, options)
    rng = np.random.default_rng(seed)
    openings = planner.screen(starts, rng) if rule is None else [rule]
    best = _best([planner.climb(opening, steps, planner.smoothing) for opening in openings])
    best = planner.climb(best.rule, steps, planner.smoothing / _SHARPENING)
    if rule is None and options.get("eradication"):
        outside = _best([planner.score(nearby) for nearby in _beside_zone(best.rule, options["eradication"])])
        best = _best([best, planner.polish(outside, rng, min(polish, 2))])
    if _flatten(best.rule).size <= _MOST_POLISHED:
        best = planner.polish(best, rng, polish)
    return _best([planner.score(Adaptive(0.0, best.rule.trigger_per_million)), best]) if rule is None else best


@partial(jax.jit, static_argnames="horizon")
def _welfare_and_gradient(rule: Rule, parameters: Parameters, state: State, **options: Any) -> tuple[Any, Any]:
    return jax.value_and_grad(welfare)(rule, parameters, state, **options)


class _Planner:
    def __init__(self, parameters: Parameters, state: State, horizon: int, options: dict[str, Any]) -> None:
        world = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), (parameters, state))
        draws = range(len(parameters.beta)) if np.ndim(parameters.beta) == 2 else [()]
        self.worlds = [jax.tree.map(lambda leaf, draw=draw: leaf[draw], world) for draw in draws]
        self.smoothing = options.pop("smoothing", SMOOTHING)
        require_number("smoothing", self.smoothing, high=1, above=0)
        self.options = {"horizon": horizon, **options}

    def score(self, rule: Rule) -> Optimum:
        daily = [np.asarray(simulate(rule, *world, **self.options).welfare) for world in self.worlds]
        return Optimum(rule, float(np.sum(daily) / len(daily)))

    def screen(self, count: int, rng: np.random.Generator) -> list[Adaptive]:
        """The best level at each of several triggers, and of those the best `count` that are not neighbours."""
        zone = self.options.get("eradication", 0.0)
        levels, triggers = ((np.arange(size) + rng.random()) / size for size in _SCREENED_SHAPE)
        activity = np.interp(levels, (0, 1), _SCREENED_ACTIVITY)
        levels = np.asarray(needs.level_for(activity, self.worlds[0][0].needs_sd))
        lowest, highest = _SCREENED_TRIGGERS
        triggers = np.exp(np.interp(triggers, (0, 1), np.log([max(lowest, zone / 2), max(highest, 2 * zone)])))
        best = [_best([self.score(Adaptive(level, trigger)) for level in levels]) for trigger in triggers]
        remaining = sorted(range(len(best)), key=lambda index: -best[index].welfare)
        chosen: list[int] = []
        while remaining and len(chosen) < count:
            apart = [index for index in remaining if all(abs(index - other) > 1 for other in chosen)]
            chosen.append((apart or remaining)[0])
            remaining.remove(chosen[-1])
        return [best[index].rule for index in chosen]

    def climb(self, rule: Rule, steps: int, smoothing: float) -> Optimum:
        """L-BFGS on the smoothed model; the result is the point on its way that the exact model likes best."""
        tried = [self.score(rule)]
        if not np.isfinite(tried[0].welfare):
            raise InputError("Welfare is not a number at the starting rule. Check that its levels are numbers.")
        move, slope, size = _coordinates(rule)
        if not size:
            raise InputError("The rule holds no numbers to optimise. Make it a NamedTuple of its parameters.")
        options = {"eradication": 0.0, "discount_rate": 0.0, **self.options, "smoothing": smoothing}

        def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
            moved = move(_UNIT * position)
            tried.append(self.score(moved))
            results = [_welfare_and_gradient(moved, *world, **options) for world in self.worlds]
            gradient = np.mean([_flatten(gradient) for _, gradient in results], axis=0)
            return -float(np.mean([value for value, _ in results])), -_UNIT * gradient * slope(_UNIT * position)

        lbfgs(loss, np.zeros(size), steps=steps, tolerance=_FLAT, backtracks=4)
        return _best(tried)

    def polish(self, best: Optimum, rng: np.random.Generator, rounds: int) -> Optimum:
        """Nelder-Mead on the exact model, which removes what smoothing displaced.

        With a zone the exact score is jagged, as counties reach it on whole days or never, so the search restarts.
        """
        free = _free_numbers(best.rule, self.worlds[0][1])
        for _ in range(rounds):
            move, _, size = _coordinates(best.rule)
            tried = [best]

            def loss(position: np.ndarray, move: Callable[..., Rule] = move, tried: list[Optimum] = tried) -> float:
                tried.append(self.score(move(free * position)))
                return -tried[-1].welfare

            simplex = np.vstack([np.zeros(size), rng.normal(0, _UNIT / 2, (size, size))])
            limits = {"initial_simplex": simplex, "maxfev": 40, "xatol": np.inf, "fatol": 1e-6}
            minimize(loss, np.zeros(size), method="Nelder-Mead", options=limits)
            best, gain = _best(tried), _best(tried).welfare - best.welfare
            if gain < _FLAT and not self.options.get("eradication"):
                break
        return best


def _beside_zone(rule: Adaptive, zone: float) -> list[Adaptive]:
    """Rules that no gradient leads to.

    All triggers inside the zone are the same rule, and the best one often lies just outside, before a cliff where
    some county stops short of the zone for good.
    """
    levels = np.multiply(rule.level, (1.0, 1.01))
    return [Adaptive(level, zone * ratio) for level in levels for ratio in np.geomspace(1.05, 2.5, 14)]


def _free_numbers(rule: Rule, state: State) -> np.ndarray:
    """Which of a rule's numbers reach its levels other than through `stop_gradient`.

    A zero gradient would not tell: the last day of a lockdown has one too, and only the polish can move it.
    """
    rule = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), rule)
    program = jax.make_jaxpr(lambda rule: rule(state, jnp.zeros(())))(rule).jaxpr
    return np.repeat(_live_inputs(program), [leaf.size for leaf in jax.tree.leaves(rule)])


def _live_inputs(program: Any) -> list[bool]:
    live = {id(variable) for variable in program.outvars}
    for step in reversed(program.eqns):
        if step.primitive.name != "stop_gradient" and live & set(map(id, step.outvars)):
            is_nested = step.primitive.name in ("jit", "pjit")
            used = _live_inputs(step.params["jaxpr"].jaxpr) if is_nested else [True] * len(step.invars)
            live |= {id(variable) for variable, is_used in zip(step.invars, used, strict=True) if is_used}
    return [id(variable) in live for variable in program.invars]


def _best(candidates: Sequence[Optimum]) -> Optimum:
    """The first with the highest welfare."""
    return max(candidates, key=lambda found: found.welfare if np.isfinite(found.welfare) else -np.inf)


def _flatten(tree: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(tree) if not callable(leaf))])


def _coordinates(rule: Rule) -> tuple[Callable[[np.ndarray], Rule], Callable[[np.ndarray], np.ndarray], int]:
    """A map from changes to rules, its derivative, and the number of parameters.

    Changes are in logs, which puts a level near 1 and a trigger in the thousands on one scale.
    """
    leaves, structure = jax.tree.flatten(rule)
    start = _flatten(rule)
    edges = np.cumsum([np.size(leaf) for leaf in leaves])[:-1]

    def slope(change: np.ndarray) -> np.ndarray:
        return np.where(start == 0, 1.0, np.where(np.isfinite(start), start, 0.0) * np.exp(np.clip(change, -30, 30)))

    def move(change: np.ndarray) -> Rule:
        flat = np.select([start == 0, np.isfinite(start)], [change, slope(change)], start)
        parts = zip(np.split(flat, edges), leaves, strict=True)
        return jax.tree.unflatten(structure, [part.reshape(np.shape(leaf))[()] for part, leaf in parts])

    return move, slope, start.size
