import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError, econ
from epijax.cli import main
from epijax.econ.forecasting import forecast, future
from epijax.scoring import QUANTILES


def test_walks_go_on_with_their_own_law_and_share_shocks():
    values = {"transmission": np.full((2, 3), 0.5), "transmission_sd": 0.2, "transmission_days": 14.0}
    np.testing.assert_allclose(future.continued(values, 57, {}, None)["transmission"][0, 2:], 0.5 * np.exp([0, -1, -2]))
    long = future.continued(values, 200_000, {"transmission": 0.4}, np.random.default_rng(0))
    assert long["transmission"].std() == pytest.approx(0.2, rel=0.03)
    assert future.shared_shocks(long)["transmission"] == pytest.approx(0.4, abs=0.03)


@pytest.mark.slow
def test_the_command_writes_every_level_and_totals_grow(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit", report=False)
    assert main(["econ", "forecast", str(tmp_path / "fit"), "--out", str(tmp_path / "ahead")]) == 0
    table = pd.read_csv(tmp_path / "ahead" / "forecast.csv")
    assert list(table.columns) == ["level", "location", "series", "date", "quantile", "value"]
    assert table.groupby("level")["location"].nunique().to_dict() == {"county": 45, "nation": 1, "state": 3}
    values = table["value"].to_numpy().reshape(-1, 4, len(QUANTILES))
    assert (np.diff(values, axis=1) >= 0).all()
    assert (np.diff(values, axis=2) >= 0).all()
    pd.testing.assert_frame_equal(epijax.load(tmp_path / "ahead").forecast, fit.forecast().forecast, check_dtype=False)
    assert main(["econ", "forecast", str(tmp_path / "fit"), "--horizon=0", "--out", str(tmp_path / "none")]) == 2
    assert "horizon" in capsys.readouterr().err


@pytest.mark.slow
def test_a_backtest_covers_simulated_data_and_sees_nothing_after_its_date(truth):
    table = econ.simulate(counties=45, horizon=140, changes=truth.settings["changes"], seed=1).panel.to_frame()
    options = {"dates": [f"{truth.panel.dates[-1]:%Y-%m-%d}"], "draws": 60, "progress": False}
    scores = econ.backtest(data={"source": table}, **options)
    assert len(scores) == 6
    assert scores["coverage90"].sum() >= 4
    assert (scores["absolute_error"] < 0.35 * scores["observed"]).all()

    later = table["date"] > truth.panel.dates[-1]
    table.loc[later, ["cases", "deaths"]] *= 5
    table.loc[later, "orders"] = 3
    changed = econ.backtest(data={"source": table}, **options)
    np.testing.assert_array_equal(changed["median"], scores["median"])
    np.testing.assert_array_equal(changed["observed"], 5 * scores["observed"])
    with pytest.raises(InputError, match="earlier dates"):
        econ.backtest(["2020-07-01"], data={"source": table})


def test_scattered_counties_do_not_lift_their_states_forecast():
    central, region = np.arange(1.0, 61).reshape(2, 1, 30), np.arange(30) // 10
    drawn = central * np.random.default_rng(0).lognormal(0.2, 0.8, (201, 2, 1, 30))
    totals = forecast._centred(drawn, central, region).reshape(201, 2, 3, 10).sum(axis=-1)
    np.testing.assert_allclose(np.median(totals, axis=0), central.reshape(2, 3, 10).sum(axis=-1))
    assert np.log(totals).std(axis=0).min() > 0.2
