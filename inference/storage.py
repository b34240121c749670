"""The saved form of a fit: one NetCDF file that ArviZ opens, with no pickles.

docs/contributing.md describes the format. A file that any release wrote must open in every
later one, so a change to the format raises ``FORMAT`` and adds a migration here.
"""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.limits import check_memory
from bayesmort.data.output import write_netcdf
from bayesmort.models.adaptive_reversion import AdaptiveReversion
from bayesmort.models.base.model import Model
from bayesmort.models.base.plain import PlainModel
from bayesmort.models.catalogue import MODELS
from bayesmort.models.composed import Composed
from bayesmort.models.retired.adaptive_reversion import FirstAdaptiveReversion
from bayesmort.models.retired.second_adaptive_reversion import SecondAdaptiveReversion

FORMAT = 3
_RETIRED: dict[int, type[Model]] = {1: FirstAdaptiveReversion, 2: SecondAdaptiveReversion}
"""The recommended model, as each earlier format has it."""
_UNLISTED: list[type[Model]] = [Composed, PlainModel, *_RETIRED.values()]
OWN_CLASSES = {kind.__name__: kind for kind in [*MODELS.values(), *_UNLISTED]}
"""Those that a file may name."""


def write(
    path: str | os.PathLike[str], record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Whole or not at all."""
    root = xr.Dataset(attrs={"bayesmort_format": FORMAT, "bayesmort": json.dumps(record)})
    tree = xr.DataTree.from_dict({"/": root} | {name: _storable(x) for name, x in groups.items()})
    # With a checksum on each array, a damaged file is refused instead of giving wrong draws.
    encoding = {
        node.path: {
            k: {"fletcher32": True} for k, v in node.items() if v.dtype.kind == "f" and v.size > 1
        }
        for node in tree.children.values()
    }
    write_netcdf(tree, path, encoding)


def _storable(data: xr.Dataset) -> xr.Dataset:
    """Without what a user's own dataset may carry that NetCDF cannot."""
    attrs = {k: v for k, v in data.attrs.items() if type(v) in (str, int, float)}
    data = data.copy()
    for variable in data.variables.values():
        variable.attrs, variable.encoding = {}, {}
    data.attrs = attrs
    return data


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], dict[str, xr.Dataset]]]:
    """A file's record and groups, in today's format. Any error in using them counts as damage."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort", decode_times=False) as t:
            _check_format(t, path)
            check_memory(t.nbytes, f"The fit in {path}")
            groups = {
                name: _restored(node.to_dataset().load()) for name, node in t.children.items()
            }
            record = json.loads(t.attrs["bayesmort"])
        yield _migrated(record), groups
    except InputError:
        raise
    except Exception as error:  # HDF5 and xarray have no one error for a damaged file
        raise InputError(
            f"Cannot read {path}: it is damaged, or is not a saved fit. Sample again to replace it."
        ) from error


def _check_format(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    if (found := tree.attrs.get("bayesmort_format")) is None:
        raise InputError(f"{path} is a NetCDF file, but not a fit that bayesmort saved.")
    if int(found) > FORMAT:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {FORMAT}. "
            "Upgrade bayesmort."
        )


def _restored(group: xr.Dataset) -> xr.Dataset:
    for variable in group.variables.values():
        variable.encoding = {}
    group.attrs = {k: v.item() if hasattr(v, "item") else v for k, v in group.attrs.items()}
    return group.assign_coords(
        {k: v.astype(str) for k, v in group.coords.items() if v.dtype == object}
    )


def _migrated(record: dict[str, Any]) -> dict[str, Any]:
    """A record of an earlier format, in today's. New fields of a model are off by default."""
    record.setdefault("derived", [])  # format 1 holds every derived variable
    if "reference" in record:
        _migrated(record["reference"])
    model, fields = record["model"], record["model"]["fields"]
    # The priors tell which form of adaptive reversion was fitted, in a subclass too.
    if "departures" in fields and "fade" in fields["priors"]:
        if "kappa_first" in fields["priors"]:
            model["retired"] = 1
        elif "fine_damping" in fields["priors"]:
            model["retired"] = 2
    if model.get("retired") and model["class"] == AdaptiveReversion.__name__:
        model["class"] = _RETIRED[model["retired"]].__name__
    return record


def model_of(saved: Mapping[str, Any], given: Model | None, path: str | os.PathLike[str]) -> Model:
    """The specification that a fit was made with. A user's own class must be ``given``."""
    known = OWN_CLASSES.get(saved["class"])
    if saved.get("retired") and isinstance(given, AdaptiveReversion):
        own, retired = type(given), _RETIRED[saved["retired"]]
        kind: Any = (
            retired if own in OWN_CLASSES.values() else type(own.__name__, (own, retired), {})
        )
        return kind.from_settings(saved["fields"])
    if given is not None:
        return given
    if known is None or known.name != saved["name"]:
        raise InputError(
            f"{path} holds a fit of {saved['class']}, which is not one of bayesmort's models. "
            "Open it in Python with bayesmort.load(path, model=...)."
        )
    return known.from_settings(saved["fields"])
