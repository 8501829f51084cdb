"""`fit`: a forecast for every location, from the last day of the data."""

from collections.abc import Mapping, Sequence

from epijax.batch.progress import progress_bar
from epijax.data import Counts
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.records import record_of
from epijax.forecast.result import ForecastFit
from epijax.forecast.revisions import Revisions
from epijax.forecast.settings import Settings, last_date, require_counts
from epijax.nowcast.correction import Reported, with_late_reports


def fit(
    counts: Reported,
    *,
    horizon: int = Settings.horizon,
    method: str | None = None,
    window: int | None = None,
    pool: int | None = None,
    drift: bool | None = None,
    threshold: float | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    draws: int = Settings.draws,
    seed: int = 0,
    progress: bool = True,
) -> ForecastFit:
    """Forecast each location's count. The paper's model is `window=0, pool=1, drift=False`.

    Args:
        counts: what `epijax.read` returns, or triangles or a nowcast. The forecast date is the last day in it.
        horizon: days to forecast.
        method: "pooled", one model of all locations; "curve", each location's own growth curve; or their "blend".
            Unless given, it is the curve if any of the next four is given, pooled for weekly data, or else the blend.
        window: days of recent data that the curve fits; 56 unless given, and 0 fits everything.
        pool: days that make one observation of the curve; 7 unless given.
        drift: whether growth may wander from the curve, as a random walk; it may unless told.
        threshold: the curve's sample starts when the count passes this; 15 unless given, or 300 for the US.
        priors: pairs of numbers that replace the default priors, by name.
        draws: posterior draws in each of four chains. Each draw gives one simulated path.
    """
    known: Counts = counts if isinstance(counts, Counts) else with_late_reports(counts, seed=seed)
    require_counts("counts", known)
    options = {"window": window, "pool": pool, "drift": drift, "threshold": threshold, "priors": priors}
    settings = Settings.choose(known, method, horizon=horizon, draws=draws, seed=seed, **options)
    known, late = Revisions(known, seed).expected(known)
    prepared = Forecaster.prepare(known, last_date(known), settings, late)
    models = len(prepared.for_curve) + (prepared.panel is not None)
    with progress_bar("Forecasting", models, show=progress) as advance:
        return ForecastFit(record_of(prepared.sampled(advance), known))
