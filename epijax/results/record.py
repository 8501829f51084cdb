"""Everything that a result holds, in the forms that a run folder can store."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd
import xarray as xr

from epijax.version import __version__

FORMAT_VERSION = 3
_RECORDED_PACKAGES = ("jax", "numpyro", "diffrax", "optax", "arviz", "numpy", "pandas", "xarray")


@cache
def package_versions() -> dict[str, str]:
    return {"epijax": __version__} | {package: version(package) for package in _RECORDED_PACKAGES}


@dataclass(frozen=True, eq=False)
class Record:
    """A result's whole content.

    `tables` are saved as NAME.csv (without their index), `arrays` as NAME.nc, and `posteriors`, whose
    variables have chain and draw dimensions, under posterior/. The rest is JSON in run.json: `inputs`
    maps file names to SHA-256 checksums, and `details` is whatever else the model needs to keep.
    A record keeps the `format_version` that it was made in, since saving it again adds nothing that it lacks.
    """

    settings: Mapping[str, Any]
    seed: int | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    arrays: Mapping[str, xr.Dataset] = field(default_factory=dict)
    posteriors: Mapping[str, xr.Dataset] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=package_versions)
    format_version: int = FORMAT_VERSION
