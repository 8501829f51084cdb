"""Last weeks that mislead: errors, outages and backlogs, and real rises that must be believed. All are simulated."""

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.forecast import fit
from epijax.forecast.faults import undone, without_faults

pytestmark = pytest.mark.slow
QUICK = {"draws": 200, "progress": False}


def steady(places, level, *, last, reports=1, daily=False):
    """Twelve weeks at about `level` a week. The first place's last `reports` are `last` times as high."""
    dates = pd.date_range(end="2023-03-04", periods=84 if daily else 12, freq="D" if daily else "7D", name="date")
    random = np.random.default_rng(0)
    counts = random.poisson(level / (7 if daily else 1) * random.lognormal(0, 0.08, (len(dates), places)))
    counts[-reports:, 0] = last * level / (7 if daily else 1)
    names = [f"P{number}" for number in range(places)]
    table = pd.DataFrame(counts, dates, names).reset_index().melt("date", None, "location", "cases")
    return epijax.read(table, measure="cases", cumulative=False, population=dict.fromkeys(names, 5e6))


def next_week(result, level=0.5):
    rows = result.hubverse.query("horizon == 0 and target.str.startswith('wk') and output_type_id == @level")
    return rows["value"].to_numpy()


@pytest.mark.parametrize("places", [1, 10])
def test_a_real_rise_is_believed_and_a_sevenfold_error_is_not(places):
    risen, wrong = (fit(steady(places, 500, last=last), **QUICK) for last in (2.1, 7))
    assert next_week(risen, 0.75)[0] > 900
    assert risen.summary["doubt"][0] == 0
    assert next_week(wrong) == pytest.approx(500, rel=0.2)
    assert wrong.summary["doubt"][0] > 0.9
    assert "reporting error" in repr(wrong)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("outage-3-places", "P0: The zeros from 2023-02-26 on look unreported"),
        ("outage-all-10", "In 10 locations the last week looks unreported"),
        ("jump-3-places", "P0: The last week is far above"),
    ],
)
def test_a_faulty_last_week_is_flagged_and_moves_no_forecast(inputs, name, warning):
    found = fit(epijax.read(inputs / f"{name}.csv"), **QUICK)
    assert next_week(found) == pytest.approx(3000, rel=0.15)
    assert warning in repr(found)


@pytest.mark.parametrize("places", [1, 3])
@pytest.mark.parametrize(("last", "days"), [(0, 7), (0, 3), (10, 7), (30, 1)])
def test_so_are_the_same_faults_in_daily_data(places, last, days):
    found = fit(steady(places, 3000, last=last, reports=days, daily=True), **QUICK)
    assert next_week(found) == pytest.approx(3000, rel=0.15)
    assert "P0: Forecast by the pooled model alone" in repr(found)


def test_without_outliers_every_report_is_believed():
    zero, high = (fit(steady(10, 500, last=last), outliers=False, **QUICK) for last in (0, 7))
    assert next_week(zero)[0] < 10
    assert next_week(high)[0] > 2000


def test_a_level_that_stays_high_for_a_second_week_is_believed():
    assert next_week(fit(steady(10, 500, last=7, reports=2), **QUICK))[0] > 2000


def test_zeros_join_a_report_that_makes_up_for_them_and_are_otherwise_unknown(series):
    def sound(*new):
        return without_faults(series([50] * 14 + list(new)), is_weekly=False)[0][14:]

    np.testing.assert_array_equal(sound(0, 0, 150, 50), [50] * 4)
    np.testing.assert_array_equal(sound(*[0] * 7, 50), [np.nan] * 7 + [50])
    np.testing.assert_array_equal(sound(0, 50), [0, 50])
    quiet = np.tile([2.0, 0], 14)
    np.testing.assert_array_equal(without_faults(series(quiet), is_weekly=False)[0], quiet)


def test_only_a_week_far_from_both_neighbours_is_an_error_in_hindsight():
    counts = np.array([500, 4000, 500, 500, 40, 500, 500, 2000, 2000, 1, 9, 1, 900.0])
    assert np.flatnonzero(undone(counts)).tolist() == [1, 4]
