import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.cli import main
from epijax.forecast import backtest, fit
from epijax.forecast.forecaster import Forecaster, Origin
from epijax.forecast.settings import Settings
from epijax.inference import convergence

DATE = pd.Timestamp("2020-05-10")
pytestmark = pytest.mark.slow
QUICK = {"method": "curve", "draws": 200, "progress": False}


def table(change_after=None):
    """Simulated cases: a place that reports daily, one that reports on Wednesdays, and two unusable ones."""
    dates = pd.date_range("2020-03-01", periods=100)
    daily = np.random.default_rng(0).poisson(200 * np.linspace(0.2, 1.2, 100))
    weekly = np.where(dates.day_of_week == 2, pd.Series(daily).rolling(7, min_periods=1).sum(), 0)
    columns = {"Daily": daily, "Weekly": weekly, "Tiny": np.arange(100) % 20 == 0, "Uncounted": daily}
    wide = pd.DataFrame(columns, dates.rename("date")).astype(float)
    if change_after is not None:
        wide[dates > change_after] = 5000
    return wide.reset_index().melt("date", None, "location", "cases")


def read(frame, **options):
    people = dict.fromkeys(("Daily", "Weekly", "Tiny"), 2e6)
    return epijax.read(frame, measure="cases", cumulative=False, population=people, **options)


@pytest.fixture(scope="module")
def result():
    return fit(read(table(), end=DATE), **QUICK)


@pytest.fixture(scope="module")
def scored():
    return backtest(read(table()), first=DATE - pd.Timedelta(days=7), last=DATE, **QUICK)


def test_every_location_has_a_row_and_bad_ones_cost_nothing(result):
    summary = result.summary.set_index("location")
    assert summary["status"].to_dict() == {"Daily": "ok", "Weekly": "ok", "Tiny": "skipped", "Uncounted": "skipped"}
    assert "--population" in summary.loc["Uncounted", "message"]
    assert any("2 of 4 skipped" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="Tiny has no forecast"):
        result.plot("Tiny")


def test_quantiles_rise_with_level_and_date_from_the_latest_count(result):
    assert list(result.forecast) == ["location", "date", "quantile", "value"]
    for row in result.summary.query("status == 'ok'").itertuples():
        rows = result.forecast[result.forecast["location"] == row.location]
        wide = rows.pivot(index="date", columns="quantile", values="value")
        assert wide.shape == (28, 23)
        assert wide.index[0] == DATE + pd.Timedelta(days=1)
        assert (np.diff(wide, axis=0, prepend=row.latest) >= 0).all()
        assert (np.diff(wide, axis=1) >= 0).all()
        assert row.forecast == wide[0.5].iloc[-1] < row.one_year <= row.final_size
        assert row.peak_lower90 <= row.peak_date


def test_weekly_reports_forecast_about_the_same_total_as_daily_ones(result):
    summary = result.summary.set_index("location")
    assert summary.loc["Weekly", "last_report"] == pd.Timestamp("2020-05-06")
    assert summary.loc["Weekly", "forecast"] == pytest.approx(summary.loc["Daily", "forecast"], rel=0.06)


def test_hubverse_weeks_end_on_saturdays_and_agree_with_the_daily_table(result):
    rows = result.hubverse.query("location == 'Daily'")
    assert (rows["target_end_date"] == rows["reference_date"] + pd.to_timedelta(7 * rows["horizon"], "D")).all()
    assert set(rows["reference_date"]) == {pd.Timestamp("2020-05-16")}
    first = result.forecast.query("location == 'Daily'").set_index("date").loc["2020-05-16", "value"].to_numpy()
    np.testing.assert_allclose(rows.query("horizon == 0 and target == 'cum case'")["value"], first)
    saturday = read(table(), end="2020-05-09")["Daily"].cumulative[-1]
    np.testing.assert_allclose(rows.query("horizon == 0 and target == 'wk inc case'")["value"], first - saturday)


def test_data_after_the_forecast_date_cannot_change_a_forecast(result, scored):
    changed = table(change_after=DATE)
    pd.testing.assert_frame_equal(fit(read(changed, end=DATE), **QUICK).forecast, result.forecast, check_exact=True)
    again = backtest(read(changed), first=DATE - pd.Timedelta(days=7), last=DATE, **QUICK).scores
    both = again.merge(scored.scores, on=["location", "forecast_date", "date"])
    assert set(both["location"]) == {"Daily", "Weekly"}
    assert (both["observed_x"] != both["observed_y"]).any()
    for column in ("median", "lower90", "upper90", "baseline_median"):
        assert (both[f"{column}_x"] == both[f"{column}_y"]).all()


def test_a_backtest_scores_the_forecast_that_fit_would_have_made(result, scored):
    direct = result.score(read(table())).scores
    same_day = scored.scores[scored.scores["forecast_date"] == DATE].reset_index(drop=True)
    pd.testing.assert_frame_equal(direct, same_day, check_dtype=False)
    assert len(direct) == 8
    assert scored.summary["status"].tolist() == ["ok", "ok", "skipped", "skipped"]


def test_a_forecast_depends_on_its_seed_but_not_its_company_or_horizon(result):
    alone = read(table(), end=DATE, locations="Weekly")
    expected = result.forecast.query("location == 'Weekly'")["value"].to_numpy()
    np.testing.assert_array_equal(fit(alone, horizon=5, **QUICK).forecast["value"], expected[: 5 * 23])
    assert (fit(alone, seed=1, **QUICK).forecast["value"] != expected).any()


def test_an_unconverged_fit_says_so_wherever_it_is_shown(monkeypatch):
    monkeypatch.setattr(convergence, "SMALLEST_ESS", 10**6)
    poor = fit(read(table(), end=DATE, locations="Daily"), **QUICK)
    assert poor.summary["status"].item() == "unconverged"
    assert "did not converge" in repr(poor)
    assert "UNCONVERGED" in poor.plot().get_suptitle()
    assert poor.score(read(table())).summary["status"].item() == "unconverged"


def test_a_run_with_nothing_to_forecast_is_still_saved(tmp_path):
    fit(read(table(), locations="Tiny"), **QUICK).save(tmp_path / "run")
    assert epijax.load(tmp_path / "run").forecast.empty


def test_saved_runs_open_unchanged(result, scored, tmp_path):
    result.save(tmp_path / "fit")
    scored.save(tmp_path / "scores")
    opened = epijax.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(opened.summary, result.summary, check_dtype=False)
    assert set(opened.posterior("Daily")["posterior"].data_vars) >= {"gamma", "beta0", "beta1", "zeta", "sigma"}
    assert opened.plot("Weekly", truth=read(table())).axes[0].get_ylabel() == "New cases a week"
    pd.testing.assert_frame_equal(epijax.load(tmp_path / "scores").skill(), scored.skill())
    assert scored.plot("Daily").axes[0].get_ylabel() == "New cases in the next 14 days"


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 0},
        {"window": 5},
        {"pool": 0.5},
        {"drift": "no"},
        {"threshold": -1},
        {"seed": -1},
        {"method": "best"},
        {"priors": {"tau": 1}},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        fit(read(table()), **options)


def test_scoring_needs_later_data_of_the_same_measure(result):
    with pytest.raises(InputError, match="reach past"):
        result.score(read(table(), end=DATE))
    with pytest.raises(InputError, match="measure='cases'"):
        result.score(epijax.read(table().rename(columns={"cases": "deaths"}), cumulative=False))
    with pytest.raises(InputError, match="earlier"):
        backtest(read(table()), first="2020-06-07")


def test_the_command_forecasts_and_backtests(tmp_path, capsys):
    table().query("location == 'Daily'").to_csv(tmp_path / "cases.csv", index=False)
    common = ["forecast", str(tmp_path / "cases.csv"), "--measure", "cases", "--incident", "--draws", "200"]
    common += ["--population", "2000000", "--horizon", "10", "--window", "56"]
    assert main([*common, "--out", str(tmp_path / "a")]) == 0
    assert len(pd.read_csv(tmp_path / "a/forecast.csv")) == 10 * 23
    assert main([*common, "--backtest", "--first", "2020-05-24", "--out", str(tmp_path / "b")]) == 0
    assert json.loads((tmp_path / "b/run.json").read_text())["model"] == "backtest"
    assert pd.read_csv(tmp_path / "b/skill.csv")["horizon"].tolist() == [7, 10]
    assert main([*common, "--backtest", "--out", str(tmp_path / "c")]) == 2
    assert "--first" in capsys.readouterr().err


def test_data_simulated_from_the_curve_are_fitted_back(benchmark):
    counts, truths = benchmark["simulated_epidemics"](60, drift=True, seed=1)
    date = benchmark["DATE"]
    origin = Origin(date, list(counts), counts.until(date))
    forecaster = Forecaster(origin, Settings("cases", method="curve", draws=200))
    ranks = [
        [np.mean(draws < truths.loc[place, name]) for name, draws in fitted.parameters._asdict().items()]
        for place, fitted in forecaster.curves.items()
    ]
    assert 0.84 <= np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) <= 0.96


def test_the_curve_is_an_ordinary_numpyro_and_arviz_model(result, arviz_checks, numpyro_checks):
    numpyro_checks(result.model("Daily"), result.samples("Daily"))
    assert arviz_checks(result.posterior("Daily")) is not None
    assert result.posterior("Daily")["log_likelihood"]["growth"].shape == (4, 200, 8)


def test_a_users_own_draws_make_the_forecast(result):
    own = result.samples("Daily")
    pd.testing.assert_frame_equal(result.with_samples(own, "Daily").forecast, result.forecast)
    before = result.summary.set_index("location")
    ceiling = before.loc["Daily", "latest"] + 500
    capped = result.with_samples({**own, "zeta": 0 * own["zeta"] + ceiling / 2e6}, "Daily").summary.set_index(
        "location"
    )
    assert capped.loc["Daily", "forecast_upper90"] <= ceiling < before.loc["Daily", "forecast_lower90"]
    assert capped.loc["Weekly", "forecast"] == before.loc["Weekly", "forecast"]


def test_the_curves_priors_can_be_changed():
    tight = fit(read(table(), end=DATE, locations="Daily"), priors={"tau": (0.02, 0.05)}, **QUICK)
    assert np.median(tight.samples()["tau"]) == pytest.approx(0.02, rel=0.05)


def test_daily_data_get_the_blend_which_lies_between_its_parts(result):
    counts = read(table(), end=DATE)
    blend, pooled = (fit(counts, method=method, draws=200, progress=False) for method in (None, "pooled"))
    summary = blend.summary.set_index("location")
    assert summary["method"].tolist() == ["blend", "blend", "pooled", "pooled"]
    assert "pooled model alone. No population" in summary.loc["Uncounted", "message"]
    for column in ("forecast", "forecast_upper90"):
        assert summary[column].iloc[0] == pytest.approx(
            (result.summary[column][0] + pooled.summary[column][0]) / 2, abs=3
        )
    assert "gamma" in blend.posterior("Daily")["posterior"]
    assert "coefficients" in blend.samples("Daily", method="pooled")


def test_an_old_run_says_what_it_lacks():
    old = epijax.load(Path(__file__).parents[1] / "fixtures/format-1/forecast")
    name = old.summary["location"][0]
    assert "gamma" in old.posterior(name)["posterior"]
    with pytest.raises(InputError, match="format 1"):
        old.model(name)


def test_a_state_is_scored_by_code_or_name_on_the_real_data(real_data):
    then = epijax.read(real_data / "ctp-2020-04-20/daily.csv", measure="cases", locations=["VA", "Fifth District"])
    later = epijax.read("ctp", measure="cases", locations=["Virginia", "Fifth District"])
    rows = fit(then, **QUICK).score(later).scores
    assert rows.groupby("location").size().to_dict() == {"Fifth District": 4, "VA": 4}


def test_the_peak_is_the_wave_and_not_a_later_backlog():
    dates = pd.date_range("2020-03-01", periods=170)
    cases = np.round(20 + 200 * np.exp(-(((np.arange(170) - 30) / 12) ** 2)))
    cases[80] = 3000
    found = fit(read(pd.DataFrame({"date": dates, "location": "Daily", "cases": cases})), **QUICK)
    assert found.summary["peak_date"].item() == dates[30]
    assert any("The peak leaves out 3,000" in warning for warning in found.warnings)


def test_a_later_start_is_scored_alike_by_a_fit_and_a_backtest():
    counts = read(table(), start="2020-04-10", locations="Daily")
    direct = fit(counts.until(DATE), **QUICK).score(counts).scores
    pd.testing.assert_frame_equal(direct, backtest(counts, first=DATE, last=DATE, **QUICK).scores, check_dtype=False)
    assert direct["baseline_wis"].iloc[0] < 100


def test_a_namesake_with_another_population_is_refused(result):
    def later(people):
        return epijax.read(table(), measure="cases", cumulative=False, locations="Daily", population=people)

    assert len(result.score(later(2.1e6)).scores) == 4
    with pytest.raises(InputError, match="another place"):
        result.score(later(7e5))
    with pytest.raises(InputError, match="another place"):
        result.plot("Daily", truth=later(5e6))


def test_a_backtest_says_which_share_of_its_dates_is_missing_and_why():
    frame = table().query("location == 'Daily'")
    frame = frame.assign(cases=frame["cases"].mask(frame["date"] == "2020-03-17"))
    partial = backtest(read(frame), first="2020-03-01", last="2020-03-22", horizon=7, **QUICK)
    message = partial.summary["message"].item()
    assert partial.scores["forecast_date"].nunique() == 2
    assert "1 of 4 dates not forecast. A forecast needs 7 days" in message
    assert "1 of 4 dates not scored" in message
    assert f"Daily: {message}" in partial.warnings
