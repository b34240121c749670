"""Maximum likelihood for the models of death counts.

log L and BIC are those of the counts. Each process in time is then estimated from its fitted
series, as in the literature, so that an estimate can forecast.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmort.data.errors import DataWarning, warn_caller
from bayesmort.data.labels import runs
from bayesmort.inference.estimators.result import Estimate, estimator
from bayesmort.models.base.counts import CountModel
from bayesmort.models.base.model import Model
from bayesmort.models.distributions.deaths import deviance
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.bends import CohortTrend
from bayesmort.models.terms.effects import Pairs, Process
from bayesmort.models.terms.lines import Drift, Years
from bayesmort.models.terms.lists import levels, products
from bayesmort.models.terms.maximum import Maximum
from bayesmort.models.terms.products import Product, Terms


def as_estimate(model: CountModel, data: xr.Dataset, best: Maximum, more: Pairs) -> Estimate:
    """From the fit to the counts, and ``more`` parameters."""
    deaths, exposure = model.counts(data)
    law = "negative binomial" if model.is_overdispersed else "Poisson"
    parameters, errors = (
        values.assign({name: pair[n] for name, pair in more.items()})
        for n, values in enumerate((best.parameters, best.standard_errors))
    )
    lacking = xr.zeros_like(data["age"], bool)
    for values in (x for x in parameters.values() if "age" in x.dims):
        lacking |= values.isnull().any([dim for dim in values.dims if dim != "age"]).variable
    notes = (
        [f"Ages without deaths have no estimate: {runs(data.age[lacking].values)}."]
        if lacking.any()
        else []
    )
    for note in notes + best.cautions:
        warn_caller(note, DataWarning)
    cells, misfit = int((exposure > 0).sum()), deviance(deaths, best.expected)
    return Estimate(
        model,
        data,
        f"{law} maximum likelihood",
        "death counts",
        parameters,
        errors,
        best.loglik,
        best.n_parameters,
        cells,
        {"deviance": misfit, "deviance_per_cell": misfit / cells},
    )


@estimator.register
def _of_terms(model: CountModel, data: xr.Dataset) -> Estimate:
    terms = products(model.terms_for(data)) if model.terms() else []
    if (
        not model.terms()
        or _is_penalised(model.terms_for(data))
        or not all(map(_has_estimator, terms))
    ):
        return estimator.dispatch(Model)(model, data)
    best, more = model.maximum(data), dict[str, tuple[xr.DataArray, xr.DataArray]]()
    with np.errstate(all="ignore"):
        for process in (term.process for term in terms):
            if process.is_free:
                more |= process.estimate(best.parameters[process.name], best.parameters)
    return as_estimate(model, data, best, more)


def _is_penalised(terms: Terms) -> bool:
    """Maximum likelihood frees each age, so its BIC is not that of a smooth or a pooled effect."""
    patterns = [term.pattern for term in products(terms) if isinstance(term.pattern, Age)]
    is_smooth = any(type(age).create is not Age.create for age in (*levels(terms), *patterns))
    return is_smooth or len(levels(terms)) > 1


def _has_estimator(term: Product) -> bool:
    """Whether the fitted series gives every parameter that a forecast reads."""
    if (process := term.process).is_free:
        has_one_series = not getattr(term.pattern, "dim", None)
        return has_one_series and type(process).estimate is not Process.estimate
    is_line = type(process).create in (Years.create, Drift.create, CohortTrend.create)
    return is_line and not getattr(process, "fade", None)
