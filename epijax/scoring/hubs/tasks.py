"""What a Hubverse hub accepts, as its hub-config/tasks.json says (schema versions 3 to 6)."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from epijax.errors import InputError, user_path

OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")


class Allowed(NamedTuple):
    """The values of a column, as text: all that are allowed, and those of them that are required."""

    values: tuple[str, ...]
    required: tuple[str, ...]


@dataclass(frozen=True)
class Output:
    """One output type. Samples have no `ids`, but a range of counts, and columns that stay fixed along a path."""

    is_required: bool
    ids: Allowed
    is_whole: bool
    minimum: float
    maximum: float
    samples: tuple[int, int]
    has_whole_ids: bool
    longest_id: float
    path_columns: tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Task:
    """One of a round's model tasks. The rounds are the values of `round_column`, if there is one."""

    ids: Mapping[str, Allowed]
    outputs: Mapping[str, Output]
    targets: tuple[Mapping[str, Any], ...]
    rounds: tuple[str, ...]
    round_column: str | None
    derived: tuple[str, ...]
    formats: tuple[str, ...]


@dataclass(frozen=True)
class Hub:
    name: str
    tasks: tuple[Task, ...]

    def columns(self, round_id: str) -> list[str]:
        """The columns of a submission to a round."""
        names = dict.fromkeys(name for task in self.tasks if round_id in task.rounds for name in task.ids)
        return [*names, *OUTPUT_COLUMNS]


def as_text(value: Any) -> str:
    """A value as a submission writes it, so that 1, 1.0 and "1" are alike, but "01" is not."""
    return f"{value:.12g}" if isinstance(value, int | float) else str(value)


def read_tasks(folder: str | PathLike[str]) -> Hub:
    """`folder` is a hub, its hub-config folder, or its tasks.json."""
    given = user_path(folder)
    file = next(
        (path for path in (given / "hub-config/tasks.json", given / "tasks.json", given) if path.is_file()), None
    )
    if file is None:
        raise InputError(
            f"{given} has no hub-config/tasks.json, so it is not a hub. Name a copy of the hub's repository."
        )
    config, admin = _read_json(file), file.with_name("admin.json")
    try:
        formats = (_read_json(admin) if admin.is_file() else {}).get("file_format", ["csv"])
        tasks = [_task(task, one, config, formats) for one in config["rounds"] for task in one["model_tasks"]]
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"{file} does not follow the Hubverse's tasks schema, at {error}. Update your copy of the hub."
        ) from error
    return Hub(str(given), tuple(tasks))


def _read_json(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {file} as JSON: {error}. Update your copy of the hub.") from error


def _task(task: Any, round_: Any, config: Any, formats: Any) -> Task:
    ids = {name: _allowed(values) for name, values in task["task_ids"].items()}
    column = round_["round_id"] if round_["round_id_from_variable"] else None
    formats = round_.get("file_format", formats)
    return Task(
        ids=ids,
        outputs={name: _output(output) for name, output in task["output_type"].items()},
        targets=tuple(dict(target) for target in task["target_metadata"]),
        rounds=ids[column].values if column else (str(round_["round_id"]),),
        round_column=column,
        derived=tuple(round_.get("derived_task_ids") or config.get("derived_task_ids") or ("target_end_date",)),
        formats=(formats,) if isinstance(formats, str) else tuple(formats),
    )


def _allowed(values: Any) -> Allowed:
    required, optional = (
        [as_text(one) for one in values.get(key) or () if one != "NA"] for key in ("required", "optional")
    )
    return Allowed(tuple(dict.fromkeys(required + optional)), tuple(required))


def _output(output: Any) -> Output:
    ids, value, sample = output.get("output_type_id") or {}, output["value"], output.get("output_type_id_params", {})
    fixed = sample.get("compound_taskid_set")
    return Output(
        # Before version 4, an output type was required if any of its ids was.
        is_required=bool(output.get("is_required", sample.get("is_required", ids.get("required")))),
        ids=_allowed(ids),
        is_whole=value["type"] == "integer",
        minimum=float(value.get("minimum", "-inf")),
        maximum=float(value.get("maximum", "inf")),
        samples=(int(sample.get("min_samples_per_task", 0)), int(sample.get("max_samples_per_task", 0))),
        has_whole_ids=sample.get("type") == "integer",
        longest_id=float(sample.get("max_length", "inf")),
        path_columns=None if fixed is None else tuple(fixed),
    )
