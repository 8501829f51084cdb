"""Datasets as netCDF-4 files. They are read by xarray, and written with h5py, which takes a tenth of the time."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

_LEAST_COMPRESSED = 1000
# The format's own mark for a dimension without labels.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable.{:10d}"


def encode_dataset(dataset: xr.Dataset, group: str | None = None) -> bytes:
    # HDF5 reports a full disk badly, so the file is built in memory and written like any other.
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        holder = file if group is None else file.create_group(group, track_order=True)
        holder.attrs.update(dataset.attrs)
        if others := [str(name) for name in dataset.coords if name not in dataset.dims]:
            holder.attrs["coordinates"] = " ".join(others)
        stored = {name: _stored(holder, str(name), variable) for name, variable in dataset.variables.items()}
        for axis, length in dataset.sizes.items():
            if axis in stored:
                stored[axis].make_scale(str(axis))
            else:
                stored[axis] = holder.create_dataset(axis, (length,), ">f4")
                stored[axis].make_scale(_UNLABELLED.format(length))
        for name in dataset.variables.keys() - dataset.sizes.keys():
            for place, axis in enumerate(dataset.variables[name].dims):
                stored[name].dims[place].attach_scale(stored[axis])
    return content.getvalue()


def read_dataset(path: Path, group: str | None = None) -> xr.Dataset:
    return xr.load_dataset(path, engine="h5netcdf", group=group, decode_timedelta=False)


def _stored(holder: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    """Dates, truth values and text follow the conventions by which xarray restores them."""
    values, attributes = np.asarray(variable.values), dict(variable.attrs)
    options: dict[str, Any] = {}
    if values.dtype.kind == "M":
        values, attributes["units"] = values.astype("M8[s]").astype(np.int64), "seconds since 1970-01-01"
    elif values.dtype.kind == "b":
        values, attributes["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind in "OU":
        values = values.astype(h5py.string_dtype())
    elif values.size > _LEAST_COMPRESSED:
        options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    stored = holder.create_dataset(name, data=values, track_order=True, **options)
    stored.attrs.update(attributes)
    return stored
