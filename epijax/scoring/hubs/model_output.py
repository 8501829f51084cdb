"""Other teams' quantile forecasts, from a Hubverse hub's files."""

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path

import pandas as pd

from epijax.data.places.us_states import STATES
from epijax.data.tables.table import read_table
from epijax.errors import InputError, user_path
from epijax.scoring.hubs.tasks import PARQUET, output_folder

BY_FIPS = {f"{state.fips:02d}": state.name for state in STATES}
_FILE_NAME = re.compile(rf"(?:(\d{{4}}-\d\d-\d\d)-)?(.+?)\.(?:csv|csv\.gz|{PARQUET})")


def read_model_output(
    *paths: str | PathLike[str], target: str | None = None, rounds: Collection[pd.Timestamp] | None = None
) -> pd.DataFrame:
    """A quantile table by model, location, reference_date, horizon and target_end_date. US states get their names.

    Args:
        paths: files named DATE-MODEL.csv or MODEL.csv (or .csv.gz, .parquet), folders of them, or a hub.
        target: the target to keep, if the files have several.
        rounds: the reference dates to keep, which saves reading the other rounds' files.
    """
    parts = []
    for path in map(user_path, paths):
        for file, date, model in _files(path):
            if rounds is None or date is None or pd.Timestamp(date) in rounds:
                parts.append(_quantiles(file, model))
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["target", "reference_date"])
    rows = rows if rounds is None else rows[rows["reference_date"].isin(list(rounds))]
    targets = sorted(rows["target"].unique())
    if not targets:
        raise InputError(f"{', '.join(map(str, paths))} has no quantile forecasts of these rounds. Name other files.")
    if target not in targets and (target or len(targets) > 1):
        problem = f"none of {target!r}" if target else "several"
        raise InputError(f"The forecasts are of {', '.join(map(repr, targets))}: {problem}. Choose with --hub-target.")
    return rows[rows["target"] == (target or targets[0])].drop(columns="target").reset_index(drop=True)


def _files(path: Path) -> list[tuple[Path, str | None, str]]:
    folder = path / output_folder(path / "hub-config")
    folder = folder if folder.is_dir() else path
    is_hub = (folder / "hub-config").is_dir()
    files = [path] if path.is_file() else [] if is_hub else sorted([*folder.glob("*"), *folder.glob("*/*")])
    found = [(file, named[1], named[2]) for file in files if (named := _FILE_NAME.fullmatch(file.name))]
    if not found:
        raise InputError(f"{path} has no forecast named DATE-MODEL.csv or MODEL.csv. Name a hub's model-output folder.")
    return found


def _quantiles(file: Path, model: str) -> pd.DataFrame:
    table = read_table(file)
    table = table.rows((table.text("output_type") == "quantile") & ~table.text("horizon").isin(["", "NA"]))
    codes = table.text("location")
    return pd.DataFrame(
        {
            "model": model,
            "target": table.text("target").to_numpy() if table.find("target") else "",
            "location": codes.str.zfill(2).map(BY_FIPS).fillna(codes).to_numpy(),
            "reference_date": table.dates(table.column("reference_date", "origin_date")),
            "horizon": table.numbers("horizon").astype(int),
            "target_end_date": table.dates("target_end_date"),
            "quantile": table.numbers("output_type_id"),
            "value": table.numbers("value"),
        }
    )
