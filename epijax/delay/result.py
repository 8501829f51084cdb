"""The result of `epijax.delay.fit`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from epijax.delay import model, tables
from epijax.errors import require_choice
from epijax.results import plots
from epijax.results.result import BayesianResult, table
from epijax.results.words import with_interval

# ArviZ gets the log likelihoods of this many pairs at most, evenly spaced.
_MOST_PAIRS = 2000
_HOW_TO_READ = (
    "Means and standard deviations are in days, with 90% intervals. A list holds only the delays that have ended, so "
    "while an epidemic grows their plain mean is too short. The upper panel has the delays of all, ended or not. The "
    "lower one is a check: what the estimate implies for the list, beside the list."
)


class DelayFit(BayesianResult):
    """A delay's distribution. Methods take a family in place of a location; the likeliest unless it is given."""

    _kind = "delay"
    _title = "Delay between two events"
    _credit = "After Park and others (2024), doi:10.1101/2024.01.12.24301247."

    delay = table("delay", "The chance of each whole number of days, averaged over the families, with its 90% band.")
    pairs = table("pairs", "The pairs as fitted: the first date, the delay, and the longest delay that could be seen.")

    def model(self, location: str | None = None) -> Callable[..., None]:
        """A family's NumPyro model. Called with `observed=False`, it draws new delays."""
        delays, windows = self.pairs[["delay", "window"]].to_numpy().T
        return partial(model.model, self._fitted(location), delays, windows, self.settings["priors"])

    def plot(self) -> Figure:
        """The delay, and what it implies for the list."""
        delay, pairs = self.delay, self.pairs
        figure, (every, listed) = plots.panels(2, title=self._between(), height=2.2, narrow=True)
        plots.band(every, delay["day"], delay["pmf"], (delay["lower90"], delay["upper90"]), label="Estimate (90%)")
        listed.plot(delay["day"], tables.implied(delay, pairs), label="Implied by the estimate")
        shares = pairs["delay"].value_counts(normalize=True)
        last = max(pairs["delay"].quantile(0.995), np.searchsorted(delay["pmf"].cumsum(), 0.98))
        for panel, title in ((every, "All delays"), (listed, "Delays that have ended")):
            panel.bar(shares.index, shares, color=plots.GREY, alpha=0.35, label="In the list")
            panel.set(title=title, xlabel="Days", ylabel="Share", xlim=(-0.6, last + 1))
            plots.legend(panel)
        return figure

    def _between(self) -> str:
        return f"From {self.settings['from_column']} to {self.settings['to_column']}, as of {self.settings['as_of']}"

    def _fitted(self, location: str | None) -> str:
        weights = self.summary.set_index("family")["weight"].drop(tables.AVERAGE)
        require_choice("family", location or weights.idxmax(), weights.index)
        return location or str(weights.idxmax())

    def _from_sites(self, name: str, sites: dict[str, np.ndarray]) -> Self:
        return type(self)(tables.completed(self._record, {name: sites}, {name: np.nan}))

    def _groups(self, name: str, posterior: xr.Dataset) -> Mapping[str, xr.Dataset]:
        pairs = self.pairs.iloc[:: -(-len(self.pairs) // _MOST_PAIRS)]
        delays, windows = pairs[["delay", "window"]].to_numpy().T
        log_mean, log_variation = (posterior[site].to_numpy() for site in model.PRIORS)
        chances = model.daily_chances(name, log_mean, log_variation, windows.max() + 1)
        totals = chances.cumsum(-1).reshape(-1, chances.shape[-1])
        marks = totals[:, windows] * np.random.default_rng(self._record.seed).random((len(totals), len(pairs)))
        drawn = np.array(list(map(np.searchsorted, totals, marks))).reshape(*chances.shape[:2], -1)

        def by_draw(values: np.ndarray) -> xr.Dataset:
            return xr.Dataset({"delay": (("chain", "draw", "pair"), values)}, {**posterior.coords, "pair": pairs.index})

        return {
            "posterior": posterior,
            "observed_data": xr.Dataset({"delay": ("pair", delays)}, {"pair": pairs.index}),
            "log_likelihood": by_draw(model.log_likelihoods(chances, delays, windows)),
            "posterior_predictive": by_draw(drawn),
        }

    def _headline(self) -> pd.DataFrame:
        rows = self.summary
        bands = {
            f"{name} (90%)": rows.filter(like=name).apply(lambda row: "{:.2f} ({:.2f} to {:.2f})".format(*row), axis=1)
            for name in ("mean", "sd")
        }
        return rows[["family"]].assign(weight=rows["weight"].round(2), **bands)

    def _answer(self) -> list[str]:
        row = self.summary.iloc[0]
        mean = with_interval(row.filter(like="mean"), ".1f")
        return [
            f"{'UNCONVERGED. ' * (row.get('status') == 'unconverged')}The delay's mean is {mean} days.",
            f"{self._between()}: {len(self.pairs):,} pairs, whose plain mean is {self.pairs['delay'].mean():.2f} days. "
            "Brackets hold 90% intervals.",
        ]

    def _picture(self) -> Figure:
        return self.plot()

    def _method(self) -> list[str]:
        return [self._credit, _HOW_TO_READ]
