"""Fisher scoring for any list of terms.

The information matrix is an arrow: a block for each population, and a border of what they share.
Each block is eliminated in turn, with its constraints, so the cost is linear in the populations.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesmort.models.terms.surface import Surface, Unknown

Array = np.ndarray
# Of each unknown's own information. It makes directions that no data inform solvable.
_TINY = 1e-11


@dataclass(frozen=True)
class Step:
    """Changes of the unknowns, and, if they were asked for, their variances and free number."""

    changes: list[Array]
    variances: list[Array]
    rank: int


class Scoring:
    """Climbs a surface's log-likelihood, in place.

    Args:
        ridge: A penalty of this times half the squared distance of each unknown from its usual
            value, which keeps those without deaths finite.
    """

    def __init__(self, surface: Surface, ridge: float = 0.0) -> None:
        self.surface, self.cells, self.ridge = surface, surface.cells, ridge
        self.dispersion: Array | float = 0.0
        unknowns = surface.unknowns
        self.seen = {unknown: surface.seen(unknown) for unknown in unknowns}
        self.own = [unknown for unknown in unknowns if unknown.effect.by == "population"]
        self.shared = [unknown for unknown in unknowns if unknown not in self.own]
        sizes = [u.values.shape[1] for u in self.own] + [u.values.size for u in self.shared]
        self.edges = np.cumsum([0, *sizes])
        self.starts = dict(zip(self.own + self.shared, self.edges, strict=False))

    def heights(self) -> Array:
        """Each population's log L, less constants and its part of the penalty."""
        log_rate, variance = np.minimum(self.surface.log_rate(), 50), np.square(self.dispersion)
        cost = self.cells.exposure * np.exp(log_rate)
        if np.any(variance):
            cost = (self.cells.deaths + 1 / variance) * np.log1p(cost * variance)
        heights = (self.cells.deaths * log_rate - cost).sum(axis=(1, 2))
        if not self.ridge:
            return heights
        for unknown in self.surface.unknowns:
            squares = (self._pull(unknown) * self._away(unknown) ** 2).sum(axis=1) / 2
            heights -= squares if unknown in self.own else squares.sum() / len(heights)
        return heights

    def _unit(self, unknown: Unknown) -> float:
        """Its size when the loading of its term averages 1."""
        loading = unknown if unknown.is_loading else unknown.partner
        if loading is None or not loading.effect.sums_to:
            return 1.0
        unit = loading.effect.sums_to / loading.values.shape[1]
        return unit if unknown is loading else 1 / unit

    def _pull(self, unknown: Unknown) -> float:
        return self.ridge / self._unit(unknown) ** 2 * (1 if unknown.is_loading else 1e-2)

    def _away(self, unknown: Unknown) -> Array:
        return unknown.values - unknown.usual * self._unit(unknown)

    def climb(self, tolerance: float = 1e-7, steps: int = 300) -> bool:
        """Step until log L stops rising; False if the steps ran out first."""
        best = -np.inf  # the first step is taken whole, since it meets the constraints
        self.surface.rescale()
        for count in range(steps):
            now, changes = self.surface.get(), self.step(is_still=count == 0).changes
            for length in 0.5 ** np.arange(12):
                self.surface.set([x + length * dx for x, dx in zip(now, changes, strict=True)])
                self.surface.rescale()
                if (height := self.heights().sum()) > best:
                    break
            else:
                self.surface.set(now)
                return True
            if height - best < tolerance:
                return True
            best = height
        return False

    def step(self, with_variances: bool = False, is_still: bool = False) -> Step:
        """One step under the constraints. A still one only meets them, with the least harm."""
        mean = self.surface.expected()
        damping = 1 + mean * np.square(self.dispersion)
        weight = mean / damping
        residual = np.zeros(mean.shape) if is_still else (self.cells.deaths - mean) / damping
        slopes = {u: np.broadcast_to(self.surface.slope(u), mean.shape) for u in self.starts}
        split, size = self.edges[len(self.own)], self.edges[-1]
        border, pull = np.zeros((size - split, size - split)), np.zeros(size - split)
        diagonal, blocks, rank = pull.copy(), [], 0.0
        for c in range(len(mean)):
            information, score = self._population(c, weight[c], residual[c], slopes)
            rows, cross = [(unknown, c) for unknown in self.own], information[:split, split:]
            own = information[:split, :split]
            right = np.column_stack([score[:split], cross])
            solved, variance, free = self._solve(
                own, own.diagonal(), right, rows, with_variances, is_still
            )
            border += information[split:, split:] - cross.T @ solved[:, 1:]
            diagonal += information.diagonal()[split:]
            pull += score[split:] - cross.T @ solved[:, 0]
            blocks.append((solved, variance))
            rank += free
        rows = [(unknown, row) for unknown in self.shared for row in range(len(unknown.values))]
        right = np.column_stack([pull, np.eye(len(pull))]) if with_variances else pull[:, None]
        solved, variance, free = self._solve(
            border, diagonal, right, rows, with_variances, is_still
        )
        move, covariance = solved[:, 0], solved[:, 1:]
        changes = self._split([own[:, 0] - own[:, 1:] @ move for own, _ in blocks], move)
        if not with_variances:
            return Step(changes, [], 0)
        spreads = [v + (own[:, 1:] @ covariance * own[:, 1:]).sum(axis=1) for own, v in blocks]
        return Step(changes, self._split(spreads, variance), round(rank + free))

    def _population(
        self, c: int, weight: Array, residual: Array, slopes: dict[Unknown, Array]
    ) -> tuple[Array, Array]:
        """Its information and score, over its own unknowns and then all the shared ones."""
        size = self.edges[-1]
        information, score, spans = np.zeros((size, size)), np.zeros(size), {}
        for unknown, first in self.starts.items():
            count = unknown.values.shape[1]
            if unknown in self.shared:
                first += count * self.cells.members(unknown.effect.by)[c]
            places = self.cells.positions(unknown.axis).ravel()
            spans[unknown] = slice(first, first + count), places, count
            score[spans[unknown][0]] = np.bincount(
                places, (residual * slopes[unknown][c]).ravel(), count
            )
        for a, b in itertools.combinations_with_replacement(spans, 2):
            (rows, i, height), (columns, j, width) = spans[a], spans[b]
            products = (weight * slopes[a][c] * slopes[b][c]).ravel()
            block = np.bincount(i * width + j, products, height * width).reshape(height, width)
            information[rows, columns], information[columns, rows] = block, block.T
        return information, score

    def _solve(
        self,
        information: Array,
        diagonal: Array,
        right: Array,
        rows: list[tuple[Unknown, int]],
        with_variances: bool,
        is_still: bool,
    ) -> tuple[Array, Array, float]:
        """Solutions under the rows' constraints, their variances, and how many are free.

        The first column of ``right`` is the score; its solution also mends the constraints.
        """
        if not rows:
            return right, np.zeros(0), 0
        parts = [u.effect.constraints(u.values[r], self.seen[u][r], self.cells) for u, r in rows]
        constraints = linalg.block_diag(*(matrix for matrix, _ in parts))
        values = np.concatenate([unknown.values[row] for unknown, row in rows])
        wanted = np.concatenate([target for _, target in parts]) - constraints @ values
        pull = np.concatenate([np.full(u.values.shape[1], self._pull(u)) for u, _ in rows])
        away = np.concatenate([self._away(unknown)[row] for unknown, row in rows])
        scale = np.where(diagonal + pull > 0, diagonal + pull, 1) ** -0.5
        lengths = np.linalg.norm(constraints * scale, axis=1).clip(1e-300)
        constraints = constraints * scale / lengths[:, None]
        size, count = len(values), len(wanted)
        scaled = scale[:, None] * information * scale + np.diag(pull * scale**2 + _TINY)
        system = np.block([[scaled, constraints.T], [constraints, -1e-14 * np.eye(count)]])
        targets = np.vstack([scale[:, None] * right, np.zeros((count, right.shape[1]))])
        targets[size:, 0] = wanted / lengths
        if not is_still:
            targets[:size, 0] -= scale * pull * away
        factors = linalg.lu_factor(system, check_finite=False)
        solved = scale[:, None] * linalg.lu_solve(factors, targets, check_finite=False)[:size]
        if not with_variances:
            return solved, np.zeros(size), 0
        variance = linalg.lu_solve(factors, np.eye(size + count, size)).diagonal()
        # A direction that nothing informs has a variance of 1 / _TINY, and so counts itself.
        return solved, variance * scale**2, size - count - _TINY * variance.sum()

    def _split(self, own: list[Array], shared: Array) -> list[Array]:
        """In the order and shapes of the unknowns."""
        stacked, split = np.array(own), self.edges[len(self.own)]
        return [
            stacked[:, self.starts[u] :][:, : u.values.shape[1]]
            if u in self.own
            else shared[self.starts[u] - split :][: u.values.size].reshape(u.values.shape)
            for u in self.surface.unknowns
        ]
