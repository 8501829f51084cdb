"""Vintages, revisions and submissions, on a small simulated hub."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.cli import main
from epijax.forecast import backtest, fit
from epijax.forecast.history import late_reports
from epijax.scoring import QUANTILES, check_submission

pytestmark = pytest.mark.slow
QUICK = {"draws": 200, "progress": False}
CODES = ["01", "02", "04", "05"]
TARGET = "wk inc flu hosp"
SATURDAYS = pd.date_range("2023-01-07", periods=24, freq="7D")


@pytest.fixture(scope="module")
def vintages(benchmark):
    """Each Wednesday's file. Its newest week has 80% of the count in the first two states, and all in the others."""
    final = benchmark["simulated_weeks"](4, 24, seed=1).set_axis(["target_end_date", "location", "observation"], axis=1)
    final = final.assign(location=np.repeat(CODES, 24), target=TARGET, observation=5 * final["observation"] + 100)
    files = []
    for end in SATURDAYS[10:]:
        rows = final[final["target_end_date"] <= end].assign(as_of=end + pd.Timedelta(days=4))
        short = (rows["target_end_date"] == end) & rows["location"].isin(CODES[:2])
        files.append(rows.assign(observation=rows["observation"].mask(short, 0.8 * rows["observation"]).round()))
    return pd.concat(files, ignore_index=True)


@pytest.fixture(scope="module")
def hub(inputs):
    return inputs / "simulated-hub"


@pytest.fixture(scope="module")
def result(vintages):
    return fit(epijax.read(vintages), **QUICK)


def test_each_locations_revision_is_learnt_from_earlier_vintages(vintages):
    def late(counts, nowcast=None):
        """Draws of what will be added to the counts as they were reported."""
        drawn = {name: one for name, one in late_reports(counts, nowcast, 0).items() if one.eventual is not None}
        return {name: np.nan_to_num(one.eventual - one.new[-one.eventual.shape[1] :]) for name, one in drawn.items()}

    counts = epijax.read(vintages)
    shares = {name: np.median(draws[:, -1]) / counts[name].new[-1] for name, draws in late(counts).items()}
    assert shares == pytest.approx(dict.fromkeys(list(counts)[:2], 0.25), abs=0.04)
    assert not late(counts, False)
    assert not any(draws.any() for draws in late(counts.until(SATURDAYS[15])).values())


def test_the_forecast_starts_from_the_revised_week(vintages, result):
    newest = vintages[vintages["as_of"] == vintages["as_of"].max()].drop(columns="as_of")
    revised, raw = result.summary.iloc[0], fit(epijax.read(newest), **QUICK).summary.iloc[0]
    assert revised["latest"] == raw["latest"]
    assert revised["revision"] > 0 == raw["revision"]
    assert revised["forecast"] - revised["revision"] - raw["latest"] > 1.1 * (raw["forecast"] - raw["latest"])


def test_later_vintages_cannot_change_a_backtests_forecasts(vintages):
    dates = {"first": SATURDAYS[16], "last": SATURDAYS[17]}
    is_later = vintages["as_of"] > dates["last"]
    changed = vintages.assign(observation=vintages["observation"].mask(is_later, 3 * vintages["observation"] + 7))
    truth = epijax.read(vintages)
    one, other = (backtest(epijax.read(table), truth=truth, **dates, **QUICK) for table in (vintages, changed))
    pd.testing.assert_frame_equal(one.scores, other.scores, check_exact=True)
    pd.testing.assert_frame_equal(one.weekly_scores, other.weekly_scores, check_exact=True)
    direct = fit(epijax.read(vintages[~is_later]), **QUICK).score(truth)
    for table, column in (("scores", "forecast_date"), ("weekly_scores", "reference_date")):
        rows = getattr(one, table)
        last = rows[rows[column] == rows[column].max()]
        np.testing.assert_allclose(getattr(direct, table)["wis"], last["wis"], atol=1e-3)


def test_the_command_writes_a_submission_that_a_backtest_scores_like_itself(vintages, hub, tmp_path, capsys):
    vintages.to_csv(data := tmp_path / "time-series.csv", index=False)
    common = ["forecast", str(data), "--draws", "200"]
    submit = [*common, "--as-of", "2023-05-03", "--hub", str(hub), "--model-id", "team-baseline"]
    assert main([*submit, "--out", str(tmp_path / "run")]) == 0
    file = tmp_path / "run/model-output/team-baseline/2023-05-06-team-baseline.csv"
    assert check_submission(file, hub) == []
    rows = pd.read_csv(file, dtype={"location": str})
    assert rows["output_type"].value_counts().to_dict() == {"sample": 4 * 4 * 100, "quantile": 4 * 4 * len(QUANTILES)}
    paths = rows.query("output_type == 'sample' and location == '01'").pivot(
        index="output_type_id", columns="horizon", values="value"
    )
    assert paths[2].corr(paths[3]) > 0.5
    again = epijax.load(tmp_path / "run").submission(hub, "team-baseline")
    np.testing.assert_array_equal(again.table["value"], rows["value"])

    scoring = ["--backtest", "--first", "2023-05-06", "--last", "2023-05-06", "--compare", str(tmp_path / "run")]
    assert main([*common, *scoring, "--out", str(tmp_path / "scores")]) == 0
    by_horizon = epijax.load(tmp_path / "scores").compare("horizon").query("model == 'epijax'")
    assert by_horizon["wis_ratio"].tolist() == pytest.approx([1] * 4, abs=5e-3)  # a submission is in whole numbers

    for extra, message in ((["--horizon", "3"], "too short"), (["--hub-target", "wk inc rsv hosp"], "no target")):
        assert main([*submit, *extra, "--out", str(tmp_path / "refused")]) == 2
        assert message in capsys.readouterr().err
        assert not (tmp_path / "refused").exists()


def test_a_nowcasts_late_reports_lift_and_widen_the_forecast():
    triangles = epijax.nowcast.simulate(growth=0.03)
    nowcast = epijax.nowcast.fit(triangles, progress=False)
    counts = nowcast.counts()
    medians = replace(counts, series={name: replace(one, eventual=None) for name, one in counts.items()})
    whole, point, raw = (fit(data, horizon=7, **QUICK) for data in (nowcast, medians, triangles.reported()))
    assert whole.daily["value"].median() > 1.2 * raw.daily["value"].median()
    assert np.ptp(whole.forecast["value"][:23]) > 1.2 * np.ptp(point.forecast["value"][:23])


def test_the_measure_names_the_weekly_target(result):
    assert set(result.hubverse["target"]) == {"wk inc admissions", "cum admissions"}


def test_an_unknown_baseline_is_refused_before_any_fit(vintages):
    with pytest.raises(InputError, match="Unknown baseline"):
        backtest(epijax.read(vintages), baseline="nobody")
