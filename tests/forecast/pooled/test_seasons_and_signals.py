"""Earlier years, signals and histories, on simulated data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.cli import main
from epijax.forecast import backtest, fit
from epijax.forecast.pooled.seasons import Course, Knowledge
from epijax.forecast.related import Related

QUICK = {"draws": 200, "progress": False}
PLACES = ["A", "B", "C", "D"]
LAST = pd.Timestamp("2024-06-01")
read = partial(epijax.read, cumulative=False)


def table(logs, last=LAST, step="7D", places=PLACES):
    dates = pd.date_range(end=last, periods=len(logs), freq=step, name="date")
    return pd.DataFrame(np.exp(logs).round(), dates, places).reset_index().melt("date", None, "location", "admissions")


def wandering(weeks, seed):
    """The logs of counts whose growth persists, and is shared by the places."""
    random, growth, level = np.random.default_rng(seed), 0, [0]
    for _ in range(weeks - 1):
        growth = 0.6 * growth - 0.05 * level[-1] + 0.12 * random.normal()
        level.append(level[-1] + growth)
    return 7 + np.array(level)[:, None] + 0.02 * random.normal(size=(weeks, 4))


def seasonal(weeks, seed):
    """Flat but for a wave that rises in weeks 20 to 26 of each year."""
    wave = 2 * np.exp(-0.5 * ((np.arange(weeks) % 52 - 26) / 3) ** 2)
    return 5 + wave[:, None] + 0.05 * np.random.default_rng(seed).normal(size=(weeks, 4))


def outside(target, signals=(), histories=(), back=10, ahead=4, seasons=True):
    courses = ([Course(one) for one in group] for group in (signals, histories))
    return Knowledge(Course(target), *courses, seasons, 1.25).outside(back, ahead)


def test_what_is_known_of_a_week_comes_from_earlier_weeks_only():
    target, signal = wandering(130, 0), wandering(131, 0)[1:]
    for whole, cut in zip(outside(target, back=70, ahead=0), outside(target[:-10], back=60, ahead=10), strict=True):
        np.testing.assert_allclose(whole, cut, atol=1e-12)
    whole, cut = outside(target, [signal], back=20, ahead=0), outside(target[:-10], [signal[:-10]], back=10, ahead=3)
    np.testing.assert_allclose(whole.signals[:11], cut.signals[:11], atol=1e-12)
    assert np.isnan(cut.signals[-1]).all()


def test_a_first_year_has_no_season_unless_a_relative_lends_one():
    years = seasonal(52 * 3 + 24, 0)
    for nothing in (outside(years[-24:]), outside(years, seasons=False)):
        assert not any(part.any() for part in (nothing.season, nothing.own_season, nothing.known))
    own, lent = outside(years), outside(years[-24:], histories=[years - 3])
    np.testing.assert_allclose(lent.level, own.level, atol=0.1)
    assert lent.known.min() > 0.8
    assert outside(years[-24:], histories=[0.05 * seasonal(len(years) + 20, 1)[20:] + 5]).known.max() < 0.05


@pytest.mark.parametrize("lead", [1, 2, 4])
def test_a_signals_lead_is_found(lead):
    logs = wandering(60, lead)
    assert Course(logs[lead:]).lead(Course(logs[:-lead])) == lead


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda logs: table(logs[:, :2], places=["A", "Z"]), "lacks 3 locations: B; C; D"),
        (lambda logs: table(logs[:, :1], places=["Nation"]), "one location, Nation, which stands for all"),
        (lambda logs: table(logs, LAST - pd.Timedelta(days=14)), "ends 2 weeks before the data"),
        (lambda logs: table(logs, LAST - pd.Timedelta(days=364)), "only its seasons are used"),
        (lambda logs: table(logs, LAST + pd.Timedelta(days=14)), "revisions flatter"),
        (lambda logs: table(logs, LAST - pd.Timedelta(days=1)), "averaged over the data's weeks"),
        (lambda logs: table(logs, step="D"), "averaged over the data's weeks"),
    ],
)
def test_a_signal_with_other_places_dates_or_rhythm_is_aligned_with_a_note(change, note):
    logs = wandering(28, 0)
    found, notes = Related(read(change(logs)), read(table(logs)), is_signal=True).on(LAST, LAST)
    assert note in " ".join(notes)
    assert found.weeks.index[-1] == LAST


def test_days_are_averaged_into_the_targets_weeks():
    logs = wandering(28, 0)
    found, _ = Related(read(table(logs, step="D")), read(table(logs)), is_signal=True).on(LAST, LAST)
    np.testing.assert_allclose(found.weeks[PLACES], np.exp(logs).round().reshape(4, 7, 4).mean(axis=1))


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [
        (table(wandering(24, 0), places=list("WXYZ")), {}, "none of the data's locations"),
        (table(wandering(24, 0), step="28D"), {}, "every 28 days"),
        (table(wandering(4, 0), LAST + pd.Timedelta(weeks=9)), {}, "no week by the data's last day"),
        (table(wandering(24, 0)), {"method": "curve"}, "growth curve cannot use"),
    ],
)
def test_a_signal_that_cannot_serve_is_refused_with_the_cause(signal, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(read(table(wandering(24, 0))), signal=read(signal), **options)


def test_a_signal_is_read_as_it_stood():
    logs, days = wandering(24, 0), [LAST + pd.Timedelta(days=days) for days in (4, 11)]
    vintages = pd.concat([table(logs + shift).assign(as_of=day) for shift, day in enumerate(days)])
    related = Related(read(vintages), read(table(logs)), is_signal=True)
    for shift, day in enumerate(days):
        found, notes = related.on(LAST, day + pd.Timedelta(days=2))
        np.testing.assert_allclose(7 * found.weeks[PLACES], np.exp(logs + shift).round())
        assert not notes
    assert "flatter" in " ".join(related.on(LAST, LAST)[1])


@pytest.mark.slow
def test_a_leading_signal_helps_a_useless_one_does_no_harm_and_neither_is_read_ahead():
    logs = wandering(102, 0)
    counts, leading = read(table(logs[:-2])), table(logs[2:])
    day = LAST - pd.Timedelta(weeks=2)

    def error(*signal):
        """That of the fitted growth in the last 40 weeks, and the width of next week's 90% interval."""
        found = fit(counts, signal=[read(one) for one in signal], **QUICK)
        design, weights = found.model().args[0], np.mean(found.samples()["coefficients"], axis=0)
        return np.std((design.growth - design.predictors @ weights)[-40:]), np.ptp(found.hubverse["value"][2:21])

    alone, led, misled = error(), error(leading), error(table(wandering(100, 1)))
    assert (np.divide(led, alone) < 0.7).all()
    np.testing.assert_allclose(misled, alone, rtol=0.2)

    def scores(signal):
        return backtest(counts, signal=read(signal), first=day, last=day, horizon=14, **QUICK).weekly_scores

    changed = leading.assign(admissions=leading["admissions"].mask(leading["date"] > day, 5))
    pd.testing.assert_frame_equal(scores(leading), scores(changed))


@pytest.mark.slow
def test_earlier_years_foretell_a_wave_and_its_end():
    logs = seasonal(52 * 2 + 27, 0)
    with_years, without = (fit(read(table(logs[-104:])), seasons=seasons, **QUICK) for seasons in (True, False))
    assert with_years.paths("A").iloc[:, -1].median() < 0.8 * without.paths("A").iloc[:, -1].median()
    assert (without.drivers["season"] == 0).all()


@pytest.mark.slow
def test_the_command_takes_a_signal_and_its_run_gives_the_same_paths_again(tmp_path, capsys):
    logs = wandering(102, 0)
    table(logs[:-2]).to_csv(tmp_path / "data.csv", index=False)
    table(logs[2:]).rename(columns={"admissions": "visits"}).assign(calls=1).to_csv(tmp_path / "more.csv", index=False)
    words = ["forecast", str(tmp_path / "data.csv"), "--signal", f"{tmp_path / 'more.csv'}:visits", "--draws", "200"]
    assert main([*words, "--above", "1000", "--peak", "--out", str(tmp_path / "run")]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("lead, in weeks, is 2", "Chance of passing 1,000", "Peak", "the signal"))
    assert "What drives each forecast" in (tmp_path / "run/report.html").read_text()
    opened = epijax.load(tmp_path / "run")
    pd.testing.assert_frame_equal(opened.with_samples(opened.samples()).forecast, opened.forecast)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run/above.csv")["chance"], opened.chance_above(1000)["chance"])
