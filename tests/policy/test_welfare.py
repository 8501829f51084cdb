from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest

import epijax
from epijax import InputError, econ, policy
from epijax.cli import main
from epijax.policy import Adaptive, Fixed, Flexible, optimise, simulate, welfare
from epijax.policy.economy import economy_of
from epijax.policy.leaves import prepared
from epijax.policy.search.coordinates import Coordinates
from epijax.results import folder
from epijax.results.record import Record

COUNTIES = 100
RULE = Adaptive(1.0, 3000.0)


@pytest.fixture(scope="module")
def simulation():
    return econ.simulate(counties=COUNTIES, seed=1)


@pytest.fixture(scope="module")
def world(simulation):
    return simulation.parameters, simulation.state


@pytest.fixture(scope="module")
def study(simulation):
    return policy.fit(simulation, eradication=400, progress=False)


def test_with_no_epidemic_welfare_is_discounted_output(world):
    healthy = econ.State.healthy(COUNTIES, 200)
    assert welfare(RULE, world[0], healthy) == pytest.approx(365)
    assert welfare(RULE, world[0], healthy, discount_rate=0.1) == pytest.approx((1.1 ** (-np.arange(365) / 365)).sum())
    stay_at_home = simulate(Fixed(jnp.full(COUNTIES, 0.9996)), world[0], healthy)
    np.testing.assert_allclose([stay_at_home.activity, stay_at_home.output], [[0.443] * 365, [0.691] * 365], atol=1e-3)


def test_welfare_equals_a_plain_loop(world):
    parameters, state = jax.device_get(world)
    step, total, eradicated = jax.jit(econ.advance), 0.0, False
    for day in range(365):
        x = np.minimum((state.asymptomatic + state.infected) / 500e-6, 1)
        state, flows = jax.device_get(step(parameters, state, 1.1 * (3 * x**2 - 2 * x**3)))
        total += np.average(flows.output - parameters.psi * flows.infections, weights=parameters.population)
        inside = state.asymptomatic + state.infected < 400e-6
        doses = np.minimum(0.006 * (day >= 100), state.susceptible)
        eradicated |= inside.any()
        state = state._replace(
            susceptible=state.susceptible - doses,
            asymptomatic=state.asymptomatic * ~inside,
            infected=state.infected * ~inside,
            recovered=state.recovered + doses + (state.asymptomatic + state.infected) * inside,
        )
    assert eradicated
    assert welfare(Adaptive(1.1, 500), *world, eradication=400, vaccine_days=100) == pytest.approx(total, rel=1e-10)


def test_the_planners_value_of_life_changes_the_score_and_not_behaviour(world):
    own, other = simulate(RULE, *world), simulate(RULE, *world, life_value=100)
    np.testing.assert_allclose(own.deaths, other.deaths)
    lives_lost = own.infections.sum() * world[0].infection_fatality / world[0].population.sum()
    assert other.disease_cost.sum() == pytest.approx(100 * 365 * lives_lost)


@pytest.mark.parametrize("smoothing", [0.0, 0.25])
def test_gradients_match_finite_differences_and_stay_finite(world, smoothing):
    @jax.jit
    @jax.value_and_grad
    def both(arguments):
        return welfare(*arguments, horizon=60, eradication=400 if smoothing else 0, smoothing=smoothing)

    flat, unravel = jax.flatten_util.ravel_pytree((RULE, *world))
    gradient = jax.flatten_util.ravel_pytree(both(unravel(flat))[1])[0]
    rng = np.random.default_rng(0)
    for moved in (np.arange(len(flat)) == 0, np.arange(len(flat)) == 1, np.arange(len(flat)) < len(flat) - 1):
        step = 1e-7 * flat * rng.normal(size=len(flat)) * moved
        change = both(unravel(flat + step))[0] - both(unravel(flat - step))[0]
        assert change / 2 == pytest.approx(float(gradient @ step), rel=1e-3, abs=1e-13)

    for rule in (RULE, Adaptive(0.0, 3000.0), Adaptive(0.0, 0.0)):
        for state in (world[1], econ.State.healthy(COUNTIES)):
            arguments = unravel(jax.flatten_util.ravel_pytree((rule, world[0], state))[0])
            assert np.isfinite(jax.flatten_util.ravel_pytree(both(arguments)[1])[0]).all()


@pytest.mark.parametrize("setting", [{}, {"eradication": 100.0}, {"eradication": 400.0}, {"vaccine_days": 200.0}])
def test_the_optimiser_beats_a_grid(world, setting):
    grid = [Adaptive(level, trigger) for level in np.linspace(0, 1.6, 30) for trigger in np.geomspace(10, 1e5, 30)]
    best = max(np.asarray(simulate(rule, *world, **setting).welfare).sum() for rule in grid)
    for seed in (0, 1):
        found = optimise(*world, seed=seed, **setting)
        assert found.welfare >= best
        assert welfare(found.rule, *world, **setting) == pytest.approx(found.welfare, rel=1e-12)


def test_a_users_rule_can_be_mapped_and_optimised_over_draws(world):
    class Fading(NamedTuple):
        level: float
        half_life: float

        def __call__(self, state, day):
            return self.level * 0.5 ** (day / self.half_life)

    other = world[0]._replace(beta=1.2 * world[0].beta), world[1]
    draws = jax.tree.map(lambda *leaves: jnp.stack(leaves), world, other)
    mean_welfare = jax.jit(lambda rule: jax.vmap(lambda *draw: welfare(rule, *draw, horizon=60))(*draws).mean())
    found = optimise(*draws, Fading(1.4, 50.0), horizon=60)
    assert found.welfare == pytest.approx(mean_welfare(found.rule))
    assert found.welfare > mean_welfare(Fading(*np.array([1.4, 50.0]))) + 0.1


def test_a_traced_smoothing_of_zero_is_the_exact_model(world):
    def both(smoothing):
        return jax.value_and_grad(welfare)(RULE, *world, horizon=20, eradication=400, smoothing=smoothing)

    np.testing.assert_allclose(jax.tree.leaves(jax.jit(both)(0.0)), jax.tree.leaves(both(0.0)), equal_nan=False)


def test_a_stopped_number_stays_fixed_and_one_without_a_gradient_does_not(world):
    class Held(NamedTuple):
        level: float
        trigger: float

        @jax.jit
        def __call__(self, state, day):
            return Adaptive(self.level, jax.lax.stop_gradient(self.trigger))(state, day)

    found = optimise(*world, Held(1.2, 5000.0), horizon=20, steps=2, polish=1).rule
    assert found.trigger == 5000
    assert found.level != 1.2
    for rule in (Fixed(1.0, 30), RULE):
        assert Coordinates(prepared(rule, COUNTIES)).free(COUNTIES).tolist() == [True, True]


def test_policy_repeats_the_fits_warnings_and_names_states_left_at_home():
    saved = epijax.load(Path(__file__).parents[1] / "fixtures/format-1/econ")
    fit = type(saved)(replace(saved._record, warnings=("There are no data on output.",)))
    orders = np.zeros_like(fit.panel.orders)
    orders[-1, 0] = 3
    fit.panel = replace(fit.panel, orders=orders)
    warnings = " ".join(economy_of(fit, 0).warnings)
    assert "From the econ fit: There are no data on output." in warnings
    assert f"stay_at_home: {fit.panel.counties['state'][0]} (1)." in warnings


def test_a_report_with_a_zone_says_that_cleared_counties_stay_clear():
    saved = epijax.load(Path(__file__).parents[1] / "fixtures/format-1/policy")
    study = type(saved)(replace(saved._record, settings={**saved.settings, "eradication": 400}))
    assert "stays clear in practice" in str(next(study._sections()))


def test_a_study_ranks_its_rules_and_its_costs_add_up(study, world):
    rows = study.summary.set_index("scenario")
    assert rows["welfare"]["flexible"] > rows["welfare"]["optimal"] > rows["welfare"]["laissez_faire"]
    np.testing.assert_allclose(rows["welfare"], 365 - rows["disease_cost"] - rows["output_cost"])
    earlier = rows["earlier_deaths"]
    assert earlier["no_reopening"] < earlier["status_quo"] < earlier["no_safety_trend"]
    assert rows["earlier_output"]["no_delivery_trend"] < rows["earlier_output"]["status_quo"]
    flat = Flexible.around(study.rule(), world[0])
    assert welfare(flat, *world, eradication=400) == pytest.approx(rows["welfare"]["optimal"])
    np.testing.assert_array_equal(study.rule("flexible").traits, flat.traits)


def test_sensitivities_match_finite_differences(study, world):
    def score(factor):
        return welfare(Adaptive(0.0, 1.0), world[0]._replace(beta=factor * world[0].beta), world[1], eradication=400)

    found = study.sensitivity.set_index(["scenario", "parameter"])["per_percent"]["laissez_faire", "beta"]
    assert found == pytest.approx(float(score(1.01) - score(0.99)) / 2, rel=0.1)


def test_a_saved_study_keeps_its_rules_and_findings(study, world, tmp_path):
    study.save(tmp_path)
    loaded = epijax.load(tmp_path)
    assert repr(loaded) == repr(study)
    assert len(loaded.findings) == 5
    assert "simulated" in (tmp_path / "report.html").read_text()
    header = (tmp_path / "scenarios.csv").read_text().splitlines()[0]
    assert header.startswith("scenario,welfare,output,deaths,lockdown_level,trigger_per_million")
    saved = loaded.summary.set_index("scenario")["welfare"]["flexible"]
    assert welfare(loaded.rule("flexible"), *world, eradication=400) == pytest.approx(saved)
    with pytest.raises(InputError, match="on an econ fit"):
        _ = loaded.intervals


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--horizon", "-5"], "horizon is -5"),
        (["--eradication", "-1"], "eradication is -1"),
        (["--scenario", "lockdown"], "Unknown scenario 'lockdown'"),
        (["OTHER"], "a run of the trend model"),
    ],
)
def test_mistakes_are_refused(arguments, message, tmp_path, capsys):
    folder.write(tmp_path / "trend", "trend", Record(settings={}), None, overwrite=False)
    arguments = [str(tmp_path / "trend") if word == "OTHER" else word for word in arguments]
    assert main(["policy", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
