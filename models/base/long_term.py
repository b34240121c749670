"""The yearly fall in death rates on which a forecast settles: a fit's own, or a user's."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmort.models.terms.patterns import Tapered

SETTLED_BY = 30
"""The forecast year from which a user's rate holds in full."""
READ_AT = (40, 50)
"""The forecast years between which a fit's own rate is read, at ages 60 to 80."""
_CHECKED_YEARS, _LARGEST_RISE = 40, 0.5  # of a log rate


def steering(course: np.ndarray, rate: float, data: xr.Dataset) -> np.ndarray:
    """What to add to log rates so that their central course settles on falling by ``rate``.

    ``course`` is their mean on (population, year, age). Its yearly change gives way to the user's
    smoothly. Every path moves alike, so the fan keeps its width.
    """
    years = np.arange(1, course.shape[1])[:, None]
    share = 1 - (1 - np.minimum(years / SETTLED_BY, 1)) ** 2
    wanted = np.log1p(-rate * Tapered().values(data))
    changes = share * (wanted - np.diff(course, axis=1))
    return np.concatenate([0 * course[:, :1], changes.cumsum(axis=1)], axis=1)


def implied_rate(course: np.ndarray, data: xr.Dataset) -> float:
    """The yearly fall of ``course``, over populations and the fitted ages nearest to 60-80."""
    outside = np.abs(data["age"].to_numpy() - 70).clip(min=10)
    first, last = (course[:, year - 1, outside == outside.min()].mean() for year in READ_AT)
    return float(-np.expm1((last - first) / (READ_AT[1] - READ_AT[0])))


def rise_caution(course: np.ndarray, data: xr.Dataset) -> str:
    """A caution if the central course of some death rate climbs far; else nothing."""
    rises = course[:, :_CHECKED_YEARS][:, -1] - course[:, 0]
    population, age = np.unravel_index(np.nan_to_num(rises).argmax(), rises.shape)
    if not rises[population, age] > _LARGEST_RISE:
        return ""
    return (
        f"The forecast death rate of {data['population'][population].item()} at age "
        f"{data['age'][age].item()} grows {np.exp(rises[population, age]):.1f}-fold in "
        f"{min(course.shape[1], _CHECKED_YEARS)} years. The model carries a past trend on for "
        "ever; set long_term_rate, or compare another model."
    )
