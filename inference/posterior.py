"""From the sampler's vectors to named draws, and from free variables to derived ones."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.inference.graphs import over_draws
from bayesmort.inference.samplers.unknowns import Unknowns

_DRAWS_AT_A_TIME = 250
_LARGE = 500
"""A variable of this many values keeps the precision of the draws; a smaller one is double."""


def namer(unknowns: Unknowns) -> Callable[[np.ndarray], xr.Dataset]:
    """A function from draws on (chain, draw, size) to every free and derived variable."""
    model = unknowns.model
    moved = [rv for rv in model.free_RVs if model.rvs_to_transforms[rv]] + model.deterministics
    inputs = [model.rvs_to_values[rv] for rv in model.free_RVs]
    evaluate = _evaluator(inputs, model.replace_rvs_by_values(moved), [x.name for x in moved])

    def named(theta: np.ndarray) -> xr.Dataset:
        values = unknowns.split(theta)
        arrays = {name: _stored(x) for name, x in values.items()} | evaluate(list(values.values()))
        posterior = labelled(model, arrays, ("chain", "draw"))
        return posterior.assign_coords(chain=np.arange(len(theta)), draw=np.arange(theta.shape[1]))

    return named


def derived(model: pm.Model, posterior: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The named variables, computed again from the free ones."""
    evaluate = _evaluator(model.free_RVs, [model[name] for name in names], names)
    arrays = evaluate([posterior[rv.name].to_numpy() for rv in model.free_RVs])
    return labelled(model, arrays, ("chain", "draw"))


def _stored(array: np.ndarray) -> np.ndarray:
    return array if array[0, 0].size >= _LARGE else array.astype(float)


def _evaluator(
    inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], names: Sequence[str]
) -> Callable[[list[np.ndarray]], dict[str, np.ndarray]]:
    """Of graphs at each draw, in the graphs' precision whatever the draws are in."""
    function = over_draws(inputs, outputs)

    def evaluate(values: list[np.ndarray]) -> dict[str, np.ndarray]:
        (chains, draws), arrays = values[0].shape[:2], dict[str, np.ndarray]()
        for chain, first in itertools.product(range(chains), range(0, draws, _DRAWS_AT_A_TIME)):
            at = chain, slice(first, first + _DRAWS_AT_A_TIME)
            results = function(
                *(x[at].astype(v.dtype) for v, x in zip(inputs, values, strict=True))
            )
            for name, output, result in zip(names, outputs, results, strict=True):
                if name not in arrays:
                    shape = result.shape[result.ndim - output.ndim :]
                    arrays[name] = np.empty((chains, draws, *shape))
                arrays[name][at] = result
        return arrays

    return evaluate


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    """What PyMC's own predictive sampling looks for, to see that the data have not changed."""
    observed = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    constant = {x.name: x for x in model.data_vars if x not in observed.values()}
    return {
        group: labelled(model, {name: x.eval(mode="FAST_COMPILE") for name, x in values.items()})
        for group, values in (("observed_data", observed), ("constant_data", constant))
    }


def labelled(
    model: pm.Model, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Values of a PyMC model's variables, with its dimensions and coordinates."""
    variables = {}
    for name, array in arrays.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(array.ndim - len(leading))]
        dims = zip(model.named_vars_to_dims.get(name, unnamed), unnamed, strict=True)
        variables[name] = ((*leading, *(dim or other for dim, other in dims)), array)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: np.array(model.coords[dim]) for dim in dataset.dims if model.coords.get(dim)}
    )
