"""What the sampler knows of each law of a series: its precision and its mean, given parameters.

These only guide a change of variables, so an approximation costs speed and nothing else. The
functions take arrays, or ``Traced`` ones, alike.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from bayesmort.inference.samplers.fast import instructions
from bayesmort.inference.samplers.fast.coupling import couple, mixed, unmixed
from bayesmort.inference.samplers.fast.tape import Traced, broadcast_to, concatenate, shape_of
from bayesmort.models.distributions.walk import ZERO, expected, target_of

Array = np.ndarray
WEAK = 150.0
"""Below this many deaths a year, the noise in a year's κ is several times its step."""
_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))


def column(parameter: Any, rows: int) -> Any:
    """On (row, 1)."""
    parameter = parameter if isinstance(parameter, Traced) else np.asarray(parameter, float)
    return broadcast_to(parameter.reshape(-1, 1), (rows, 1))


def _lag_products(size: int, first: int) -> list[Array]:
    """The matrices whose sum, with products of its coefficients, is an AR(2)'s precision."""
    lags = [np.eye(size, k=-lag)[first:] for lag in range(3)]
    products = {(a, b): lags[a].T @ lags[b] for a, b in _PAIRS}
    return [x if a == b else x + x.T for (a, b), x in products.items()]


def _lag_weights(one: Any, two: Any, precision: Any) -> list[Any]:
    """For y[t] − one · y[t−1] + two · y[t−2]."""
    by_one, by_two = -one * precision, two * precision
    return [precision, by_one, by_two, by_one * -one, by_two * -one, by_two * two]  # as _PAIRS


def level_shear(parts: Array, then: Array, now: Traced, basis: Array) -> tuple[Traced, Traced]:
    """For a series whose level the data cannot see, given its precision's weights.

    The prior alone ties the level to the series' course, the more tightly the faster it reverts.
    Adding ``series @ shear`` to it follows that tie as the parameters move, and keeps volumes.

    Returns:
        The shear on (row, time, 1), and what it adds to each component's prior precision.
    """
    ties = parts.sum(axis=2)
    precisions = [weights @ ties.sum(axis=1, keepdims=True) for weights in (then, now)]
    before, after = (w @ ties / p for w, p in zip((then, now), precisions, strict=True))
    change = precisions[1] * ((before @ basis.mT) ** 2 - (after @ basis.mT) ** 2)
    return (before - after).transpose(0, 2, 1), change


class DampedGuide:
    """Of ``Damped`` series on (row, pattern, time), given their parameters at the centre."""

    def __init__(self, centre: Array, parameters: list[Array], information: Array) -> None:
        self.rows, self.away, first = len(centre), centre, np.eye(centre.shape[-1])[:2]
        ends = [np.outer(first[a], first[b]) for a, b in ((0, 0), (1, 1), (0, 1))]
        ends[2] = ends[2] + ends[2].T
        self.parts = np.array([*_lag_products(centre.shape[-1], 2), *ends])

    def weights(self, parameters: list[Any]) -> Any:
        """On (row, part): the precision is the sum of ``parts`` with these."""
        sigma, damping, reversion, start = (column(p, self.rows) for p in parameters[1:])
        keep, precision = 1 - reversion, sigma**-2
        first = (1 - damping**2) * precision
        ends = [start**-2 + first * keep**2, first, -keep * first]
        return concatenate([*_lag_weights(keep + damping, keep * damping, precision), *ends], 1)

    def reverts(self, parameters: list[Any]) -> bool:
        """At a rate that is sampled."""
        return isinstance(parameters[3], Traced)

    def mean(self, parameters: list[Any], length: int) -> Any:
        """The prior mean of the whole series, on (row, 1, time); None for zero."""
        return None

    def series(self, away: Traced, mean: Any, parameters: list[Any]) -> tuple[Traced, Any]:
        """From its distance to the mean; and the log Jacobian of that."""
        return away, 0.0


class NormalGuide:
    """Of independent normal values on (row, pattern, 1): effects that hold in every year."""

    def __init__(self, centre: Array, parameters: list[Array], information: Array) -> None:
        self.rows, self.away, self.parts = len(centre), centre, np.ones((1, 1, 1))

    def weights(self, parameters: list[Any]) -> Any:
        return column(parameters[1], self.rows) ** -2

    def mean(self, parameters: list[Any], length: int) -> Any:
        return None

    def series(self, away: Traced, mean: Any, parameters: list[Any]) -> tuple[Traced, Any]:
        return away, 0.0


class WalkGuide:
    """Of a ``Walk``. The gaps to the target, and the common shock, are taken as at the centre.

    A row that the data hardly see is tied to the parameters and to the other rows as tightly as
    its sigma is small, which is a funnel. So the sampler moves a plain walk in its place, and
    the ties are added afterwards, exactly.
    """

    def __init__(self, centre: Array, parameters: list[Array], information: Array) -> None:
        self.rows, _, years = centre.shape
        history, _, drift, *columns, rank = parameters
        reversion, ar, sigma, rho = (column(p, self.rows) for p in columns)
        self.rank, self.parts = int(rank), np.array(_lag_products(years, 0))
        self.is_plain = self.rank == ZERO and not (ar.any() or rho.any())
        self.weak = ((information < WEAK) & (not self.is_plain))[:, None].astype(float)

        whole = np.concatenate([history, centre[:, 0]], axis=1)
        before, now = whole[:, :-2], whole[:, 1:-1]
        self.gaps = target_of(now, self.rank) - now
        shocks = (whole[:, 2:] - expected(before, now, drift, ar, reversion, self.rank)) / sigma
        # Each row's view of the common shock is from the others, as far as data show them.
        seen = information[:, None] * sigma**2
        evidence = (1 - self.weak) * seen / (2 + seen) * rho / (1 - rho**2)
        self.unseen = 1 / (1 + (evidence * rho).sum() - evidence * rho)
        self.common = self.unseen * ((evidence * shocks).sum(axis=0) - evidence * shocks)

        self.away = centre - self.mean(parameters, years)
        if (weak := self.weak[:, 0] > 0).any():
            own = unmixed(shocks[weak], rho[weak], self.common[weak][0], self.unseen[weak][0])
            self.away[weak, 0] = (sigma[weak] * own).cumsum(axis=1)

    def weights(self, parameters: list[Any]) -> Any:
        reversion, ar, sigma, rho = (column(p, self.rows) for p in parameters[3:7])
        strong = 1 - self.weak
        precision = sigma**-2 / (1 - strong * (1 - self.unseen) * rho**2)
        return concatenate(_lag_weights(1 + strong * (ar - reversion), strong * ar, precision), 1)

    def mean(self, parameters: list[Any], length: int) -> Any:
        history, _, drift = parameters[:3]
        reversion, ar, sigma, rho = (column(p, self.rows) for p in parameters[3:7])
        last, years = history[:, 1:], self.gaps.shape[1]
        if self.is_plain and (isinstance(reversion, Traced) or reversion.any()):
            logs = _apply(instructions.LOG, np.log, 1 - reversion) * np.arange(1.0, years + 1)
            level = drift / reversion
            later = level + (last - level) * _apply(instructions.EXP, np.exp, logs)
        else:
            if not self.is_plain:
                drift = (drift + reversion * self.gaps + sigma * rho * self.common) / (1 - ar)
            if shape_of(drift)[1] == 1:
                later = last + drift * np.arange(1.0, years + 1)
            else:
                later = last + drift @ np.tri(years).T
        return concatenate([history, later], 1)[:, None, -length:]

    def series(self, away: Traced, mean: Any, parameters: list[Any]) -> tuple[Traced, Any]:
        history, _, drift = parameters[:3]
        later = away[:, 0] + (1 - self.weak) * mean[:, 0, -away.shape[-1] :]
        if not len(weak := np.flatnonzero(self.weak)):
            return later, 0.0
        reversion, ar, sigma, rho = (column(p, self.rows) for p in parameters[3:7])
        steps = later - concatenate([(1 - self.weak) * history[:, 1:], later[:, :-1]], 1)
        own = steps[weak] / sigma[weak]
        shocks, log_jacobian = mixed(own, rho[weak], self.common[weak[0]], self.unseen[weak[0]])
        order = np.arange(self.rows)
        order[weak] = self.rows + np.arange(len(weak))
        steps = concatenate([steps, shocks * sigma[weak]], 0)[order]
        ties = self.weak * drift, self.weak * reversion, self.weak * ar
        return couple(steps, history, *ties, self.rank), log_jacobian


def _apply(kind: int, function: Any, x: Any) -> Any:
    return x.apply(kind) if isinstance(x, Traced) else function(x)
