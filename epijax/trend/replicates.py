"""What a stored posterior predicts for its own data: replicated counts, and ArviZ's groups."""

import numpy as np
import xarray as xr

from epijax.inference.chains import spaced
from epijax.results.record import Record
from epijax.trend.draws import flat
from epijax.trend.location import own_generator, stored_problem
from epijax.trend.scaling import worth
from epijax.trend.tables import by_date


class Replicates:
    """Of one location, by observation and in the data's own unit."""

    def __init__(self, record: Record, name: str) -> None:
        self.problem = problem = stored_problem(record, name)
        self.posterior, self.rng = record.posteriors[name], own_generator(record.seed, name)
        self.rows = record.tables["reports"][record.tables["reports"]["location"] == name]
        self.sites = {
            site: flat(self.posterior[site]).astype(float) for site in problem.sites if site in self.posterior
        }
        self.known = np.flatnonzero(problem.observations.observed)
        self.worth = problem.unit * worth(record.settings, problem.facts, self.rows["span"].to_numpy())

    def drawn(self, most: int | None = None) -> np.ndarray:
        """New counts as (draw, observation), from evenly spaced draws or from all."""
        sites = self.sites if most is None else spaced(self.sites, most)
        return self.worth * self.problem.replicate(self.rng, sites)[:, self.known]

    def groups(self) -> dict[str, xr.Dataset]:
        """The data, their log densities each given all the others, and their replicates, by date."""
        dates, counts = self.rows["date"].to_numpy(), self.rows["count"].to_numpy(float)
        held_out = self.problem.smoothed(self.sites)[2][self.known].T - np.log(self.worth)
        return {
            "observed_data": xr.Dataset({"reports": ("date", counts)}, {"date": dates}),
            "log_likelihood": by_date(self.posterior, {"reports": held_out}, dates),
            "posterior_predictive": by_date(self.posterior, {"reports": self.drawn()}, dates),
        }
