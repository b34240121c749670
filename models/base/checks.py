"""Whether a count model can take the data, and whether it fitted them."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.panel import add_note
from bayesmort.models.distributions.deaths import deviance
from bayesmort.models.terms import lists
from bayesmort.models.terms.cells import Cells

YEARS_NEEDED = 5


def checked(model: Any, data: xr.Dataset) -> xr.Dataset:
    """The data, refused if they cannot be fitted, with a note of ages that they say nothing of."""
    if (model.clip or lists.has_cohort(model.terms_for(data))) and not has_single_ages(data):
        raise UnsupportedDataError(
            f"{model.label} follows cohorts, so it needs single ages; these data have age bands. "
            "Read single ages, or choose a model without a cohort effect."
        )
    deaths, exposure = model.counts(data)
    if data.sizes["age"] < 2:
        raise UnsupportedDataError(f"{model.name} needs at least 2 ages; the data have 1.")
    years = exposure.any(axis=2).sum(axis=1)
    if years.max() < YEARS_NEEDED:
        raise UnsupportedDataError(
            f"{model.name} needs at least {YEARS_NEEDED} years, shock years aside; "
            f"the data have {years.max()}."
        )
    for covariate in lists.covariates(model.terms_for(data)):
        covariate.require(data)
    if len(empty := data.population.to_numpy()[~deaths.any(axis=(1, 2))]):
        raise UnsupportedDataError(
            f"{empty[0]} has no deaths at these ages and years; leave it out with --populations."
        )
    if len(unseen := data.age.to_numpy()[~exposure.any(axis=(0, 1))]):
        data = add_note(
            data,
            f"Some ages, from {unseen[0]}, have no exposure in any year; their rates come "
            "from the priors alone. Leave them out with --ages.",
        )
    return data


def has_single_ages(data: xr.Dataset) -> bool:
    widths = data["age_width"].to_numpy()
    # A last, open age is left out of the fit, so only the others make cohorts.
    return bool((widths[:-1] == 1).all() and widths[-1] in (1, np.inf))


def misfit(cells: Cells, expected: np.ndarray) -> list[str]:
    """A caution if the deaths stray further from those expected than Poisson ones would."""
    counted = cells.exposure > 0
    ratio = deviance(cells.deaths[counted], expected[counted]) / counted.sum()
    if not ratio > 1.5:
        return []
    return [
        f"The Poisson deviance is {ratio:.1f} a cell, where 1 is a good fit, so the posterior of "
        "the age effects and period indices is too narrow, by a factor of about "
        f"{np.sqrt(ratio):.1f} or more. Set deaths=negative-binomial."
    ]
