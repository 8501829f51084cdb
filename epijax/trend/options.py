"""Checks of the options of `fit`."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epijax.dynamics.renewal import daily_probabilities, mean_days
from epijax.errors import InputError, require_choice, require_flag, require_number, user_path
from epijax.results import folder
from epijax.results.result import Result
from epijax.trend.branching.model import PRIORS as BRANCHING_PRIORS
from epijax.trend.branching.model import SCALARS
from epijax.trend.likelihood import WAVE_SITES
from epijax.trend.model import MOST_WAVES
from epijax.trend.noise import NOISE_MODELS
from epijax.trend.ripple import MOST_FREEDOM
from epijax.trend.scaling import unit_of

# Priors whose first number is a location, and so may be negative.
_NORMAL_PRIORS = ("c", *WAVE_SITES, "dispersion", "ripple_scale", "typical_R", *SCALARS)
_MAY_BE_ZERO = ("cumulative_fit", "ripple_floor", "taken_over", "settled_floor")
# Behind each of these are so many infections that chance in transmission is slight.
_RARE_OUTCOMES = ("deaths", "admissions")
_INTERVALS = {"generation_interval": "generation interval", "delay": "delay"}


def checked(**given: Any) -> dict[str, Any]:
    """The settings that a run keeps, in which a generation interval and a delay are daily probabilities."""
    settings = {**given, "priors": given["priors"] or {}}
    require_choice("noise", settings["noise"], NOISE_MODELS)
    require_choice("criterion", settings.get("criterion", "schwarz"), ("schwarz", "evidence"))
    require_number("threshold", settings["threshold"], low=1)
    require_number("fatality", settings.get("fatality", 1), high=1, above=0)
    require_number("effort", settings.get("effort", 1), high=1000, above=0)
    require_flag("luck", settings.get("luck"))
    require_flag("pool", settings.get("pool"))
    require_number("superspreading", settings.get("superspreading", 1), above=0)
    waves = settings["waves"]
    for count in waves.values() if isinstance(waves, Mapping) else [] if waves is None else [waves]:
        require_number("waves", count, 1, MOST_WAVES, whole=True)
    _check_priors(settings["priors"], settings["noise"])
    for name, what in _INTERVALS.items():
        if run := _delay_run(settings.get(name), same_day=name == "delay"):
            settings[name], settings[f"{name}_uncertainty"] = run[0], settings.get(f"{name}_uncertainty") or run[1]
        uncertainty, flag = settings.get(f"{name}_uncertainty", 0), f"--{name.replace('_', '-')}"
        require_number(f"{name}_uncertainty", uncertainty, low=0)
        if settings.get(name) is not None:
            chances = daily_probabilities(settings[name], what, same_day=name == "delay")
            require_number(f"The uncertainty of the {what}'s mean", uncertainty, high=mean_days(chances) / 2)
            settings[name] = chances.tolist()
        elif uncertainty:
            raise InputError(f"{flag}-uncertainty is about a {what}, and there is none. Give {flag} too.")
    if settings.get("method") is not None:
        require_choice("method", settings["method"], ("smooth", "branching"))
    if settings.get("method") == "branching" and (settings["noise"] != "counts" or not settings["generation_interval"]):
        raise InputError("The branching method needs --generation-interval, and has no Gaussian noise.")
    if settings["delay"] is not None and settings["noise"] == "gaussian":
        raise InputError("The paper's Gaussian model has no delay. Use --noise counts, or leave --delay out.")
    return settings


def _delay_run(given: Any, *, same_day: bool) -> tuple[pd.DataFrame, float] | None:
    """The daily chances and the doubt about their mean, if `given` is a fitted delay or its run folder."""
    if isinstance(given, Result):
        kind, record = given._kind, given._record
    elif isinstance(given, str | PathLike) and user_path(given).is_dir():
        kind, record = folder.read(user_path(given))
    else:
        return None
    if kind != "delay":
        raise InputError(f"A delay or generation interval was given a run of the {kind} model. Use `epijax delay`.")
    # The renewal equation needs a day between infections.
    chances = record.tables["delay"].assign(day=lambda rows: rows["day"].clip(lower=int(not same_day)))
    chances = chances.groupby("day", as_index=False)["pmf"].sum()
    return chances, min(record.details["mean_uncertainty"], 0.49 * chances["day"] @ chances["pmf"])


def has_luck(settings: Mapping[str, Any]) -> bool:
    """Whether R allows for chance in transmission: as given, or else if the counts may be most of the infections."""
    is_possible = settings["noise"] == "counts" and settings["generation_interval"] and unit_of(settings).is_count
    given = settings.get("luck")
    return bool(is_possible and (settings["measure"] not in _RARE_OUTCOMES if given is None else given))


def _check_priors(priors: Any, noise: str) -> None:
    if not isinstance(priors, Mapping):
        raise InputError(f"priors is {priors!r}; give a mapping such as {{'stay': (2, 2)}}.")
    defaults = NOISE_MODELS[noise].default_priors(365) | (BRANCHING_PRIORS if noise == "counts" else {})
    for name, value in priors.items():
        require_choice(f"prior of {noise} noise", name, defaults)
        if np.shape(np.array(value, dtype=object)) != np.shape(defaults[name]):
            raise InputError(f"The prior {name} is {value!r}; give it in the form {defaults[name]!r}.")
        for position, number in enumerate(value if np.ndim(value) else [value]):
            if name == "ripple_freedom":
                require_number(f"The prior {name}", number, 1, MOST_FREEDOM, whole=True)
            elif name == "outlier_chance":
                require_number(f"The prior {name}", number, high=0.5, above=0)
            elif name in _MAY_BE_ZERO:
                require_number(f"The prior {name}", number, low=0)
            else:
                is_location = position == 0 and name in _NORMAL_PRIORS
                require_number(f"The prior {name}", number, above=-np.inf if is_location else 0)
