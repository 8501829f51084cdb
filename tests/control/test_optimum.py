from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import linalg, optimize

from epijax import InputError, control
from epijax.control import Cap, Problem, Schedule, optimise, simulate

A, B = np.array([[1.05, 0.3], [0.0, 0.9]]), np.array([[0.0, 0.2], [0.5, 0.1]])
Q, R = np.diag([1.0, 0.3]), np.diag([0.5, 2.0])


def linear_step(state, action, day, *draw):
    return A @ state + B @ action, {"welfare": -(state @ Q @ state + action @ R @ action), "action": action}


class Linear(NamedTuple):
    gain: jax.Array

    def __call__(self, state, day):
        return -self.gain @ state


def test_a_schedule_matches_the_riccati_recursion():
    value, gains = np.zeros((2, 2)), []
    for _ in range(30):
        gains.insert(0, np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A))
        value = Q + A.T @ value @ (A - B @ gains[0])
    problem = Problem(np.array([1.0, -2.0]), linear_step, 30)
    best = optimise(problem, Schedule(np.zeros((30, 2))))
    assert best.converged and best.shadow_prices == ()
    assert best.welfare == pytest.approx(-problem.start @ value @ problem.start, rel=1e-8)
    exact = simulate(problem, lambda state, day: -jnp.asarray(gains)[day] @ state)["action"]
    np.testing.assert_allclose(best.rule.actions, exact, atol=1e-4)


def test_a_feedback_rule_over_draws_matches_the_stationary_riccati_gain():
    value = linalg.solve_discrete_are(A, B, Q, R)
    best = optimise(Problem(lambda start: start, linear_step, 100, draws=np.eye(2)), Linear(np.zeros((2, 2))))
    assert best.converged
    np.testing.assert_allclose(best.rule.gain, np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A), atol=1e-4)
    assert best.welfare == pytest.approx(-np.trace(value) / 2, rel=1e-8)


@pytest.fixture(scope="module")
def capped(sir, no_lockdown):
    return optimise(sir, no_lockdown, bounds=(0, 0.8), constraints=[Cap("infected", 0.02)])


def test_a_capped_epidemic_matches_slsqp_and_the_price_is_the_slope_by_the_limit(sir, capped):
    @jax.jit
    def outputs(actions):
        paths = simulate(sir, Schedule(actions, 7))
        return jnp.append(-paths["welfare"].sum(), paths["infected"] / 0.02)

    slopes = jax.jit(jax.jacfwd(outputs))

    def slsqp(limit):
        cap = {"type": "ineq", "fun": lambda u: limit / 0.02 - outputs(u)[1:], "jac": lambda u: -slopes(u)[1:]}
        options = {"bounds": [(0, 0.8)] * 40, "constraints": cap, "method": "SLSQP", "options": {"ftol": 1e-10}}
        # SLSQP starts from a curvature of one. Far from that scale, rounding decides whether it fails.
        found = optimize.minimize(
            lambda u: outputs(u)[0] / 50, np.full(40, 0.5), jac=lambda u: np.array(slopes(u)[0]) / 50, **options
        )
        assert found.success
        return -50 * found.fun

    infected = simulate(sir, capped.rule)["infected"]
    assert capped.converged and capped.feasible and not capped.message
    assert 0.01999 < infected.max() <= 0.02
    assert 280 - capped.welfare == pytest.approx(280 - slsqp(0.02), rel=1e-4)
    assert capped.shadow_prices[0] == pytest.approx((slsqp(0.0201) - slsqp(0.0199)) / 0.0002, rel=0.01)
    assert capped.multipliers[0][infected < 0.019].sum() < 1e-3 * capped.shadow_prices[0]


def test_caps_on_totals_floors_and_days_have_the_prices_of_the_closed_form():
    """Maximise the sum of w log(x) with x summing to 6, x[0] at least 2, and x[3] at most 1."""
    weights = jnp.array([1.0, 2, 4, 5])
    problem = Problem(0.0, lambda state, x, day: (state, {"welfare": 0.0, "x": x}), 4)
    caps = [
        Cap(lambda paths: paths["x"].sum(), 6),
        Cap(lambda paths: 2 - paths["x"][0], 0),
        Cap("x", np.array([9, 9, 9, 1])),
        Cap(lambda paths: -paths["x"].sum(), -1),
    ]
    best = optimise(
        problem,
        Schedule(np.ones(4)),
        bounds=(0.01, None),
        constraints=caps,
        objective=lambda p: weights @ jnp.log(p["x"]),
    )
    assert best.converged and best.welfare == 0
    np.testing.assert_allclose(best.rule.actions, [2, 1, 2, 1], atol=1e-3)
    assert best.shadow_prices == pytest.approx([2, 1.5, 3, 0], abs=5e-3)


def test_a_cap_holds_in_every_draw_and_the_mean_is_maximised():
    def step(state, action, day, draw):
        return state, {"welfare": -((action - draw) ** 2), "load": action * draw}

    problem = Problem(0.0, step, 2, draws=np.array([1.0, 2.0, 6.0]))
    best = optimise(problem, Schedule([0.0, 0.0]), constraints=Cap("load", np.array([12.0, 100.0])))
    np.testing.assert_allclose(best.rule.actions, [2, 3], atol=1e-3)
    np.testing.assert_allclose(best.multipliers[0], [2 / 6, 0], atol=1e-3)


def test_the_better_of_two_local_optima_is_found_and_a_saddle_is_left():
    problem = Problem(0.0, lambda state, x, day: (state, {"welfare": jnp.cos(4 * jnp.pi * x) + x}), 1)
    assert optimise(problem, Schedule([0.0]), bounds=(0, 1.2), starts=1).welfare < 1.6
    assert optimise(problem, Schedule([0.0]), bounds=(0, 1.2)).welfare > 2
    valley = problem._replace(step=lambda state, x, day: (state, {"welfare": x**2 - x**4}))
    assert optimise(valley, Schedule([0.0])).welfare == pytest.approx(0.25)


def test_an_optax_optimiser_nears_the_same_optimum_and_says_that_it_is_short(sir, no_lockdown, capped):
    adam = optax.adam(optax.exponential_decay(0.03, 3000, 0.003))
    best = optimise(sir, no_lockdown, bounds=(0, 0.8), constraints=[Cap("infected", 0.02)], optimiser=adam, steps=3000)
    assert best.feasible and simulate(sir, best.rule)["infected"].max() <= 0.02 * 1.001
    assert 280 - best.welfare == pytest.approx(280 - capped.welfare, rel=0.01)
    rushed = optimise(Problem(np.ones(2), linear_step, 30), Linear(np.zeros((2, 2))), optimiser=adam, steps=5)
    assert not rushed.converged and "Raise steps" in rushed.message


def test_a_model_with_no_forward_derivative_is_optimised():
    def step(state, action, day):
        term = diffrax.ODETerm(lambda time, y, _: action - y)
        following = diffrax.diffeqsolve(term, diffrax.Euler(), 0, 1, 0.5, state, max_steps=2).ys[0]
        return following, {"welfare": action, "level": following}

    best = optimise(Problem(0.0, step, 3), Schedule(np.zeros(3)), bounds=(0, 5), constraints=Cap("level", 1), starts=1)
    np.testing.assert_allclose(best.rule.actions, [4 / 3, 1, 1], atol=1e-3)


def test_data_behind_stop_gradient_are_neither_moved_nor_bounded():
    class Scaled(NamedTuple):
        level: float
        weight: float

        def __call__(self, state, day):
            return self.level * jax.lax.stop_gradient(self.weight)

    best = optimise(Problem(0.0, lambda state, x, day: (state, {"welfare": x}), 1), Scaled(0.5, 3.0), bounds=(0, 1))
    assert best.converged and best.rule == (1, 3)


def test_a_changed_global_is_seen():
    def step(state, action, day):
        return state, {"welfare": -((action - target) ** 2)}

    for target in (1.0, 2.0):
        assert optimise(Problem(0.0, step, 1), Schedule([0.0])).rule.actions[0] == pytest.approx(target, abs=1e-4)


def test_a_search_that_fails_says_why(sir, no_lockdown):
    with pytest.warns(UserWarning, match="Raise that limit"):
        hopeless = optimise(sir, no_lockdown, bounds=(0, 0.3), constraints=[Cap("infected", 0.02)])
    strictest = simulate(sir, Schedule(np.full(40, 0.3), 7))["infected"]
    assert f"'infected' reaches {strictest.max():.4g} on day {strictest.argmax()}" in hopeless.message
    assert not hopeless.feasible and not hopeless.converged and np.isnan(hopeless.shadow_prices[0])

    def ended(welfare, **options):
        return optimise(
            Problem(0.0, lambda state, x, day: (state, {"welfare": welfare(x)}), 2), Schedule([1.0, 2.0]), **options
        )

    for best, message in [
        (ended(lambda x: jnp.maximum(x - 9, 0)), "no slope to follow"),
        (ended(lambda x: -jnp.abs(x - np.pi) - 0.3 * x), "kink"),
        (ended(lambda x: -jnp.cosh(x - 5), steps=1), "Raise steps"),
        (ended(lambda x: x, steps=20), "Raise steps"),
    ]:
        assert not best.converged and message in best.message
    with pytest.raises(InputError, match=r"slope by rule.actions\[1\] is NaN"):
        ended(lambda x: jnp.sqrt(jnp.maximum(1.5 - x, 0.0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [Cap("infection", 1)]}, "Did you mean 'infected'"),
        ({"constraints": [Cap("infected", np.ones(40))]}, r"shape \(40,\), and what it measures \(280,\)"),
        ({"constraints": [Cap("infected", np.nan)]}, "finite number"),
        ({"constraints": [("infected", 1)]}, "list of caps"),
        ({"bounds": (0.1, 0.8)}, r"rule.actions\[0\] is 0, and not from 0.1 to 0.8"),
        ({"bounds": (1, 0)}, "lowest, highest"),
        ({"objective": lambda paths: paths["infected"]}, "Sum it to one number"),
        ({"optimiser": "adam"}, "optax.adam"),
    ],
)
def test_wrong_searches_are_refused(sir, no_lockdown, options, message):
    with pytest.raises(InputError, match=message):
        control.optimise(sir, no_lockdown, **options)
