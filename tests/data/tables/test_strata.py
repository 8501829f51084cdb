import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read

pytestmark = pytest.mark.usefixtures("no_public_data")

DATES = pd.date_range("2022-02-01", periods=40)
A, B, C = np.random.default_rng(0).poisson([[4], [9], [30]], (3, len(DATES)))


def stacked(column, parts, **others):
    frames = [pd.DataFrame({"date": DATES, "region": "Ashby", column: x, "deaths": n, **others}) for x, n in parts]
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("cl_age90", [9, 19, 29, 0]),
        ("Altersgruppe", ["A00-A34", "A35-A59", "A60+", "00+"]),
        ("district", ["North", "South", "East", "Ashby"]),
        ("district", ["North", "South", "East", ""]),
        ("hospital", ["St Mary", "All Saints", "General", "Everywhere"]),
    ],
)
def test_a_total_beside_its_parts_counts_once(column, labels):
    counts = read(stacked(column, zip(labels, [A, B, C, A + B + C], strict=True)), location_column="region")
    assert_array_equal(counts["Ashby"].new, A + B + C)
    assert f"{(A + B + C).sum():,} in rows of" in " ".join(counts.warnings)


def test_a_total_that_holds_the_unassigned_is_preferred_to_the_sum():
    frame = stacked("province", [("North", A), ("South", C), ("", A + C + 2)]).rename(columns={"region": "country"})
    assert_array_equal(read(frame)["Ashby"].new, A + C + 2)


def test_a_mainland_is_no_total_and_nor_is_an_age_band():
    assert_array_equal(read(stacked("province", [("", C), ("Isle", A)]))["Ashby"].new, A + C)
    bands = stacked("age", [("0-39", A), ("40-69", B), ("70+", A + B)])
    assert_array_equal(read(bands)["Ashby"].new, 2 * (A + B))


def test_overlapping_age_bands():
    nested = stacked("age", [("00_59", A), ("60+", B + C), ("60_79", B), ("80+", C)])
    assert_array_equal(read(nested)["Ashby"].new, A + B + C)
    crossing = stacked("age", [("0-17 years", A), ("15-24 years", B), ("18 years and over", C)])
    with pytest.raises(InputError, match=r"overlap.*--where"):
        read(crossing)
    assert_array_equal(read(crossing, where=["age=0-17 years", "age=18 years and over"])["Ashby"].new, A + C)


def test_margins_alone():
    by_age = stacked("age", [("0-69", A + B), ("70+", C)], sex="All")
    by_sex = stacked("sex", [("f", A), ("m", B + C)], age="All")
    assert_array_equal(read(pd.concat([by_age, by_sex]))["Ashby"].new, A + B + C)


def test_rows_that_count_the_same_people_again_are_refused_until_chosen():
    by_age = stacked("group", [("young", A + B), ("old", C)], category="Age")
    by_sex = stacked("group", [("f", A), ("m", B + C)], category="Sex")
    units = stacked("unit", [("number", A), ("per million", A / 3)])
    for frame, where, expected in ((pd.concat([by_age, by_sex]), "category=Age", A + B + C), (units, "unit=number", A)):
        with pytest.raises(InputError, match=f"--where '{where}'"):
            read(frame, location_column="region")
        assert_array_equal(read(frame, location_column="region", where=where)["Ashby"].new, expected)
    with pytest.raises(InputError, match="Did you mean 'number'"):
        read(units, where={"unit": "numbr"})


@pytest.mark.parametrize(("people", "expected"), [((9000, 9000), 9000), ((9000, 2000), 11000)])
def test_the_population_of_strata(people, expected):
    frame = stacked("sex", [("f", A), ("m", B)]).assign(population=np.repeat(people, len(DATES)))
    assert read(frame)["Ashby"].population == expected


def test_a_rare_blank_is_an_unknown_day_and_many_are_a_low_sum():
    rare = read(stacked("sex", [("f", np.where(np.arange(40) == 7, np.nan, A)), ("m", C)]))
    assert np.flatnonzero(rare["Ashby"].unknown).tolist() == [7]
    assert f": {C[7]} on days that are unknown" in rare.warnings[-1]
    withheld = read(stacked("sex", [("f", np.where(A < 5, "<5", A.astype(str))), ("m", C)]))
    assert_array_equal(withheld["Ashby"].new, C + A * (A >= 5))
    assert "may be low" in withheld.warnings[-1]


def test_a_group_names_what_an_unknown_member_costs():
    frame = pd.DataFrame({"x": np.where(np.arange(40) == 7, np.nan, A), "y": C}, DATES)
    assert f"Left out of the sum: {C[7]} " in read(frame, count_column="*", groups={"z": ["x", "y"]}).warnings[0]


def test_numbered_strata():
    assert_array_equal(read(stacked("dose", [(0, A), (1, B)]), location_column="region")["Ashby"].new, A + B)


def test_a_wide_table_names_its_undated_column():
    frame = pd.DataFrame([["Ashby", *A, 25]], columns=["region", *DATES, "Date unknown"])
    assert ": 25 with no date" in read(frame).warnings[0]
