"""What a Hubverse hub accepts, as its hub-config/tasks.json says (schema versions 3 to 6)."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epijax.data.tables.table import read_table
from epijax.errors import InputError, user_path

OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
PARQUET = r"(?:(?:snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2)\.)?parquet"  # the endings that the Hubverse allows


class Allowed:
    """The `values` of a column, as text: all that are allowed, and those of them that are `required`."""

    def __init__(self, listed: Any) -> None:
        required, optional = (
            [as_text(one) for one in listed.get(key) or () if one != "NA"] for key in ("required", "optional")
        )
        self.values, self.required = tuple(dict.fromkeys(required + optional)), tuple(required)


class Output:
    """One output type. Samples have no `ids`, but a range of counts, and columns that stay fixed along a path."""

    def __init__(self, output: Any) -> None:
        ids, value = output.get("output_type_id") or {}, output["value"]
        sample = output.get("output_type_id_params", {})
        # Before version 4, an output type was required if any of its ids was.
        self.is_required = bool(output.get("is_required", sample.get("is_required", ids.get("required"))))
        self.ids = Allowed(ids)
        self.is_whole = value["type"] == "integer"
        self.minimum, self.maximum = float(value.get("minimum", "-inf")), float(value.get("maximum", "inf"))
        self.samples = (int(sample.get("min_samples_per_task", 0)), int(sample.get("max_samples_per_task", 0)))
        self.has_whole_ids = sample.get("type") == "integer"
        self.longest_id = float(sample.get("max_length", "inf"))
        fixed = sample.get("compound_taskid_set")
        self.path_columns = None if fixed is None else tuple(fixed)


class Task:
    """One of a round's model tasks. The rounds are the values of `round_column`, if there is one."""

    def __init__(self, task: Any, round_: Any, config: Any, admin: Any) -> None:
        self.ids = {name: Allowed(values) for name, values in task["task_ids"].items()}
        self.keys = [name for name, allowed in self.ids.items() if allowed.values]
        self.outputs = {name: Output(output) for name, output in task["output_type"].items()}
        self.targets = [dict(target) for target in task["target_metadata"]]
        self.round_column = round_["round_id"] if round_["round_id_from_variable"] else None
        self.rounds = self.ids[self.round_column].values if self.round_column else (str(round_["round_id"]),)
        self.derived = tuple(round_.get("derived_task_ids") or config.get("derived_task_ids") or ("target_end_date",))
        formats = round_.get("file_format", admin.get("file_format", ["csv"]))
        self.formats = (formats,) if isinstance(formats, str) else tuple(formats)


class Hub:
    """`config` is its hub-config folder. The other files that are read from the hub may be absent."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        """`folder` is a hub, its hub-config folder, or its tasks.json."""
        given = user_path(folder)
        files = [path for path in (given / "hub-config/tasks.json", given / "tasks.json", given) if path.is_file()]
        if not files:
            raise InputError(
                f"{given} has no hub-config/tasks.json, so it is not a hub. Name a copy of the hub's repository."
            )
        self.name, self.config = str(given), files[0].absolute().parent
        config, admin = _read_json(files[0]), _read_json(files[0].with_name("admin.json"))
        try:
            self.tasks = [Task(task, one, config, admin) for one in config["rounds"] for task in one["model_tasks"]]
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(
                f"{files[0]} does not follow the Hubverse's tasks schema, at {error}. Update your copy of the hub."
            ) from error

    @property
    def longest_names(self) -> list[float]:
        """The most characters in a team's name and in a model's."""
        fields = _read_json(self.config / "model-metadata-schema.json").get("properties", {})
        return [fields.get(name, {}).get("maxLength", float("inf")) for name in ("team_abbr", "model_abbr")]

    @property
    def first_week(self) -> pd.Timedelta | None:
        """The time from a round's date to the end of its horizon 0, if the hub has a calendar as RespiCast does."""
        if not (file := self.config.parent / "supporting-files/forecasting_weeks.csv").is_file():
            return None
        table = read_table(file)
        ahead = table.dates("target_end_date")[0] - table.dates(table.column("origin_date", "reference_date"))[0]
        return pd.Timedelta(ahead) - pd.Timedelta(weeks=table.numbers("horizon")[0])

    def populations(self, round_id: str) -> dict[str, float]:
        """By location code, from the hub's table for the round's season, or else its current one."""
        date = pd.to_datetime(round_id, errors="coerce")
        year = 0 if pd.isna(date) else date.year - (date.month < 8)
        for name in (f"locations_{year}{(year + 1) % 100:02d}.csv", "locations.csv"):
            if (file := self.config.parent / "auxiliary-data" / name).is_file():
                table = read_table(file)
                if table.find("location") and table.find("population"):
                    people = zip(table.text("location"), table.numbers("population"), strict=True)
                    return {code: number for code, number in people if number > 0}
        return {}

    def columns(self, round_id: str) -> list[str]:
        """The columns of a submission to a round."""
        names = dict.fromkeys(name for task in self.tasks if round_id in task.rounds for name in task.ids)
        return [*names, *OUTPUT_COLUMNS]


def as_text(value: Any) -> str:
    """A value as a submission writes it, so that 1, 1.0 and "1" are alike, but "01" is not."""
    return f"{value:.12g}" if isinstance(value, int | float) else str(value)


def output_folder(config: Path) -> str:
    """The folder of forecasts in the hub that has this hub-config folder."""
    name = str(_read_json(config / "admin.json").get("model_output_dir") or "model-output")
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"In {config / 'admin.json'}, model_output_dir is {name!r}. Name a folder inside the hub.")
    return name


def _read_json(file: Path) -> Any:
    """Empty if there is no such file."""
    try:
        return json.loads(file.read_bytes()) if file.is_file() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {file} as JSON: {error}. Update your copy of the hub.") from error
