"""What the priors say of the future, before any fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.prior import prior_fit
from bayesmort.inference.sampling import check_settings
from bayesmort.models.base.model import Model
from bayesmort.models.catalogue import as_model
from bayesmort.reports.charts.fans import fan
from bayesmort.reports.jobs import collected


def prior_fan(
    model: Model | str, data: xr.Dataset, *, horizon: int = 50, seed: int = 0, **options: Any
) -> Axes:
    """The prior predictive fan of life expectancy, beside its history. Nothing is fitted.

    Paths start from the last observed rates, so the fan shows what the priors say of change.

    Args:
        options: ``what``, ``population``, ``age`` and ``ax``, as for ``fan``.
    """
    check_settings(seed=seed)
    model = as_model(model)
    data = model.prepare(data)
    fit, start = prior_fit(model, data, seed), dict[str, Any]()
    if "jump_off" in model.forecast_settings:
        # The jump-off adds half a death to those expected, which a prior may put far below that.
        many = data.assign(deaths=1e6 * (data["deaths"] + 0.5), exposure=1e6 * data["exposure"])
        fit, start = replace(fit, data=many), {"jump_off": "observed"}
    with collected():  # a forecast's cautions are for one that will be used
        paths = forecast(fit, horizon, **start)
    return fan(paths.assign_attrs(model=f"priors of {model.label}"), observed=data, **options)
