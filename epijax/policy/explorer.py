"""The report's explorer: a sweep of eq. 38, and the sliders that step through it."""

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from epijax.econ import needs
from epijax.policy import tables
from epijax.policy.model import World
from epijax.policy.options import Options
from epijax.policy.plots import label
from epijax.policy.rules import Adaptive
from epijax.results.report import Markup

_TRIGGERS = (20.0, 60.0, 200.0, 600.0, 2000.0, 6000.0, 20_000.0, 60_000.0)
_MOST_PERIODS = 60


def sweep(optimal: Adaptive, world: World, options: Options) -> xr.Dataset:
    """Every position of the sliders, the optimal rule among them, so that the page interpolates nothing."""
    levels = np.union1d(tables.swept_levels(world), optimal.level)
    triggers = np.union1d(_TRIGGERS, optimal.trigger_per_million)
    swept = tables.outcomes([Adaptive(level, trigger) for level in levels for trigger in triggers], [world], options)
    # Whole weeks hide the weekday pattern.
    length = 1 if options.horizon < 14 else 7 * -(-options.horizon // (7 * _MOST_PERIODS))
    periods = options.horizon // length

    def means(series: str) -> tuple[tuple[str, ...], np.ndarray]:
        daily = np.array([getattr(paths, series)[: periods * length] for paths in swept], np.float32)
        return ("level", "trigger", "day"), daily.reshape(len(levels), len(triggers), periods, length).mean(axis=-1)

    totals = pd.DataFrame(map(tables.totals, swept))
    return xr.Dataset(
        {
            **{
                name: (("level", "trigger"), total.to_numpy().reshape(len(levels), -1))
                for name, total in totals.items()
            },
            "daily_deaths": means("deaths"),
            "daily_output": means("output"),
            "activity": ("level", np.asarray(needs.activity(needs.score(levels, world.parameters.needs_sd)))),
            "optimal": ("part", np.array(optimal, float)),
        },
        {"level": levels, "trigger": triggers, "day": length * np.arange(periods) + (length - 1) / 2},
    )


def markup(swept: xr.Dataset, scenarios: pd.DataFrame) -> Markup:
    """The explorer, with `scenarios` marked on its frontier."""
    values = {str(name): array.to_numpy().astype(float) for name, array in swept.variables.items()}
    efficient = tables.is_efficient(values["output"].ravel(), values["deaths"].ravel())
    level, trigger = values.pop("optimal")
    data = {
        **{name: array.round(4 if name.startswith("daily") else 6).tolist() for name, array in values.items()},
        "efficient": efficient.reshape(values["output"].shape).tolist(),
        "optimal": [int(np.searchsorted(values["level"], level)), int(np.searchsorted(values["trigger"], trigger))],
        "scenarios": [
            {"name": label(row.scenario), "output": row.output, "deaths": row.deaths}
            for row in scenarios.itertuples()
            if row.scenario not in ("optimal", "robust")
        ],
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epijax.policy", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return Markup(environment.get_template("explorer.html.jinja").render(data=data))
