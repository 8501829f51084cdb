import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read
from epijax.data.places.us_states import STATES

pytestmark = pytest.mark.usefixtures("no_public_data")
DATES = pd.date_range("2020-03-01", periods=5)


@pytest.fixture
def states():
    """Simulated, in the layout of COVID Tracking: each state adds its FIPS code a day; Texas starts late."""
    rows = [
        (int(f"{date:%Y%m%d}"), state.code, state.fips * day, state.fips * day * 10, 0, 0)
        for state in STATES
        for day, date in enumerate(DATES, -2 if state.code == "TX" else 1)
        if day > 0
    ]
    return pd.DataFrame(rows, columns=["date", "state", "death", "positive", "deathIncrease", "positiveIncrease"])


@pytest.fixture
def countries():
    totals = {"Georgia": 1, "Italy": 2, "Spain": 3, "US": 4, "World": 10}
    rows = [["", name, *(k * np.arange(1, 6))] for name, k in totals.items()]
    return pd.DataFrame(rows, columns=["Province/State", "Country/Region", *DATES])


def test_state_populations_need_no_other_file(states):
    counts = read(states, measure="cases", locations=["VA", "new york", "Fifth District", "US"])
    assert list(counts) == ["VA", "New York", "Fifth District", "US"]
    assert counts["VA"].population == 8_535_519
    assert counts["Fifth District"].population == 32_715_893
    assert_array_equal(counts["Fifth District"].new, [10 * (11 + 24 + 37 + 45 + 51 + 54)] * 5)
    every = 10 * sum(state.fips for state in STATES)
    assert_array_equal(counts["US"].new, [every - 480] * 3 + [every] * 2)


def test_the_states_sum_to_the_census_bureaus_national_estimate():
    assert sum(state.population for state in STATES if state.fips <= 56) == 328_239_523


def test_georgia_is_never_merged(states, countries):
    named = states.assign(state=states["state"].map({state.code: state.name for state in STATES}))
    counts = read(named, countries)
    assert "Georgia" not in counts
    assert (counts["Georgia (US state)"].new[0], counts["Georgia (country)"].new[0]) == (13, 1)
    with pytest.raises(InputError, match=r"'Georgia \(US state\)' or 'Georgia \(country\)'"):
        read(named, countries, locations="Georgia")
    assert list(read(named, locations="Georgia (US state)")) == ["Georgia (US state)"]


def test_the_rest_of_the_united_states(states, countries):
    named = [state.name for state in STATES if state.code not in ("VT", "GU", "GA")] + ["Georgia (US state)"]
    groups = {"Rest": {"members": ["US states"], "without": named}, "Twice": ["Rest", "VT"]}
    counts = read(states, countries, groups=groups)
    assert counts["Rest"].new[0] == counts["Twice"].new[0] == 50 + 66
    assert counts["Rest"].population == 623_989 + 153_836


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"G": ["World", "Italy"]}, "adds 'World' to 'Italy'"),
        ({"G": ["US", "VA"]}, "adds 'US' to 'VA'"),
        ({"G": ["Itly"]}, "Did you mean 'Italy'"),
        ({"G": ["G"]}, "contains itself"),
        ({"G": []}, "no members"),
        ({"G": 1.5}, "list of names"),
        ({"G": {"members": ["VA"], "witout": []}}, "Did you mean 'without'"),
        ({"G": {"members": ["VA"], "without": ["Italy"]}}, "not among its members"),
        ({"Italy": ["Spain"]}, "Rename"),
    ],
)
def test_faulty_groups(states, countries, groups, message):
    with pytest.raises(InputError, match=message):
        read(states, countries, groups=groups)


def test_built_in_groups_need_all_their_members(states):
    for name in ("Fifth District", "US"):
        with pytest.raises(InputError, match="lack 'VA'"):
            read(states[states["state"] != "VA"], locations=name)


def test_a_sum_is_unknown_where_a_member_is(inputs):
    blanks, clean = (pd.read_csv(inputs / f"{name}.csv").assign(location=name) for name in ("blank-stretch", "clean"))
    both = read(pd.concat([blanks, clean]), groups={"Both": ["clean", "blank-stretch"]})["Both"]
    assert_array_equal(both.new, blanks["deaths"] + clean["deaths"])


def test_a_location_that_starts_after_the_end(states):
    assert "TX" not in read(states, end="2020-03-02")
    assert read(states, end="2020-03-02", locations="TX")["TX"].unknown.all()


def test_ways_to_give_populations(countries, write):
    file = write("Country;Code;Einwohner\nitaly;IT;60.461.828\nSpain;ES;46.754.783\n", "people.csv")
    for population in (60_461_828, "60,461,828", "6.0461828e7", {"Italy": 60_461_828}, file, str(file)):
        assert read(countries, locations="Italy", population=population)["Italy"].population == 60_461_828
    counts = read(countries, population=file, groups={"South": ["Italy", "Spain"]})
    assert counts["South"].population == 60_461_828 + 46_754_783
    assert "people.csv" in counts.inputs
    assert "No population was given for 'Georgia'" in counts.warnings[0]
    assert read(countries, population={"South": 99}, groups={"South": ["Italy"]})["South"].population == 99


@pytest.mark.parametrize(
    ("population", "message"),
    [
        (1000, "One population .* 5 locations"),
        (-5, "at least 1"),
        (float("nan"), "give a number"),
        ("many", "neither a number"),
        ({"Itly": 5}, "Did you mean 'Italy'"),
        (pd.DataFrame({"location": ["Italy"], "population": [60.4]}), "not of thousands or millions"),
        (pd.DataFrame({"location": ["Italy"] * 2, "population": [5, 6]}), "two different populations"),
    ],
)
def test_faulty_populations(countries, population, message):
    with pytest.raises(InputError, match=message):
        read(countries, population=population)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locations": "Itlay"}, "Did you mean 'Italy'"),
        ({"locations": []}, "at least one"),
        ({"measure": "detahs"}, "Did you mean 'deaths'"),
        ({"cumulative": "yes"}, "true or false"),
        ({"start": "2020-04-01"}, "earlier --start"),
        ({"end": "2020-02-01"}, "later --end"),
        ({"start": "2020-03-04", "end": "2020-03-02"}, "after the end"),
    ],
)
def test_faulty_options(countries, options, message):
    with pytest.raises(InputError, match=message):
        read(countries, **options)


def test_a_territorys_population_does_not_depend_on_a_lookup_table_beside_the_file(write):
    rows = "".join(f"2020-04-0{day},Guam,66,{9 * day},{day}\n" for day in range(1, 9))
    path = write(f"date,state,fips,cases,deaths\n{rows}", "us-states.csv")
    lookup = "iso2,FIPS,Admin2,Province_State,Country_Region,Population\nGU,66,,Guam,US,999999\n"
    write(lookup, "UID_ISO_FIPS_LookUp_Table.csv")
    assert read(path)["Guam"].population == 153_836
