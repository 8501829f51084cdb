import pytest

from epijax import InputError
from epijax.scoring.hubs.covid_2020 import read_hub

SUBMISSION = """,location,target,type,quantile,forecast_date,target_end_date,value
0,01,1 wk ahead cum death,quantile,0.1500000001,2020-05-04,2020-05-09,11
1,US,4 wk ahead cum death,point,,2020-05-04,2020-05-30,22
2,01,1 wk ahead inc death,quantile,0.5,2020-05-04,2020-05-09,33
"""
POINTS = ",actual_deaths,Team,error-Team,beat_baseline-Team\nOhio,10,12.5,2.5,False\nUtah,5,,,\n"


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_a_submission_keeps_cumulative_deaths_and_names_states(tmp_path):
    table = read_hub(written(tmp_path, "2020-05-04-Made-up.csv", SUBMISSION))
    assert table[["model", "location", "value"]].to_numpy().tolist() == [
        ["Made-up", "Alabama", 11],
        ["Made-up", "US", 22],
    ]
    assert table["quantile"].fillna(-1).tolist() == [0.15, -1]
    assert str(table["date"].iloc[1].date()) == "2020-05-30"


def test_a_table_of_points_gives_the_outcome_as_a_model(tmp_path):
    table = read_hub(written(tmp_path, "projections_2020-06-01_2020-06-27.csv", POINTS))
    assert table[["model", "location", "value"]].to_numpy().tolist() == [
        ["observed", "Ohio", 10],
        ["Team", "Ohio", 12.5],
        ["observed", "Utah", 5],
    ]


@pytest.mark.parametrize(
    ("text", "message"), [(POINTS, "dates in its name"), (SUBMISSION.replace("cum", "inc"), "no weekly")]
)
def test_unusable_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_hub(written(tmp_path, "other.csv", text))


def test_the_ensemble_has_23_quantiles_for_each_state(real_data):
    table = read_hub(real_data / "hub/2020-06-15-COVIDhub-ensemble.csv").dropna()
    assert set(table.groupby(["location", "date"]).size()) == {23}
    assert {"Virginia", "District of Columbia", "US"} <= set(table["location"])
