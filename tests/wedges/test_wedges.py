from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import epijax
from epijax.cli import main
from epijax.data import Counts
from epijax.dynamics import State
from epijax.wedges import BehaviouralSIR, fitting
from epijax.wedges.accounting import account
from epijax.wedges.draws import account_all, location_of
from epijax.wedges.tables import summary_row

MODEL = BehaviouralSIR(beta_bar=0.5, sigma=120.0)
DAYS, FINE = jnp.arange(128.0), jnp.arange(0, 128, 0.02)
# For the shape that is run only twice, the flags of tests/conftest.py save more in compiling than they cost.
account_briefly = jax.jit(account_all.__wrapped__)


def late_wedge(day):
    return -0.5 * jax.nn.sigmoid((day - 75) / 3)


@pytest.fixture(scope="module")
def unaided():
    """With no wedge, every half day."""
    start = State(susceptible=1 - 1e-5, infected=1e-5)
    return jax.jit(lambda: MODEL.simulate(np.arange(0, 4000, 0.5), start=start))().state


@pytest.fixture(scope="module")
def truth():
    return jax.jit(lambda: MODEL.simulate(FINE, transmission_wedge=late_wedge))()


def test_simulation_matches_scipy_with_both_wedges():
    def field(day, y):
        activity = np.exp(-120 * y[1] - 0.002 * day)
        infections = 0.5 * activity**2 * np.exp(0.1 * np.sin(day / 9)) * y[0] * y[1] / (1 - y[2])
        return [-infections, infections - 0.2 * y[1], 0.001 * y[1]]

    expected = solve_ivp(field, (0, 127), [1 - 1e-5, 1e-5, 0], t_eval=np.asarray(DAYS), rtol=1e-10, atol=1e-16).y
    found = MODEL.simulate(DAYS, activity_wedge=lambda t: -0.002 * t, transmission_wedge=lambda t: 0.1 * jnp.sin(t / 9))
    np.testing.assert_allclose(found.daily, 0.001 * expected[1], rtol=1e-6)
    np.testing.assert_allclose(found.activity, np.exp(-120 * expected[1] - 0.002 * DAYS), rtol=1e-6)


def test_one_peak_on_the_nullcline_and_the_long_run_attack_rate(unaided):
    state = State(*map(np.asarray, unaided))
    peak = int(state.infected.argmax())
    assert (np.diff(state.infected[peak:3000]) < 0).all()
    assert state.infected[peak] == pytest.approx(float(MODEL.nullcline(state.susceptible[peak])), rel=0.005)
    assert MODEL.attack_rate() == pytest.approx(0.6)
    assert 0.6 < 1 - state.susceptible[-1] < 0.65
    assert BehaviouralSIR(0.4, 1.0).attack_rate(1.0) == pytest.approx(1 - 0.5 / np.e)


@pytest.mark.slow
def test_sigma_beta_bar_and_a_known_wedge_are_recovered(truth, unaided):
    deaths = (truth.state.dead, truth.daily, truth.daily * MODEL.gamma * (truth.reproduction - 1))

    def inverted(day):
        return MODEL.system.invert([jnp.interp(day, FINE, order) for order in deaths])

    accounts = jax.jit(
        lambda first: account(inverted(DAYS), inverted, DAYS < 0, (first, 127), BehaviouralSIR(1.0, 0.0), 0.2),
        compiler_options={"xla_backend_optimization_level": 0},
    )
    found = accounts(0)
    assert found.model.sigma == pytest.approx(120, rel=0.002)
    assert found.model.beta_bar == pytest.approx(0.5, rel=0.002)
    np.testing.assert_allclose(found.wedge, late_wedge(DAYS), atol=0.003)
    np.testing.assert_allclose(found.with_wedge.infected, truth.state.infected[::50], rtol=1e-4)
    np.testing.assert_allclose(found.without_wedge.infected, unaided.infected[:256:2], rtol=0.003)
    lost = 0.8 * 2 * 120 * truth.state.infected[::50] * (found.phase_end < DAYS)
    np.testing.assert_allclose(found.wedge - found.wedge_fatigue, lost, rtol=0.003)

    later = accounts(9)
    assert later.phase_end == found.phase_end
    np.testing.assert_allclose(later.model, found.model, rtol=0.002)
    np.testing.assert_allclose(later.without_wedge.infected[9:], found.without_wedge.infected[9:], rtol=0.003)
    np.testing.assert_allclose(later.with_wedge.infected[9:], found.with_wedge.infected[9:], rtol=1e-4)


@pytest.fixture(scope="module")
def trend_run(truth, tmp_path_factory):
    daily = 2e8 * truth.daily[::50]
    table = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=128), "deaths": np.random.default_rng(0).poisson(daily)}
    )
    series = epijax.read(table)["data"]
    places = {
        "known": replace(series, location="known", population=2e8),
        "unknown": replace(series, location="unknown"),
    }
    folder = tmp_path_factory.mktemp("trend")
    epijax.trend.fit(Counts(places, "deaths", {}), waves=3, effort=0.1, workers=1, progress=False).save(
        folder, report=False
    )
    return folder


@pytest.mark.slow
def test_the_command_accounts_for_a_fitted_trend(trend_run, tmp_path):
    assert main(["wedges", str(trend_run), "--out", str(tmp_path)]) == 0
    fit = epijax.load(tmp_path)
    known, unknown = (row for _, row in fit.summary.iterrows())
    assert unknown["status"] == "skipped"
    assert "--population" in unknown["message"]
    assert known["R0"] == pytest.approx(2.5, rel=0.25)
    assert known["sigma"] == pytest.approx(120, rel=0.3)
    medians = fit.curves.pivot(index="day", columns="quantity", values="median")
    assert medians["wedge"][0] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(medians["daily_with_wedge"], medians["daily"], rtol=0.01)
    assert medians["wedge"].iloc[-20] == pytest.approx(-0.5, abs=0.2)
    assert fit.posterior().posterior["R0"].shape == (4, 32)


@pytest.mark.slow
def test_a_population_can_be_given_afterwards(trend_run):
    fit = epijax.wedges.fit(trend_run, population={"unknown": 1e8}, progress=False)
    doubled = epijax.wedges.fit(trend_run, population={"unknown": 2e8}, progress=False)
    assert fit.summary["sigma"][1] == pytest.approx(doubled.summary["sigma"][1] / 2, rel=0.15)
    assert fit.summary["sigma"][0] == doubled.summary["sigma"][0], "a location does not depend on its batch"
    with pytest.raises(epijax.InputError, match="2 locations"):
        epijax.wedges.fit(trend_run, population=1e8)


def test_an_absurd_band_for_r0_is_not_printed():
    record = epijax.load(Path(__file__).parents[1] / "fixtures" / "format-2" / "wedges")._record
    vague = replace(record, tables={**record.tables, "summary": record.tables["summary"].assign(R0_upper95=41234.0)})
    shown = repr(epijax.wedges.WedgesFit(vague))
    assert "not identified" in shown
    assert "41234" not in shown.replace(",", "")


@pytest.mark.slow
def test_unnamed_counts_are_taken_for_deaths_and_cases_are_refused(trend_run):
    record = epijax.load(trend_run)._record

    def wedges_of(measure):
        trend = epijax.trend.TrendFit(replace(record, settings={**record.settings, "measure": measure}))
        return epijax.wedges.fit(trend, progress=False)

    assert any("assumed to be deaths" in warning for warning in wedges_of("counts").warnings)
    with pytest.raises(epijax.InputError, match="is of admissions"):
        wedges_of("admissions")


@pytest.mark.slow
def test_a_format_1_trend_gives_the_wedges_that_it_gave_then(monkeypatch):
    monkeypatch.setattr(fitting, "account_all", account_briefly)
    fixtures = Path(__file__).parents[1] / "fixtures" / "format-1"
    then, now = epijax.load(fixtures / "wedges").summary, epijax.wedges.fit(fixtures / "trend", progress=False).summary
    np.testing.assert_allclose(now[["R0", "sigma"]], then[["R0", "sigma"]], rtol=1e-6)


FACTS = {
    "days": 56,
    "start": -0.5,
    "before": 25,
    "population": 1e7,
    "blank_days": [],
    "starts_late": False,
    "warnings": [],
}


@pytest.fixture(scope="module")
def late_starters():
    """Trends of one wave that opens before day 0, on day 5, or never. They are shaped as the format-1 run's are."""

    def location(c):
        wave = {"a": 30.0, "b": 3.0, "c": c, "q": 4.0, "size": 3000.0}
        draws = xr.Dataset({name: (("chain", "draw", "wave"), np.full((1, 10, 1), one)) for name, one in wave.items()})
        return location_of(draws.assign(ripple=draws["a"].rename(wave="knot") * 0), FACTS, 1, 56)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(location, (-0.7, 4.3, 500.0, 500.0)))


@pytest.mark.slow
def test_the_accounts_start_on_the_first_invertible_day(late_starters):
    accounted = jax.device_get(account_briefly(late_starters, BehaviouralSIR(1.0, 0.0), 0.2))
    trend = pd.Series({"location": "simulated", "status": "ok", "first_date": pd.Timestamp("2021-01-01")})
    early, late, never = (
        summary_row(trend, FACTS, jax.tree.map(lambda part, i=i: part[i], accounted)) for i in range(3)
    )
    # Day 5 has the jump, and so no growth rate.
    assert (early["phase_start"].day, late["phase_start"].day) == (1, 7)
    assert "start on day 6" in late["message"]
    assert late["phase_days"] == early["phase_days"] + 5
    assert late["largest_gap"] < 0.01
    wedge = accounted.paths["wedge"][1, 0]
    assert np.isnan(wedge[:6]).all()
    assert wedge[6] == pytest.approx(0, abs=1e-12)
    assert never["status"] == "skipped"
    first = jax.tree.map(lambda part: part[0], accounted)
    vague = first._replace(parameters={**first.parameters, "R0": np.geomspace(1, 4e4, len(first.parameters["R0"]))})
    assert "not identified" in summary_row(trend, FACTS, vague)["message"]
    assert "not identified" not in early["message"]


def test_the_accounting_exports_for_cuda(late_starters):
    exported = jax.export.export(jax.jit(account_all), platforms=["cuda"])(late_starters, BehaviouralSIR(1.0, 0.0), 0.2)
    assert exported.out_avals[0].shape == (4,)
    assert "callback" not in exported.mlir_module()
