"""The terms of a model of death counts, whose sum is its log death rate.

    Composed(Age("alpha"), Period(Age("beta", sums_to=1), RandomWalk("kappa", sums_to=0)))

is Lee-Carter. A ``Period`` or a ``Cohort`` is a pattern by age, free or fixed, times a process in
time. Each piece has a ``by``, which says who shares it: ``"population"`` (nobody), ``"country"``,
``"sex"`` or ``"all"``.
"""

from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.bends import Bends, CohortTrend
from bayesmort.models.terms.covariates import Covariate
from bayesmort.models.terms.damped import AR1, DampedDrift, Passing
from bayesmort.models.terms.effects import Process
from bayesmort.models.terms.generations import Generations
from bayesmort.models.terms.lines import Clock, Drift, LongRun, Years
from bayesmort.models.terms.patterns import (
    LINEAR,
    ONE,
    QUADRATIC,
    Below,
    Curve,
    Nearest,
    Pattern,
    SexGap,
    Smooth,
    Tapered,
)
from bayesmort.models.terms.products import Cohort, Period, Terms
from bayesmort.models.terms.smooth_age import SmoothAge
from bayesmort.models.terms.splines import Spline
from bayesmort.models.terms.walks import RandomWalk

__all__ = [
    "AR1",
    "LINEAR",
    "ONE",
    "QUADRATIC",
    "Age",
    "Below",
    "Bends",
    "Clock",
    "Cohort",
    "CohortTrend",
    "Covariate",
    "Curve",
    "DampedDrift",
    "Drift",
    "Generations",
    "LongRun",
    "Nearest",
    "Passing",
    "Pattern",
    "Period",
    "Process",
    "RandomWalk",
    "SexGap",
    "Smooth",
    "SmoothAge",
    "Spline",
    "Tapered",
    "Terms",
    "Years",
]
