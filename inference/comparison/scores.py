"""A fit's LOO and WAIC, point by point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.inference.comparison import psis
from bayesmort.inference.comparison.pointwise import loglik_blocks
from bayesmort.inference.estimators.estimation import estimate
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.thinning import thinned
from bayesmort.models.base.model import Model

MOST_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Score:
    """All that a comparison needs of a fit, and small enough to keep in its place.

    Attributes:
        points: ``psis.COLUMNS`` for each observation that counts, in C order.
        point: The model's point estimate, where it has one.
    """

    model: Model
    observations: xr.Dataset
    points: pd.DataFrame
    draws: int
    point: Estimate | None
    problems: tuple[str, ...]
    origin: Mapping[str, Any]

    @property
    def elpd(self) -> float:
        return float(self.points["elpd_loo"].sum())

    @property
    def is_rough(self) -> np.ndarray:
        """Whether each point's Pareto k is too high."""
        return self.points["pareto_k"].to_numpy() > psis.largest_sound_k(self.draws)


def score(fit: Fit, draws: int = MOST_DRAWS) -> Score:
    """On this many draws at most. Where k is high, fewer draws give a better score."""
    if "loo" in fit.idata.children and fit.idata["loo"].attrs["draws"] <= draws:
        points = fit.idata["loo"].to_dataset()
    else:
        points = _points(fit, draws)
    try:
        point = estimate(fit.model.for_bic(), fit.data)
    except UnsupportedDataError:
        point = None
    return Score(
        fit.model,
        fit.model.observations(fit.data),
        points.to_dataframe(),
        points.attrs["draws"],
        point,
        tuple(fit.diagnostics.problems),
        {name: fit.data.attrs[name] for name in ("source", "simulated")},
    )


def equal_draws(fits: Iterable[Fit]) -> int:
    """The most on which they can all be scored."""
    counts = []
    for fit in fits:
        kept = fit.diagnostics.chains * fit.diagnostics.draws
        scored = fit.idata["loo"].attrs["draws"] if "loo" in fit.idata.children else kept
        counts.append((kept, scored))
    most = min([MOST_DRAWS, *(scored for _, scored in counts)])
    return min([most, *(kept for kept, scored in counts if scored > most)])


def scored_and_thinned(fit: Fit, draws: int) -> Fit:
    """``thinned``; if that drops draws, with the scores from before as the group ``loo``."""
    if (thin := thinned(fit)) is fit:
        return fit
    return replace(thin, idata=thin.idata.assign(loo=xr.DataTree(_points(fit, draws))))


def _points(fit: Fit, draws: int) -> xr.Dataset:
    count = min(fit.diagnostics.chains * fit.diagnostics.draws, draws)
    if count < psis.FEWEST_DRAWS:
        raise InputError(f"LOO needs at least {psis.FEWEST_DRAWS} draws; this fit has {count}.")
    blocks = [psis.pointwise_scores(block) for block in loglik_blocks(fit, fit.draws(count))]
    columns = zip(psis.COLUMNS, np.concatenate(blocks).T, strict=True)
    return xr.Dataset({name: ("point", values) for name, values in columns}, attrs={"draws": count})
