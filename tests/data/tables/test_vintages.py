import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read

DATES = pd.date_range("2024-01-06", periods=14, freq="7D")
VINTAGES = DATES[8:] + pd.Timedelta(days=4)


@pytest.fixture
def hub():
    """Simulated admissions, whose newest week is revised upward in the next vintage."""
    final = np.random.default_rng(0).poisson(200, (3, len(DATES)))
    rows = [
        (as_of, "wk inc flu hosp", date, code, final[place, week] - 60 * (week == newest))
        for newest, as_of in enumerate(VINTAGES, 8)
        for place, code in enumerate(["01", "06", "US"])
        for week, date in enumerate(DATES[: newest + 1])
    ]
    return pd.DataFrame(rows, columns=["as_of", "target", "target_end_date", "location", "observation"])


def forms(hub):
    yield hub
    yield hub.drop_duplicates(["target_end_date", "location", "observation"])  # only what changed
    yield hub.pivot(
        index=["as_of", "target", "location"], columns="target_end_date", values="observation"
    ).reset_index()
    visits = hub.assign(target="wk inc flu prop ed visits", observation=0.02)
    names = {"01": "Alabama", "06": "California", "US": "US"}
    yield pd.concat([hub, visits]).assign(location_name=lambda rows: rows["location"].map(names), weekly_rate=0.5)
    yield hub.rename(columns={"as_of": "issue", "target_end_date": "date"}).assign(
        location=hub["location"].str.lstrip("0")
    )


@pytest.mark.parametrize("form", range(5))
def test_what_was_known_then(hub, form):
    frame = list(forms(hub))[form]
    counts = read(frame)
    assert (counts.measure, counts.target, counts.vintages) == ("admissions", "wk inc flu hosp", tuple(VINTAGES))
    assert {name: s.code for name, s in counts.items()} == {"Alabama": "01", "California": "06", "US": "US"}
    assert counts["06"].population == 39_512_223
    day = VINTAGES[2] + pd.Timedelta(days=6)
    for known, vintage in ((counts, -1), (counts.as_of(day), 2), (read(frame, as_of=day), 2)):
        expected = hub[(hub["as_of"] == VINTAGES[vintage]) & (hub["location"] == "06")]
        assert_array_equal(known["California"].new[6::7], expected["observation"])
        assert known.vintages[-1] == VINTAGES[vintage]


def test_an_earlier_vintage_holds_nothing_later(hub):
    hub.loc[hub.index[-1], "observation"] = 987_654
    counts = read(hub)
    assert np.float64(987_654).tobytes() in pickle.dumps(counts)
    then = counts.as_of(VINTAGES[1])
    assert np.float64(987_654).tobytes() not in pickle.dumps(then)
    assert then.as_of(VINTAGES[-1]).to_frame().equals(then.to_frame())


def test_a_cut_or_a_choice_of_locations_lasts(hub):
    counts = read(hub).until(DATES[5])
    then = replace(counts, series={"US": counts["US"]}).as_of(VINTAGES[3])
    assert list(then) == ["US"]
    assert then["US"].dates[-1] == DATES[5]


def test_a_withdrawn_date_is_not_brought_back(hub):
    withdrawn = (hub["as_of"] == VINTAGES[-1]) & (hub["target_end_date"] == DATES[3]) & (hub["location"] == "01")
    counts = read(hub[~withdrawn])
    assert counts["Alabama"].unknown.sum() == 7
    assert f": {hub['observation'][withdrawn].item()} on dates" in counts.warnings[0]


def test_refusals(hub, clean):
    with pytest.raises(InputError, match=r"first vintage .* 2024-03-06"):
        read(hub, as_of="2024-01-01")
    with pytest.raises(InputError, match=r"no column of vintages.*--end"):
        read(clean, as_of="2021-02-01")
    with pytest.raises(InputError, match="no vintages"):
        read(clean).as_of("2021-02-01")


def test_as_of_dates_the_rows_if_nothing_else_does(clean):
    counts = read(clean.rename(columns={"date": "as_of"}))
    assert counts.vintages == ()
    assert_array_equal(counts["data"].new, clean["deaths"])


def test_any_hub_names_its_own_codes(hub, write):
    write(
        "location,location_name,population\n01,Ashby,5000000\n06,Brill,7000000\nUS,Ulm,9000000\n",
        "auxiliary-data/locations.csv",
    )
    counts = read(write(hub.to_csv(index=False), "target-data/time-series.csv"), locations="06")
    assert {name: series.population for name, series in counts.items()} == {"Brill": 7e6}


def test_the_hubs_own_files(real_data):
    flu = pd.read_csv(real_data / "flusight/2024-25/time-series.csv.gz", dtype={"location": str})
    expected = flu.query("as_of == '2025-01-15' and location == '48'")["observation"]
    assert_array_equal(read("flusight", as_of="2025-01-18", locations="Texas")["Texas"].new[6::7], expected)
    path = real_data / "covid-us-2020/state-daily-cumulative-deaths-vintages.csv.gz"
    totals = pd.read_csv(path, index_col=[0, 1]).loc["2020-06-29", "Texas"].dropna()
    assert_array_equal(read(path, locations="Texas").as_of("2020-07-01")["Texas"].cumulative, totals)


def test_as_a_spreadsheet_saves_it(hub):
    saved = hub.assign(**{c: (hub[c] - pd.Timestamp("1899-12-30")).dt.days for c in ("as_of", "target_end_date")})
    counts = read(pd.concat([saved.astype(object), pd.DataFrame({"as_of": ["Total"], "observation": [99]})]))
    assert counts.to_frame().equals(read(hub).to_frame())
    assert ": 99 in a last row of totals" in counts.warnings[0]
