"""`fit`: from two columns of dates to the delay between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.data.tables.table import Source
from epijax.delay import tables
from epijax.delay.model import FAMILIES, PRIORS
from epijax.delay.pairs import read_pairs
from epijax.delay.posterior import posterior_of
from epijax.delay.result import DelayFit
from epijax.errors import InputError, require_choice, require_number, require_seed


def fit(
    line_list: Source,
    *,
    from_column: str,
    to_column: str,
    as_of: Any = None,
    family: str | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    seed: int = 0,
) -> DelayFit:
    """Estimate the delay between two events, such as onset and report, or an infector's onset and an infectee's.

    Args:
        line_list: A path or a DataFrame with a row for each pair of events.
        from_column, to_column: The columns with the dates of the first event and of the second.
        as_of: The last day on which a second event could have been listed; the last that is, unless given.
        family: "gamma", "lognormal" or "weibull". Unless given, all three, averaged by their evidence.
        priors: The mean and standard deviation of a normal prior for "log_mean" or "log_variation".
        where, sheet, dayfirst: As in `epijax.read`.
    """
    require_seed(seed)
    require_choice("family", family or FAMILIES[0], FAMILIES)
    for name, pair in (priors or {}).items():
        require_choice("prior", name, PRIORS)
        if np.shape(pair) != (2,):
            raise InputError(f"The prior {name} is {pair!r}; give a mean and a standard deviation.")
        require_number(f"The mean of the prior {name}", pair[0], -5, 6)
        require_number(f"The standard deviation of the prior {name}", pair[1], high=2, above=0)
    chosen, rng = {**PRIORS, **(priors or {})}, np.random.default_rng(seed)
    run = read_pairs(line_list, from_column, to_column, as_of=as_of, where=where, sheet=sheet, dayfirst=dayfirst)
    sites, evidences = {}, {}
    for name in [family] if family else FAMILIES:
        sites[name], evidences[name] = posterior_of(name, run.tables["pairs"], chosen, rng)
    settings = {**run.settings, "family": family, "priors": chosen, "where": where}
    return DelayFit(tables.completed(replace(run, settings=settings, seed=seed), sites, evidences))
