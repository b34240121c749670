"""The part of a cohort effect that the period series could mimic.

The two compete for one signal. So a cohort effect whose law is known is sampled first, and each
period series is then conditioned on this part of it, as on any earlier term.
"""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.terms.graph import Graph, Layer, are_equal

_LEAST_OVERLAP = 0.1


def _overlap(patterns: np.ndarray, reach: np.ndarray) -> float:
    """The share of the patterns' squares that lies where the cohort effect shows."""
    return float(
        (patterns**2 * reach**2).sum() / (patterns**2).sum() / (reach**2).max(initial=1e-300)
    )


def as_periods(graph: Graph, weights: np.ndarray) -> list[Layer]:
    """Its least-squares projection, in each year, on the fixed patterns of the lasting series.

    Args:
        weights: The precision of each cell's log rate, on (population, year, age).
    """
    cohort, (count, years, ages) = graph.cohort, weights.shape
    if cohort is None or cohort.series or not isinstance(reach := cohort.loading, np.ndarray):
        return []
    lasting = [
        x
        for x in graph.layers
        if x.series and x.is_lasting
        if isinstance(x.loading, np.ndarray) and _overlap(x.loading, reach) > _LEAST_OVERLAP
    ]
    if not lasting:
        return []
    distinct: list[np.ndarray] = []
    for layer in lasting:
        if not any(are_equal(layer.loading, other) for other in distinct):
            distinct.append(np.asarray(layer.loading))
    loadings = [np.broadcast_to(x, (count, x.shape[1], ages)) for x in distinct]
    patterns = np.concatenate(loadings, axis=1)

    # Populations that share every series, as the sexes of a country do, are projected together.
    members = max((layer.members for layer in lasting), key=np.max)
    in_row = np.eye(members.max() + 1)[members].T
    weighted = patterns * weights.sum(axis=1)[:, None]
    normal = np.tensordot(in_row, weighted @ patterns.mT, 1)
    solver = np.linalg.pinv(normal, rcond=1e-8, hermitian=True)[members] @ weighted
    reached = np.flatnonzero(np.any(reach, axis=(0, 1)))
    effect = cohort.index[cohort.members, 0][:, graph.cells.positions("cohort").T[reached]]
    index = pt.matmul((solver * reach)[..., reached], effect)
    if len(in_row) < count:
        index = (in_row @ index.reshape((count, -1))).reshape((len(in_row), -1, years))

    layers, first = [], 0
    for loading in distinct:
        own = index[:, first : first + loading.shape[1]]
        layers.append(Layer(loading, own, members))
        first += loading.shape[1]
    return layers
