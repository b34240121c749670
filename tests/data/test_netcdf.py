import numpy as np
import pytest
import xarray as xr

from bayesmort.data import netcdf
from bayesmort.data.output import write_netcdf

CHECKED = {"/posterior": {"x": {"fletcher32": True}}}


@pytest.fixture
def tree():
    posterior = xr.Dataset(
        {
            "x": (("draw", "population"), np.array([[1, np.nan], [np.inf, 4], [5, 6]], "f4")),
            "diverging": ("draw", [True, False, False]),
            "unlabelled": (("population", "lag"), np.arange(8).reshape(2, 4)),
            "scalar": 2.5,
        },
        {"draw": [0, 1, 2], "population": ["東京", "=1"], "sex": ("population", ["male", ""])},
        {"notes": "", "source": "Ø\nB", "simulated": 0, "share": 0.5},
    )
    other = xr.Dataset({"y": ("population", [1.0])}, {"population": ["A"], "age": 65})
    groups = {"/": xr.Dataset(attrs={"format": 3}), "/posterior": posterior, "/other": other}
    return xr.DataTree.from_dict(groups)


def loaded(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def test_the_file_reads_as_xarrays_own_does(tree, tmp_path, monkeypatch):
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf", encoding=CHECKED)
    monkeypatch.delattr(xr.DataTree, "to_netcdf")
    write_netcdf(tree, tmp_path / "ours.nc", CHECKED)
    ours, theirs = loaded(tmp_path / "ours.nc"), loaded(tmp_path / "theirs.nc")
    xr.testing.assert_identical(ours, theirs)
    assert ours["posterior"].dataset.dtypes == theirs["posterior"].dataset.dtypes
    assert list(ours["posterior"].data_vars) == list(tree["posterior"].data_vars)
    assert ours["posterior/x"].encoding["fletcher32"]


@pytest.mark.parametrize(
    "odd",
    [
        xr.Dataset({"day": ("n", np.array(["2020-01-01"], "M8[ns]"))}),
        xr.Dataset({"empty": ("n", [])}),
        xr.Dataset({"rate": ("n", [1.0], {"units": "per year"})}),
        xr.Dataset({"two words": ("n", [1.0])}),
    ],
)
def test_anything_else_is_left_to_xarray(tree, tmp_path, odd):
    assert not netcdf.is_plain({"/odd": odd}, {})
    write_netcdf(tree.assign(odd=xr.DataTree(odd)), tmp_path / "odd.nc", CHECKED)
    xr.testing.assert_identical(loaded(tmp_path / "odd.nc")["odd"].to_dataset(), odd)
