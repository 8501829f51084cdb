"""Whether a hub would accept a submission, and if not, why."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from os import PathLike

import numpy as np
import pandas as pd

from epijax.data.tables.table import read_table
from epijax.errors import user_path
from epijax.scoring.hubs.tasks import PARQUET, Hub, Output, Task, as_text

MODEL_ID = r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+"
_SUM_TOLERANCE = 1.5e-8  # that of R's all.equal, which hubValidations uses


def check_submission(path: str | PathLike[str], hub: str | PathLike[str]) -> list[str]:
    """What is wrong with a submission's file, in sentences; nothing if the hub's tasks.json allows it."""
    file = user_path(path)
    named = re.fullmatch(rf"(\d{{4}}-\d\d-\d\d|\w+)-({MODEL_ID})\.(?:csv|{PARQUET})", file.name)
    if not named:
        return [f"The file is named {file.name}, and not ROUND-TEAM-MODEL.csv."]
    misplaced = [] if file.absolute().parent.name == named[2] else [f"The file's folder is not named {named[2]}."]
    rules = Hub(hub)
    return [*misplaced, *model_id_problems(named[2], rules), *problems(read_table(file).cells, rules, named[1])]


def model_id_problems(model_id: str, hub: Hub) -> tuple[str, ...]:
    """Why the hub would refuse an id that has the form TEAM-MODEL."""
    faults = ["it allows only letters, digits and _ in each half"] * ("+" in model_id)
    for name, most in zip(model_id.split("-"), hub.longest_names, strict=True):
        faults += [f"{name} has over {most} characters"] * (len(name) > most)
    return tuple(f"The hub will refuse the model id {model_id}: {fault}. Choose another." for fault in faults)


def problems(cells: pd.DataFrame, hub: Hub, round_id: str) -> list[str]:
    """What is wrong with a submission whose cells are text, as they would be written."""
    tasks, columns = [task for task in hub.tasks if round_id in task.rounds], hub.columns(round_id)
    if not tasks:
        return [f"The hub has no round {round_id}."]
    if set(cells.columns) != set(columns):
        return [f"The columns are {', '.join(cells.columns)}, but the hub's are {', '.join(columns)}."]
    if cells.empty:
        return ["There are no rows."]
    rows = cells.astype(object).where(cells != "NA", "").reset_index(drop=True)
    levels = rows.loc[rows["output_type"].isin(["quantile", "cdf"]), "output_type_id"]
    numbers = pd.to_numeric(levels, errors="coerce").dropna()
    rows.loc[numbers.index, "output_type_id"] = numbers.map(as_text)
    rows["value"] = pd.to_numeric(rows["value"], errors="coerce")

    found = []
    if (twice := rows.duplicated(columns[:-1])).any():
        found.append(f"{twice.sum()} rows are given twice, such as {_named(rows.loc[twice, columns[:-1]])}.")
    fits = [_allowed_cells(rows, task, round_id) for task in tasks]
    unplaced = np.ones(len(rows), bool)
    for task, fit in zip(tasks, fits, strict=True):
        inside = fit.all(axis=1).to_numpy()
        found += _missing(rows[inside], task)
        found += _value_problems(rows[inside], task)
        found += _hub_problems(rows[inside], task, hub, round_id)
        unplaced &= ~inside
    if unplaced.any():
        first = int(unplaced.argmax())
        nearest = max((fit.iloc[first] for fit in fits), key=sum)
        wrong = _named(rows.loc[[first], nearest.index[~nearest]])
        found.insert(0, f"{unplaced.sum()} rows fit no task of the round {round_id}; the first has {wrong}.")
    return found


def _allowed_cells(rows: pd.DataFrame, task: Task, round_id: str) -> pd.DataFrame:
    allowed = {name: task.ids[name].values if name in task.ids else () for name in rows.columns.drop("value")}
    allowed |= {task.round_column: (round_id,)} if task.round_column else {}
    fit = pd.DataFrame({name: rows[name].isin(values or ("",)) for name, values in allowed.items()})
    fit["output_type"] = rows["output_type"].isin(list(task.outputs))
    fit["output_type_id"] = True
    for name in task.outputs.keys() - {"sample"}:
        is_listed = rows["output_type_id"].isin(task.outputs[name].ids.values or ("",))
        fit["output_type_id"] &= (rows["output_type"] != name) | is_listed
    return fit


def _value_problems(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    keys = task.keys
    for name, output in task.outputs.items():
        part = rows[rows["output_type"] == name]
        value = part["value"]
        wrong = {
            "not numbers": ~np.isfinite(value),
            f"below {output.minimum:g}": value < output.minimum,
            f"above {output.maximum:g}": value > output.maximum,
            "not whole": output.is_whole & (value % 1 > 0),
        }
        for what, bad in wrong.items():
            if bad.any():
                yield f"{bad.sum()} {name} values are {what}, such as for {_named(part.loc[bad, keys])}."
        if len(part) and name == "quantile":
            ordered = part.iloc[part["output_type_id"].astype(float).argsort().to_numpy()]
            if (falls := ordered.groupby(keys)["value"].diff() < 0).any():
                yield f"Quantiles fall as their level rises, such as for {_named(ordered.loc[falls, keys])}."
        if len(part) and name == "sample":
            yield from _sample_problems(part, output, keys)
        if len(part) and name == "pmf":
            sums = part.groupby(keys)["value"].sum()
            if len(off := sums[(sums - 1).abs() > _SUM_TOLERANCE]):
                yield f"Chances must sum to 1, but those of {_named(off.index.to_frame())} sum to {off.iloc[0]:.9g}."


def _hub_problems(rows: pd.DataFrame, task: Task, hub: Hub, round_id: str) -> Iterator[str]:
    """What the hub's calendar and its populations rule out."""
    keys = task.keys
    start = hub.first_week or (pd.Timedelta(0) if task.round_column == "reference_date" else None)
    is_weekly = {"horizon", "target_end_date"} <= set(keys) and task.targets[0].get("time_unit") == "week"
    if len(rows) and is_weekly and start is not None:
        due = pd.to_datetime(round_id, errors="coerce") + start + pd.to_timedelta(7 * rows["horizon"].astype(int), "D")
        if (off := pd.to_datetime(rows["target_end_date"]) != due).any():
            yield f"target_end_date is not horizon weeks after the round's week for {_named(rows.loc[off, keys])}."
    if "location" in keys and all(one.get("target_units") == "count" for one in task.targets):
        people = rows["location"].map(hub.populations(round_id)).astype(float)
        if (over := rows["value"] >= people).any():
            yield f"{over.sum()} counts are not under the population, such as for {_named(rows.loc[over, keys])}."


def _missing(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    """Each optional value that is given needs all required values, and each output type all its required ids."""
    keys = [name for name in task.keys if name not in (task.round_column, *task.derived)]
    required = {name: task.ids[name].required for name in keys}
    given = set(map(tuple, rows[keys].drop_duplicates().to_numpy()))
    needed = set(product(*required.values())) | given
    for case in given:
        needed |= set(product(*({one, *values} for one, values in zip(case, required.values(), strict=True))))
    for name, output in task.outputs.items():
        part = rows[rows["output_type"] == name]
        cases: Iterable[tuple[str, ...]] = needed if output.is_required else map(tuple, part[keys].to_numpy())
        wanted = {(*case, one) for case in set(cases) for one in output.ids.required or ("",)}
        ids = part["output_type_id"] if output.ids.required else ""
        if lacking := sorted(wanted - set(map(tuple, part[keys].assign(output_type_id=ids).to_numpy()))):
            example = _named(pd.DataFrame(lacking[:1], columns=[*keys, "output_type_id"]))
            yield f"{len(lacking)} required {name} rows are missing, such as {example}."


def _sample_problems(rows: pd.DataFrame, output: Output, keys: list[str]) -> Iterator[str]:
    ids, (fewest, most) = rows["output_type_id"], output.samples
    if output.has_whole_ids and not all(one.isdigit() for one in ids.unique()):
        yield "Sample ids must be whole numbers."
    if max(map(len, ids.unique())) > output.longest_id:
        yield f"Sample ids must have at most {output.longest_id:g} characters."
    counts = rows.groupby(keys).size()
    if len(off := counts[~counts.between(fewest, most)]):
        yield f"The hub takes {fewest} to {most} samples, but {_named(off.index.to_frame())} has {off.iloc[0]}."
    fixed = [name for name in output.path_columns or () if name in keys]
    if fixed:
        drawn = rows.drop_duplicates([*fixed, "output_type_id"]).groupby(fixed).size()
        if drawn.max() > most:
            yield f"A sample's id must stay the same along its path, within each {' and '.join(fixed)}."
        length = rows.groupby([*fixed, "output_type_id"])["value"].transform("size")
        steps = len(rows[[name for name in keys if name not in fixed]].assign(one=1).drop_duplicates())
        if (short := length < steps).any():
            yield f"Each sample must cover every horizon, but not so for {_named(rows.loc[short, [*fixed, ids.name]])}."


def _named(rows: pd.DataFrame) -> str:
    return ", ".join(f"{name} {value}" for name, value in rows.iloc[0].items() if value != "") or "an empty cell"
