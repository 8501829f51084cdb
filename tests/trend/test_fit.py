import json
from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epijax
from epijax.cli import main
from epijax.data import Counts
from epijax.dynamics import SEIHRD, System
from epijax.results import folder
from epijax.trend import fitting
from epijax.trend.gibbs import estimate
from epijax.trend.likelihood import weekday_factors

pytestmark = pytest.mark.slow
QUICK = {"waves": 2, "workers": 1, "progress": False}
# For checks that do not need the chains to agree: no further rounds of sampling.
ONE_ROUND = {**QUICK, "effort": 0.01}
AWKWARD = ["clean", "backlog", "blank-stretch", "cumulative-revised-down", "cumulative-weekdays-only"]
AWKWARD += ["weekly", "weekly-with-zeros"]


def curve(fit, location, quantity):
    rows = fit.curves
    return rows[(rows["location"] == location) & (rows["quantity"] == quantity)].set_index("date")


def read_each(inputs, names):
    return Counts({name: epijax.read(inputs / f"{name}.csv", population=5e6)[name] for name in names}, "deaths", {})


@pytest.fixture(scope="module")
def awkward(inputs):
    return epijax.trend.fit(read_each(inputs, AWKWARD), **QUICK)


@pytest.mark.parametrize("name", AWKWARD)
def test_every_form_of_the_same_epidemic_has_the_same_peak(awkward, name):
    daily = curve(awkward, name, "daily")["median"]
    assert daily.max() == pytest.approx(94, rel=0.15)
    assert abs(daily.idxmax() - pd.Timestamp("2021-02-25")) <= pd.Timedelta(days=4)


def test_a_backlog_causes_no_spike(awkward):
    gap = curve(awkward, "backlog", "growth")["median"] - curve(awkward, "clean", "growth")["median"]
    assert gap.abs().max() < 0.015


def test_unknown_days_are_bridged_with_wider_bands(awkward, inputs):
    (series,) = epijax.read(inputs / "blank-stretch.csv").values()
    blank, clean = (
        curve(awkward, name, "daily").loc[series.dates[series.unknown]] for name in ("blank-stretch", "clean")
    )
    np.testing.assert_allclose(blank["median"], clean["median"], rtol=0.2)
    assert (blank["upper95"] - blank["lower95"]).mean() > 1.2 * (clean["upper95"] - clean["lower95"]).mean()


def test_reproduction_is_equation_19_and_draws_give_the_curves(awkward):
    draws = awkward.draws("clean")
    np.testing.assert_allclose(draws["R_sir"], 1 + draws["growth"] / 0.2)
    np.testing.assert_allclose(
        np.gradient(np.log(draws["daily"]), axis=2)[..., 5:-1], draws["growth"][..., 5:-1], atol=0.01
    )
    expected = draws["daily"].quantile(0.84, ["chain", "draw"])
    np.testing.assert_allclose(curve(awkward, "clean", "daily")["upper68"], expected)


def test_a_result_depends_on_the_seed_and_not_on_the_batch(awkward, inputs):
    alone = read_each(inputs, ["weekly"])
    same, other = (epijax.trend.fit(alone, seed=seed, **QUICK) for seed in (0, 1))
    xr.testing.assert_identical(same.draws(), awkward.draws("weekly"))
    assert not other.draws().equals(same.draws())


def test_known_parameters_are_recovered():
    rng, days = np.random.default_rng(0), np.arange(126)
    shape = [epijax.distributions.ModifiedLogLogistic(a, 7.0, 4.0) for a in (50.0, 70.0)]
    truth = np.diff(3000 * shape[0].cdf(np.arange(127) + 19.5) + 6000 * shape[1].cdf(np.arange(127) - 30.5))
    dates = pd.date_range("2021-01-04", periods=len(days))
    factors = np.array([0.6, 1.2, 1.2, 1.2, 1.2, 1.0, 0.6])
    deaths = rng.poisson(truth * factors[dates.day_of_week] * rng.gamma(50, 1 / 50, len(days)))
    counts = epijax.read(pd.DataFrame({"date": dates, "deaths": deaths}))
    fit = epijax.trend.fit(counts, workers=1, progress=False)
    assert fit.summary.loc[0, ["status", "waves"]].tolist() == ["ok", 2]
    daily = curve(fit, "data", "daily")
    true_daily = truth[-len(daily) :]
    assert ((daily["lower95"] < true_daily) & (true_daily < daily["upper95"])).mean() > 0.8
    means = arviz.summary(fit.posterior(), var_names=["size", "weekday"], kind="stats")["mean"].astype(float)
    np.testing.assert_allclose(means, [3000, 6000, *factors], rtol=0.2)
    assert fit.posterior()["posterior"]["ripple_size"].median() < 0.5
    mode = fit.modes.set_index("parameter")["value"]
    np.testing.assert_allclose(mode[["size[1]", "size[2]"]], [3000, 6000], rtol=0.2)
    by_evidence = epijax.trend.fit(counts, criterion="evidence", workers=1, progress=False)
    assert by_evidence.summary["log_evidence"][0] > fit.summary["log_evidence"][0] - 1.5


def test_no_rate_is_given_where_there_are_no_deaths(inputs):
    counts = epijax.read(inputs / "long-zero-tail.csv", end=pd.read_csv(inputs / "long-zero-tail.csv")["date"][160])
    fit = epijax.trend.fit(counts, **QUICK)
    assert np.isfinite(curve(fit, "long-zero-tail", "daily")["median"]).all()
    assert curve(fit, "long-zero-tail", "R_sir").tail(25)[["median", "lower95", "upper95"]].isna().all(axis=None)


def test_disagreement_is_shown_everywhere(inputs, tmp_path, monkeypatch):
    sites_of = estimate.sites_of

    def one_chain_astray(*arguments):
        sites = sites_of(*arguments)
        sites["log_trend"][0, :, -6:] += 0.3 * np.arange(6)
        return sites

    monkeypatch.setattr(estimate, "sites_of", one_chain_astray)
    fit = epijax.trend.fit(read_each(inputs, ["clean"]), out=tmp_path, **ONE_ROUND)
    assert fit.summary["status"][0] == "unconverged"
    assert fit.summary["ess"][0] < 20
    assert "did not converge" in repr(fit)
    assert "UNCONVERGED" in fit.plot().get_suptitle()
    assert "chains disagree" in (page := (tmp_path / "report.html").read_text()) and "They differ on" in page


def test_a_stopped_run_resumes_and_one_failure_costs_no_other(awkward, inputs, tmp_path, monkeypatch):
    counts, fitted, fit_locations = read_each(inputs, ["backlog", "clean", "weekly"]), [], fitting.fit_locations

    def flaky(tasks):
        (task,) = tasks
        fitted.append(task.series.location)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        if task.series.location == "weekly":
            raise FloatingPointError("simulated fault")
        return fit_locations(tasks)

    monkeypatch.setattr(fitting, "fit_locations", flaky)
    with pytest.raises(KeyboardInterrupt):
        epijax.trend.fit(counts, out=tmp_path, **QUICK)
    with pytest.raises(epijax.InputError, match="did not finish"):
        epijax.load(tmp_path)
    fit = epijax.trend.fit(counts, out=tmp_path, **QUICK)
    assert fitted == ["backlog", "weekly", "clean", "weekly"]
    assert fit.summary["status"][2] == "failed"
    for opened in (fit, epijax.load(tmp_path)):
        xr.testing.assert_identical(opened.draws("backlog"), awkward.draws("backlog"))
    with pytest.raises(epijax.InputError, match="--overwrite"):
        epijax.trend.fit(counts, out=tmp_path, **QUICK)
    monkeypatch.setattr(fitting, "fit_locations", lambda tasks: fitted.append("again") or fit_locations(tasks))
    epijax.trend.fit(counts, out=tmp_path, overwrite=True, **QUICK)
    assert fitted.count("again") == 1
    assert not (tmp_path / folder.UNFINISHED).exists()


def test_days_without_data_get_no_rate_and_a_late_start_is_named(inputs):
    table = pd.read_csv(inputs / "clean.csv")
    table.loc[105:, "deaths"] = np.nan
    fit = epijax.trend.fit(epijax.read(table, start="2021-02-01"), **QUICK)
    reproduction = curve(fit, "data", "R_sir")["median"]
    assert reproduction[: table["date"][104]].notna().all()
    assert reproduction[table["date"][105] :].isna().all()
    assert "not the day the threshold was reached" in fit.warnings[-1]


def test_changed_data_is_not_taken_for_finished_work(inputs):
    series = read_each(inputs, ["clean"])["clean"]
    task = fitting.Task(series, 2, 0, {})
    changed = [
        task._replace(seed=1),
        task._replace(series=replace(series, new=series.new + 1)),
        task._replace(waves=3),
        task._replace(series=replace(series, eventual=np.ones((4, 2)))),
    ]
    assert len({other.fingerprint() for other in [task, *changed]}) == 5


def test_the_command_fits_what_it_can(inputs, tmp_path):
    arguments = ["trend", str(inputs / "mixed-locations.csv"), "--waves", "2", "--workers", "1", "--effort", "0.01"]
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    summary = pd.read_csv(tmp_path / "summary.csv", keep_default_na=False).set_index("location")
    assert set(summary.index[summary["status"] == "skipped"]) == {"Nowhere", "Tiny"}
    assert "--threshold" in summary.loc["Tiny", "message"]
    curves = pd.read_csv(tmp_path / "curves.csv", keep_default_na=False)
    assert ",".join(curves.columns) == "location,date,day,quantity,median,lower68,upper68,lower95,upper95,incomplete"
    assert set(curves["location"]) == {"NA", "Korea, South"}
    assert list(json.loads((tmp_path / "run.json").read_text())["inputs"]) == ["mixed-locations.csv"]
    opened = arviz.from_netcdf(next((tmp_path / "posterior").glob("*.nc")))
    assert opened.posterior["a"].shape == (4, 256, 2)


def test_awkward_names_stay_text_and_inside_the_folder(inputs, tmp_path):
    counts = epijax.read(inputs / "awkward-names.csv")
    epijax.trend.fit(counts, out=tmp_path / "run", **ONE_ROUND)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert len(list((tmp_path / "run" / "posterior").iterdir())) == 5
    assert "<b>North" not in (tmp_path / "run" / "report.html").read_text()
    assert "\n'=1+1," in (tmp_path / "run" / "summary.csv").read_text()
    assert list(epijax.load(tmp_path / "run").summary["location"]) == list(counts)


def test_too_short_a_series_is_refused(inputs, tmp_path, capsys):
    assert main(["trend", str(inputs / "three-rows.csv"), "--out", str(tmp_path)]) == 2
    assert "at least 21 days" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waves": 0}, "waves is 0"),
        ({"waves": 29}, "fewer --waves"),
        ({"waves": {"claen": 2}}, "Did you mean 'clean'"),
        ({"noise": "gauss"}, "Did you mean 'gaussian'"),
        ({"priors": {"weekdays": 1}}, "Did you mean 'weekday'"),
        ({"priors": {"stay": 2}}, "in the form"),
        ({"priors": {"median": (50, -1)}}, "above 0"),
        ({"delay": (5, 2), "noise": "gaussian"}, "has no delay"),
        ({"delay_uncertainty": 1}, "Give --delay too"),
        ({"generation_interval": (5, 2), "generation_interval_uncertainty": 4}, "at most 2.4"),
        ({"generation_interval": "5;2"}, "neither MEAN,SD"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_options_are_named(inputs, options, message):
    with pytest.raises(epijax.InputError, match=message):
        epijax.trend.fit(read_each(inputs, ["clean"]), **options)


def test_priors_and_the_threshold_can_be_changed(inputs):
    fit = epijax.trend.fit(read_each(inputs, ["clean"]), threshold=100, priors={"log_q": (3, 0.01)}, **QUICK)
    assert fit.summary["first_date"][0] == pd.Timestamp("2021-01-18")
    assert float(fit.posterior().posterior["q"].median()) == pytest.approx(np.exp(3), rel=0.01)


def test_a_recent_turn_shows_on_the_last_day():
    """The release gave -2% with a band that excluded the truth, on series like this."""
    rng, days = np.random.default_rng(3), np.arange(120)
    growth = np.interp(days, [25, 40, 98, 106], [0.12, -0.04, -0.04, 0.07])
    deaths = rng.poisson(5 * np.exp(growth.cumsum()) * rng.gamma(50, 1 / 50, 120))
    counts = epijax.read(pd.DataFrame({"date": pd.date_range("2021-01-01", periods=120), "deaths": deaths}))
    fit = epijax.trend.fit(counts, workers=1, progress=False)
    latest, rows = fit.summary.iloc[0], curve(fit, "data", "growth")
    assert latest["growth_lower95"] < 0.07 < latest["growth_upper95"]
    assert latest["chance_growing"] > 0.7
    assert latest["doubling_days"] == pytest.approx(np.log(2) / rows["median"].iloc[-1])
    assert latest["R"] == pytest.approx(curve(fit, "data", "R_sir")["median"].iloc[-1])
    width = rows["upper95"] - rows["lower95"]
    assert width.iloc[-1] > 1.5 * width.iloc[-60]
    assert "COVID-19" in repr(fit)


def test_a_weekday_pattern_may_change():
    rng, dates = np.random.default_rng(0), pd.date_range("2021-01-04", periods=168)
    dip = np.linspace(1, 0.4, 168)
    deaths = rng.poisson(400 * np.where(dates.day_of_week == 6, dip, 1))
    fit = epijax.trend.fit(epijax.read(pd.DataFrame({"date": dates, "deaths": deaths})), **QUICK)
    factors = weekday_factors(np.asarray(fit.samples()["weekday_steps"])).mean(0)
    np.testing.assert_allclose(factors[:, 6] / factors[:, 2], [0.4, 0.6, 0.8, 1.0], atol=0.08)


def test_a_system_of_ones_own_works_on_the_draws(awkward):
    draws, own = awkward.draws("clean"), awkward.invert(System(gamma=0.5), "clean")
    np.testing.assert_allclose(own["R"], 1 + draws["growth"] / 0.5)
    np.testing.assert_allclose(awkward.invert(SEIHRD, "clean")["R"], draws["R_seihrd"])
    np.testing.assert_allclose(own["susceptible"] + own["infected"] + own["recovered"] + own["dead"], 1)
    with pytest.raises(epijax.InputError, match="gamma is -1"):
        awkward.invert(System(gamma=-1), "clean")


def test_locations_are_ranked_by_their_latest_r(awkward):
    labels = [label.get_text().split(" ")[0] for label in awkward.plot_ranking().axes[0].get_yticklabels()]
    assert labels == list(awkward.summary.dropna(subset="R").sort_values("R", ascending=False)["location"])


def test_a_small_short_outbreak_is_fitted(real_data):
    interval = real_data / "classic" / "Flu2009-serial-interval.csv"
    counts = epijax.read(real_data / "classic" / "Flu2009-incidence.csv")
    # The branching process allows for superspreading, under which 129 cases leave the decline likely but not sure.
    for method, later in (("smooth", "upper68"), ("branching", "median")):
        fit = epijax.trend.fit(counts, generation_interval=interval, method=method, progress=False)
        assert fit.summary["status"][0] == "ok"
        assert curve(fit, *counts, "R")["median"].iloc[0] > 1 > curve(fit, *counts, "R")[later].iloc[-8]


def test_a_run_of_format_1_says_what_it_lacks(inputs):
    old = epijax.load(inputs.parent / "fixtures" / "format-1" / "trend")
    assert "format 1" in repr(old)
    assert "size" in old.posterior()["posterior"]
    np.testing.assert_allclose(old.invert(SEIHRD)["R"], old.draws()["R_seihrd"])
    for method in (old.model, old.samples, old.plot_ranking):
        with pytest.raises(epijax.InputError, match="Fit the data again"):
            method()
