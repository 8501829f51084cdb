from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from epijax import InputError
from epijax.policy import Adaptive, ByState, OnCases, Surveillance, Weekly, simulate, welfare
from epijax.policy.leaves import prepared
from epijax.policy.surveillance import observe


class Regional(NamedTuple):
    levels: jax.Array
    region: np.ndarray
    regions: int
    trigger: float
    name: str = "regional"

    def __call__(self, state, day):
        means = jax.ops.segment_sum(state.infectious, self.region, self.regions) / 3
        return (self.levels * jnp.tanh(1e6 * means / self.trigger))[self.region]


def test_integers_are_numbers_only_where_a_float_will_do(world, check_gradient):
    rule = Regional(jnp.array([1.0, 1.1]), np.arange(6) // 3, np.int64(2), 500)
    assert [eqx.is_inexact_array(leaf) for leaf in prepared(rule, 6)] == [True, False, False, True, False]
    check_gradient(lambda rule: welfare(rule, *world, horizon=30), rule)

    class Periodic(eqx.Module):
        rule: Adaptive
        period: int

        def __call__(self, state, day):
            return self.rule(state, day) * (day % self.period < 3)

    leaves = jax.tree.leaves(prepared(Periodic(Adaptive(1, 500), 7), 6))
    assert [eqx.is_inexact_array(leaf) for leaf in leaves] == [True, True, False]


def test_a_rule_with_memory_sees_the_flows_of_some_days_before(world):
    class Echo:
        """Writes what it sees into a level too low to bind."""

        def start(self, seen):
            return 0

        def __call__(self, seen, day, total):
            return 1e-9 * (total + seen.cases + 1000 * seen.deaths), total + seen.cases + 1000 * seen.deaths

    surveillance = Surveillance(delay=4, noise=0, share=0.5)
    paths = jax.device_get(simulate(Echo(), *world, horizon=30, surveillance=surveillance, detail="counties").by_county)
    seen = np.diff(1e9 * paths.lockdown, axis=0, prepend=0)
    fell_ill = world[0].symptom_rate * np.vstack([world[1].asymptomatic * world[0].population, paths.asymptomatic])
    happened = 0.5 * fell_ill[:30] + 1000 * paths.deaths
    np.testing.assert_allclose(seen[5:], happened[:-5], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(seen[:5], np.broadcast_to(happened[0], (5, 6)), rtol=1e-6, atol=1e-9)


def test_noise_has_the_stated_mean_and_variance(world):
    backlog = np.broadcast_to(20 / world[0].population, (1, 2, 6))

    def seen(day):
        return observe(Surveillance(0, 0.3, 0.5), world[0], jnp.asarray(backlog), day, day)

    cases, deaths, _ = jax.device_get(jax.jit(jax.vmap(seen))(np.arange(20_000.0)))
    assert [cases.mean(), cases.var()] == pytest.approx([10, 10 + 3**2], rel=0.03)
    assert [deaths.mean(), deaths.var()] == pytest.approx([20, 20 + 6**2], rel=0.03)


def test_weekly_orders_by_state_on_reported_cases(world, check_gradient):
    states = ["b", "a"] * 3
    rule = Weekly(ByState(OnCases([1.0, 1.2], 120.0), states, world[0].population), inertia=0.5)
    paths = jax.device_get(simulate(rule, *world, horizon=30, switching_cost=2.0, detail="counties").by_county)
    levels = np.asarray(paths.lockdown)
    assert rule.rule.names == ("a", "b")
    assert (levels[:, 2:] == levels[:, :-2]).all()
    assert (levels[:, 0] != levels[:, 1]).all()
    assert np.flatnonzero(np.diff(levels, axis=0).any(axis=1)).tolist() == [6, 13, 20, 27]

    sd = float(world[0].needs_sd)
    allowed = stats.lognorm(sd, scale=np.exp(-(sd**2) / 2)).sf(levels)
    np.testing.assert_allclose(paths.switching_cost[1:], 2 * np.abs(np.diff(allowed, axis=0)), atol=1e-12)
    np.testing.assert_allclose(paths.welfare, paths.output - paths.disease_cost - paths.switching_cost)
    check_gradient(lambda rule: welfare(rule, *world, horizon=30, switching_cost=2.0), rule)


def test_a_state_acts_on_the_share_of_its_people_who_are_infectious(world):
    rule, state = ByState(Adaptive(1.0, 1e5), ["a"] * 2 + ["b"] * 4, world[0].population), world[1]
    share = np.average(state.infectious[:2], weights=world[0].population[:2]) / 0.1
    assert rule(state, 0.0, rule.start(state))[0][:2] == pytest.approx(3 * share**2 - 2 * share**3)


def test_wrong_rules_are_refused(world):
    with pytest.raises(InputError, match="is no rule"):
        simulate(1.0, *world)
    with pytest.raises(InputError, match="one level, or 6"):
        simulate(lambda state, day: jnp.ones(3), *world)
    with pytest.raises(InputError, match="states of 2 counties"):
        simulate(ByState(Adaptive(1.0, 1.0), ["a", "b"], [1, 1]), *world)
