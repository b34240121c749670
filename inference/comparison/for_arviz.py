"""A fit as ArviZ's own functions want it."""

from __future__ import annotations

import contextlib

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayesmort.data.limits import check_memory
from bayesmort.inference.comparison.pointwise import at_draws, loglik_blocks
from bayesmort.inference.fit import Fit, stacked
from bayesmort.inference.graphs import UNCOMPILED, plain_logp
from bayesmort.inference.prior import prior_fit
from bayesmort.inference.sampling import check_settings
from bayesmort.inference.thinning import evenly_spread
from bayesmort.models.distributions.precision import in_double


@in_double
def to_arviz(fit: Fit, draws: int | None = None) -> xr.DataTree:
    """``fit.idata`` with ``log_likelihood``, ``posterior_predictive``, ``prior`` and ``log_prior``.

    The observations that count are the variable ``observed``, along ``point``. ``log_prior`` has
    the priors that a user sets, and not the laws of latent series. A group is left out if the
    model cannot be drawn from.

    Args:
        draws: The most to keep from each chain, evenly spread. Every observation's value at every
            draw is held at once, so thin the fit of a large panel, or use ``compare``.
    """
    check_settings(draws=draws)
    tree = evenly_spread(fit, min(draws or fit.diagnostics.draws, fit.diagnostics.draws))
    posterior, graph = tree["posterior"].to_dataset(), fit.model.build(fit.data)
    chains = {dim: posterior[dim] for dim in ("chain", "draw")}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    counted, (rv,) = fit.model.observations(fit.data)["counted"], graph.observed_RVs
    check_memory(40 * counted.size * shape[0] * shape[1], "Each observation at each draw")

    places = dict(zip(counted.dims, np.nonzero(counted.to_numpy()), strict=True))
    labels = {dim: ("point", counted[dim].to_numpy()[at]) for dim, at in places.items()}
    loglik = np.concatenate(list(loglik_blocks(fit, stacked(posterior)))).T.reshape(*shape, -1)
    tree["log_likelihood"] = xr.Dataset({"observed": ((*chains, "point"), loglik)}, labels | chains)

    top = [x for x in graph.free_RVs if not set(ancestors(x.owner.inputs)) & set(graph.free_RVs)]
    logps = at_draws(graph, stacked(posterior), [plain_logp(x, x).sum() for x in top])
    named = {x.name: (tuple(chains), y.reshape(shape)) for x, y in zip(top, logps, strict=True)}
    tree["log_prior"] = xr.Dataset(named, chains)

    def by_point(values: xr.DataArray) -> xr.Variable:
        return values.variable.isel(
            {dim: xr.Variable("point", at) for dim, at in zip(axes, places.values(), strict=True)}
        )

    # ArviZ pairs each variable of this group with a likelihood, so the grid becomes a coordinate.
    seen = tree["observed_data"].to_dataset().set_coords(rv.name)
    axes = list(places) if set(places) <= set(seen.dims) else seen[rv.name].dims[: len(places)]
    tree["observed_data"] = seen.assign(observed=by_point(seen[rv.name]))
    with contextlib.suppress(NotImplementedError):
        options = {"random_seed": fit.seed, "progressbar": False, "compile_kwargs": UNCOMPILED}
        drawn = pm.sample_posterior_predictive(tree, graph, **options)["posterior_predictive"]
        tree["posterior_predictive"] = xr.Dataset({"observed": by_point(drawn[rv.name])}, chains)
    with contextlib.suppress(NotImplementedError):
        tree["prior"] = prior_fit(fit.model, fit.data, fit.seed).idata["posterior"].to_dataset()
    return tree
