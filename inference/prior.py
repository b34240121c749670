"""What a model believes before it has seen the deaths."""

from __future__ import annotations

import pandas as pd
import pymc as pm
import xarray as xr

from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.fit import Fit
from bayesmort.inference.graphs import UNCOMPILED
from bayesmort.models.base.model import Model
from bayesmort.models.distributions.precision import in_double

DRAWS = 500


@in_double
def prior_fit(model: Model, data: xr.Dataset, seed: int) -> Fit:
    """A fit whose draws are independent ones of the prior, on the design of prepared data."""
    graph = model.build(data)
    names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
    drawn = pm.sample_prior_predictive(
        DRAWS, graph, names, random_seed=seed, compile_kwargs=UNCOMPILED
    )
    tree = xr.DataTree.from_dict({"posterior": model.identify(drawn["prior"].to_dataset())})
    exact = pd.DataFrame({"rhat": 1.0, "ess_bulk": DRAWS, "ess_tail": DRAWS}, names)
    diagnostics = Diagnostics(exact, divergences=0, chains=DRAWS, draws=1)  # as each is apart
    return Fit(model, data, tree, diagnostics, (), {"seed": seed, "draws": 1}, {}, 1, {})
