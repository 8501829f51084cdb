"""Rates, shares and levels, which are simulated here."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data import Counts
from epijax.data.units import LEVEL, PERCENT, PROPORTION, Unit
from epijax.forecast import backtest, fit

pytestmark = pytest.mark.slow
QUICK = {"draws": 200, "progress": False}


@pytest.fixture
def weekly(series):
    def build(values, unit, target=""):
        ends = np.arange(7 * len(values)) % 7 == 6
        one = series(np.where(ends, np.repeat(values, 7), np.nan), span=7 * ends, location="01")
        dates = pd.date_range(end="2023-04-29", periods=len(ends))
        return Counts({"01": replace(one, unit=unit, dates=dates)}, "visits", {}, target=target)

    return build


def next_week(result):
    return result.hubverse.query("horizon == 0 and target.str.startswith('wk')").set_index("output_type_id")["value"]


def test_a_proportion_is_forecast_as_one_and_says_so(inputs, tmp_path):
    found = fit(epijax.read(inputs / "ed-visit-proportion.csv"), **QUICK)
    assert next_week(found)[0.5] == pytest.approx(0.043, abs=0.002)
    np.testing.assert_allclose(found.forecast.set_index("date").loc["2025-01-11", "value"], next_week(found))
    assert not found.hubverse["target"].str.startswith("cum").any()
    for table in (found.summary, found.forecast, found.daily, found.hubverse):
        assert set(table["unit"]) == {"proportion"}
    assert "(proportion)" in found.plot().axes[0].get_ylabel()
    found.save(tmp_path)
    opened = epijax.load(tmp_path)
    np.testing.assert_allclose(opened.with_samples(opened.samples()).forecast["value"], found.forecast["value"])


@pytest.mark.parametrize("unit", [LEVEL, Unit("rate", 1e5)])
def test_the_size_of_the_unit_does_not_matter(weekly, unit):
    values = 1.1 ** np.arange(12)
    small, large = (next_week(fit(weekly(size * values, unit), **QUICK)) / size for size in (1e-4, 1e7))
    np.testing.assert_allclose(small, large, rtol=1e-4)
    assert values[-1] < small[0.5] < 1.2 * values[-1]
    row = fit(weekly(values, unit), horizon=7, **QUICK).summary.iloc[0]
    assert (row["latest"], row["forecast"]) == pytest.approx((values[-1], small[0.5]))


def test_a_share_stays_within_its_whole(weekly):
    found = fit(weekly(np.linspace(40, 95, 12), PERCENT), **QUICK)
    assert next_week(found)[0.5] > 95
    assert max(found.hubverse["value"].max(), found.daily["value"].max()) <= 100


def test_a_share_is_scored_on_each_weeks_own_value(weekly):
    values = np.linspace(0.01, 0.02, 14)
    scores = backtest(weekly(values, PROPORTION), first="2023-04-15", horizon=14, **QUICK).weekly_scores
    ours = scores.query("model == 'epijax' and reference_date == reference_date.min()")
    np.testing.assert_allclose(ours["observed"], values[-2:])
    assert (ours["coverage90"] == 1).all()


def test_the_curve_and_other_units_are_refused(weekly):
    with pytest.raises(InputError, match="growth curve needs counts"):
        fit(weekly(np.ones(12), LEVEL), method="curve")
    with pytest.raises(InputError, match="unit is proportion"):
        backtest(weekly(np.ones(12) / 2, PROPORTION), first="2023-04-01", truth=weekly(np.ones(12), PERCENT))


def test_a_hub_gets_a_measure_only_as_a_target_in_its_own_unit(weekly, inputs, tmp_path):
    visits, hub = "wk inc flu prop ed visits", inputs / "simulated-hub"
    found = fit(weekly(np.linspace(0.001, 0.002, 12), PROPORTION, visits), **QUICK)
    for target in (None, "wk inc flu hosp"):
        with pytest.raises(InputError, match="no target"):
            found.submission(hub, "a-b", hub_target=target)

    tasks = json.loads((hub / "hub-config/tasks.json").read_text().replace("wk inc flu hosp", visits))
    for task in tasks["rounds"][0]["model_tasks"]:
        for output in task["output_type"].values():
            output["value"]["type"] = "double"
    (tmp_path / "tasks.json").write_text(json.dumps(tasks))
    rows = found.submission(tmp_path, "a-b").table.query("horizon == 0 and output_type == 'quantile'")
    assert set(rows["target"]) == {visits}
    np.testing.assert_allclose(rows["value"], next_week(found), atol=1e-8)
    for unit in (Unit(), PERCENT):
        with pytest.raises(InputError, match="no target"):
            fit(weekly(np.full(12, 40.0), unit), **QUICK).submission(tmp_path, "a-b", hub_target=visits)
