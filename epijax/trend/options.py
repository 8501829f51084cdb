"""Checks of the options of `fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijax.errors import InputError, require_choice, require_number
from epijax.trend.location import NOISE_MODELS
from epijax.trend.search.estimate import MOST_WAVES

# Priors whose first number is a location, and so may be negative.
_NORMAL_PRIORS = ("c", "median", "log_width", "log_b", "log_q", "log_size", "dispersion")


def check(settings: Mapping[str, Any]) -> None:
    require_choice("noise", settings["noise"], NOISE_MODELS)
    require_choice("criterion", settings["criterion"], ("schwarz", "evidence"))
    require_number("threshold", settings["threshold"], low=1)
    require_number("fatality", settings["fatality"], high=1, above=0)
    require_number("effort", settings["effort"], high=1000, above=0)
    waves = settings["waves"]
    for count in waves.values() if isinstance(waves, Mapping) else [] if waves is None else [waves]:
        require_number("waves", count, 1, MOST_WAVES, whole=True)
    if not isinstance(settings["priors"], Mapping):
        raise InputError(f"priors is {settings['priors']!r}; give a mapping such as {{'stay': (2, 2)}}.")
    defaults = NOISE_MODELS[settings["noise"]].default_priors(365)
    for name, value in settings["priors"].items():
        require_choice(f"prior of {settings['noise']} noise", name, defaults)
        if np.shape(np.array(value, dtype=object)) != np.shape(defaults[name]):
            raise InputError(f"The prior {name} is {value!r}; give it in the form {defaults[name]!r}.")
        for position, number in enumerate(value if np.ndim(value) else [value]):
            if name == "cumulative_fit":
                require_number(f"The prior {name}", number, low=0)
            else:
                is_location = position == 0 and name in _NORMAL_PRIORS
                require_number(f"The prior {name}", number, above=-np.inf if is_location else 0)
