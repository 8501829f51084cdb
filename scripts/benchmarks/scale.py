"""What the default trend costs once compiled: a second location, its round trips, and ten times the locations."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import psutil

import epijax
from epijax.data import Counts


def _fit(counts: Counts, out: str | None = None) -> float:
    began = time.perf_counter()
    epijax.trend.fit(counts, workers=1, progress=False, out=out)
    return time.perf_counter() - began


def _deaths(*locations: str) -> Counts:
    return epijax.read("jhu", locations=locations, end="2021-02-02")


def second_location() -> dict[str, float]:
    """Wall seconds for Italy with its report, and then for others in the same process."""
    with TemporaryDirectory() as folder:
        return {
            name: _fit(_deaths(name), str(Path(folder, name)))
            for name in ("Italy", "Spain", "France", "Germany", "Mexico")
        }


def round_trips() -> dict[str, float]:
    """Compiled programs that the host launches for one location. JAX has no public counter, so this reaches inside."""
    from jax._src import pjit
    from jax._src.interpreters.pxla import ExecuteReplicated

    launch = ExecuteReplicated.__call__
    with (
        mock.patch.object(pjit, "_get_fastpath_data", return_value=None),
        mock.patch.object(ExecuteReplicated, "__call__", autospec=True, side_effect=launch) as launches,
    ):
        _fit(_deaths("Italy"))
        launches.reset_mock()
        _fit(_deaths("Spain"))
    return {"launches_per_location": launches.call_count}


def tenfold() -> dict[str, float]:
    """Three countries, then ten copies of each under other names and so with other random numbers."""
    few = _deaths("Italy", "Germany", "Mexico").to_frame().rename(columns={"count": "deaths"})
    figures = {}
    with TemporaryDirectory() as folder:
        for label, copies in {"compiling": 1, "three": 1, "thirty": 10}.items():
            table = few.merge(few.index[:copies].to_frame(name="copy"), how="cross")
            table["location"] += " " + table.pop("copy").astype(str)
            figures[f"{label}_seconds"] = _fit(epijax.read(table, cumulative=False), str(Path(folder, label)))
            figures[f"{label}_gigabytes"] = psutil.Process().memory_info().rss / 1e9
    return figures
