"""A list of terms as plain numbers, with no priors: what a likelihood is maximised over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.bends import CohortTrend
from bayesmort.models.terms.cells import ROWS, Cells
from bayesmort.models.terms.covariates import Covariate
from bayesmort.models.terms.effects import Effect
from bayesmort.models.terms.lines import Drift, Years
from bayesmort.models.terms.products import Product, Terms


@dataclass(eq=False)
class Unknown:
    """One effect's values on (row, place), for one of its patterns.

    Attributes:
        axis: What its places run along; ``"none"`` if it has one place.
        fixed: The known factor of its term, which broadcasts against the cells.
        partner: The other unknown factor of its term, if there is one.
        usual: The value that it takes where the data say nothing.
    """

    effect: Effect
    axis: str
    values: np.ndarray
    fixed: np.ndarray
    partner: Unknown | None = None
    usual: float = 0.0

    @property
    def is_loading(self) -> bool:
        return self.axis == "age" and self.partner is not None


class Surface:
    """The log rate of every cell, as a function of the unknowns of some terms."""

    def __init__(self, terms: Terms, cells: Cells) -> None:
        self.terms, self.cells, self.unknowns = terms, cells, list[Unknown]()
        for term in terms:
            if isinstance(term, Age):
                self._add(term, "age", np.ones(1))
            elif isinstance(term, Covariate):
                loading, index = term.design(cells.data, cells.labels("year"))
                for pattern in loading.swapaxes(0, 1):
                    self._add(term, "none", index[:, :, None] * pattern[:, None])
            else:
                self._add_product(term)

    def _add(self, effect: Effect, axis: str, fixed: np.ndarray) -> Unknown:
        shape = len(self.cells.rows(effect.by)), len(self.cells.labels(axis))
        self.unknowns.append(Unknown(effect, axis, np.zeros(shape), fixed))
        return self.unknowns[-1]

    def _add_product(self, term: Product) -> None:
        process, pattern, years = term.process, term.pattern, self.cells.labels("year")
        axis, line = term.axis, np.ones((1, 1))
        if isinstance(process, Years | Drift):
            axis, line = "none", process.line(years, self.cells)[:, None]
        if not isinstance(pattern, Age):
            if isinstance(process, Years):
                return
            shares = pattern.shares(self.cells.data)[:, None, None]
            shapes = pattern.values(self.cells.data)
            if isinstance(process, CohortTrend):
                axis, shapes = "none", process.lines(self.cells).mT @ shapes
            for values in shapes:
                self._add(process, axis, shares * line * values)
            return
        loading = self._add(pattern, "age", line)
        if not isinstance(process, Years):
            loading.partner = self._add(process, axis, line)
            loading.partner.partner, loading.usual = loading, 1.0
            loading.values += 1

    def of(self, effect: Effect) -> list[Unknown]:
        """One for each of its patterns."""
        return [unknown for unknown in self.unknowns if unknown.effect is effect]

    def spread(self, unknown: Unknown) -> np.ndarray:
        """Its value in each cell; it broadcasts against them."""
        values = unknown.values[self.cells.members(unknown.effect.by)]
        if unknown.axis == "cohort":
            return values[:, self.cells.positions("cohort")]
        return values[:, :, None] if unknown.axis == "year" else values[:, None]

    def slope(self, unknown: Unknown) -> np.ndarray:
        """The derivative of each cell's log rate by the unknown's value there."""
        return unknown.fixed * self.spread(unknown.partner) if unknown.partner else unknown.fixed

    def log_rate(self) -> np.ndarray:
        total = np.zeros(self.cells.deaths.shape)
        for unknown in self.unknowns:
            if not unknown.is_loading:
                total += self.spread(unknown) * self.slope(unknown)
        return total

    def expected(self) -> np.ndarray:
        """Deaths."""
        return self.cells.exposure * np.exp(np.minimum(self.log_rate(), 50))

    def get(self) -> list[np.ndarray]:
        return [unknown.values.copy() for unknown in self.unknowns]

    def set(self, values: list[np.ndarray]) -> None:
        for unknown, new in zip(self.unknowns, values, strict=True):
            unknown.values = new.copy()

    def seen(self, unknown: Unknown) -> np.ndarray:
        """On (row, place): whether any cell that it moves has exposure."""
        moved = self.cells.exposure * (unknown.fixed != 0)
        return self.cells.total(moved, unknown.effect.by, unknown.axis) > 0

    def rescale(self) -> None:
        """Meet each loading's constraint on its size, where its index can make up for that."""
        for loading in self.unknowns:
            if not (isinstance(loading.effect, Age) and (index := loading.partner)):
                continue
            owner = np.zeros(len(index.values), int)
            members = self.cells.members(loading.effect.by)
            owner[self.cells.members(index.effect.by)] = members
            if (owner[self.cells.members(index.effect.by)] == members).all():
                excess = loading.effect.excess(loading.values, self.seen(loading), self.cells)
                excess = np.where(np.abs(excess) > 1e-12, excess, 1)[:, None]
                loading.values, index.values = loading.values / excess, index.values * excess[owner]

    def labelled(self, values: list[np.ndarray]) -> xr.Dataset:
        """Arrays shaped like the unknowns' values, under the names that a posterior has."""
        arrays, own = {}, dict(zip(self.unknowns, values, strict=True))
        patterns = {}
        for term in self.terms:
            if dim := getattr(getattr(term, "pattern", None), "dim", None):
                patterns[getattr(term, "process", term)] = dim
        for first in self.unknowns:
            effect, axis = first.effect, first.axis
            array = xr.DataArray(
                np.stack([own[unknown] for unknown in self.of(effect)], axis=1),
                {ROWS[effect.by]: self.cells.rows(effect.by), axis: self.cells.labels(axis)},
                (ROWS[effect.by], patterns.get(effect, "none_either"), axis),
            )
            single = {"common", "none", "none_either"}.intersection(array.dims)
            arrays[effect.name] = array.isel(dict.fromkeys(single, 0), drop=True)
        return xr.Dataset(arrays)
