"""What the reader infers (units, running totals, periods and cases) is right, or its doubt is named."""

import epiweeks
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from epijax import InputError, read
from epijax.data import Unit
from epijax.data.reading import read_triangles


def only(source, **options):
    (series,) = read(source, **options).values()
    return series


def periods(series):
    """Each value's first and last day."""
    ends = np.flatnonzero(series.span)
    return [(f"{series.dates[end - series.span[end] + 1]:%Y-%m-%d}", f"{series.dates[end]:%Y-%m-%d}") for end in ends]


@pytest.mark.parametrize(
    ("file", "label", "total", "warning"),
    [
        ("weekly-season-so-far-22-weeks", "cases", 23_872, None),
        ("positivity-named-in-a-cell", "positivity (percent)", 77.4, None),
        ("ed-visit-proportion", "flu ed visits (proportion)", 0.408, None),
        ("line-list-discarded-cases", "cases", 214, "86 discarded"),
        ("line-list-repeated-ids", "cases", 200, "40 copies"),
        ("line-list-with-case-count", "cases", 337, "a row for each case"),
        ("suppressed-minus99", "cases", 169, "13 cells of '-99'"),
        ("counts-only-no-dates", "counts", 165, "--day-one"),
    ],
)
def test_what_is_measured(inputs, file, label, total, warning):
    counts = read(inputs / f"{file}.csv")
    (series,) = counts.values()
    assert counts.unit.label(counts.measure) == label
    assert label.capitalize() in counts.describe()
    assert np.nansum(series.new) == pytest.approx(total, abs=1e-3)
    assert warning in " ".join(counts.warnings) if warning else not counts.warnings


def test_options_undo_each_inference(inputs):
    assert only(inputs / "line-list-discarded-cases.csv", where="status=discarded").cumulative[-1] == 86
    assert only(inputs / "suppressed-minus99.csv", missing="none", cumulative=False).cumulative[-1] == -1118
    assert only(inputs / "suppressed-minus99.csv", missing=-99).unknown.sum() == 13 * 7
    assert read(inputs / "positivity-named-in-a-cell.csv", unit="per-1000").unit == Unit("rate", 1000)
    assert len(only(inputs / "counts-only-no-dates.csv").dates) == 40


def test_a_sample_size_is_not_taken_for_the_measure(inputs):
    path = inputs / "wastewater-n-is-number-of-plants.csv"
    with pytest.raises(InputError, match=r"'n', 'viral_load'.*--count-column"):
        read(path)
    assert read(path, count_column="viral_load").unit.kind == "level"
    frame = pd.read_csv(path).round()
    assert "not 'viral_load'" in " ".join(read(frame).warnings)


def test_rates_are_kept_apart_and_averaged_only_by_population(inputs):
    frame = pd.read_csv(inputs / "rates-by-age-summed.csv")
    assert list(read(frame)) == [f"Northmark, {age}" for age in frame["age"].unique()]
    for lacking in (frame, frame.assign(population=9000)):
        with pytest.raises(InputError, match="population of each"):
            read(lacking, locations="Northmark")
    frame["population"] = np.resize([500, 1000, 6000, 1500], len(frame))
    expected = (frame["rate_per_100000"] * frame["population"]).groupby(frame["week_ending"]).sum() / 9000
    assert_allclose(only(frame, locations="Northmark").new[6::7], expected)


@pytest.mark.parametrize(
    ("file", "some", "unknown"),
    [
        ("sunday-starts-epiweek-portuguese", [("2024-07-28", "2024-08-03")], 0),
        ("yearly-rows-then-monthly", [("2019-01-01", "2019-12-31"), ("2022-01-01", "2022-01-31")], 0),
        ("one-early-year-called-mistyped", [("2001-01-01", "2001-12-31"), ("2009-01-01", "2009-12-31")], 2557),
        ("two-month-periods", [("2022-01-01", "2022-02-28"), ("2024-05-01", "2024-06-30")], 0),
    ],
)
def test_each_count_spans_its_own_period(inputs, file, some, unknown):
    series = only(inputs / f"{file}.csv")
    assert set(some) <= set(periods(series))
    assert series.unknown.sum() == unknown
    assert "backlog" not in " ".join(series.notes)


def test_years_quarters_and_overlaps():
    assert periods(only(pd.DataFrame({"year": [2018, 2019, 2020], "cases": [9, 3, 7]})))[1] == (
        "2019-01-01",
        "2019-12-31",
    )
    quarters = pd.DataFrame({"period": ["2021-Q1", "2021-Q2", "2021-Q3"], "cases": [9, 3, 7]})
    assert periods(only(quarters))[-1] == ("2021-07-01", "2021-09-30")
    both = {"start": ["2021-01-01", "2021-01-01"], "end": ["2021-01-31", "2021-12-31"], "cases": [9, 70]}
    with pytest.raises(InputError, match="overlaps"):
        read(pd.DataFrame(both))


def test_the_population_is_the_newest_up_to_the_end(inputs):
    counts = read(inputs / "population-changes.csv")
    assert counts["population-changes"].population == 2_000_000
    assert "newest row" in counts.describe()
    assert only(inputs / "population-changes.csv", end="2025-01-12").population == 1_052_631


def test_a_line_list_keeps_its_faulty_and_its_undated_reports(inputs):
    misdated = read_triangles(inputs / "line-list-one-negative-delay.csv")
    assert next(iter(misdated.reported().values())).cumulative[-1] == 650
    assert "before their event" in misdated.warnings[0]
    path = inputs / "line-list-recent-onsets-missing.csv"
    (undated,) = read(path)._triangles().undated.values()
    rows = pd.read_csv(path, parse_dates=["date_report"])
    assert_array_equal(undated[undated > 0], rows[rows["date_onset"].isna()].groupby("date_report").size())
    assert read(path, date_column="date_onset")._triangles
    assert not read(path, date_column="date_report")._triangles


def test_rows_that_stand_for_several_cases_do_so_in_a_nowcast_too(inputs):
    rows = pd.read_csv(inputs / "line-list-with-case-count.csv", parse_dates=["date_onset"])
    rows["date_report"] = rows["date_onset"] + pd.to_timedelta(rows["id"] % 4, "D")
    for counts in (read(rows), read(rows)._triangles().reported(), read_triangles(rows, line_list=True).reported()):
        assert counts["data"].cumulative[-1] == 337


def test_headings_and_cells_that_only_resemble_another_kind():
    weeks, values = pd.date_range("2024-01-06", periods=12, freq="7D"), np.resize([31, 24, 40], 12)
    assert read(pd.DataFrame({"date": weeks, "value": [f"{n} %" for n in values]})).unit == Unit("share", 100)
    assert read(pd.DataFrame({"date": weeks, "index_cases": values})).unit.is_count
    assert only(pd.DataFrame({"date": weeks, "cases": [-99, -999, *values[2:]]})).unknown.sum() == 14
    numbered = {"id": range(12), "date": weeks[:6].repeat(2), "county": list("ABCDEFGHIJKA"), "cases": values}
    assert len(read(pd.DataFrame(numbered))) == 11


def test_periods_that_change_or_are_absent():
    months, values = pd.date_range("2023-01-31", periods=6, freq="ME"), np.resize([31, 24, 40], 20)
    mixed = pd.DataFrame({"date": months.append(pd.date_range("2023-07-08", periods=14, freq="7D")), "cases": values})
    assert "start and end dates" in read(mixed).warnings[0]
    assert only(mixed.head(6).drop(index=2)).unknown.sum() == 31
    assert only(mixed.head(6).drop(index=2), absent_zero=True).new[89] == 0


MONTHS, MONTHLY = pd.date_range("2021-01-01", periods=24, freq="MS"), np.resize([310, 280, 420, 350, 390], 24)


@pytest.mark.parametrize(
    "dates",
    [
        {"date": MONTHS},
        {"month": MONTHS},
        {"date": MONTHS.strftime("%b %Y")},
        {"year": MONTHS.year, "month": MONTHS.month},
        {"date": MONTHS + pd.offsets.MonthEnd()},
        {"period": pd.period_range("2015Q1", periods=24, freq="Q").astype(str)},
        {"year": range(1990, 2014)},
    ],
)
def test_running_totals_cover_the_months_that_their_new_counts_would(dates):
    counts = read(pd.DataFrame({**dates, "cumulative_cases": MONTHLY.cumsum()}))
    new = only(pd.DataFrame({**dates, "new_cases": MONTHLY}))
    assert periods(counts["data"]) == periods(new)
    assert_array_equal(counts["data"].new, new.new)
    assert ("--dated-by" in " ".join(counts.warnings)) == (dates.get("date") is MONTHS)


def test_monthly_totals_that_stand_on_their_date_lack_a_month_restart_or_head_columns():
    frame = pd.DataFrame({"date": MONTHS, "cumulative_cases": MONTHLY.cumsum()})
    for series in (only(frame, dated_by="end"), only(frame.rename(columns={"date": "as_of"}))):
        assert periods(series)[1] == ("2021-01-02", "2021-02-01") and not series.unknown.any()
    assert periods(only(frame.drop(index=1)))[1] == ("2021-02-01", "2021-03-31")
    assert periods(only(frame, end="2021-06-15"))[-1] == ("2021-05-01", "2021-05-31")
    yearly = pd.DataFrame({"month": MONTHS, "cases_ytd": pd.Series(MONTHLY).groupby(MONTHS.year).cumsum()})
    wide = pd.DataFrame([["A", *MONTHLY.cumsum()]], columns=["region", *MONTHS.strftime("%Y-%m")])
    for series in (only(yearly), only(wide, cumulative=True)):
        assert periods(series)[0] == ("2021-01-01", "2021-01-31")
        assert_array_equal(series.new[series.span > 0], MONTHLY)


def test_monthly_totals_with_a_stratum_that_starts_late_or_a_stated_start():
    frame = pd.DataFrame({"region": "A", "month": MONTHS, "cumulative_cases": MONTHLY.cumsum()})
    late = frame[5:].assign(sex="m", cumulative_cases=np.arange(1, 20))
    series = only(pd.concat([frame.assign(sex="f"), late]))
    assert_array_equal(series.new[series.span > 0], MONTHLY + (np.arange(24) >= 5))
    stated = frame.drop(columns="month").assign(start="2020-11-01", end=MONTHS + pd.offsets.MonthEnd())
    assert periods(only(stated))[:2] == [("2020-11-01", "2021-01-31"), ("2021-02-01", "2021-02-28")]


def test_another_column_shows_which_is_the_total():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=6), "a": [10, 21, 33, 47, 60, 80]})
    frame["b"] = frame["a"].cumsum()
    for column in "ab":
        counts = read(frame, count_column=column)
        assert_array_equal(counts["data"].new, frame["a"])
        assert not counts.warnings


@pytest.fixture
def hub():
    """Three vintages of two states, each dated by its last day as FluSight's once were."""
    rng, ends = np.random.default_rng(0), pd.date_range("2025-01-04", periods=8, freq="7D")
    rows = [
        (ends[last], "wk inc flu hosp", end, code, name, rng.integers(50, 99))
        for last in (5, 6, 7)
        for end in ends[: last + 1]
        for code, name in (("01", "Alabama"), ("02", "Alaska"))
    ]
    return pd.DataFrame(
        rows, columns=["as_of", "target", "target_end_date", "location", "location_name", "observation"]
    )


def test_flusights_old_vintages_are_dated_by_their_release_and_may_conflict(hub):
    counts = read(pd.concat([hub, hub.iloc[[14]].assign(observation=7)]))
    assert [day.day_name() for day in counts.vintages] == ["Wednesday"] * 3
    assert "two values" in counts.warnings[0]
    assert_array_equal(counts["Alabama"].new, read(hub)["Alabama"].new)
    assert counts.as_of("2025-02-18")["Alabama"].dates[-1] == pd.Timestamp("2025-02-08")
    assert 7 in counts.as_of("2025-02-19")["Alabama"].new
    with pytest.raises(InputError, match="two values"):
        read(pd.concat([hub, hub.tail(1).assign(observation=7)]))


def test_a_hubs_oracle_output(hub):
    newest = hub[hub["as_of"] == hub["as_of"].max()].drop(columns="location_name")
    values = newest.rename(columns={"observation": "oracle_value"}).assign(output_type="quantile", output_type_id="NA")
    shares = values.assign(target="wk flu hosp rate change", output_type="pmf", output_type_id="stable", oracle_value=1)
    peaks = values.assign(target="peak inc flu hosp", target_end_date=pd.NaT).head(2)
    oracle = pd.concat([part.assign(horizon=horizon) for part in (values, shares, peaks) for horizon in range(4)])
    assert_array_equal(read(oracle)["Alaska"].new, read(hub)["Alaska"].new)


def test_a_place_is_found_by_any_column_that_names_it(hub):
    frame = hub.assign(nom=hub["location"].map({"01": "Ouest", "02": "Nord"}))
    for name in ("Alaska", "02", "nord"):
        assert_array_equal(only(frame, locations=name).new, read(hub)["Alaska"].new)


HEADINGS = {
    "count": ["cases", "value", "deaths"],
    "per 100,000": ["cases_per_100k", "rate per 100,000", "Inzidenz pro 100.000"],
    "per 1,000,000": ["deathsPerMillion"],
    "percent": ["percent_positive", "ILI (%)"],
    "proportion": ["prop_ed_visits", "value"],
    "level": ["viral_load", "copies_per_ml", "value"],
}


@pytest.mark.parametrize("seed", range(8))
def test_a_known_series_in_a_random_form_is_read_back_or_the_doubt_is_named(seed):
    rng, doubted = np.random.default_rng(seed), 0
    for _ in range(12):
        unit, step = Unit.parse(rng.choice(["count", "count", *HEADINGS])), int(rng.choice([1, 7, 7, 14]))
        length = int(rng.integers(5, 60))
        curve = np.exp(-(((np.arange(length) - rng.uniform(20, 50)) / rng.uniform(12, 25)) ** 2))
        values = rng.poisson(rng.uniform(100, 900) * (curve + 0.05) * rng.gamma(50, 1 / 50, length)) + 1.0
        values /= {"count": 1, "proportion": 1e4}.get(str(unit), 100)
        begins = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(2) + step * np.arange(length), "D")
        ends = begins + pd.Timedelta(days=step - 1)
        system = "cdc" if begins[0].day_name() == "Sunday" else "iso"
        numbers = [epiweeks.Week.fromdate(day.date(), system).week for day in begins]
        forms = [{"date": ends}, {"date": begins}, {"period_start": begins}, {"start": begins, "end": ends}]
        forms += [{"date": begins, "week": numbers}, {"week_ending": ends}] * (step == 7)
        is_running = unit.is_total and rng.random() < 0.4
        heading = rng.choice(HEADINGS[str(unit)])
        written = np.round(values.cumsum() if is_running else values, 4)
        counts = read(pd.DataFrame({**forms[rng.integers(len(forms))], heading: written}))
        series, warned = counts["data"], " ".join(counts.warnings)
        known = series.new[series.span > 0]
        assert counts.unit == unit or "--unit" in warned
        assert series.dates[-1] == ends[-1] or "--dated-by" in warned
        assert set(series.span[series.span > 0]) == {step}
        is_right = np.allclose(known[-4:], values[-4:])
        assert is_right or "--cumulative or --incident" in warned
        doubted += not is_right
    assert doubted <= 3  # under 3% of such series are too short to tell


@pytest.mark.parametrize("file", ["flusight/2024-25/truth.csv", "cdc-rsv-hub/2024-25/truth.csv"])
def test_a_real_season_cut_in_its_rise_is_never_taken_for_totals_in_silence(real_data, file):
    rows = pd.read_csv(real_data / file, dtype={"location": str}).query("location in ['US', '06', '36', '50']")
    for _, season in rows.groupby("location"):
        season = season.dropna().sort_values("target_end_date").reset_index()
        for weeks in range(4, season["observation"].idxmax() + 2):
            cut = season.head(weeks)
            for frame in (cut.drop(columns="index"), cut[["target_end_date", "observation"]]):
                counts = read(frame)
                is_right = next(iter(counts.values())).new[-1] == cut["observation"].iloc[-1]
                assert is_right or ("target" not in frame and "--incident" in " ".join(counts.warnings))
