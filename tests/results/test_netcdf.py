import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epijax.results import netcdf


@pytest.mark.parametrize("group", [None, "posterior"])
def test_every_kind_of_variable_comes_back_as_it_was(group, tmp_path):
    rng = np.random.default_rng(0)
    dataset = xr.Dataset(
        {
            "large": (("chain", "unlabelled"), rng.normal(size=(2, 900)).astype(np.float32), {"unit": "people"}),
            "counts": (("date", "county"), [[1.0, np.nan], [2.0, -np.inf], [3.0, 4.0]]),
            "orders": ("date", np.array([0, 1, 3], np.int8)),
            "is_known": ("county", [True, False]),
            "name": ("county", np.array(["Doña Ana", ""], object)),
            "nothing": (("chain", "empty"), np.zeros((2, 0))),
            "scalar": 0.5,
        },
        {"chain": [0, 1], "date": pd.date_range("1918-09-01", periods=3), "county": ["01001", "NA"]},
        {"delay": np.array([0.25, 0.75]), "title": "simulated", "days": 7},
    ).assign_coords(state=("county", ["AL", "NM"]))
    (path := tmp_path / "simulated.nc").write_bytes(netcdf.encode_dataset(dataset, group))
    read = netcdf.read_dataset(path, group)
    xr.testing.assert_identical(read, dataset)
    assert list(read.data_vars) == list(dataset.data_vars)
    assert [read[name].dtype for name in ("large", "orders", "is_known")] == [np.float32, np.int8, bool]
