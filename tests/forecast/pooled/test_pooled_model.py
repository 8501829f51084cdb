from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, Predictive

import epijax
from epijax import InputError
from epijax.forecast import fit
from epijax.forecast.history import history_of
from epijax.forecast.pooled import batch, model, sampling
from epijax.forecast.pooled.likelihood import Priors
from epijax.forecast.pooled.panel import panel_of
from epijax.forecast.pooled.weeks import weeks_of

pytestmark = pytest.mark.slow
QUICK = {"draws": 200, "progress": False}
LONG = {"draws": 1000, "progress": False}
read = partial(epijax.read, cumulative=False)


@pytest.fixture(scope="module")
def table(benchmark):
    return benchmark["simulated_weeks"](4, 24, seed=1)


@pytest.fixture(scope="module")
def result(table):
    return fit(read(table), **QUICK)


def weekly(result, location, horizon=0):
    rows = result.hubverse.query("location == @location and horizon == @horizon and target.str.startswith('wk')")
    return rows.set_index("output_type_id")["value"]


def test_with_every_step_off_the_bands_are_those_of_the_samples_pushed_through_the_model(table):
    found = fit(read(table), outliers=False, nowcast=False, **LONG)
    # The same model with one more week, whose growth and shock are left to it.
    more = table[table["date"] == table["date"].max()].assign(date=table["date"].max() + pd.Timedelta(days=7))
    longer = fit(read(pd.concat([table, more])), outliers=False, **QUICK).model()
    design, (week, _), _ = longer.args
    samples = found.samples()
    fresh = Predictive(longer, {name: samples[name] for name in samples if name != "shocks"})
    growth = fresh(jax.random.key(0), observed=False)["growth"][:, week == len(design.growth) - 1]
    counts = (1 + more["admissions"].to_numpy()) * (1 + np.asarray(growth) / 4) ** 4 - 1
    for name, drawn in zip(more["location"], counts.T, strict=True):
        bands = weekly(found, name)
        # Two samples of 4,000 differ in a share by a standard deviation of 0.011 at most.
        assert (np.mean(drawn[:, None] < bands.to_numpy() - 0.5, axis=0) < bands.index + 0.045).all()
        assert (np.mean(drawn[:, None] < bands.to_numpy() + 0.5, axis=0) > bands.index - 0.045).all()


def test_the_gibbs_sampler_draws_from_the_numpyro_model_and_a_users_nuts_gives_the_forecast(table):
    result = fit(
        read(table.assign(admissions=table["admissions"].mask(table.index == 47, 5 * table["admissions"]))), **LONG
    )
    assert result.summary["doubt"][1] > 0.5
    nuts = MCMC(NUTS(result.model()), num_warmup=300, num_samples=2000, progress_bar=False)

    def states(key):
        nuts.run(key)
        return nuts._states

    nuts._states = jax.jit(states)(jax.random.key(0))  # as one program, or NumPyro's set-up compiles hundreds
    theirs = jax.device_get(nuts.get_samples())
    for name, ours in jax.device_get(result.samples()).items():
        ours, other = (np.log(one) if "variance" in name else one for one in (ours, theirs[name]))
        assert np.abs((ours.mean(0) - other.mean(0)) / other.std(0)).max() < 0.2, name
        np.testing.assert_allclose(ours.std(0), other.std(0), rtol=0.2, err_msg=name)
    again = result.with_samples(nuts)
    np.testing.assert_allclose(weekly(again, "Simulated 1")[0.1:0.9], weekly(result, "Simulated 1")[0.1:0.9], rtol=0.05)


def test_it_is_an_ordinary_numpyro_and_arviz_model(result, arviz_checks, numpyro_checks):
    numpyro_checks(result.model("Simulated 2"), result.samples("Simulated 2"))
    data = result.posterior("Simulated 2")
    arviz_checks(data)
    assert data["log_likelihood"]["growth"].shape == (4, 200, 22)


def test_simulated_data_are_fitted_back(benchmark):
    counts = read(benchmark["simulated_weeks"](40, 50))
    vague = dict.fromkeys(model.PREDICTORS[3:9], (0, 1))
    draws = jax.device_get(fit(counts, priors=vague, **QUICK).samples())
    coefficients = draws["coefficients"][:, :13]
    assert (np.abs(coefficients.mean(0) - benchmark["POOLED_TRUTH"]) < 3 * coefficients.std(0)).all()
    assert coefficients.std(0)[3:9].max() < 0.15
    assert np.median(draws["noise_variance"]) ** 0.5 == pytest.approx(0.6, rel=0.1)
    assert np.median(draws["shock_variance"]) ** 0.5 == pytest.approx(0.07, rel=0.3)


def test_a_saved_run_gives_back_its_model_and_the_same_paths(result, tmp_path):
    result.save(tmp_path)
    assert "Posterior predictive check" in (tmp_path / "report.html").read_text()
    opened = epijax.load(tmp_path)
    pd.testing.assert_frame_equal(opened.with_samples(opened.samples()).forecast, result.forecast)


def test_neither_the_order_of_locations_nor_the_horizon_matters_but_their_counts_do(table, result):
    same = fit(read(table.iloc[::-1]), horizon=9, **QUICK)
    pd.testing.assert_series_equal(weekly(same, "Simulated 1"), weekly(result, "Simulated 1"))
    others_surge = (table["location"] != "Simulated 1") & (table["date"] == table["date"].max())
    surge = fit(read(table.assign(admissions=table["admissions"].mask(others_surge, 2 * table["admissions"]))), **QUICK)
    assert weekly(surge, "Simulated 1")[0.5] > 1.05 * weekly(result, "Simulated 1")[0.5]


def test_zeros_gaps_twins_and_a_late_reporter_all_get_sane_forecasts(table):
    wide = table.pivot(index="date", columns="location", values="admissions")
    steady = np.full(24, 200.0)
    wide = wide.assign(
        **dict(
            zip(wide, (0 * steady, steady, steady, np.r_[steady[:9], np.nan, steady[:12], np.nan, np.nan]), strict=True)
        )
    )
    found = fit(read(wide.stack().rename("admissions").dropna().reset_index()), **QUICK)
    assert weekly(found, "Simulated 1")[0.5] == 0
    assert weekly(found, "Simulated 1")[0.975] < 5
    for name in ("Simulated 2", "Simulated 4"):
        assert weekly(found, name)[0.05] < 200 < weekly(found, name)[0.95] < 400
    assert np.ptp(weekly(found, "Simulated 4")) > np.ptp(weekly(found, "Simulated 2"))
    assert "simulated too" in found.summary["message"].iloc[3]


def test_growth_that_triples_each_week_can_go_on(inputs):
    found = fit(epijax.read(inputs / "weekly-tripling.csv"), **QUICK)
    total = found.forecast.pivot(index="date", columns="quantile", values="value") - 4749
    assert total.iloc[6][0.95] > 3 * 3200 > total.iloc[6][0.5] > 1.3 * 3200
    assert total.iloc[13][0.975] > 12 * 3200
    assert found.summary["peak_date"].isna().all()


def test_the_same_week_of_earlier_years_is_a_predictor(series):
    weeks = np.full(104, 700.0)
    weeks[[0, 52]], weeks[[2, 54]] = 700, 910
    history = history_of(one := series(np.repeat(weeks / 7, 7)), one.dates[-1])
    panel = panel_of([weeks_of(history)], Priors())
    season = panel.start_for(4).outside.season[-4:, 0]
    assert season[2] > 0.2 > 0 == season[1] > season[3]
    assert (panel.design.predictors[:51, 0, model.PREDICTORS.index("season")] == 0).all()


def test_the_pooled_core_exports_for_cuda(series):
    panel = panel_of([weeks_of(history_of(one := series([5] * 35), one.dates[-1]))], Priors())
    start, doubts = panel.start_for(1), model.Doubts(np.zeros((3, 1, 1)), np.zeros((3, 1)))

    def core(key):
        draws = sampling.draw_chain(panel.design, np.nonzero(panel.design.used), Priors(), key, 0.0, 1, draws=3)
        return batch.draw_paths(
            start, Priors(), np.stack([start.recent] * 3), draws, doubts, np.full((2, 3, 3, 2), 0.3)
        )

    assert jax.export.export(jax.jit(core), platforms=["cuda"])(jax.random.key(0)).out_avals[0].shape == (3, 2, 1)


def test_options_of_the_other_model_are_refused(table):
    with pytest.raises(InputError, match="window is an option of the growth curve"):
        fit(read(table), method="pooled", window=28)
    with pytest.raises(InputError, match="'tau'"):
        fit(read(table), priors={"tau": (0.1, 0.1)})


def test_public_paths_are_those_of_the_tables_and_answer_thresholds_and_peaks(result):
    paths = result.paths("Simulated 1", horizon=70)
    bands = weekly(result, "Simulated 1", horizon=2)
    np.testing.assert_allclose(paths.iloc[:, 2].quantile(bands.index), bands, atol=1e-3)
    np.testing.assert_array_equal(result.paths().loc["Simulated 1"], paths.iloc[:, :4])
    np.testing.assert_array_equal(result.paths("Simulated 1", daily=True).sum(axis=1), paths.iloc[:, :4].sum(axis=1))
    above = result.chance_above(bands[0.75]).query("location == 'Simulated 1'")
    assert above["chance"].iloc[2] == pytest.approx(0.25, abs=0.02)
    assert above["chance_by_then"].iloc[3] == (paths.iloc[:, :4].max(axis=1) > bands[0.75]).mean()
    peak = result.peak(since=paths.columns[0], until=paths.columns[-1]).iloc[0]
    assert (peak["size"], peak["passed"]) == (paths.max(axis=1).median(), 0)
    assert peak["still_rising"] == (paths.idxmax(axis=1) == paths.columns[-1]).mean()
    with pytest.raises(InputError, match="peak cannot be sought"):
        result.peak(until="2020-01-01")


def test_the_drivers_sum_to_the_growth_of_the_paths_and_a_lone_place_says_what_it_lacks(table, result):
    growth = 4 * (((1 + result.paths().iloc[:, 0]) / (1 + table.groupby("location")["admissions"].last())) ** 0.25 - 1)
    # The mean of 800 paths has a standard error under 0.015.
    np.testing.assert_allclose(result.drivers["growth"], growth.groupby("location").mean(), atol=0.04)
    alone = fit(read(table, locations="Simulated 1"), **QUICK)
    assert "forecast alone" in repr(alone)
    assert "forecast alone" not in repr(result)
    assert alone.drivers["other_places"].item() == 0
