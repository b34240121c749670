"""What a fit says of each observation: its log-likelihood, and replicates of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.data.limits import check_memory
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.graphs import over_draws, plain_logp
from bayesmort.inference.posterior import labelled
from bayesmort.inference.samplers.fast.count_kernels import COUNT_LAWS, pointwise_counts
from bayesmort.inference.sampling import check_settings

_DRAWS_AT_A_TIME = 50


def loglik_blocks(fit: Fit, draws: xr.Dataset) -> Iterator[np.ndarray]:
    """The log-likelihood of the points that count, in C order, as blocks of (point, draw)."""
    model = fit.model.build(fit.data)
    (rv,) = model.observed_RVs
    counted, value = fit.model.observations(fit.data)["counted"].to_numpy(), model.rvs_to_values[rv]
    if type(rv.owner.op) in COUNT_LAWS:  # a subclass may have a density of its own
        deaths, exposure, *parameters = at_draws(model, draws, [value, *_parameters(rv)])
        yield from pointwise_counts(deaths[0], exposure[0], parameters)
    else:
        (terms,) = at_draws(model, draws, [plain_logp(rv, value)])
        yield np.ascontiguousarray(terms[:, counted].T)


def log_likelihood(fit: Fit, draws: int | None = None) -> xr.DataArray:
    """Each observation's log-likelihood given its past, by ``sample``; NaN where none counts.

    All of it is held at once, so ask for few ``draws`` of a large panel. ``compare`` does not
    need it.
    """
    check_settings(draws=draws)
    counted, posterior = fit.model.observations(fit.data)["counted"], fit.draws(draws)
    count = posterior.sizes["sample"]
    check_memory(24 * count * counted.size, "The pointwise log-likelihood")
    values = np.full((*counted.shape, count), np.nan)
    values[counted.to_numpy()] = np.concatenate(list(loglik_blocks(fit, posterior)))
    result = xr.DataArray(values, counted.coords, (*counted.dims, "sample"), "log_likelihood")
    return result.transpose("sample", ...)


def replicate(fit: Fit, draws: int = 200, seed: int | None = None) -> xr.Dataset:
    """Posterior predictive draws: ``replicated`` by ``sample``, beside what was ``observed``.

    A series or field is drawn whole. Both are NaN where no observation counts.
    """
    check_settings(draws=draws, seed=seed)
    model, seen = fit.model.build(fit.data), fit.model.observations(fit.data)
    (rv,) = model.observed_RVs
    observed, *parameters = at_draws(
        model, fit.draws(draws), [model.rvs_to_values[rv], *_parameters(rv)]
    )
    check_memory(24 * observed.size, f"{draws:,} replicates")
    rng = noise_of(fit, seed, Stream.REPLICATES)
    values = np.array([rv.owner.op.rng_fn(rng, *at, None) for at in zip(*parameters, strict=True)])
    result = xr.Dataset(
        {
            "replicated": labelled(model, {rv.name: values}, ("sample",))[rv.name],
            "observed": labelled(model, {rv.name: observed[0]})[rv.name],
        }
    )
    return result.where(seen["counted"]).assign_attrs(kind=seen.attrs["kind"])


def _parameters(rv: Any) -> list[Any]:
    return list(rv.owner.op.dist_params(rv.owner))


def at_draws(model: pm.Model, draws: xr.Dataset, outputs: list[Any]) -> list[np.ndarray]:
    """Graphs of the free variables at each draw. What does not vary is repeated without copying."""
    function, count = over_draws(model.free_RVs, outputs), draws.sizes["sample"]
    inputs = [draws[rv.name].to_numpy() for rv in model.free_RVs]
    starts = range(0, count, _DRAWS_AT_A_TIME)
    blocks = [function(*(x[n : n + _DRAWS_AT_A_TIME] for x in inputs)) for n in starts]
    return [
        np.concatenate(parts)
        if parts[0].ndim > output.ndim
        else np.broadcast_to(parts[0], (count, *parts[0].shape))
        for output, parts in zip(outputs, zip(*blocks, strict=True), strict=True)
    ]
