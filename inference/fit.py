"""A sampled posterior, with everything needed to use it again."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesmort.data.errors import DataWarning, InputError, SamplingWarning, warn_caller
from bayesmort.inference import storage
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimators.result import flatten
from bayesmort.inference.posterior import derived
from bayesmort.models.base.model import Model
from bayesmort.models.base.plain import PlainModel
from bayesmort.models.distributions.precision import in_double

_RECORDED = ("cautions", "settings", "seconds", "cores", "versions")
_WORTH_COMPUTING = 500  # a derived variable of this many values a draw is left out of a file
_REFERENCE = "reference_"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of ``sample``.

    Attributes:
        data: The part of the panel that the model used.
        idata: An ArviZ DataTree, with ``posterior``, ``sample_stats`` and the model's data.
        cautions: What a user must know of this fit besides how well it was sampled.
        settings: The sampler's ``seed``, ``draws``, ``tune``, ``chains`` and ``target_accept``,
            and whether it drew ``in_rounds``.
        seconds: The wall time to ``compile`` the graph, and to ``sample`` (all the rest).
        reference: For ``Relative``, the national fit that it forecasts through.
    """

    model: Model
    data: xr.Dataset
    idata: xr.DataTree
    diagnostics: Diagnostics
    cautions: tuple[str, ...]
    settings: Mapping[str, Any]
    seconds: Mapping[str, float]
    cores: int
    versions: Mapping[str, str]
    reference: Fit | None = None

    @property
    def seed(self) -> int:
        """Sampling again with it repeats these draws."""
        return int(self.settings["seed"])

    def draws(self, count: int | None = None) -> xr.Dataset:
        """The posterior on one dimension, ``sample``; or ``count`` draws spread evenly over it."""
        return stacked(self.idata["posterior"].to_dataset(), count)

    def summary(self, names: tuple[str, ...] | None = None) -> pd.DataFrame:
        """Posterior mean, sd and 90% interval of the headline parameters, or of those named."""
        posterior = self.idata["posterior"].to_dataset()
        names = (names,) if isinstance(names, str) else names
        for name in set(names or ()) - set(posterior):
            raise InputError(f"No parameter {name!r}; there are {', '.join(map(str, posterior))}.")
        names = names or self.model.headline or tuple(map(str, posterior))
        names = tuple(name for name in names if name in posterior)
        draws = stacked(posterior[list(names)])
        columns = {"mean": draws.mean("sample"), "sd": draws.std("sample")}
        quantiles = draws.quantile([0.05, 0.5, 0.95], "sample")
        columns |= {f"{q:.0%}": quantiles.sel(quantile=q) for q in quantiles["quantile"].values}
        return pd.DataFrame({title: flatten(values, names) for title, values in columns.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all. It holds the data too."""
        storage.write(path, *_to_plain(self))

    def warn(self, cautions: bool = True) -> None:
        """Say what is wrong with this fit, wherever numbers are made from it."""
        for problem in self.diagnostics.problems:
            warn_caller(f"{self.model.label}: {problem}", SamplingWarning)
        for caution in self.cautions if cautions else ():
            warn_caller(f"{self.model.label}: {caution}", DataWarning)

    def __repr__(self) -> str:
        origin = "simulated data" if self.data.attrs.get("simulated") else "the data"
        kept, drawn = self.diagnostics.draws, self.settings["draws"]
        lines = [
            f"{self.model.label} on {origin}: {self.diagnostics.chains} chains of "
            f"{drawn} draws{f', thinned to {kept}' if kept < drawn else ''}, seed {self.seed}",
            self.summary().to_string(float_format="{:.4g}".format, max_rows=20),
            repr(self.diagnostics),
            *self.cautions,
        ]
        return "\n".join(lines)


def stacked(posterior: xr.Dataset, count: int | None = None) -> xr.Dataset:
    """Chains joined end to end as ``sample``, then thinned or repeated to ``count`` draws."""
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    rows = slice(None) if count in (None, total) else np.arange(count or 0) * total // (count or 1)
    variables = {
        name: (("sample", *x.dims[2:]), x.to_numpy().reshape(total, *x.shape[2:])[rows])
        for name, x in posterior.items()
    }
    coords = posterior.drop_vars(["chain", "draw"]).coords
    return xr.Dataset(variables, coords).assign_coords(sample=np.arange(count or total))


def _to_plain(fit: Fit) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    model, groups = (
        fit.model,
        {name: node.to_dataset() for name, node in fit.idata.children.items()},
    )
    posterior, left_out = groups["posterior"], []
    large = {name for name, x in posterior.items() if x[0, 0].size >= _WORTH_COMPUTING}
    # A user's own class may have changed by the time that the file is opened.
    if large and type(model) in storage.OWN_CLASSES.values() and not isinstance(model, PlainModel):
        left_out = [x.name for x in model.build(fit.data).deterministics if x.name in large]
    record = {name: getattr(fit, name) for name in _RECORDED} | {
        "model": {"name": model.name, "class": type(model).__name__, "fields": model.settings()},
        "diagnostics": fit.diagnostics.table.to_dict("index"),
        "derived": left_out,
    }
    groups |= {"posterior": posterior.drop_vars(left_out), "panel": fit.data}
    if fit.reference:
        record["reference"], others = _to_plain(fit.reference)
        groups |= {_REFERENCE + name: group for name, group in others.items()}
    return record, groups


@in_double
def load(path: str | os.PathLike[str], model: Model | pm.Model | None = None) -> Fit:
    """Open a saved fit. Nothing in the file is run.

    A fit of a class of your own needs its specification as ``model``.
    """
    model = PlainModel(graph=model) if isinstance(model, pm.Model) else model
    with storage.opened(path) as (record, groups):
        return _from_plain(record, groups, model, path)


def _from_plain(
    record: dict[str, Any], groups: dict[str, xr.Dataset], given: Model | None, path: Any
) -> Fit:
    others = {
        k.removeprefix(_REFERENCE): groups.pop(k) for k in list(groups) if k.startswith(_REFERENCE)
    }
    reference = (
        _from_plain(record["reference"], others, None, path) if "reference" in record else None
    )
    model, data = storage.model_of(record["model"], given, path), groups.pop("panel")
    posterior, stats = groups["posterior"], groups["sample_stats"]
    if record["derived"]:
        posterior = posterior.assign(derived(model.build(data), posterior, record["derived"]))
    table = pd.DataFrame.from_dict(record["diagnostics"], "index").rename_axis("variable")
    # This also finds a variable that has gone missing, which is damage too.
    groups["posterior"] = posterior[list(dict.fromkeys([*table.index, *posterior]))]
    sizes = stats.sizes["chain"], stats.sizes["draw"]
    diagnostics = Diagnostics(table, int(stats["diverging"].sum()), *sizes)
    rest = {name: record[name] for name in _RECORDED}
    rest["cautions"] = tuple(record["cautions"])
    return Fit(model, data, xr.DataTree.from_dict(groups), diagnostics, **rest, reference=reference)
