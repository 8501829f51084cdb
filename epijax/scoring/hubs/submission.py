"""From simulated weekly values to the file that a hub takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.errors import InputError, user_path
from epijax.results.files import write_whole
from epijax.scoring.hubs.flusight import CATEGORIES, category
from epijax.scoring.hubs.rounds import FROM_DRAWS, Request, Target
from epijax.scoring.hubs.tasks import Output, output_folder
from epijax.scoring.hubs.validation import problems

_WEEK = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Submission:
    """A validated file for a hub. `path` is within the hub, or within the folder that it was saved to."""

    table: pd.DataFrame
    path: Path
    warnings: tuple[str, ...]

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the file under `folder`, which may be the hub itself, and return where it is."""
        file = user_path(folder) / self.path
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Move it, or replace it with --overwrite (overwrite=True in Python).")
        write_whole(file, self.table.to_csv(index=False, lineterminator="\n", float_format="%.12g").encode())
        return file

    def __repr__(self) -> str:
        return "\n".join([f"{self.path}: {len(self.table):,} rows", *(f"Warning: {one}" for one in self.warnings)])


def fill(
    wanted: Request,
    paths: Mapping[str, Float[np.ndarray, "path end"]],
    populations: Mapping[str, float | None] | None = None,
    warnings: tuple[str, ...] = (),
) -> Submission:
    """From each location code's values in the weeks of `wanted.ends`. Refused if the hub would refuse it.

    The hub's own populations are used where it has them.
    """
    round_id = wanted.round_id
    people = {**(populations or {}), **wanted.hub.populations(round_id)}
    by_week = {code: pd.DataFrame(draws, columns=wanted.ends) for code, draws in paths.items()}
    if wanted.unit.is_count:
        by_week = {code: one.round().clip(upper=(people.get(code) or np.inf) - 1) for code, one in by_week.items()}
    parts = [rows for target in wanted.targets for rows in _target_rows(wanted, target, by_week, people)]
    table = pd.concat(parts, ignore_index=True).reindex(columns=wanted.hub.columns(round_id))
    # Before pandas 3, a missing value turns into the text "nan".
    table = table.astype(dict.fromkeys(table.columns[:-1], "str")).mask(table.isna()).fillna("NA")
    if found := problems(table, wanted.hub, round_id):
        raise InputError(f"The hub would refuse this submission, so none is written. {' '.join(found)}")
    horizons = pd.to_numeric(table["horizon"], errors="coerce")
    table["horizon"] = horizons.astype("Int64" if horizons.hasnans else int)
    table["value"] = table["value"].astype(float if (table["value"] % 1).any() else int)
    path = Path(output_folder(wanted.hub.config), wanted.model_id, f"{round_id}-{wanted.model_id}.csv")
    return Submission(table, path, (*wanted.warnings, *warnings))


def _target_rows(
    wanted: Request, target: Target, paths: Mapping[str, pd.DataFrame], people: Mapping[str, float | None]
) -> Iterator[pd.DataFrame]:
    """A table for each output type of one target. `paths` have a column for each week."""
    weeks = wanted.weeks[wanted.weeks.index >= 0] if target.kind == "change" else wanted.weeks
    paths = {code: one for code, one in paths.items() if code in target.task.ids["location"].values}
    keys = pd.DataFrame({"location": list(paths), **target.keys})
    if target.kind in ("weeks", "change"):
        steps = {"horizon": weeks.index.astype(str), "target_end_date": weeks.dt.strftime("%Y-%m-%d").array}
        keys = keys.merge(pd.DataFrame(steps), how="cross")
    if target.kind == "change":
        if unknown := [code for code in paths if not people.get(code)]:
            raise InputError(
                f"{target.name!r} needs the population of {unknown[0]}. Give --population, or submit the counts "
                "alone with --hub-target."
            )
        date = wanted.reference_date
        found = [
            category((one[end] - one[date - _WEEK]).to_numpy(), people[code] or 0, step, date)
            for code, one in paths.items()
            for step, end in zip(weeks.index, weeks, strict=True)
        ]
        yield _chances(keys, found, list(CATEGORIES))
    elif target.kind == "peak week":
        found = [one[wanted.season].to_numpy().argmax(axis=1) for one in paths.values()]
        yield _chances(keys, found, list(wanted.season.strftime("%Y-%m-%d")))
    else:
        is_peak = target.kind == "peak size"
        draws = np.column_stack([one[wanted.season].max(axis=1) if is_peak else one[weeks] for one in paths.values()])
        for name, output in target.task.outputs.items():
            if name in FROM_DRAWS:
                yield _rows(name, output, keys, draws, is_count=wanted.unit.is_count)


def _chances(keys: pd.DataFrame, outcomes: list[np.ndarray], names: list[str]) -> pd.DataFrame:
    """Each name's share of the paths. It starts with one path, since what no path shows is not impossible."""
    paths = 1 + np.array([np.bincount(drawn, minlength=len(names)) for drawn in outcomes])
    rows = keys.merge(pd.DataFrame({"output_type": "pmf", "output_type_id": names}), how="cross")
    return rows.assign(value=(paths / paths.sum(axis=1, keepdims=True)).ravel())


def _rows(kind: str, output: Output, keys: pd.DataFrame, draws: np.ndarray, *, is_count: bool) -> pd.DataFrame:
    if kind == "quantile":
        values = np.quantile(draws, [float(level) for level in output.ids.values], axis=0)
    elif kind == "sample":
        values = draws[np.linspace(0, len(draws) - 1, np.clip(100, *output.samples)).astype(int)]
    else:
        values = np.median(draws, axis=0, keepdims=True) if kind == "median" else draws.mean(axis=0, keepdims=True)
    decimals = 0 if output.is_whole or (is_count and kind != "mean") else 3 if draws.max() > 100 else 8
    count = len(values)
    ids = np.tile(output.ids.values or ("NA",) * count, len(keys))
    if kind == "sample":
        # One id is one path. It is shared only by rows that agree in the hub's compound task ids.
        fixed = list(keys) if output.path_columns is None else [name for name in output.path_columns if name in keys]
        group = keys.groupby(fixed, sort=False).ngroup().to_numpy() if fixed else np.zeros(len(keys), int)
        numbers = (group[:, None] * count + np.arange(1, count + 1)).ravel()
        ids = np.char.add("" if output.has_whole_ids else "s", numbers.astype(str))
    rows = keys.iloc[np.arange(len(keys)).repeat(count)]
    return rows.assign(output_type=kind, output_type_id=ids, value=values.T.round(decimals).ravel())
