"""Maximum likelihood for any list of terms, on data with gaps and zeros."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import optimize

from bayesmort.models.distributions.deaths import count_loglik
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.products import Terms
from bayesmort.models.terms.scoring import Scoring
from bayesmort.models.terms.search import Search
from bayesmort.models.terms.surface import Surface


@dataclass(frozen=True, eq=False)
class Maximum:
    """The terms' values, and perhaps ``dispersion``, with the expected deaths."""

    parameters: xr.Dataset
    standard_errors: xr.Dataset
    expected: np.ndarray
    loglik: float
    n_parameters: int
    cautions: list[str]


_LAST: list[tuple[tuple, Cells, Maximum]] = []
"""A two-stage fit asks for its first stage again for each graph, score, forecast and variant."""


def maximum(terms: Terms, cells: Cells, is_overdispersed: bool = False) -> Maximum:
    """An age, a year or a cohort without deaths has no estimate, and gets NaN."""
    question = terms, is_overdispersed, cells.reference
    for asked, seen, best in tuple(_LAST):
        if asked == question and _are_alike(seen, cells):
            return copy.deepcopy(best)
    best = _maximum(terms, cells, is_overdispersed)
    _LAST[:] = [(question, *copy.deepcopy((cells, best)))]
    return best


def _are_alike(a: Cells, b: Cells) -> bool:
    has_same_counts = np.array_equal(a.deaths, b.deaths) and np.array_equal(a.exposure, b.exposure)
    has_same_sexes = np.array_equal(a.rows("sex"), b.rows("sex"))
    return has_same_counts and has_same_sexes and a.data.coords.equals(b.data.coords)


def _maximum(terms: Terms, cells: Cells, is_overdispersed: bool) -> Maximum:
    cells = _with_deaths(terms, cells)
    search, cautions = Search(terms, cells), []
    if search.gap:
        cautions.append(
            f"The likelihood has several peaks: starts ended up to {search.gap:,.0f} apart in "
            "log L. This estimate is at the highest, but a higher one may exist, and a lower one "
            "may be more probable. Sample the model, or compare its forecast with a simpler one's."
        )
    surface = search.highest
    scoring, spread = Scoring(surface), np.zeros(len(cells.deaths))
    has_settled = scoring.climb()
    if is_overdispersed:
        for _ in range(50):
            before = spread
            spread = np.array(list(map(_dispersion, cells.deaths, surface.expected())))
            scoring.dispersion = spread[:, None, None]
            has_settled = scoring.climb()
            if np.abs(spread - before).max() < 1e-6:
                break
    if not has_settled:
        cautions.append(
            "The likelihood was still rising along a flat ridge when the search stopped, so the "
            "estimates are poorly determined. Sample the model instead."
        )
    step, expected = scoring.step(with_variances=True), surface.expected()
    if (overlap := _unconstrained(scoring) - step.rank) > 0:
        cautions.append(
            f"The terms overlap: the data leave {overlap:,} of their values undetermined. log L "
            "and BIC hold, but those estimates are arbitrary, and so may a forecast from them be. "
            "Add constraints such as sums_to=0, or sample the model."
        )
    parameters, errors = (
        surface.labelled(
            [np.where(seen, x, np.nan) for seen, x in zip(scoring.seen.values(), xs, strict=True)]
        )
        for xs in (surface.get(), [np.sqrt(variance.clip(0)) for variance in step.variances])
    )
    if is_overdispersed:
        parameters["dispersion"] = ("population", spread)
        errors["dispersion"] = ("population", _dispersion_errors(cells.deaths, expected, spread))
    loglik = count_loglik(cells.deaths, expected, scoring.dispersion)
    size = step.rank + len(spread) if is_overdispersed else step.rank
    coords = {dim: cells.labels(dim) for dim in ("population", "year", "age")}
    labelled = parameters.assign_coords(coords), errors.assign_coords(coords)
    return Maximum(*labelled, expected, loglik, size, cautions)


def _unconstrained(scoring: Scoring) -> int:
    """How many values have data, less the constraints on them."""
    return sum(
        int(row.sum()) - len(unknown.effect.constraints(values, row, scoring.cells)[1])
        for unknown, seen in scoring.seen.items()
        for values, row in zip(unknown.values, seen, strict=True)
    )


def _with_deaths(terms: Terms, cells: Cells) -> Cells:
    """Less the cells of each effect without deaths, whose likelihood is highest at a rate of 0."""
    kept, surface = np.ones(cells.deaths.shape, bool), Surface(terms, cells)
    for unknown in surface.unknowns:
        unknown.values = cells.total(cells.deaths, unknown.effect.by, unknown.axis)
        kept &= surface.spread(unknown) > 0
    return replace(cells, exposure=cells.exposure * kept)


def _dispersion(deaths: np.ndarray, mean: np.ndarray) -> float:
    """The negative binomial's of greatest likelihood, given the means."""
    result = optimize.minimize_scalar(
        lambda log: -count_loglik(deaths, mean, np.exp(log)), bounds=(-8, 1), method="bounded"
    )
    return float(np.exp(result.x))


def _dispersion_errors(deaths: np.ndarray, expected: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Each population's, from its own curvature: dispersion is orthogonal to the mean."""
    errors = np.full(len(spread), np.nan)
    for c, best in enumerate(spread):
        low, mid, high = (count_loglik(deaths[c], expected[c], best * r) for r in (0.99, 1, 1.01))
        if best > 1e-3 and 2 * mid > low + high:
            errors[c] = 0.01 * best / np.sqrt(2 * mid - low - high)
    return errors
