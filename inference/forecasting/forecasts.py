"""Future paths from a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError, warn_caller
from bayesmort.data.limits import check_memory
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.forecasting.books import through_reference
from bayesmort.inference.forecasting.closure import with_closure
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.sampling import check_settings
from bayesmort.models.relative import Relative

MOST_PATHS_BY_DEFAULT = 4000
LONGEST_HORIZON = 1000


def forecast(
    fit: Fit | Estimate | BaseTable,
    horizon: int = 50,
    *,
    parameters: str = "posterior",
    paths: int | None = None,
    seed: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Simulate the years after the data.

    The result has ``rate``, the central death rate, on (sample, population, year, age), and
    the model's period indices; for a model of the record, ``record`` (and ``e0`` at birth).
    ``death_rates`` gives the rates of the whole life table, beyond the ages that were fitted.
    The factor models compute ``rate`` only for what is selected, so select before you reduce.

    Args:
        fit: Or a ``BaseTable``. With a published scale it has one path, from its base year.
        parameters: ``"posterior"`` gives each path its own draw. ``"fixed"`` holds them at
            their posterior means. A point estimate's are always fixed.
        paths: By default 4,000, which share the draws if those are fewer. A fit whose ``draws``
            were chosen has one path for each, up to 4,000.
        seed: By default the fit's. Different fits draw unrelated noise from one seed.
        options: Fields of the model that only forecasts read, such as ``jump_off``.
    """
    if not isinstance(fit, Fit | Estimate | BaseTable):
        raise InputError(f"forecast takes a fit or an estimate, not a {type(fit).__name__}.")
    check_settings(horizon=horizon, paths=paths, seed=seed)
    if horizon > LONGEST_HORIZON:
        raise InputError(f"The horizon is {horizon:,} years, and the limit is {LONGEST_HORIZON:,}.")
    if parameters not in ("posterior", "fixed"):
        raise InputError(f"parameters must be posterior or fixed, not {parameters!r}.")
    if isinstance(fit, BaseTable):
        how: dict[str, Any] = {"parameters": parameters, "paths": paths, "seed": seed} | options
        if fit.fit is None and options:
            raise InputError(
                f"{next(iter(options))} is a setting of a fit, and the table has none."
            )
        return fit.paths(horizon, paths, forecast(fit.fit, horizon, **how) if fit.fit else None)
    if unknown := [name for name in options if name not in fit.model.forecast_settings]:
        known = ", ".join(fit.model.forecast_settings) or "none"
        raise InputError(
            f"{unknown[0]} cannot change after sampling; for {fit.model.name}, {known} can."
        )
    model, data = fit.model.updated(options), fit.data

    if isinstance(fit, Fit):
        fit.warn()
        draws = fit.draws()
        if not paths and not fit.settings.get("in_rounds"):
            paths = min(draws.sizes["sample"], MOST_PATHS_BY_DEFAULT)
        notes = [*fit.diagnostics.problems, *fit.cautions]
    else:
        draws, parameters, notes = _complete(fit).expand_dims(sample=1), "fixed", []
    paths = paths or MOST_PATHS_BY_DEFAULT
    needed = paths * (
        draws.nbytes / draws.sizes["sample"] + 100 * horizon * data.sizes.get("population", 1)
    )
    check_memory(needed, f"{paths:,} paths of {horizon:,} years")
    if isinstance(fit, Fit) and parameters == "posterior":
        draws = fit.draws(paths)
    else:
        draws = draws.mean("sample").expand_dims(sample=np.arange(paths))

    result = model.simulate(draws, data, horizon, noise_of(fit, seed, Stream.FORECAST))
    for note in result.attrs.get("warnings", "").splitlines():
        warn_caller(note, DataWarning)
    if isinstance(model, Relative):
        how = {"parameters": parameters, "paths": paths, "seed": seed} | options
        result = through_reference(result, forecast_of_reference(fit, horizon, **how), data)
    if "population" in result.dims:
        labels = {name: data[name].variable for name in ("sex", "country") if name in data.coords}
        result = result.assign_coords(labels)
    if "rate" in result and "deaths" in data:
        result, gaps = with_closure(result, data, getattr(model, "shocks", ()))
        for note in gaps:
            warn_caller(note, DataWarning)
        notes += gaps
    notes += result.attrs.get("warnings", "").splitlines()
    origin = {name: data.attrs[name] for name in ("sex", "source", "simulated")}
    about = {"model": model.label, "parameters": parameters, "warnings": "\n".join(notes)}
    origin["origin"] = int(result["year"][0]) - 1
    return result.assign_coords(sample=np.arange(paths)).assign_attrs(origin | about)


def forecast_of_reference(fit: Fit | Estimate, horizon: int, **how: Any) -> xr.Dataset:
    """The national paths behind a book's forecast with the same arguments.

    Their noise is the reference's own, so books that share a reference share its futures.
    """
    if not isinstance(fit, Fit) or fit.reference is None:
        raise InputError("This fit has no reference to forecast through; sample with reference=.")
    stated = {name: getattr(fit.model, name) for name in fit.model.forecast_settings}
    how = {name: view for name, view in stated.items() if view is not None} | how
    beyond = int(fit.data["year"][-1] - fit.reference.data["year"][-1])
    return forecast(fit.reference, horizon + beyond, **how)


def _complete(point: Estimate) -> xr.Dataset:
    """An estimate's parameters, if none that a forecast starts from is missing.

    A cohort term supplies the cohorts that it lacks.
    """
    start = point.parameters.drop_dims("cohort", errors="ignore")
    start = start.isel(year=slice(-2, None), missing_dims="ignore")
    if missing := [name for name, values in start.items() if values.isnull().any()]:
        raise UnsupportedDataError(
            f"The estimate has no {missing[0]} for some ages or final years, which lack deaths. "
            "Sample the model instead: the posterior bridges them."
        )
    return point.parameters
