"""Further forms of each kind of inference: every one is read right, or its doubt is named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read
from epijax.data.counties.reading import read as read_counties
from epijax.data.reading import read_triangles
from epijax.data.triangles.triangle import latest

WEEKS, DAYS = pd.date_range("2024-10-05", periods=16, freq="7D"), pd.date_range("2024-03-01", periods=40)
COUNTS = np.resize([11, 7, 14, 6, 12], 16)


def weekly(**columns):
    return pd.DataFrame({"date": WEEKS, **columns})


def warned(source, **options):
    return " ".join(read(source, **options).warnings)


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        ({"cases/100,000": COUNTS}, "per 100,000"),
        ({"incidence_100000": COUNTS}, "per 100,000"),
        ({"cases_per_1e5": COUNTS}, "per 100,000"),
        ({"cases per hundred thousand": COUNTS}, "per 100,000"),
        ({"inc100": COUNTS}, "per 100,000"),
        ({"Inc100_up": COUNTS}, "per 100,000"),
        ({"casos por 100 mil": COUNTS}, "per 100,000"),
        ({"cases_pmp": COUNTS}, "per 1,000,000"),
        ({"cases_age_100": COUNTS}, "count"),
        ({"cases_80_100": COUNTS}, "count"),
        ({"deaths 100+": COUNTS}, "count"),
        ({"deaths_J100": COUNTS}, "count"),
        ({"cases_2000": COUNTS}, "count"),
        ({"ILI (‰)": COUNTS}, "per 1,000"),
        ({"test_positive_rate": COUNTS / 100}, "proportion"),
        ({"type": "Crude Rate", "estimate": COUNTS}, "rate"),
        ({"value": COUNTS, "units": "ng/mL"}, "level"),
        ({"cases_per_week": COUNTS, "unit": "Ward 3"}, "count"),
    ],
)
def test_a_unit_is_told_by_the_heading_or_by_a_label(columns, unit):
    counts = read(weekly(**columns))
    assert (str(counts.unit), counts.warnings) == (unit, ())


@pytest.mark.parametrize(
    ("heading", "base"),
    [("cases100", None), ("tx100", None), ("inc1000", 1e3), ("cases_10k", 1e4), ("casos_100mil", 1e5), ("n_1M", 1e6)],
)
def test_a_bare_power_of_ten_is_a_rates_base_in_doubt(heading, base):
    counts = read(frame := weekly(**{heading: COUNTS}))
    assert (counts.unit.kind, counts.unit.base) == ("rate", base)
    assert "--unit" in counts.warnings[0]
    assert not warned(frame, unit="count")


def test_rows_in_different_units_are_refused():
    with pytest.raises(InputError, match="--where 'unit=count'"):
        read(weekly(value=COUNTS, unit=["count"] * 8 + ["percent"] * 8))


def test_a_plain_count_is_in_doubt_unless_its_neighbour_is_its_own_rate():
    assert "--count-column" in warned(weekly(n_sites=COUNTS, gc_per_capita=1000 * np.arange(16)))
    assert not warned(weekly(count=COUNTS, rate_per_100k=2 * COUNTS))


def test_a_rise_too_fast_to_fall_is_no_clear_running_total():
    growing = np.round(50 * 1.15 ** np.arange(40) * np.random.default_rng(0).lognormal(0, 0.02, 40))
    assert "--cumulative or --incident" in warned(pd.DataFrame({"date": DAYS, "cases": growing}))
    assert not warned(pd.DataFrame({"date": DAYS, "cases": np.resize(COUNTS, 40).cumsum()}))


@pytest.mark.parametrize("code", [-9, -88, 999, "≤5", "1-4", "**"])
def test_a_code_is_unknown_even_beside_a_correction(code):
    values = np.array([-2, code, 5, code, *COUNTS[4:]], object)
    counts = read(weekly(cases=values))
    assert_array_equal(counts["data"].new[6::7], [-2, np.nan, 5, np.nan, *COUNTS[4:]])
    assert "unknown" in counts.warnings[0]


def test_a_code_in_words_can_be_named_and_a_share_is_never_negative():
    with pytest.raises(InputError, match="--missing"):
        read(frame := weekly(cases=["NR", *COUNTS[1:]]))
    assert read(frame, missing="NR")["data"].unknown.sum() == 7
    assert read(weekly(percent_positive=[-1, *COUNTS[1:]]))["data"].unknown.sum() == 7


IS_SMALL = COUNTS < 7
ZEROED = np.where(IS_SMALL | (np.arange(16) == 0), 0, COUNTS)  # the first is a true zero


@pytest.mark.parametrize(
    ("flag", "yes", "no"),
    [
        ("suppressed", True, False),
        ("cases_censored", 1, 0),
        ("Suppression flag", "*", ""),
        ("isMasked", "Y", "N"),
        ("not_suppressed", False, True),
        ("note", "Suppressed for privacy", ""),
        ("quality", "suppressed", "not suppressed"),
        ("OBS_FLAG", "c", "p"),
        ("display", "<7", "some"),
    ],
)
def test_a_zero_that_another_column_flags_is_unknown(flag, yes, no):
    counts = read(frame := weekly(cases=ZEROED, **{flag: np.where(IS_SMALL, yes, no)}))
    assert_array_equal(counts["data"].new[6::7], np.where(IS_SMALL, np.nan, ZEROED))
    assert f"3 zeros that {flag!r}" in counts.warnings[0]
    assert_array_equal(read(frame, missing="none")["data"].new[6::7], ZEROED)


def test_a_flag_that_is_about_another_column_leaves_zeros_alone():
    assert not warned(weekly(cases=ZEROED, deaths=1, deaths_suppressed=IS_SMALL), measure="cases")
    cases, flu = np.where(np.arange(16) == 3, np.nan, ZEROED), np.where(IS_SMALL, np.nan, 20)
    footnotes = np.where(IS_SMALL, "One or more cells have been suppressed", "")
    assert_array_equal(read(weekly(cases=cases, flu=flu, footnote=footnotes))["data"].new[6::7], cases)


def test_triangles_and_county_tables_have_flags_too():
    flags = {"cases": np.where(np.arange(80) % 9 == 4, 0, 5), "suppressed": np.arange(80) % 9 == 4}
    late = DAYS.repeat(2) + pd.to_timedelta([0, 1] * 40, "D")
    triangles = read_triangles(pd.DataFrame({"onset": DAYS.repeat(2), "report_date": late, **flags}), cumulative=False)
    assert list(triangles) == ["data"] and "9 zeros" in triangles.warnings[0]
    rows = {"county": ["A", "B"] * 40, "date": DAYS.repeat(2), "population": 1e6, "deaths": 1, **flags}
    assert np.isnan(read_counties(pd.DataFrame(rows), cumulative=False).cases).sum() == 9


def test_triangles_and_county_tables_have_codes_too():
    values = np.where(np.arange(80) % 9 == 4, -99, 5)
    late = DAYS.repeat(2) + pd.to_timedelta([0, 1] * 40, "D")
    triangles = read_triangles(pd.DataFrame({"onset": DAYS.repeat(2), "report_date": late, "count": values}))
    assert np.nanmin(latest(triangles["data"])) >= 0 and "'-99'" in triangles.warnings[0]
    rows = {"county": ["A", "B"] * 40, "date": DAYS.repeat(2), "population": 1e6, "cases": values, "deaths": 1}
    assert np.isnan(read_counties(pd.DataFrame(rows), cumulative=False).cases).sum() == (values < 0).sum()


@pytest.mark.parametrize("names", [("start", "end"), ("from", "to")])
def test_weeks_with_gaps_between_them_are_not_fortnights(names):
    ends = WEEKS[::2]
    series = read(pd.DataFrame({names[0]: ends - pd.Timedelta(days=6), names[1]: ends, "cases": COUNTS[:8]}))["data"]
    assert set(series.span) == {0, 7} and series.unknown.sum() == 49


def test_rows_with_no_dates_are_numbered_days():
    counts = read(pd.DataFrame({"region": "A", "cases": COUNTS, "deaths": COUNTS // 3}))
    assert_array_equal(counts["A"].new, COUNTS // 3)
    assert "--day-one" in counts.warnings[0]


@pytest.fixture
def people():
    return pd.DataFrame({"case_id": [f"P{n}" for n in range(120)], "onset": DAYS.repeat(3), "sex": ["f", "m"] * 60})


@pytest.mark.parametrize(
    "column", [{"classement": ["Confirmé", "Infirmé"]}, {"excluded": [0, 1]}, {"is_case": [True, False]}]
)
def test_a_column_that_may_say_who_is_a_case_is_named(people, column):
    ((name, labels),) = column.items()
    assert f"--where '{name}=" in warned(people.assign(**{name: labels * 60}))


@pytest.mark.parametrize(("name", "copies"), [("case_id", 120), ("mrn", 30)])
def test_copies_count_once_whatever_their_number_and_their_identifier(people, name, copies):
    counts = read(pd.concat([people, people.head(copies)]).rename(columns={"case_id": name}))
    assert counts["data"].cumulative[-1] == 120


def test_a_number_that_may_weight_the_rows_is_named(people):
    assert "not its 'number_ill'" in warned(people := people.assign(number_ill=[1, 1, 3] * 40))
    assert read(people, line_list=True, count_column="number_ill")["data"].cumulative[-1] == 200


def test_a_nation_among_its_states_counts_once_in_a_triangle():
    late = DAYS.repeat(2) + pd.to_timedelta([0, 1] * 40, "D")
    parts = {"North": np.resize(COUNTS, 80), "South": np.resize(COUNTS[3:], 80)}
    parts["Ardenia"] = parts["North"] + parts["South"]
    rows = [{"onset": DAYS.repeat(2), "report_date": late, "region": name, "n": n} for name, n in parts.items()]
    table = pd.concat(map(pd.DataFrame, rows))
    assert "--incident" in read_triangles(table).warnings[0]  # two reports of like size could be either
    whole = read_triangles(table, location_column="none", cumulative=False)["data"]
    assert np.nansum(latest(whole)) == parts["Ardenia"].sum()


def test_a_spreadsheets_day_numbers_serve_for_both_dates(people):
    serials = (people["onset"] - pd.Timestamp("1899-12-30")).dt.days
    counts = read(people.drop(columns="onset").assign(date_onset=serials, date_report=serials + people.index % 3))
    assert counts["data"].dates[0] == counts._triangles().dates[0] == DAYS[0]
