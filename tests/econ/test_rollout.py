from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from epijax import InputError
from epijax.econ import History, State, Wedges, replay, rollout, table_2

PARAMETERS = table_2([1e5, 1e6])
START = State.healthy(2)._replace(susceptible=jnp.full(2, 0.999), asymptomatic=jnp.full(2, 0.001))


class Counting(NamedTuple):
    def decide(self, memory, state, day):
        return 0.05 * day, memory

    def settle(self, memory, state, following, flows, day):
        return following, memory + flows.deaths, None


def test_levels_a_rule_and_a_control_give_one_path():
    end = rollout(PARAMETERS, START, 0.05 * np.arange(30.0)[:, None])[0]
    by_rule = rollout(PARAMETERS, START, lambda state, day: 0.05 * day, days=30)[0]
    by_control, deaths, _ = rollout(PARAMETERS, START, Counting(), days=30, memory=jnp.zeros(2))
    np.testing.assert_allclose([by_rule.dead, by_control.dead, deaths], [end.dead] * 3, rtol=1e-12)
    with pytest.raises(InputError, match="Give days"):
        rollout(PARAMETERS, START, Counting())
    with pytest.raises(InputError, match="a row for each day"):
        rollout(PARAMETERS, START, 1.0, days=30)


def test_wedges_are_linear_in_logs_between_knots_and_held_outside():
    wedges = Wedges(jnp.array(10.0), jnp.array([[0.0, 0.2], [1.0, 0.4]]), jnp.array([0.0, -1.0]), jnp.array([1, 0]))
    for day, beta, fatality in ((0, [0.2, 0], 0), (17, [0.3, 0.5], -0.5), (900, [0.4, 1], -1)):
        today = wedges.applied(PARAMETERS, day)
        np.testing.assert_allclose(today.beta, PARAMETERS.beta * np.exp(beta))
        assert today.death_rate == pytest.approx(PARAMETERS.death_rate * np.exp(fatality))
        aware = wedges._replace(awareness=-2 * wedges.fatality).applied(PARAMETERS, day)
        np.testing.assert_allclose(aware.psi, today.psi * np.exp(-2 * fatality))


def test_orders_fade_from_their_last_tightening_and_history_can_be_replayed_otherwise():
    orders = np.repeat([[0, 0], [1, 3], [3, 1], [3, 1]], 10, axis=0)
    history = History(PARAMETERS, orders, np.eye(40, 2), order_fade=0.5, fade_days=20.0)
    school, _, home = PARAMETERS.order_levels
    expected = [[0, 0], [school, home], [home, 0.75 * school], [0.75 * home, 0.5 * school]]
    np.testing.assert_allclose(history.levels[::10], expected)
    dead = jax.jit(lambda fade: replay(history._replace(order_fade=fade))[0].dead[-1])
    assert (dead(1.0) < dead(0.5)).all()
