"""`fit`: the eventual counts of every location, from the reports so far."""

from collections.abc import Mapping
from typing import Any

from epijax.batch.progress import progress_bar
from epijax.nowcast import longest_delay, settings, tables
from epijax.nowcast.locations import nowcast_all
from epijax.nowcast.result import NowcastFit


def fit(
    data: settings.Data,
    *,
    as_of: Any = None,
    max_delay: int | None = None,
    extrapolate: bool | None = None,
    sum_days: int | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> NowcastFit:
    """Estimate what the latest counts will be once the late reports are in.

    Args:
        data: what `nowcast.read` returns, counts with vintages, or a path or DataFrame to read with no options.
        as_of: hide every report after this date.
        max_delay: days to wait for reports. Unless given: the longest delay in the data, up to 84 days, or up to
            182 if over 0.5% of the count comes later than that.
        extrapolate: allow for reports after the last delay in the data. Unless given, only if the data say that
            there are some, with a column such as `>80d`.
        sum_days: give the sum of this many days that end on each date, in place of each date's count.
        priors: changes to `PRIORS`, each a NumPyro LogNormal or (median, standard deviation of the logarithm).
        draws: joint draws of the eventual counts.
    """
    settings.check(max_delay, draws, seed)
    chosen = settings.priors_from(priors)
    triangles = settings.triangles_of(data, as_of)
    summed = settings.steps_in(sum_days, triangles.step)
    longest, extrapolate, warnings = longest_delay.choose(triangles, max_delay, extrapolate)
    outcomes = {}
    with progress_bar("Nowcasting", len(triangles), show=progress) as advance:
        for name, outcome in nowcast_all(triangles, longest, extrapolate, chosen, draws, seed):
            outcomes[name] = tables.thinned(outcome)
            advance()
    options = {"max_delay": longest * triangles.step, "sum_days": summed * triangles.step, "draws": draws}
    return NowcastFit(
        tables.record(triangles, outcomes, {**options, "extrapolate": extrapolate, "priors": chosen}, seed, warnings)
    )
