"""The law of every period index here: random walks that may pull towards a target.

    Δκ[c,t] = drift[c,t] + ar[c] Δκ[c,t−1] + reversion[c] (target[t−1] − κ[c,t−1])
              + sigma[c] (rho[c] W[t] + √(1 − rho[c]²) W[c,t])

This is equation (2) of Kleinow and Vellekoop (2018), where the target is the minimum over c.
"""

from __future__ import annotations

import enum
import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.distributions.distribution import Distribution


class Target(enum.IntEnum):
    """What a walk is drawn to. Any larger ``rank`` is that place among the populations."""

    MINIMUM = 1
    MEAN = 0
    MAXIMUM = -1
    ZERO = -2


MINIMUM, MEAN, MAXIMUM, ZERO = Target  # the names that a subclass of a model imports


def target_of(kappa: Any, rank: int, xp: Any = np) -> Any:
    """The level that pulls on ``kappa`` (..., population, year), in NumPy or PyTensor."""
    if rank == ZERO:
        return 0.0
    reductions: dict[int, Any] = {MINIMUM: xp.min, MEAN: xp.mean, MAXIMUM: xp.max}
    if rank in reductions:
        return reductions[rank](kappa, axis=-2, keepdims=True)
    return xp.sort(kappa, axis=-2)[..., rank - 1, :][..., None, :]


def expected(
    before: Any, now: Any, drift: Any, ar: Any, reversion: Any, rank: int, xp: Any = np
) -> Any:
    """The mean of next year's κ, given the last two years'."""
    return now + drift + ar * (now - before) + reversion * (target_of(now, rank, xp) - now)


def simulate_walk(
    rng: np.random.Generator,
    history: np.ndarray,
    horizon: int,
    *,
    drift: Any,
    sigma: Any,
    reversion: Any = 0.0,
    ar: Any = 0.0,
    rho: Any = 0.0,
    rank: int = ZERO,
) -> np.ndarray:
    """Continue ``history`` (..., population, year), of at least two years.

    Each parameter broadcasts against (..., population, 1); ``drift`` may vary by future year.
    """
    path = np.empty((*history.shape[:-1], horizon))
    drift = np.broadcast_to(drift, path.shape)
    before, now = history[..., -2:-1], history[..., -1:]
    for t in range(horizon):
        common = rng.standard_normal((*now.shape[:-2], 1, 1))
        shock = rho * common + np.sqrt(1 - np.square(rho)) * rng.standard_normal(now.shape)
        mean = expected(before, now, drift[..., t : t + 1], ar, reversion, rank)
        before, now = now, mean + sigma * shock
        path[..., t : t + 1] = now
    return path


def stray_bloc(kappa: np.ndarray, rank: int, **parameters: np.ndarray) -> np.ndarray:
    """The rows whose steps move together beyond what the common shock explains, if any do.

    ``kappa`` is on (sample, population, year), and the parameters are as in ``simulate_walk``.
    Under the model the standardised surprises are independent, so the largest eigenvalue of their
    covariance stays near the Marchenko-Pastur edge; the margin is the Tracy-Widom law's 0.1%.
    """
    drift, reversion, ar, sigma, rho = (
        parameters[name] for name in ("drift", "reversion", "ar", "sigma", "rho")
    )
    mean = expected(kappa[..., :-2], kappa[..., 1:-1], drift, ar, reversion, rank)
    own = (kappa[..., 2:] - mean) / sigma / np.sqrt(1 - rho**2)
    loading = np.broadcast_to(rho / np.sqrt(1 - rho**2), own[..., :1].shape)
    size = (loading**2).sum(axis=1, keepdims=True)
    white = own - loading * (loading.mT @ own) / (1 + size + np.sqrt(1 + size))
    _, rows, years = white.shape
    values, vectors = np.linalg.eigh((white @ white.mT).mean(axis=0) / years)
    roots = np.sqrt([rows, years])
    edge = (roots.sum() ** 2 + 3.3 * roots.sum() * (1 / roots).sum() ** (1 / 3)) / years
    weights = vectors[:, -1] * np.sign(vectors[np.abs(vectors[:, -1]).argmax(), -1])
    return np.flatnonzero((weights > weights.max() / 2) & (values[-1] > edge))


class Walk(Distribution):
    """The years of κ that follow two given ones, with one log-density term for each year.

    A parameter's axis has length one where populations, or years, share a value.
    """

    name = "walk"
    signature = "(c,h),(t),(a,u),(b),(d),(e),(f),()->(c,t)"

    @staticmethod
    def logp(
        value: Any,
        history: Any,
        counted: Any,
        drift: Any,
        reversion: Any,
        ar: Any,
        sigma: Any,
        rho: Any,
        rank: Any,
    ) -> Any:
        kappa = pt.concatenate([history, value], axis=-1)
        before, now = kappa[..., :-2], kappa[..., 1:-1]
        ar, reversion = ar[..., None], reversion[..., None]
        surprise = value - expected(before, now, drift, ar, reversion, constant_rank(rank), pt)

        # The covariance is diagonal plus rank one, so its inverse and determinant are closed.
        ones = pt.ones_like(value[..., 0])[..., None]
        own_sd = (sigma * pt.sqrt(1 - rho**2))[..., None] * ones
        loading = (sigma * rho)[..., None] / own_sd
        z = surprise / own_sd
        spread = 1 + (loading**2).sum(axis=-2)
        distance = (z**2).sum(axis=-2) - (loading * z).sum(axis=-2) ** 2 / spread
        log_determinant = pt.log(2 * math.pi * own_sd**2).sum(axis=-2) + pt.log(spread)
        is_valid = ((sigma > 0) & (abs(rho) < 1)).all(axis=-1, keepdims=True)
        return pt.where(is_valid, -0.5 * counted * (distance + log_determinant), -np.inf)

    @staticmethod
    def draw(
        rng: np.random.Generator, history: Any, counted: Any, drift: Any, *by_population: Any
    ) -> np.ndarray:
        *columns, rank = by_population
        names = ("reversion", "ar", "sigma", "rho")
        named = {name: column[:, None] for name, column in zip(names, columns, strict=True)}
        return simulate_walk(rng, history, len(counted), drift=drift, rank=int(rank), **named)

    @staticmethod
    def centre(history: Any, *_: Any) -> Any:
        return history[..., -1][..., None]


def constant_rank(rank: Any) -> int:
    """The rank belongs to the specification, so it is a constant of the graph."""
    return int(pt.get_underlying_scalar_constant_value(rank))


def walk(
    name: str,
    history: Any,
    counted: Any,
    *,
    drift: Any,
    sigma: Any,
    reversion: Any = 0.0,
    ar: Any = 0.0,
    rho: Any = 0.0,
    rank: int = ZERO,
    **kwargs: Any,
) -> Any:
    """Add a ``Walk`` to the current model; ``counted`` is 1 for each year with a term.

    A parameter is a number or has a value for each population, and ``drift`` may have one
    for each population and year.
    """
    drift = pt.as_tensor(drift).astype("float64")
    drift = drift if drift.ndim >= 2 else pt.atleast_1d(drift)[:, None]
    rest = [pt.atleast_1d(pt.as_tensor(p).astype("float64")) for p in (reversion, ar, sigma, rho)]
    return Walk.create(name, history, counted, drift, *rest, int(rank), **kwargs)


def latent_walk(name: str, first: Any, years: Any, **kwargs: Any) -> Any:
    """A whole series (..., population, year) that is at rest at ``first`` in its first year.

    ``years`` has an element for each year. The later years are the free variable ``name``.
    """
    first = first[..., None]
    history = pt.concatenate([first, first], axis=-1)
    later = walk(name, history, pt.ones_like(years[1:], dtype="float64"), **kwargs)
    return pt.concatenate([first, later], axis=-1)
