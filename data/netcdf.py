"""NetCDF-4 written straight through h5py.

By way of xarray and h5netcdf, a small fit takes longer to save than to sample. This writes the same
file for plain arrays of numbers, truth values and text, and leaves anything else to them.
"""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import xarray as xr

type Checked = Mapping[str, Mapping[Any, Any]]
"""As xarray's ``encoding``: by the path of a group, the variables that get a checksum."""

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."
_CHECKSUM = {"fletcher32": True}


def is_plain(groups: Mapping[str, xr.Dataset], encoding: Checked) -> bool:
    """Whether ``write`` takes these groups, which are by their paths."""
    if any(own != _CHECKSUM for group in encoding.values() for own in group.values()):
        return False
    return all(
        _has_plain_attrs(group)
        and all(group.sizes.values())
        and all(_is_plain(name, x, group) for name, x in group.variables.items())
        for group in groups.values()
    )


def _is_plain(name: Any, variable: xr.Variable, group: xr.Dataset) -> bool:
    return (
        all(isinstance(x, str) and x.isidentifier() for x in (name, *variable.dims))
        and (name not in group.dims or variable.dims == (name,))
        and variable.dtype.kind in "fiubU"
        and not (variable.attrs or variable.encoding)
    )


def _has_plain_attrs(group: xr.Dataset) -> bool:
    return all(
        isinstance(name, str)
        and name.isidentifier()
        and name != "coordinates"
        and not name.startswith("_")
        and type(value) in (str, int, float)
        for name, value in group.attrs.items()
    )


def write(file: Any, groups: Mapping[str, xr.Dataset], encoding: Checked) -> None:
    """To a file that is open for reading and writing."""
    with h5py.File(file, "w", track_order=True) as root:
        numbered = 0
        for path, group in groups.items():
            node = root if path == "/" else root.create_group(path, track_order=True)
            ids = {dim: numbered + n for n, dim in enumerate(group.dims)}
            _write_group(node, group, ids, encoding.get(path, {}))
            numbered += len(ids)


def _write_group(
    node: h5py.Group, group: xr.Dataset, ids: Mapping[Any, int], checked: Mapping[Any, Any]
) -> None:
    """Each dimension is an HDF5 scale, with a number that no other in the file has."""
    for name, value in group.attrs.items():
        node.attrs[name] = value if isinstance(value, str) else [value]
    if others := [str(name) for name in group.coords if name not in ids]:
        node.attrs["coordinates"] = " ".join(others)
    arrays = {name: _array(node, name, x, name in checked) for name, x in group.variables.items()}
    scales = {}
    for dim, size in group.sizes.items():
        if dim in arrays:
            scales[dim] = arrays.pop(dim)
            scales[dim].make_scale(dim)
        else:
            scales[dim] = node.create_dataset(dim, (size,), ">f4", track_order=True)
            scales[dim].make_scale(f"{_NO_VARIABLE}{size:10}")
        scales[dim].attrs["_Netcdf4Dimid"] = np.int32(ids[dim])
    for name, array in arrays.items():
        for axis, dim in enumerate(group.variables[name].dims):
            h5py.h5ds.attach_scale(array.id, scales[dim].id, axis)


def _array(node: h5py.Group, name: Any, variable: xr.Variable, is_checked: bool) -> h5py.Dataset:
    values = variable.to_numpy()
    if values.dtype.kind == "U":
        values = values.astype(h5py.string_dtype())
    stored = values.astype("i1") if values.dtype == bool else values
    array = node.create_dataset(name, data=stored, fletcher32=is_checked, track_order=True)
    if values.dtype == bool:
        array.attrs["dtype"] = "bool"  # as xarray marks them
    return array
