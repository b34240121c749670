"""Letting a common factor and each population's own trade patterns, as they can in Li-Lee.

B · K + beta · kappa changes little if B takes on some of beta while kappa gives up some of K. In
the model's variables that ridge is curved. It is straight if the sampler moves the series that
the patterns at the centre would have, and those of the present patterns are solved from them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.samplers.fast.instructions import LOG
from bayesmort.inference.samplers.fast.tape import Traced, concatenate

Array = np.ndarray
# Noise alone gives a factor a chi-squared of up to twice the ages and years together.
_CLEAR = 3.0


class Factor(NamedTuple):
    """A pattern on (row, age) and its series on (row, time), each at the centre and now."""

    pattern_then: Array
    pattern: Traced
    series_then: Array
    series: Traced


def following(common: Factor, own: Factor, weights: Array) -> tuple[Traced, Traced, Traced] | None:
    """K, kappa and the log Jacobian, such that log rates keep their projections onto the patterns
    at the centre. ``weights`` are the data's, on (population, age).

    The map ends where a pattern has turned by a right angle. So it leaves out each population
    whose factor the data do not show clearly, and is None if they do not show the common one.
    """
    least = _CLEAR * (weights.shape[1] + own.series.shape[1])
    is_clear = (weights * own.pattern_then**2).sum(axis=1) * own.series_then.var(axis=1) > least
    if not is_clear.any():
        return None
    clear, every = np.flatnonzero(is_clear), own.series
    own = Factor._make(part[clear] for part in own)
    weights = weights[clear]

    def onto(factor: Factor, pattern: Any) -> Any:
        return (pattern * (weights * factor.pattern_then)).sum(1).reshape(-1, 1)

    def eliminated(of_common: Any, of_own: Any) -> tuple[Any, Any, Any]:
        """Taking out each population's kappa leaves one equation, for K."""
        pivot = onto(own, of_own)
        share = onto(common, of_own) / pivot
        return pivot, share, (onto(common, of_common) - share * onto(own, of_common)).sum()

    def projection(factor: Factor) -> Traced:
        of_common = onto(factor, common.pattern_then) * common.series
        return of_common + onto(factor, own.pattern_then) * own.series

    pivot_then, _, remainder_then = eliminated(common.pattern_then, own.pattern_then)
    if remainder_then * common.series_then.var() < least:
        return None
    pivot, share, remainder = eliminated(common.pattern, own.pattern)
    on_own = projection(own)
    shared = (projection(common) - share * on_own).sum(0) / remainder
    separate = (on_own - onto(own, common.pattern) * shared) / pivot
    growth = (pivot / pivot_then).apply(LOG).sum() + (remainder / remainder_then).apply(LOG)
    order = np.arange(len(is_clear))
    order[clear] = len(order) + np.arange(len(clear))
    return shared, concatenate([every, separate], 0)[order], -growth * every.shape[1]
