"""The location codes of forecast hubs, such as 06 for California, as names with populations."""

from pathlib import Path

import pandas as pd

from epijax.data.files.text import fold
from epijax.data.places.us_states import STATES
from epijax.data.tables.layouts import Layout
from epijax.data.tables.table import Table, read_table

_BY_FIPS = {"US": "US"} | {text: state.name for state in STATES for text in (f"{state.fips}", f"{state.fips:02d}")}
_HUB_LOCATIONS = Path("auxiliary-data", "locations.csv")


def name_codes(labels: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, Table | None]:
    """The labels with names in place of codes, and the hub's own table of locations if that was used."""
    table, column = layout.table, layout.keys.location
    if column is None or layout.publisher is not None:
        return labels, None
    codes = labels["code"].where(labels["code"] != "", labels["location"])
    hub = _hub_table(table.path) if table.find("location") else None
    if hub is not None and codes.isin(hub.cells["location"]).all():
        names = dict(zip(hub.cells["location"], hub.text("location_name"), strict=True))
        people = codes.map(dict(zip(hub.cells["location"], hub.numbers("population", whole=True), strict=True)))
        if len(set(names.values())) == len(names):
            table.notes.append(f"Names and populations: from the hub's {_HUB_LOCATIONS.as_posix()}.")
            population = labels["population"].fillna(people.astype(float))
            return labels.assign(code=codes, location=codes.map(names), population=population), hub
    # Other countries number their regions too.
    is_hub = fold(column) == "location" and table.find("target_end_date", "observation")
    is_clear = is_hub or "fips" in fold(column) or (codes == "US").any() or codes.nunique() >= 40
    if is_clear and labels["location"].isin(_BY_FIPS).all() and (codes != "US").any():
        table.notes.append("Names: of the US states with these FIPS codes.")
        return labels.assign(code=codes.str.zfill(2), location=labels["location"].map(_BY_FIPS)), None
    return labels, None


def _hub_table(file: Path | None) -> Table | None:
    """The table of locations of the hub that a file lies in."""
    near = [folder / _HUB_LOCATIONS for folder in file.absolute().parents[:3]] if file else []
    hub = next((read_table(path) for path in near if path.is_file()), None)
    return hub if hub and {"location", "location_name", "population"} <= set(hub.columns) else None
