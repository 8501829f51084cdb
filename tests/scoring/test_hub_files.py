import json
import shutil

import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.scoring import QUANTILES, check_submission, read_model_output
from epijax.scoring.hubs.submission import request

DRAWS = np.random.default_rng(0).poisson(50, (400, 5)).astype(float)
DATA = {
    "measure": "admissions",
    "target": None,
    "last_day": pd.Timestamp("2023-04-29"),
    "published": None,
    "horizon": None,
}


@pytest.fixture
def hub(inputs, tmp_path):
    """A copy of the simulated hub, after a change to its one task."""

    def changed(change=lambda task: None):
        config = json.loads((inputs / "simulated-hub/hub-config/tasks.json").read_text())
        change(config["rounds"][0]["model_tasks"][0])
        (tmp_path / "tasks.json").write_text(json.dumps(config))
        return tmp_path

    return changed


def submit(hub, **options):
    wanted = request(hub, "team-model", **DATA | options)
    return wanted.fill({code: DRAWS[:, : len(wanted.weeks)] for code in ("01", "US")})


def test_a_submission_holds_the_draws_quantiles_and_is_read_back(hub, tmp_path):
    file = submit(hub()).save(tmp_path)
    assert file == tmp_path / "model-output/team-model/2023-05-06-team-model.csv"
    rows = read_model_output(tmp_path).query("location == 'Alabama' and horizon == 2")
    assert set(rows["target_end_date"]) == {pd.Timestamp("2023-05-20")}
    np.testing.assert_allclose(rows["value"], np.quantile(DRAWS[:, 2], QUANTILES))
    with pytest.raises(InputError, match="overwrite"):
        submit(hub()).save(tmp_path)


def test_the_round_follows_the_data_or_their_late_publication(hub):
    for options, date in (
        ({"published": pd.Timestamp("2023-05-10")}, "05-13"),
        ({"reference_date": "2023-04-29"}, "04-29"),
    ):
        assert submit(hub(), **options).path.name == f"2023-{date}-team-model.csv"
    short = submit(hub(), horizon=15)
    assert set(short.table["horizon"]) == {0, 1}
    assert "--horizon 28" in short.warnings[-1]


def test_the_hubs_own_levels_types_and_required_horizons_are_followed(hub):
    def change(task):
        task["task_ids"]["horizon"] = {"required": [-1, 0], "optional": None}
        task["task_ids"]["age_group"] = {"required": ["all"], "optional": None}
        task["output_type"]["quantile"] = {"output_type_id": {"required": [0.1, 0.9]}, "value": {"type": "integer"}}
        task["output_type"]["median"] = {
            "output_type_id": {"required": None},
            "is_required": True,
            "value": {"type": "integer"},
        }
        task["output_type"]["sample"]["output_type_id_params"] |= {"type": "integer", "compound_taskid_set": ["target"]}

    table = submit(hub(change)).table
    assert (set(table["horizon"]), set(table["age_group"]), table["value"].dtype.kind) == ({-1, 0}, {"all"}, "i")
    assert table.groupby("output_type")["output_type_id"].nunique().to_dict() == {
        "median": 1,
        "quantile": 2,
        "sample": 100,
    }


def test_the_country_of_georgia_is_not_given_the_states_code(hub):
    wanted = request(hub(), "team-model", **DATA)
    places = {"Georgia": ("", 3.7e6), "AK": ("", 7.3e5), "United States": ("", None)}
    assert wanted.codes(places) == {"AK": "02", "United States": "US"}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"horizon": 6}, "too short for any of the hub's weeks"),
        (None, {"measure": "deaths"}, "no target for deaths. Its weekly counts are 'wk inc flu hosp'"),
        (None, {"target": "wk inc covid hosp"}, "no target for 'wk inc covid hosp'"),
        (None, {"last_day": pd.Timestamp("2020-05-02")}, "no round .* nearest is 2023-01-14"),
        (None, {"reference_date": "2023-01-14"}, "No week of the round"),
        (lambda task: task["target_metadata"][0].update(target_units="rate"), {}, "no weekly count"),
        (lambda task: task["task_ids"]["location"].update(required=["06"]), {}, "missing, such as .*location 06"),
        (lambda task: task["output_type"]["quantile"]["value"].update(maximum=1), {}, "above 1"),
        (lambda task: task["task_ids"].update(age={"optional": ["young", "old"]}), {}, "by age"),
        (lambda task: task.pop("output_type"), {}, "tasks schema, at 'output_type'"),
    ],
)
def test_what_a_hub_cannot_take_is_refused(hub, change, options, message):
    with pytest.raises(InputError, match=message):
        submit(hub(change) if change else hub(), **options)


@pytest.mark.parametrize("model_id", ["model", "a-b-c", "../team-model", "team-my model"])
def test_a_model_id_is_a_team_and_a_model(hub, model_id):
    with pytest.raises(InputError, match="TEAM-MODEL"):
        request(hub(), model_id, **DATA)


def first_row(**cells):
    return lambda rows: rows.assign(**{name: [value, *rows[name][1:]] for name, value in cells.items()})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (first_row(location="1"), "the first has location 1"),
        (first_row(reference_date="2023-05-13"), "reference_date 2023-05-13"),
        (first_row(output_type_id="0.02"), "output_type_id 0.02"),
        (first_row(target_end_date="2023-05-13"), "not horizon weeks after"),
        (first_row(value=1000), "Quantiles fall"),
        (first_row(value=-1), "below 0"),
        (first_row(value=np.nan), "not numbers"),
        (lambda rows: rows.assign(value=rows["value"] + 0.5), "sample values are not whole"),
        (lambda rows: rows.iloc[1:], "1 required quantile rows are missing"),
        (lambda rows: rows.query("output_type == 'sample'"), "required quantile rows are missing"),
        (lambda rows: rows.iloc[:-1], "has 99"),
        (lambda rows: pd.concat([rows, rows.iloc[:1]]), "given twice"),
        (lambda rows: rows.drop(columns="horizon"), "The columns are"),
        (lambda rows: rows.assign(output_type_id=[*rows["output_type_id"][:-1], "other"]), "same along its path"),
    ],
)
def test_each_fault_in_a_file_is_named(hub, tmp_path, spoil, message):
    submission = submit(hub())
    file = submission.save(tmp_path)
    spoil(submission.table).to_csv(file, index=False)
    assert message in " ".join(check_submission(file, hub()))


def test_a_real_submission_passes(real_data, tmp_path):
    (folder := tmp_path / "FluSight-ensemble").mkdir()
    file = shutil.copy(real_data / "flusight/2023-24/format-sample/2024-01-06-FluSight-ensemble.csv", folder)
    assert check_submission(file, real_data / "flusight") == []


@pytest.mark.parametrize(("name", "rows"), [("flusight", 8 * 123), ("cdc-covid-hub", 8 * 223)])
def test_the_hubverses_own_package_reads_our_files_for_the_cdcs_hubs(real_data, tmp_path, name, rows):
    hubdata = pytest.importorskip("hubdata")
    from pyarrow import csv

    file = submit(real_data / name, last_day=pd.Timestamp("2025-01-11")).save(tmp_path)
    tasks = json.loads((real_data / name / "hub-config/tasks.json").read_text())
    schema = hubdata.create_hub_schema(tasks, partitions=None)
    table = csv.read_csv(file, convert_options=csv.ConvertOptions(column_types=schema))
    assert (set(table.column_names), table.num_rows) == (set(schema.names), rows)
    assert not any(column.null_count for column in table.columns)
