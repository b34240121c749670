"""The constants of a series' conditional posterior, from a Gaussian view of the deaths.

A cell's weight is taken to be a year's times an age's. Then each component of the series in its
eigenbasis is a small problem of its own, over the patterns by age. The series after this one are
integrated out of it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bayesmort.inference.samplers.fast.conditional import Conditional

Array = np.ndarray
_ALIKE = 3.0  # the most by which a year's share of a row's data may differ from the usual share
_LARGEST_SHARE = 0.98  # of a component's noise, which so stays positive


@dataclass(frozen=True, eq=False)
class Series:
    """One term's series at the centre.

    Attributes:
        members: Each population's row.
        patterns: Its places among all the patterns.
        projection: On (row, free time, time), from its free values to its index.
        precision: Its prior's, on (row, free time, free time).
        by_time: The data's precision of an index, on (population, time, time).
    """

    members: Array
    patterns: Array
    projection: Array
    precision: Array
    by_time: Array
    is_lasting: bool

    @functools.cached_property
    def covariance(self) -> Array:
        """Of its index under the prior."""
        return self.projection.mT @ np.linalg.solve(self.precision, self.projection)


def _total(values: Array, rows: Array) -> Array:
    total = np.zeros((rows.max() + 1, *values.shape[1:]))
    for row, value in zip(rows, values, strict=True):
        total[row] += value
    return total


def _basis(series: Series, later: list[Series]) -> tuple[Array, Array]:
    """The eigenbasis, and the matrix that finds an index's components in it.

    Rows that are alike share one pair, which turns many small products into one large one.
    """
    by_time = _total(series.by_time, series.members)
    precision, projection = series.precision, series.projection
    seen, shape = (
        x / np.trace(x, axis1=1, axis2=2).clip(1e-300)[:, None, None] for x in (by_time, precision)
    )
    years, usual = seen.diagonal(axis1=1, axis2=2), seen.mean(axis=0).diagonal()
    is_near = (np.maximum(years, usual) <= _ALIKE * np.minimum(years, usual) + 1e-12).all()
    steps = shape[:, 1:, 1:]  # the first value's prior need not scale with the rest
    has_one_prior = np.allclose(steps, steps[0], rtol=0.2)
    if is_near and has_one_prior and np.allclose(projection, projection[0]):
        by_time = seen.mean(axis=0)[None]
        precision, projection = precision[:1], projection[:1]
    if series.is_lasting or not any(other.is_lasting for other in later):
        root = np.linalg.inv(np.linalg.cholesky(precision))
        whitened = root @ projection
        basis = np.linalg.eigh(whitened @ by_time @ whitened.mT)[1].mT @ root
    else:  # any basis suits white noise, so take one that suits the later series
        basis = fft.idct(np.eye(precision.shape[-1]), norm="ortho")[None]
    indices = basis @ projection
    totals = np.vecdot(indices @ by_time, indices).clip(0)[:, None]
    return basis, by_time @ indices.mT / (totals + 1e-9 * totals.max())


def passing_after(series: Series, later: list[Series]) -> int | None:
    """The place among ``later`` of the first passing effect that has the same rows."""
    alike = (not x.is_lasting and np.array_equal(x.members, series.members) for x in later)
    return next((n for n, is_alike in enumerate(alike) if is_alike), None)


def conditional_of(
    series: Series,
    later: list[Series],
    by_pattern: Array,
    parents: Array,
    earlier: Array,
    at: Array,
) -> tuple[Conditional, Array]:
    """The constants, and the data's share in the precision of each component.

    Args:
        by_pattern: The data's precision, on (population, pattern, pattern).
        parents: The patterns of ``earlier``, which is the sum of the indices before this one.
        at: The series' distance from its prior mean, where z = 0 is to put it.
    """
    shared = _basis(series, later)
    basis, analysis = (np.broadcast_to(x, (len(at), *x.shape[1:])) for x in shared)
    prior = np.vecdot(basis @ series.precision, basis)
    data, links = _links(series, later, by_pattern, parents, basis, analysis, prior)
    share = np.zeros(data.shape)
    if (n := passing_after(series, later)) is not None:
        doubled = [*later[:n], replace(later[n], precision=later[n].precision / 2), *later[n + 1 :]]
        less = _links(series, doubled, by_pattern, parents[:0], basis, analysis, prior)[0]
        share = ((data - less) / (less + 1e-6 * prior[:, None])).clip(0, _LARGEST_SHARE)

    at = np.linalg.solve(basis.mT, at.mT).mT
    whole, known = data + prior[:, None], np.concatenate([earlier @ analysis, at], axis=1)
    pull = whole * at + (links * known[:, None]).sum(axis=2)
    return Conditional(*shared, data, pull, links, share), data / whole


def _links(
    series: Series,
    later: list[Series],
    by_pattern: Array,
    parents: Array,
    basis: Array,
    analysis: Array,
    prior: Array,
) -> tuple[Array, Array]:
    """The ``data`` and the ``links`` of ``Conditional``."""
    members, own, indices = series.members, series.patterns, basis @ series.projection
    weights = np.vecdot(indices[members] @ series.by_time, indices[members]).clip(0)

    blocks, owners = weights[..., None, None] * by_pattern[:, None], np.arange(len(members))
    for other in reversed(later):
        groups = members[owners] * len(members) + other.members[owners]
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        blocks, owners = _total(blocks, group), owners[first]
        taken = analysis[members[owners]].mT
        variance = np.vecdot(taken @ other.covariance[other.members[owners]], taken).clip(1e-200)
        side = blocks[..., other.patterns, :]
        inner = side[..., other.patterns] + np.eye(len(other.patterns)) / variance[..., None, None]
        blocks = blocks - side.mT @ np.linalg.solve(inner, side)
    links = _total(blocks, members[owners])[..., own, :][..., np.r_[parents, own]]
    links = np.moveaxis(links, 1, -1).copy()

    data = np.empty((len(prior), len(own), prior.shape[1]))
    for k in reversed(range(len(own))):
        column = len(parents) + k
        data[:, k] = links[:, k, column].clip(0)
        share = links[:, :k, column] / (data[:, k] + prior)[:, None]
        links[:, :k] -= share[:, :, None] * links[:, k, None]
        links[:, k, column:] = 0
    return data, links.astype(np.float32)
