"""`fit`: the eventual counts of every location, from the reports so far."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from epijax.batch.progress import progress_bar
from epijax.nowcast import longest_delay, tables
from epijax.nowcast.locations import nowcast_of
from epijax.nowcast.result import NowcastFit
from epijax.nowcast.settings import Data, Settings, triangles_of
from epijax.options import given_to, takes


@takes(Settings)
def fit(data: Data, *, as_of: Any = None, progress: bool = True, **options: Any) -> NowcastFit:
    """Estimate what the latest counts will be once the late reports are in.

    Args:
        data: what `nowcast.read` returns, counts with vintages, or a path or DataFrame to read with no options.
        as_of: hide every report after this date.
    """
    settings = Settings(**given_to(Settings, options))
    triangles = triangles_of(data, settings.seed, as_of)
    used = settings.shown(triangles.step)
    longest, used["extrapolate"], warnings = longest_delay.choose(triangles, settings.max_delay, settings.extrapolate)
    used["max_delay"], outcomes = longest * triangles.step, {}
    # A location takes turns in XLA and in NumPy, so a second thread fills the gaps with nothing more to compile.
    with progress_bar("Nowcasting", len(triangles), show=progress) as advance, ThreadPoolExecutor(2) as threads:
        for name, outcome in zip(triangles, threads.map(partial(nowcast_of, triangles, used), triangles), strict=True):
            outcomes[name] = tables.thinned(outcome)
            advance()
    return NowcastFit(tables.record(triangles, outcomes, used, settings.seed, warnings))
