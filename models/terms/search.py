"""Looking for the peaks of the likelihood, from several starts if it may have several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesmort.models.distributions.deaths import deviance
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.products import Terms
from bayesmort.models.terms.scoring import Scoring
from bayesmort.models.terms.surface import Surface, Unknown

_TURNS, _TURNS_ALONE = 3, 50  # between the pattern and the series of a term as it is brought in
_SWEEPS = 6
_ROUGH_STEPS = 40
# Peaks closer than this in log L, over the deviance of a cell, are not told apart.
_DISTINCT = 5.0


@dataclass(frozen=True, eq=False)
class _Climb:
    """Where one start ended: the surface's values, and each population's log L."""

    values: list[np.ndarray]
    heights: np.ndarray
    has_settled: bool


class Search:
    """Climbs from one start, or from four for each free pattern that multiplies a free series."""

    def __init__(self, terms: Terms, cells: Cells) -> None:
        self.terms, self.cells = terms, cells
        surface, rng = Surface(terms, cells), np.random.default_rng(0)
        scoring, blank = Scoring(surface, ridge=1.0), surface.get()
        self.factors = sum(unknown.is_loading for unknown in surface.unknowns)
        self.climbs: list[_Climb] = []
        tried: list[np.ndarray] = []
        for start in range(max(4 * self.factors, 1)):
            surface.set(blank)
            _backfit(surface, rng, start, _TURNS, _SWEEPS)
            expected = surface.expected()
            if any(deviance(expected, other) < 1 for other in tried):
                continue
            tried.append(expected)
            has_settled = scoring.climb(tolerance=0.02 * _misfit(surface), steps=_ROUGH_STEPS)
            self.climbs.append(_Climb(surface.get(), scoring.heights(), has_settled))
        self.climbs.sort(key=lambda climb: -climb.heights.sum())
        if not scoring.shared:
            self.climbs.insert(0, _best_of_each_population(self.climbs))
        self.highest = self._surface(self.climbs[0].values)
        self.resolution = _DISTINCT * _misfit(self.highest)

    @property
    def gap(self) -> float:
        """In log L, from the highest peak to the lowest; 0 if all starts found the same."""
        top = self.climbs[0].heights.sum()
        gap = top - min((x.heights.sum() for x in self.climbs if x.has_settled), default=top)
        return gap if gap >= self.resolution else 0.0

    def rivals(self) -> list[Surface]:
        """Other places near which the posterior may have more mass than at the highest peak.

        They are the lower peaks and, with several factors, the fit that takes one at a time, as
        Li and Lee (2005) did. It is no peak of the likelihood, but the priors may make it one.
        """
        rivals, last = [], self.climbs[0].heights.sum()
        for climb in self.climbs:
            if climb.has_settled and last - climb.heights.sum() >= self.resolution:
                rivals.append(self._surface(climb.values))
                last = climb.heights.sum()
        if self.factors > 1:
            in_stages = Surface(self.terms, self.cells)
            _backfit(in_stages, np.random.default_rng(0), start=0, turns=_TURNS_ALONE, sweeps=0)
            Scoring(in_stages, ridge=1.0).climb(steps=1)  # which only meets the constraints
            rivals.append(in_stages)
        return rivals

    def _surface(self, values: list[np.ndarray]) -> Surface:
        surface = Surface(self.terms, self.cells)
        surface.set(values)
        return surface


def _best_of_each_population(climbs: list[_Climb]) -> _Climb:
    """Populations that share nothing can each take their own highest peak."""
    heights = np.array([climb.heights for climb in climbs])
    best, rows = heights.argmax(axis=0), np.arange(heights.shape[1])
    by_unknown = zip(*(climb.values for climb in climbs), strict=True)
    values = [np.array(by_start)[best, rows] for by_start in by_unknown]
    return _Climb(values, heights.max(axis=0), has_settled=True)


def _misfit(surface: Surface) -> float:
    """The deviance of a cell, and 1 at least."""
    cells = surface.cells
    return max(deviance(cells.deaths, surface.expected()) / (cells.exposure > 0).sum(), 1)


def _backfit(
    surface: Surface, rng: np.random.Generator, start: int, turns: int, sweeps: int
) -> None:
    """Least squares on the log rates, for one unknown at a time, bringing terms in one by one.

    The first start has level loadings. Later ones draw them, and every other takes the terms
    in reverse, so that another of them gets the main trend.
    """
    cells = surface.cells
    crude = np.log((cells.deaths.sum(axis=(0, 1)) + 0.5) / (cells.exposure.sum(axis=(0, 1)) + 1))
    usual = cells.exposure * np.exp(crude)
    weight = (cells.deaths + usual) / 2
    residual = crude + np.log((cells.deaths + 1) / (usual + 1))

    def update(unknown: Unknown) -> None:
        nonlocal residual
        slope, by, before = surface.slope(unknown), unknown.effect.by, surface.spread(unknown)
        pull = 1.0 if unknown.is_loading else 1e-2
        push = cells.total(weight * slope * residual, by, unknown.axis)
        push -= pull * (unknown.values - unknown.usual)
        unknown.values += push / (cells.total(weight * slope**2, by, unknown.axis) + pull)
        residual = residual - slope * (surface.spread(unknown) - before)

    levels = [u for u in surface.unknowns if u.axis == "age" and not u.partner]
    indices = [u for u in surface.unknowns if u.axis != "age"]
    if start % 2:
        indices.reverse()
    active: list[Unknown] = []
    for unknown in levels + indices:
        loading = unknown.partner
        if loading is None:
            active.append(unknown)
            update(unknown)
            continue
        noise = rng.standard_normal(loading.values.shape)
        if start > 0:
            loading.values += noise
        active += [unknown, loading]
        for _ in range(turns):
            update(unknown)
            update(loading)
    for unknown in active * sweeps:
        update(unknown)
