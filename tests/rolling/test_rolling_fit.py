import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.cli import main
from epijax.rolling import fitting, model, tables
from epijax.rolling.windows import Panel

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "scripts/benchmarks/rolling.py"))
TRUTH = pd.Series(BENCHMARK["TRUTH"])
PATH = BENCHMARK["simulated_path"]()


def fit(deaths, activity, **options):
    return epijax.rolling.fit(deaths, activity=activity, activity_units="log", progress=False, **options)


def read(deaths):
    table = deaths.rename("deaths").reset_index()
    return epijax.read(table, cumulative=False, population=BENCHMARK["POPULATION"])


def wide(result, column="estimate"):
    return result.estimates.pivot(index="start", columns="parameter", values=column)[TRUTH.index]


@pytest.fixture(scope="module")
def noisy():
    return BENCHMARK["with_errors"](PATH, 0)


@pytest.fixture(scope="module")
def result(noisy):
    return fit(*noisy)


def test_the_model_equals_a_plain_loop_over_the_papers_equations():
    expected = BENCHMARK["simulated_path"](population=5e6)
    panel = Panel(read(PATH["deaths"].round())["data"], 5e6, PATH["activity"], len(PATH), False)
    setting = model.Setting(*(field[0] for field in panel.windows(np.array([0])).setting))
    point = model.from_paper(jnp.array([*TRUTH, 60, 40]))
    np.testing.assert_allclose(model.simulate(model.Parameters(*point), setting) * np.array([1000, 1]), expected)
    np.testing.assert_allclose(model.to_paper(point)[:4], TRUTH)


def test_the_southern_winter_is_in_july():
    np.testing.assert_allclose(model.season(np.array([0, 182.5]), southern=True), [0.75, 1])


@pytest.mark.parametrize("reports", ["daily", "weekly", "gaps"])
def test_exact_data_give_back_the_parameters_however_they_are_reported(reports):
    deaths, activity = PATH["deaths"].round(), PATH["activity"]
    if reports == "weekly":
        # Weeks that straddle the windows' ends, given as a total after six zeros.
        deaths = deaths.rolling(7, min_periods=1).sum().where(np.arange(len(deaths)) % 7 == 2, 0)
    if reports == "gaps":
        deaths, activity = deaths.mask(deaths.index.day.isin([20, 21, 22])), activity.iloc[np.arange(278) % 5 != 3]
    first = wide(fit(read(deaths), activity)).iloc[:3]
    np.testing.assert_allclose(first, np.tile(TRUTH, (3, 1)), rtol=0.02)


def test_no_window_costs_more_than_with_scipy(noisy, result):
    assert BENCHMARK["cost_ratios"](noisy[0], result).max() < 1 + 1e-8


@pytest.mark.slow
def test_intervals_cover_under_serially_correlated_errors():
    measured = BENCHMARK["coverage"](3, first_seed=0)
    for name, true in TRUTH.items():
        assert measured[f"{name}_coverage95"] > 0.8
        assert measured[f"{name}_median_unflagged"] == pytest.approx(true, rel=0.25)


@pytest.mark.slow
def test_intervals_cover_when_activity_is_monthly():
    measured = BENCHMARK["coverage"](2, "monthly", first_seed=0)
    assert min(measured[f"{name}_coverage95"] for name in TRUTH.index) > 0.8


def test_a_window_that_cannot_sign_beta1_is_weak():
    panel = SimpleNamespace(population=1e6, scales=(1.0, 0.01))
    estimate, error = np.array([-1, 3, 0, -0.07, 10, 10]), np.array([0.1, 1, 0.01, 0.01, 1, 1])
    assert tables.verdict(estimate, error, True, 0.01, panel) == ("ok", "")
    status, message = tables.verdict(estimate, error * [1, 2, 1, 1, 1, 1], True, 0.01, panel)
    assert status == "weak"
    assert "sign" in message


def test_the_estimator_exports_for_cuda(noisy):
    windows = Panel(noisy[0]["Simulated"], 1e10, noisy[1], 56, False).windows(np.array([0]))
    leaves, structure = jax.tree.flatten(windows)
    solve = jax.jit(lambda *leaves: fitting.estimate(structure.unflatten(leaves), fitting.starting_points(windows))[0])
    assert jax.export.export(solve, platforms=["cuda"])(*leaves).out_avals[0].shape == (1, 6)


def test_standard_errors_show_the_windows_where_activity_is_flat(noisy, result):
    movement = result.fitted.assign(true=lambda rows: PATH["activity"][rows["date"]].array)
    flattest = movement.groupby("start")["true"].std().idxmin()
    status, errors = result.windows.set_index("start")["status"], wide(result, "std_error")["beta1"]
    assert (status.iloc[0], status[flattest]) == ("ok", "weak")
    assert errors[flattest] > 5 * errors.iloc[0]
    assert any("weakly identified" in warning for warning in result.warnings)
    second = fit(*noisy, hac_order=2)
    pd.testing.assert_frame_equal(wide(second), wide(result))
    assert 0 < abs(np.log(wide(second, "std_error") / wide(result, "std_error"))).max(axis=None) < 0.7


def test_a_short_sample_with_an_empty_window_warns_of_both():
    deaths = PATH["deaths"].round().iloc[:84].mask(np.arange(84) > 50)
    short = fit(read(deaths), PATH["activity"])
    assert short.windows["status"].tolist()[-1] == "skipped"
    assert short.estimates["std_error"].notna().all()
    assert any("centre days" in warning for warning in short.warnings)


def test_an_unconverged_window_says_so_wherever_it_is_shown(noisy, monkeypatch):
    real = fitting.estimate
    monkeypatch.setattr(fitting, "estimate", lambda *given: real(*given)._replace(converged=np.arange(32) > 0))
    poor = fit(*noisy)
    assert poor.summary["status"].item() == poor.estimates["status"].iloc[0] == "unconverged"
    assert "1 of 16 windows did not converge" in repr(poor)
    assert "UNCONVERGED" in poor.plot("beta1").get_suptitle()


def test_the_printed_table_is_in_plain_words_and_holds_the_estimates(result):
    lines, (_, beta1, _, kappa1), errors = repr(result).splitlines(), wide(result).iloc[0], wide(result, "std_error")
    heading, first = lines[3:5]
    assert not any(symbol in heading.lower() for symbol in ("beta", "kappa", "_"))
    assert f"{100 * kappa1:.1f} (" in first
    assert f"{beta1:.1f} ({beta1 - 1.96 * errors['beta1'].iloc[0]:.1f} to " in first
    assert first.endswith("usable")
    unsure = replace(
        result._record, tables={**result._record.tables, "estimates": result.estimates.assign(std_error=np.nan)}
    )
    assert f"{100 * kappa1:.1f} (no interval) in the window" in repr(type(result)(unsure))


def test_unusable_input_says_why(noisy):
    deaths, activity = noisy
    table = PATH["deaths"].round().reset_index()
    two = pd.concat([table.assign(location=name) for name in "AB"])
    for counts, series, message in (
        (epijax.read(table, cumulative=False), activity, "--population"),
        (epijax.read(two, cumulative=False), activity, "--location"),
        (epijax.read(table.rename(columns={"deaths": "cases"}), cumulative=False), activity, "Give deaths"),
        (deaths, activity.iloc[:30], "share 30 days"),
        (deaths, activity * 0, "no change in activity"),
        (read((PATH["deaths"] * 0).mask(PATH.index.day == 1, 1)), activity, "Fewer than 25 deaths"),
    ):
        with pytest.raises(InputError, match=message):
            fit(counts, series)
    with pytest.raises(InputError, match="hac_order"):
        fit(deaths, activity, hac_order=3)


def test_the_command_reads_a_study_file_and_writes_the_contracted_tables(noisy, result, tmp_path):
    noisy[0].to_frame().rename(columns={"count": "deaths"}).to_csv(tmp_path / "deaths.csv", index=False)
    noisy[1].to_csv(tmp_path / "hours.csv")
    (tmp_path / "study.toml").write_text(
        'model = "rolling"\n[data]\nsources = ["deaths.csv"]\nactivity = "hours.csv"\ncumulative = false\n'
        f'population = {BENCHMARK["POPULATION"]}\n[settings]\nactivity_units = "log"\n'
    )
    assert main(["rolling", "--config", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]) == 0
    assert list(pd.read_csv(tmp_path / "run/estimates.csv"))[:5] == [
        "start",
        "end",
        "parameter",
        "estimate",
        "std_error",
    ]
    assert list(pd.read_csv(tmp_path / "run/fit.csv")) == [
        "start",
        "date",
        "deaths",
        "deaths_fit",
        "activity",
        "activity_fit",
    ]
    opened = epijax.load(tmp_path / "run")
    np.testing.assert_allclose(wide(opened).iloc[0], wide(result).iloc[0], rtol=1e-4)
    assert len(opened.plot("kappa1", beside=result).axes) == 2
    assert main(["rolling", str(tmp_path / "deaths.csv"), "--out", str(tmp_path / "other")]) == 2


def test_the_papers_sample_is_fitted_closely(real_data):
    measured = BENCHMARK["against_scipy"]()
    assert measured["worst_cost_ratio"] < 1 + 1e-8
    assert measured["median_weekly_error"] < 0.08
