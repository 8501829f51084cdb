"""What a user of the nowcast sees."""

from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import epijax
from epijax import InputError, nowcast
from epijax.cli import main
from epijax.data.triangles.triangle import changes, latest
from epijax.data.units import Unit
from epijax.inference.nested.mode import Mode
from epijax.nowcast import backtesting
from epijax.nowcast.correction import with_late_reports

TODAY = "2021-06-30"
QUIET = {"draws": 400, "progress": False}


def long_table(triangles, name):
    standing = triangles[name]
    date, delay = np.nonzero(~np.isnan(standing))
    days = {"date": triangles.dates[date], "report_date": triangles.report_dates[date + delay]}
    return pd.DataFrame({**days, "cases": changes(standing)[date, delay].astype(int)})


def vintages(triangles, name):
    known = {day: latest(triangles.as_of(day)[name]) for day in triangles.report_dates}
    parts = [pd.DataFrame({"as_of": d, "date": triangles.dates[: len(v)], "new_cases": v}) for d, v in known.items()]
    return pd.concat(parts).assign(location=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "dates"),
    [({}, 7), ({"weekly": True, "days": 280, "growth": 0.002, "final": 300, "mean_delay": 10, "slowing": 0.005}, 2)],
)
def test_intervals_cover_simulated_counts_at_about_their_level(options, dates):
    whole = nowcast.simulate(locations=60, complete=True, seed=3, **options)
    fit = nowcast.fit(whole, as_of=TODAY, **QUIET)
    assert set(fit.summary["status"]) == {"ok"}
    inside = []
    for name, standing in whole.items():
        draws = fit.eventual(name).iloc[:, -dates:]
        truth = pd.Series(latest(standing), whole.dates)[draws.columns]
        inside.append(truth.between(draws.quantile(0.05), draws.quantile(0.95)))
    assert 0.85 <= np.mean(inside) <= 0.97


def test_the_future_has_no_effect_nor_has_the_company(daily, daily_fit):
    alone = replace(daily, standing={"Simulated 2": daily["Simulated 2"]}).as_of(TODAY)
    again = nowcast.fit(alone, max_delay=daily_fit.settings["max_delay"], **QUIET)
    pd.testing.assert_frame_equal(again.eventual(), daily_fit.eventual("Simulated 2"))


def test_sums_are_of_joint_draws_and_counts_never_fall_without_withdrawals(daily, daily_fit):
    weekly = nowcast.fit(daily, as_of=TODAY, sum_days=7, **QUIET).nowcast.query("location == 'Simulated 1'")
    draws = daily_fit.eventual("Simulated 1")
    last = weekly[weekly["date"] == TODAY]
    np.testing.assert_allclose(last["value"], draws.iloc[:, -7:].sum(axis=1).quantile(last["quantile"]))
    assert list(weekly.columns) == ["location", "date", "quantile", "value"]
    assert (draws.min() >= latest(daily.as_of(TODAY)["Simulated 1"])[-70:]).all()


def test_the_delay_distribution_is_recovered(daily, daily_fit):
    came = changes(daily["Simulated 1"][70:98]).sum(axis=0)
    fitted = daily_fit.delays("Simulated 1").iloc[-28:].mean().cumsum()
    np.testing.assert_allclose(fitted, (came.cumsum() / came.sum())[: len(fitted)], atol=0.035)


def test_withdrawals_are_foreseen(weekly, weekly_fit):
    reported = latest(weekly.as_of(TODAY)["Simulated"])[-4]
    assert 0.93 < weekly_fit.eventual().iloc[:, -4].median() / reported < 0.99


def test_a_missing_last_report_is_not_read_as_a_fall(daily):
    then = daily.as_of(TODAY)
    standing = then["Simulated 1"]
    date, delay = np.nonzero(np.add.outer(np.arange(98), np.arange(26)) == 97)
    standing[date, delay] = np.where(delay > 0, standing[date, delay - 1], 0)
    draws = nowcast.fit(then, **QUIET).eventual("Simulated 1").iloc[:, -7:].sum(axis=1)
    assert draws.median() == pytest.approx(latest(daily["Simulated 1"])[91:98].sum(), rel=0.12)


def test_one_empty_location_costs_no_other(daily, tmp_path):
    then = daily.as_of(TODAY)
    fit = nowcast.fit(replace(then, standing={"Empty": 0 * then["Simulated 1"], "Full": then["Simulated 1"]}), **QUIET)
    assert list(fit.summary["status"]) == ["skipped", "ok"]
    assert fit.counts()["Empty"].eventual is None
    with pytest.raises(InputError, match="Nothing was counted"):
        fit.plot("Empty")
    fit.save(tmp_path, report=False)
    loaded = epijax.load(tmp_path)
    assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.counts()["Full"].eventual, fit.counts()["Full"].eventual)


def test_an_unconverged_fit_says_so(weekly, monkeypatch):
    monkeypatch.setattr(Mode, "converged", False)
    fit = nowcast.fit(weekly, as_of=TODAY, **QUIET)
    assert "did not converge" in repr(fit) and "UNCONVERGED" in fit.plot().get_suptitle()
    assert any("did not converge" in warning for warning in fit.counts().warnings)


def test_a_prior_can_be_changed(weekly, weekly_fit):
    wary = nowcast.fit(weekly, as_of=TODAY, priors={"coming_change_sd": dist.LogNormal(np.log(5.0), 0.1)}, **QUIET)
    assert wary.eventual().iloc[:, -1].std() > 2 * weekly_fit.eventual().iloc[:, -1].std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_of": "2021-04-20", "max_delay": 40}, "too short for a longest delay of 40 days.*at most 26"),
        ({"as_of": "2021-03-31"}, "too short for the longest delay.*--max-delay 3"),
        ({"as_of": "2021-03-26"}, "2 report dates"),
        ({"sum_days": 0}, "sum_days is 0"),
        ({"priors": {"dispersal": (1, 1)}}, "Did you mean 'dispersion'"),
    ],
)
def test_mistakes_are_named(daily, options, message):
    with pytest.raises(InputError, match=message):
        nowcast.fit(daily, **options)


def test_waiting_too_briefly_is_warned_of(weekly):
    fit = nowcast.fit(weekly, as_of=TODAY, max_delay=7, **QUIET)
    assert any("more than 7 days late" in warning for warning in fit.warnings)


def test_rates_are_refused_and_other_models_are_warned_of_what_cannot_be_corrected(daily):
    with pytest.raises(InputError, match="not rates"):
        nowcast.fit(replace(daily, standing={"Rate": daily["Simulated 1"] / 997}))
    assert "not corrected" in with_late_reports(daily.as_of("2021-03-31")).warnings[-1]
    assert with_late_reports(daily)["Simulated 1"].eventual is None


def test_other_models_get_draws_whose_medians_are_the_counts(daily_fit, weekly_fit, inputs):
    for fit, step in ((daily_fit, 1), (weekly_fit, 7)):
        name, series = next(iter(with_late_reports(fit).items()))
        np.testing.assert_allclose(
            series.new[-series.eventual.shape[1] :], np.median(series.eventual, axis=0), atol=0.5
        )
        np.testing.assert_array_equal(series.eventual[:, -1 - step :: step], fit.eventual(name).iloc[:, -2:])
    plain = epijax.read(inputs / "clean.csv")
    assert with_late_reports(plain) is plain


def test_vintages_are_corrected_only_if_they_show_late_reports(weekly):
    table = vintages(weekly.as_of(TODAY), "Simulated")
    counts = epijax.read(table, measure="cases")
    corrected = with_late_reports(counts)
    assert corrected["Simulated"].new[-1] == pytest.approx(latest(weekly["Simulated"])[29], rel=0.2)
    assert counts["Simulated"].new[-1] < 0.7 * corrected["Simulated"].new[-1]
    assert "replaced by a nowcast" in " ".join(corrected.warnings)
    assert with_late_reports(corrected) is corrected
    steady = epijax.read(table.assign(new_cases=table.groupby("date")["new_cases"].transform("last")), measure="cases")
    assert with_late_reports(steady) is steady
    short = with_late_reports(epijax.read(table[table["as_of"] >= "2021-06-16"], measure="cases"))
    assert short["Simulated"].eventual is None and "not corrected" in short.warnings[-1]


def test_the_backtest_scores_what_was_known_then_against_complete_counts(weekly, tmp_path):
    result = nowcast.backtest(weekly.as_of(TODAY), first="2021-04-07", every=14, progress=False)
    scores = result.scores.set_index(["model", "as_of", "date"]).sort_index()
    day = pd.Timestamp("2021-04-21")
    standing = weekly["Simulated"][weekly.dates.get_loc(day)]
    assert list(scores.loc[("reported", day, day), ["median", "observed"]]) == [standing[0], standing[-1]]
    assert result.scores["date"].max() <= pd.Timestamp("2021-05-26")
    assert result.summary["wis_ratio"].item() < 0.3
    result.save(tmp_path)
    assert repr(epijax.load(tmp_path)) == repr(result)


def test_a_stopped_backtest_resumes_and_gives_the_same_scores(weekly, tmp_path, monkeypatch):
    options = {"first": "2021-04-07", "every": 21, "progress": False}
    whole, fitted, nowcast_of = nowcast.backtest(weekly.as_of(TODAY), **options), [], backtesting.nowcast_of

    def stops_on_the_second(then, *rest):
        fitted.append(then.report_dates[-1])
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return nowcast_of(then, *rest)

    monkeypatch.setattr(backtesting, "nowcast_of", stops_on_the_second)
    with pytest.raises(KeyboardInterrupt):
        nowcast.backtest(weekly.as_of(TODAY), out=tmp_path, **options)
    nowcast.backtest(weekly.as_of(TODAY), out=tmp_path, **options)
    assert fitted.count(fitted[0]) == 1 and not (tmp_path / ".unfinished").exists()
    pd.testing.assert_frame_equal(epijax.load(tmp_path).scores, whole.scores, check_dtype=False, rtol=1e-12)


def test_reports_after_a_cut_off_are_extrapolated_only_if_the_data_or_the_user_say_so(weekly, tmp_path):
    then = weekly.as_of(TODAY)
    cut = replace(then, standing={"Simulated": then["Simulated"][:, :3]})
    plain, told = nowcast.fit(cut, **QUIET), nowcast.fit(replace(cut, is_cut_short=True), **QUIET)
    assert "give --extrapolate" in " ".join(plain.warnings) and "by an assumption" in " ".join(told.warnings)
    pd.testing.assert_frame_equal(told.eventual(), nowcast.fit(cut, extrapolate=True, **QUIET).eventual())
    # On a settled date, what is added is the prior's share of what the last delay brought.
    settled = then["Simulated"][-10]
    assert (plain.eventual().iloc[:, -10] == settled[2]).all()
    shares = (told.eventual().iloc[:, -10] - settled[2]) / (settled[2] - settled[1])
    np.testing.assert_allclose(shares.quantile([0.16, 0.5, 0.84]), 0.6 * np.exp([-1, 0, 1]), rtol=0.25)
    told.save(tmp_path, report=False)
    loaded = epijax.load(tmp_path)
    assert "however late" in repr(loaded)
    assert loaded.with_samples(loaded.samples()).eventual().iloc[:, -10].median() > settled[2]
    with pytest.raises(InputError, match="count some twice"):
        nowcast.fit(then, max_delay=14, extrapolate=True)


def test_a_unit_that_is_not_counts_is_refused_even_in_whole_numbers(daily):
    with pytest.raises(InputError, match="nowcast needs counts"):
        nowcast.fit(replace(daily, unit=Unit("rate", 1e5)))


def test_reports_without_their_events_date_are_counted(inputs):
    fit = nowcast.fit(inputs / "line-list-recent-onsets-missing.csv", sum_days=7, **QUIET)
    row = fit.summary.iloc[0]
    assert row["lower95"] < 195 < row["upper95"] and row["eventual"] == pytest.approx(195, rel=0.15)
    assert np.nansum(fit._reported(row["location"])) == 978
    assert any("252 reports lack the date" in warning for warning in fit.warnings)


def test_the_command_writes_its_contract(weekly, tmp_path, capsys):
    long_table(weekly, "Simulated").to_csv(path := tmp_path / "simulated.csv", index=False)
    options = [str(path), "--as-of", TODAY, "--draws", "400", "--out", str(tmp_path / "run")]
    assert main(["nowcast", *options, "--sum-days", "10"]) == 2
    assert "multiple of 7" in capsys.readouterr().err
    assert main(["nowcast", *options, "--sum-days", "14"]) == 0
    table = pd.read_csv(tmp_path / "run" / "nowcast.csv")
    assert table["quantile"].nunique() == 23 and table["date"].max() == TODAY
    truth = latest(weekly["Simulated"])[28:30].sum()
    assert table["value"].iloc[-23] < truth < table["value"].iloc[-1]
    assert "Posterior predictive check" in (tmp_path / "run" / "report.html").read_text()
