"""The instruction that makes a series from standard normal numbers z.

In the eigenbasis, where its prior's and its data's precisions are both diagonal, each component of
each pattern k is, given the series before it and the patterns m before k,

    x[k] = z[k] / √p + (pull[k] − Σ_m links[k,m] · x[m]) / p,    p = data[k] + prior.

That is its Gaussian conditional posterior. So it is centred where the data pin it and non-centred
where they do not, and neither regime makes a funnel as ``prior`` moves with the parameters.

A later passing effect is noise to this series, and its scale moves too. So ``data``, ``pull`` and
``links`` are divided by 1 + share · change, where ``change`` is the fraction by which the passing
effect's variance has grown from the centre.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmort.inference.samplers.fast.instructions import row_at
from bayesmort.inference.samplers.fast.pointers import floats, pointer
from bayesmort.inference.samplers.fast.tape import Operand, Traced, shape_of
from bayesmort.models.distributions.compiled import fast_log, jit

Array = np.ndarray


class Conditional(NamedTuple):
    """The constants of the map. Each has an axis of rows; the first two may have one for all."""

    basis: Array  # (component, time)
    analysis: Array  # (time, component): an earlier index times it is its components
    data: Array  # (pattern, component)
    pull: Array  # (pattern, component)
    links: Array  # (pattern, earlier series and then own pattern, component)
    share: Array  # (pattern, component)


def conditional(
    z: Traced, earlier: Operand, prior: Operand, change: Operand, law: Conditional
) -> tuple[Traced, Traced]:
    """The series on (row, pattern, time), and the log Jacobian. ``earlier`` is in that basis."""
    tape = z.tape
    arrays = [np.ascontiguousarray(x, float) for x in (law.data, law.pull)]
    arrays += [np.ascontiguousarray(x, np.float32) for x in (law.links, law.share)]
    table = np.array([*z.shape, shape_of(earlier)[1], *map(tape.address, arrays)], np.int64)
    starts = [tape.start(x) for x in (z, earlier, prior, change)]
    out = tape.record(_conditional, tape.reserve(z.places.size + 1), *starts, tape.address(table))
    volume = np.linalg.slogdet(law.basis)[1].mean() * z.shape[0] * z.shape[1]
    return out[:-1].reshape(*z.shape) @ law.basis, out[-1] + volume


@jit
def _block(base: int, start: int, n: int, rows: int, columns: int) -> Array:
    return numba.carray(
        pointer(base + 8 * (start + n * rows * columns)), (rows, columns), np.float64
    )


def _conditional(address: int, values: int, adjoints: int) -> float:
    row = row_at(address)
    table = numba.carray(pointer(row[7]), 8, np.int64)
    count, own, size, before = table[0], table[1], table[2], table[3]
    links = numba.carray(pointer(table[6]), (count, own, before + own, size), np.float32)
    shares = numba.carray(pointer(table[7]), (count, own, size), np.float32)
    last, total, push = row[1] + row[2] - 1, 0.0, np.empty(size)
    for n in range(count):
        data, z = _block(table[4], 0, n, own, size), _block(values, row[3], n, own, size)
        prior, x = floats(values, row[5] + n * size, size), _block(values, row[1], n, own, size)
        earlier = _block(adjoints if adjoints else values, row[4], n, before, size)
        law = prior, data, links[n], shares[n], floats(values, row[6], count)[n]
        if not adjoints:
            total += _down(x, z, earlier, _block(table[5], 0, n, own, size), law)
            continue
        by_x, by_z = _block(adjoints, row[1], n, own, size), _block(adjoints, row[3], n, own, size)
        by_prior, weight = floats(adjoints, row[5] + n * size, size), floats(adjoints, last, 1)[0]
        by_change = _up(x, z, law, weight, by_x, by_z, earlier, by_prior, push)
        floats(adjoints, row[6], count)[n] += by_change
    if not adjoints:
        floats(values, last, 1)[0] = total
    return 0.0


@jit
def _down(x: Array, z: Array, earlier: Array, pull: Array, law: tuple) -> float:
    prior, data, links, share, change = law
    before, size, log_jacobian = len(earlier), len(prior), 0.0
    for k in range(len(z)):
        own = x[k]
        for f in range(size):
            own[f] = pull[k, f]
        for m in range(before + k):
            parent = earlier[m] if m < before else x[m - before]
            for f in range(size):
                own[f] -= links[k, m, f] * parent[f]
        for f in range(size):
            noise = 1 + share[k, f] * change
            inverse = 1 / (data[k, f] + noise * prior[f])
            own[f] = own[f] * inverse + z[k, f] * math.sqrt(noise * inverse)
            log_jacobian += 0.5 * fast_log(noise * inverse)
    return log_jacobian


@jit
def _up(
    x: Array,
    z: Array,
    law: tuple,
    weight: float,
    by_x: Array,
    by_z: Array,
    by_earlier: Array,
    by_prior: Array,
    push: Array,
) -> float:
    """Add to the derivatives, and return that by the change."""
    prior, data, links, share, change = law
    before, size, by_change = len(by_earlier), len(prior), 0.0
    for k in range(len(z) - 1, -1, -1):
        for f in range(size):
            noise = 1 + share[k, f] * change
            inverse = 1 / (data[k, f] + noise * prior[f])
            sd = math.sqrt(noise * inverse)
            by_log_variance = 0.5 * (by_x[k, f] * z[k, f] * sd + weight)
            by_sum = (by_x[k, f] * (z[k, f] * sd - x[k, f]) - by_log_variance) * inverse
            push[f] = by_x[k, f] * inverse
            by_z[k, f] += by_x[k, f] * sd
            by_prior[f] += by_sum * noise
            by_change += share[k, f] * (by_sum * prior[f] + by_log_variance / noise)
        for m in range(before + k):
            by_parent = by_earlier[m] if m < before else by_x[m - before]
            for f in range(size):
                by_parent[f] -= links[k, m, f] * push[f]
    return by_change
