"""Whether one fit's lead in LOO over another can be trusted, and what it is owed to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort.inference.comparison.scores import Score

CLEAR, CHANCE, UNRELIABLE = "clear", "chance", "unreliable"
# A smaller lead means little, whatever its standard error (Sivula and others, 2020).
_SMALLEST_LEAD = 4
_FEWEST_CLUSTERS = 5


class Lead(NamedTuple):
    """``verdict`` is ``UNRELIABLE`` where points with a high Pareto k decide."""

    size: float
    error: float
    verdict: str


def lead(leader: Score, rival: Score) -> Lead:
    """PSIS flatters a fit where its k is high, by up to about its penalty there. So a clear lead
    must bear the loss of that much, and must hold on the leader's other points alone."""
    gaps = (leader.points["elpd_loo"] - rival.points["elpd_loo"]).to_numpy()
    counted, rough = leader.observations["counted"], leader.points[leader.is_rough]
    error = clustered_error(gaps, counted)
    margin = max(2 * error, _SMALLEST_LEAD)
    flattery = np.maximum(rough["p_waic"], rough["lppd"] - rough["elpd_loo"]).sum()
    if min(gaps.sum() - flattery, gaps[~leader.is_rough].sum()) > margin:
        return Lead(gaps.sum(), error, CLEAR)
    return Lead(gaps.sum(), error, CHANCE if max(gaps.sum(), flattery) <= margin else UNRELIABLE)


def clustered_error(values: np.ndarray, counted: xr.DataArray) -> float:
    """Of their sum. Misfit runs along years, ages and cohorts, so it is the largest by any."""
    places = dict(zip(counted.dims, np.nonzero(counted.to_numpy()), strict=True))
    clusters = [places[dim] for dim in ("year", "age") if dim in places and len(places) > 1]
    if len(clusters) == 2:
        clusters.append(places["year"] - places["age"] + counted.sizes["age"])
    centred = values - values.mean()
    variances = [centred @ centred]
    for cluster in clusters:
        if (count := len(np.unique(cluster))) >= _FEWEST_CLUSTERS:
            variances.append(count / (count - 1) * (np.bincount(cluster, centred) ** 2).sum())
    return float(np.sqrt(max(variances)))


def owed_to_likelihood(scores: Mapping[str, Score]) -> list[str]:
    """If the best has negative binomial deaths: what that, and not its terms, gains on each."""
    best = max(scores, key=lambda name: scores[name].elpd)
    if scores[best].model.settings().get("deaths") != "negative-binomial":
        return []
    shares, unmatched = [], []
    for name, rival in scores.items():
        is_poisson = rival.model.settings().get("deaths") == "poisson"
        if not is_poisson or lead(scores[best], rival).verdict != CLEAR:
            continue
        alike = rival.model.updated({"deaths": "negative-binomial"})
        if twin := next((other for other in scores.values() if other.model == alike), None):
            share = max(twin.elpd - rival.elpd, 0) / (scores[best].elpd - rival.elpd)
            shares.append(f"{share:.0%} against {name}")
        else:
            unmatched.append(name)
    notes = []
    if shares:
        parts = ", ".join(shares)
        notes.append(f"The lead of {best} is in part its likelihood's, not the model's: {parts}.")
    if unmatched:
        notes.append(
            f"{best} has negative binomial deaths, and its lead over the Poisson deaths of "
            f"{', '.join(unmatched)} may be that likelihood's and not the model's. Set "
            "deaths=negative-binomial to compare like with like."
        )
    return notes
