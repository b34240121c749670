"""Making a ``Walk`` from independent noise: the common shock, and then the ties between years."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesmort.inference.samplers.fast.instructions import LOG, row_at
from bayesmort.inference.samplers.fast.pointers import floats
from bayesmort.inference.samplers.fast.tape import Operand, Traced, concatenate
from bayesmort.inference.samplers.fast.walk_kernel import holder_of
from bayesmort.models.distributions.compiled import jit
from bayesmort.models.distributions.walk import MEAN, ZERO

Array = np.ndarray


def _in_turn(rho: Any, unseen: Any) -> Iterator[tuple[Any, Any]]:
    """Each row's standard deviation given those before, and what it tells of the common shock."""
    for c in range(rho.shape[0]):
        sd = (1 - rho[c] ** 2 * (1 - unseen)) ** 0.5
        told = rho[c] * unseen / sd
        unseen = unseen - told**2
        yield sd, told


def mixed(own: Traced, rho: Any, common: Any, unseen: Array) -> tuple[Traced, Traced]:
    """Shocks that correlate through ``rho``, from independent ones; and the log Jacobian."""
    shocks, sds = [], []
    for c, (sd, told) in enumerate(_in_turn(rho, unseen)):
        shocks.append((rho[c] * common + sd * own[c])[None])
        common = common + told * own[c]
        sds.append(sd)
    logs = own.tape.store(concatenate(sds, 0)).apply(LOG)
    return concatenate(shocks, 0), logs.sum() * own.shape[1]


def unmixed(shocks: Array, rho: Array, common: Array, unseen: Array) -> Array:
    """The inverse of ``mixed``."""
    own = np.empty(shocks.shape)
    for c, (sd, told) in enumerate(_in_turn(rho, unseen)):
        own[c] = (shocks[c] - rho[c] * common) / sd
        common = common + told * own[c]
    return own


def couple(
    steps: Traced, history: Operand, drift: Operand, reversion: Operand, ar: Operand, rank: int
) -> Traced:
    """Δκ[c,t] = steps[c,t] + drift + ar Δκ[c,t−1] + reversion (target[t−1] − κ[c,t−1])."""
    tape, (size, years) = steps.tape, steps.shape
    starts = tape.start(concatenate([history, steps + drift], 1)), *map(tape.start, (reversion, ar))
    out = tape.reserve(size, years + 2)
    return tape.record(_coupled, out, *starts, size, rank)[:, 2:]


@jit
def _target(kappa: Array, t: int, rank: int, weights: Array) -> float:
    """The target in column t; ``weights`` receives each population's part in it."""
    for c in range(len(kappa)):
        weights[c] = 1 / len(kappa) if rank == MEAN else 0.0
    if rank != MEAN and rank != ZERO:
        weights[holder_of(kappa, t, rank)] = 1.0
    target = 0.0
    for c in range(len(kappa)):
        target += weights[c] * kappa[c, t]
    return target


def _coupled(address: int, values: int, adjoints: int) -> float:
    row = row_at(address)
    size, rank, base = row[6], row[7], adjoints if adjoints else values
    years, weights = row[2] // size, np.empty(size)
    kappa = floats(values, row[1], row[2]).reshape(size, years)
    given = floats(base, row[3], row[2]).reshape(size, years)
    reversion, ar = floats(values, row[4], size), floats(values, row[5], size)
    if not adjoints:
        for c in range(size):
            kappa[c, 0], kappa[c, 1] = given[c, 0], given[c, 1]
        for t in range(2, years):
            target = _target(kappa, t - 1, rank, weights)
            for c in range(size):
                before, now = kappa[c, t - 2], kappa[c, t - 1]
                step = given[c, t] + ar[c] * (now - before) + reversion[c] * (target - now)
                kappa[c, t] = now + step
        return 0.0
    by_kappa = floats(adjoints, row[1], row[2]).reshape(size, years)
    by_reversion, by_ar = floats(adjoints, row[4], size), floats(adjoints, row[5], size)
    for t in range(years - 1, 1, -1):
        target, by_target = _target(kappa, t - 1, rank, weights), 0.0
        for c in range(size):
            push = by_kappa[c, t]
            given[c, t] += push
            by_reversion[c] += push * (target - kappa[c, t - 1])
            by_ar[c] += push * (kappa[c, t - 1] - kappa[c, t - 2])
            by_kappa[c, t - 1] += push * (1 + ar[c] - reversion[c])
            by_kappa[c, t - 2] -= push * ar[c]
            by_target += push * reversion[c]
        for c in range(size):
            by_kappa[c, t - 1] += by_target * weights[c]
    for c in range(size):
        given[c, 0] += by_kappa[c, 0]
        given[c, 1] += by_kappa[c, 1]
    return 0.0
