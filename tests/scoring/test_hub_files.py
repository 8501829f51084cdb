import json
import shutil
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.data.units import PROPORTION, Unit
from epijax.scoring import QUANTILES, check_submission, read_model_output
from epijax.scoring.comparison import choose_baseline, other_models
from epijax.scoring.hubs.flusight import CATEGORIES, category
from epijax.scoring.hubs.rounds import Request
from epijax.scoring.hubs.submission import fill

DRAWS = np.random.default_rng(0).poisson(50, (400, 40)).astype(float)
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
    wanted = Request(hub, "team-model", **DATA | options)
    return fill(wanted, {code: DRAWS[:, : len(wanted.ends)] for code in ("01", "US")})


def test_a_submission_holds_the_draws_quantiles_and_is_read_back(hub, tmp_path):
    file = submit(hub()).save(tmp_path)
    assert file == tmp_path / "model-output/team-model/2023-05-06-team-model.csv"
    rows = read_model_output(tmp_path).query("location == 'Alabama' and horizon == 2")
    assert set(rows["target_end_date"]) == {pd.Timestamp("2023-05-20")}
    np.testing.assert_allclose(rows["value"], np.quantile(DRAWS[:, 2], QUANTILES).round())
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
    wanted = Request(hub(), "team-model", **DATA)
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
        Request(hub(), model_id, **DATA)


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
        (
            lambda rows: rows.query("not (horizon == 3 and output_type == 'sample' and location == 'US')"),
            "every horizon",
        ),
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


@pytest.mark.parametrize(("name", "rows"), [("flusight", 8 * 128 + 2 * (23 + 27)), ("cdc-covid-hub", 8 * 223)])
def test_the_hubverses_own_package_reads_our_files_for_the_cdcs_hubs(real_data, tmp_path, name, rows):
    hubdata = pytest.importorskip("hubdata")
    from pyarrow import csv

    file = submit(real_data / name, last_day=pd.Timestamp("2026-01-10")).save(tmp_path)
    tasks = json.loads((real_data / name / "hub-config/tasks.json").read_text())
    schema = hubdata.create_hub_schema(tasks, partitions=None)
    table = csv.read_csv(file, convert_options=csv.ConvertOptions(column_types=schema))
    assert (set(table.column_names), table.num_rows) == (set(schema.names), rows)
    assert table["value"].null_count == 0
    assert table["horizon"].null_count == (100 if name == "flusight" else 0)


@pytest.fixture
def whole_hub(inputs, tmp_path):
    """The simulated hub with categories, peaks, populations and a limit on names, as FluSight has."""
    config = json.loads((inputs / "simulated-hub/hub-config/tasks.json").read_text())
    tasks = config["rounds"][0]["model_tasks"]
    season = list(pd.date_range("2023-04-15", periods=10, freq="7D").strftime("%Y-%m-%d"))
    for name, ids in (
        ("wk flu hosp rate change", CATEGORIES),
        ("peak week inc flu hosp", season),
        ("peak inc flu hosp", ()),
    ):
        task = deepcopy(tasks[0])
        task["task_ids"]["target"] = {"optional": [name]}
        task["target_metadata"][0] |= {"target_id": name, "target_keys": {"target": name}}
        pmf = {"pmf": {"output_type_id": {"required": ids}, "is_required": False, "value": {"type": "double"}}}
        task["output_type"] = pmf if ids else {"quantile": task["output_type"]["quantile"]}
        if name.startswith("peak"):
            task["task_ids"] |= {"horizon": {}, "target_end_date": {}}
            task["target_metadata"][0] |= {"is_step_ahead": False, "target_type": "date" if ids else "continuous"}
        tasks.append(task)
    files = {
        "hub-config/tasks.json": json.dumps(config),
        "hub-config/admin.json": json.dumps({"model_output_dir": "forecasts"}),
        "hub-config/model-metadata-schema.json": json.dumps({"properties": {"team_abbr": {"maxLength": 6}}}),
        "auxiliary-data/locations.csv": "location,population\n01,1000000\nUS,100000000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_categories_and_peaks_follow_from_the_paths(whole_hub):
    wanted = Request(whole_hub, "team-model", **DATA)
    # The third week is the last one reported. A quarter of the paths peak in the fifth, and the rest in the second.
    paths = np.tile(
        [[80, 150, 100, 112, 120, 75, 95, 9, 9, 9]] * 3 + [[80, 150, 100, 130, 200, 50, 9, 9, 9, 9]], (250, 1)
    )
    submission = fill(wanted, {"01": paths, "US": paths})
    rows = submission.table.query("location == '01'").set_index("output_type_id")
    change, week, size = (
        rows[rows["target"] == name]
        for name in ("wk flu hosp rate change", "peak week inc flu hosp", "peak inc flu hosp")
    )
    chances = change["value"].to_numpy().reshape(4, 5)
    expected = [[0, 0, 0, 3, 1], [0, 0, 0, 3, 1], [1, 3, 0, 0, 0], [1, 0, 3, 0, 0]]
    np.testing.assert_allclose(chances, np.divide(expected, 4), atol=0.005)
    assert chances.min() > 0
    assert week["value"][["2023-04-22", "2023-05-13"]].tolist() == pytest.approx([0.75, 0.25], abs=0.01)
    assert size["value"][["0.5", "0.9"]].tolist() == [150, 200]

    file = submission.save(whole_hub)
    assert file.parent.parent.name == "forecasts"
    assert ",200\n" in file.read_text()
    assert check_submission(file, whole_hub) == []
    submission.table.assign(value=submission.table["value"] * 10_000).to_csv(file, index=False)
    found = " ".join(check_submission(file, whole_hub))
    assert "must sum to 1" in found
    assert "not under the population" in found


def test_one_target_can_be_chosen_and_a_model_id_that_the_hub_refuses_is_warned_of(whole_hub):
    assert set(submit(whole_hub, only="peak week inc flu hosp").table["target"]) == {"peak week inc flu hosp"}
    file = submit(whole_hub, only="wk inc flu hosp").save(whole_hub)
    pd.read_csv(file, dtype={"location": str}).to_parquet(file.with_suffix(".gzip.parquet"))
    file.unlink()
    assert set(read_model_output(whole_hub)["model"]) == {"team-model"}
    for model_id, fault in (("team-a+b", "only letters"), ("longteam-model", "over 6 characters")):
        assert fault in " ".join(Request(whole_hub, model_id, **DATA).warnings)


@pytest.mark.parametrize(
    ("change", "people", "horizon", "date", "name"),
    [
        (9, 1e5, 0, "2025-01-04", "stable"),
        (-10, 1e5, 0, "2025-01-04", "large_decrease"),
        (29, 1e7, 0, "2025-01-04", "stable"),
        (31, 1e7, 0, "2025-01-04", "increase"),
        (31, 1e7, 0, "2024-01-06", "stable"),
        (-499, 1e7, 3, "2025-01-04", "decrease"),
        (501, 1e7, 3, "2025-01-04", "large_increase"),
    ],
)
def test_categories_are_those_of_flusights_rules(change, people, horizon, date, name):
    assert CATEGORIES[category(np.array([change]), people, horizon, pd.Timestamp(date))[0]] == name


def test_respicasts_rounds_fall_between_its_weeks(real_data, tmp_path):
    hub = real_data / "respicast"
    data = DATA | {"unit": Unit("rate"), "target": "ILI incidence", "last_day": pd.Timestamp("2024-10-13")}
    shutil.copy(hub / "hub-config/tasks.json", tmp_path)
    models = hub / "2024-25/forecasts"
    theirs = read_model_output(models / "respicast-quantileBaseline.csv.gz", rounds=[pd.Timestamp("2024-10-23")])
    for folder in (hub, tmp_path):
        wanted = Request(folder, "team-model", **data)
        assert wanted.weeks.to_dict() == theirs.groupby("horizon")["target_end_date"].first().to_dict()
        assert bool(wanted.warnings) == (folder == tmp_path)
        assert fill(wanted, {"AT": DRAWS[:, :4] / 7}).path.name == "2024-10-23-team-model.csv"
    others = other_models(models, None, [pd.Timestamp("2024-10-20")])
    assert choose_baseline(others, None) == "respicast-quantileBaseline"
    assert set(others.query("horizon == 0")["target_end_date"]) == {pd.Timestamp("2024-10-20")}


@pytest.mark.parametrize(("name", "disease"), [("flusight", "flu"), ("cdc-covid-hub", "covid"), ("cdc-rsv-hub", "rsv")])
def test_the_cdcs_hubs_take_shares_of_emergency_visits(real_data, name, disease):
    data = {"unit": PROPORTION, "target": f"wk inc {disease} prop ed visits", "last_day": pd.Timestamp("2026-01-10")}
    table = fill(Request(real_data / name, "team-model", **DATA | data), {"01": DRAWS[:, :4] / 1e4}).table
    assert set(table["target"]) == {data["target"]}
    assert table["value"].median() == pytest.approx(0.005, rel=0.1)
