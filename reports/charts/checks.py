"""Posterior predictive checks: do data drawn from a fit look like the data?

The statistics are of yearly changes, which is what a forecast is made of. They are functions of
the data alone, so one set serves every model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.arguments import A_FIT, require_kind
from bayesmort.inference.comparison.pointwise import replicate
from bayesmort.inference.fit import Fit

STATISTICS = {
    "size": "Size of yearly changes",
    "persistence": "Correlation with last year's change",
    "neighbours": "Correlation with the next age's change",
    "skewness": "Skewness of yearly changes",
}


@dataclass(frozen=True, eq=False)
class Check:
    """A fit's replicates, summed up.

    Attributes:
        observed: Each of ``STATISTICS`` that applies.
        replicated: The same, with a row for each replicate.
        coverage: The share of observations within the central 90% of their replicates.
        residuals: Each observation less its replicates' mean, over their standard deviation.
    """

    observed: pd.Series
    replicated: pd.DataFrame
    coverage: float
    residuals: xr.DataArray
    model: str
    attrs: dict[Any, Any]

    def table(self) -> pd.DataFrame:
        """By statistic. ``p_value`` is the share of replicates above the observed value."""
        columns = {"observed": self.observed}
        columns |= {f"{q:.0%}": self.replicated.quantile(q) for q in (0.05, 0.5, 0.95)}
        columns["p_value"] = (self.replicated > self.observed).mean()
        return pd.DataFrame(columns).rename_axis("statistic")


def check_numbers(fit: Fit, draws: int = 100, seed: int | None = None) -> Check:
    """Replicate the observations ``draws`` times, and compare."""
    require_kind(fit, Fit, A_FIT)
    drawn = replicate(fit, draws, seed)
    time = "year" if "year" in drawn.dims else "step"
    drawn = drawn.transpose("sample", time, ...)
    observed, replicated = drawn["observed"].to_numpy(), drawn["replicated"].to_numpy()
    seen = fit.model.observations(fit.data).transpose(time, ...)

    def statistics(values: np.ndarray) -> dict[str, float]:
        if "exposure" in seen:  # which is 0 only where the values are NaN
            values = np.log((values + 0.5) / seen["exposure"].to_numpy())
        is_change = drawn.attrs["kind"] == "improvement rates"
        return _statistics(values if is_change else np.diff(values, axis=0), "age" in drawn.dims)

    # Weibull's plotting positions give the interval its nominal share with few replicates.
    low, high = np.quantile(replicated, [0.05, 0.95], axis=0, method="weibull")
    inside = ((low <= observed) & (observed <= high))[np.isfinite(observed)]
    spread = replicated.std(axis=0)
    residuals = (observed - replicated.mean(axis=0)) / np.where(spread > 0, spread, np.nan)
    return Check(
        pd.Series(statistics(observed)),
        pd.DataFrame(map(statistics, replicated)),
        float(inside.mean()),
        drawn["observed"].copy(data=residuals).rename("residual"),
        fit.model.label,
        dict(fit.data.attrs),
    )


def _statistics(changes: np.ndarray, has_ages: bool) -> dict[str, float]:
    """Of changes on (year, ..., age). Each series is standardised, so that none dominates."""
    known = np.isfinite(changes)
    count, filled = known.sum(axis=0).clip(1), np.where(known, changes, 0.0)
    centred = (filled - filled.sum(axis=0) / count) * known
    sd = np.sqrt((centred**2).sum(axis=0) / count)
    z, known = centred / np.where(sd > 0, sd, np.inf), known & (sd > 0)

    def mean(products: np.ndarray, counted: np.ndarray) -> float:
        return float(products.sum() / counted.sum()) if counted.any() else np.nan

    values = {
        "size": float(np.exp(mean(np.log(np.where(sd > 0, sd, 1.0)), sd > 0))),
        "persistence": mean(z[1:] * z[:-1], known[1:] & known[:-1]),
        "skewness": mean(z * z * z, known),
    }
    if has_ages and z.shape[-1] > 1:
        values["neighbours"] = mean(z[..., 1:] * z[..., :-1], known[..., 1:] & known[..., :-1])
    return {name: values[name] for name in STATISTICS if name in values}
