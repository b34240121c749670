"""Keeping no more of a large fit's draws than its effective sample sizes need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.fit import Fit

FEWEST_KEPT = 1000
LARGE_BYTES = 20e6
_GROWTH = 1.2


def evenly_spread(fit: Fit, count: int) -> xr.DataTree:
    """``fit.idata`` with this many draws of each chain."""
    return fit.idata.isel(draw=np.arange(count) * fit.diagnostics.draws // count)


def thinned(fit: Fit) -> Fit:
    """The fewest evenly spread draws, 1,000 at least, whose own bulk and tail ESS pass.

    R-hat stays that of the whole run, since it asks whether the chains have met. A fit that is
    small, has a problem, or has as many draws as the user chose, comes back whole.
    """
    whole = fit.diagnostics
    if whole.problems or not fit.settings.get("in_rounds") or fit.idata.nbytes < LARGE_BYTES:
        return fit
    count = -(-FEWEST_KEPT // whole.chains)
    while _GROWTH * count < whole.draws:
        tree = evenly_spread(fit, count)
        own = diagnose(tree["posterior"].to_dataset(), tree["sample_stats"].to_dataset())
        own = replace(own, table=own.table.assign(rhat=whole.table["rhat"]))
        if own.has_converged:
            return replace(fit, idata=tree, diagnostics=own)
        count = round(_GROWTH * count)
    return fit
