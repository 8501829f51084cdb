"""`fit`: a forecast for every location, from the last day of the data."""

from dataclasses import asdict

import pandas as pd

from epijax.batch.progress import progress_bar
from epijax.data import Counts
from epijax.forecast import tables
from epijax.forecast.batch import fit_all, observe_all
from epijax.forecast.result import ForecastFit
from epijax.forecast.settings import Settings, last_date, require_counts
from epijax.results.locations import status_warnings
from epijax.results.record import Record


def fit(
    counts: Counts,
    *,
    horizon: int = Settings.horizon,
    window: int = Settings.window,
    pool: int = Settings.pool,
    drift: bool = Settings.drift,
    threshold: float | None = None,
    draws: int = Settings.draws,
    seed: int = 0,
    progress: bool = True,
) -> ForecastFit:
    """Forecast each location's count. The paper's model is `window=0, pool=1, drift=False`.

    Args:
        counts: what `epijax.read` returns. The forecast date is the last day in it.
        horizon: days to forecast.
        window: days of recent data to fit; 0 fits everything.
        pool: days pooled into one observation.
        drift: whether growth may wander from the curve, as a random walk.
        threshold: the sample starts when the count passes this; 15 unless given, or 300 for the US.
        draws: posterior draws in each of four chains. Each draw gives one simulated path.
    """
    require_counts("counts", counts)
    settings = Settings(counts.measure, horizon, window, pool, drift, threshold, draws, seed)
    date = last_date(counts)
    usable, skipped = observe_all(counts, date, settings)
    rows = {name: _without_forecast(name, "skipped", reason) for name, reason in skipped.items()}
    posteriors = {}
    with progress_bar("Forecasting", len(usable), show=progress) as advance:
        for fitted in fit_all(usable, settings):
            name = fitted.observed.location
            if fitted.status == "failed":
                rows[name] = _without_forecast(name, fitted.status, fitted.message)
            else:
                rows[name] = tables.location_tables(fitted, date, settings)
                posteriors[name] = tables.posterior(fitted, settings)
            advance()

    joined = {
        table: tables.assemble(table, [rows[name][table] for name in counts if table in rows[name]])
        for table in tables.COLUMNS
    }
    cautions = [f"{place.location}: {' '.join(place.notes)}" for place in usable if place.notes]
    if len(cautions) > 5:
        cautions = [f"{len(cautions)} locations have cautions about their data, in the summary's message."]
    if settings.horizon > 28:
        cautions.append("The forecast's skill has been measured up to 28 days ahead only.")
    if not settings.drift:
        cautions.append("Without drift, the intervals were far too narrow in backtests on real data.")
    return ForecastFit(
        Record(
            settings=asdict(settings),
            seed=seed,
            inputs=counts.inputs,
            warnings=(*counts.warnings, *status_warnings(joined["summary"]), *cautions),
            details={"forecast_date": f"{date:%Y-%m-%d}"},
            tables=joined,
            posteriors={name: posteriors[name] for name in counts if name in posteriors},
        )
    )


def _without_forecast(location: str, status: str, message: str) -> dict[str, pd.DataFrame]:
    return {"summary": pd.DataFrame([{"location": location, "status": status, "message": message}])}
