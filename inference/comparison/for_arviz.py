"""A fit as ArviZ's own functions want it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmort.data.limits import check_memory
from bayesmort.inference.comparison.pointwise import loglik_blocks
from bayesmort.inference.fit import Fit, stacked
from bayesmort.inference.sampling import check_settings
from bayesmort.inference.thinning import evenly_spread


def to_arviz(fit: Fit, draws: int | None = None) -> xr.DataTree:
    """``fit.idata`` with a ``log_likelihood`` group, for ``az.loo`` and ``az.compare``.

    The observations that count lie along ``point``, with their labels as coordinates.

    Args:
        draws: The most to keep from each chain, evenly spread. Every observation's value at every
            draw is held at once, so thin the fit of a large panel, or use ``compare``.
    """
    check_settings(draws=draws)
    total = fit.diagnostics.draws
    kept = min(draws or total, total)
    tree = evenly_spread(fit, kept)
    posterior = tree["posterior"].to_dataset()
    counted = fit.model.observations(fit.data)["counted"]
    places = dict(zip(counted.dims, np.nonzero(counted.to_numpy()), strict=True))
    shape = int(counted.sum()), posterior.sizes["chain"], kept
    check_memory(16 * int(np.prod(shape)), "The pointwise log-likelihood")
    values = np.concatenate(list(loglik_blocks(fit, stacked(posterior)))).reshape(shape)
    coords = {dim: ("point", counted[dim].to_numpy()[at]) for dim, at in places.items()}
    points = xr.Dataset(
        {"observed": (("chain", "draw", "point"), values.transpose(1, 2, 0))}, coords
    )
    tree["log_likelihood"] = points.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    return tree
