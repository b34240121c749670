"""Paths over the years that were observed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.arguments import A_FIT, require_kind
from bayesmort.data.errors import DataWarning, UnsupportedDataError, warn_caller
from bayesmort.data.limits import check_memory
from bayesmort.data.panel import usable
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import closure
from bayesmort.inference.forecasting.forecasts import MOST_PATHS_BY_DEFAULT
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.forecasting.path_rates import lazy
from bayesmort.inference.reference import FOLLOWS
from bayesmort.inference.sampling import check_settings
from bayesmort.models.base.counts import CELLS, CountModel
from bayesmort.models.base.rates import DIMS, lazy_rates
from bayesmort.models.base.shocks import shock_effects
from bayesmort.models.distributions.gamma_noise import multiply_by_gamma
from bayesmort.models.relative import REFERENCE_RATE

FITTED = "fitted"
"""The attribute that marks such paths."""
_SHOCK_DISPERSION = 0.2  # of a cell's rate in a shock year, about that of its neighbours in age


def fitted(fit: Fit, *, paths: int | None = None, seed: int | None = None) -> xr.Dataset:
    """The death rates of the observed years, as paths: one for each draw of the posterior.

    The result is shaped like a forecast, so every function and chart of paths takes it. With the
    same ``paths``, each sample has the parameters of that sample of ``forecast(fit)``, and the two
    can be joined along ``year``. A missing cell gets its rate from the model.

    With negative binomial deaths, each cell's rate strays from the model's by a factor, which is
    drawn given the cell's deaths. So a large population's rates lie near its observed ones, and a
    small one's near the model's. The same goes for years in ``shocks``.

    Args:
        paths: As for ``forecast``.
        seed: Of those factors. By default the fit's.
    """
    check_settings(paths=paths, seed=seed)
    model, data = _model_of(fit), fit.data
    fit.warn()
    count = fit.diagnostics.chains * fit.diagnostics.draws
    if not paths:
        is_chosen = not fit.settings.get("in_rounds")
        paths = min(count, MOST_PATHS_BY_DEFAULT) if is_chosen else MOST_PATHS_BY_DEFAULT
    check_memory(paths * fit.idata["posterior"].nbytes / count, f"{paths:,} paths")
    draws = fit.draws(paths).assign_coords(year=data["year"].to_numpy())

    shape = (paths, *(data.sizes[dim] for dim in CELLS))
    factors = model.factors(draws, data)
    smooth = lazy_rates(factors, shape, None, 0)
    key = int(noise_of(fit, seed, Stream.FITTED).integers(2**63))
    rate = lazy(shape, _cell_rates(model, data, draws, smooth, key))
    indices = {name: x for name, x in draws.items() if "year" in x.dims}
    labels = (*CELLS, "age_width", "sex", "country")
    result = xr.Dataset(
        indices | {"rate": xr.Variable(DIMS, rate, smooth.attrs)},
        {name: data[name].variable for name in labels if name in data.coords},
    )
    result = result.assign_coords(_given_closure(fit))
    result, gaps = closure.with_closure(result, data, model.shocks)
    for note in gaps:
        warn_caller(note, DataWarning)
    about = {name: data.attrs[name] for name in ("sex", "source", "simulated")}
    notes = [*fit.diagnostics.problems, *fit.cautions, *gaps]
    about |= {"model": model.label, "parameters": "posterior", "warnings": "\n".join(notes)}
    return result.assign_attrs(about | {FITTED: 1})


def has_fitted_rates(fit: Any) -> bool:
    """Whether ``fitted`` takes it."""
    if not isinstance(fit, Fit) or not isinstance(fit.model, CountModel):
        return False
    return fit.model.observations(fit.data).attrs["kind"] == "death counts"


def _model_of(fit: Fit) -> CountModel:
    require_kind(fit, Fit, A_FIT)
    if not has_fitted_rates(fit):
        raise UnsupportedDataError(
            f"{fit.model.label} takes the past as it was observed, so it has no fitted rates. "
            "Use the data, or sample a model of death counts such as adaptive-reversion."
        )
    assert isinstance(fit.model, CountModel)
    return fit.model


def _cell_rates(
    model: CountModel, data: xr.Dataset, draws: xr.Dataset, smooth: xr.Variable, key: int
) -> Callable[..., np.ndarray]:
    """A cell's factor is gamma of mean 1 and shape k a priori. Given D deaths where μ were
    expected, it has the shape k + D and the rate k + μ."""
    deaths, exposure = model.counts(data)
    is_shock = np.isin(data["year"], model.shocks)
    scale = data[REFERENCE_RATE].to_numpy() if REFERENCE_RATE in data else np.ones(deaths.shape)
    if is_shock.any():
        seen = data[["deaths", "exposure"]].where(usable(data))
        deaths, exposure = (
            np.where(is_shock[:, None], seen[name].fillna(0), counted)
            for name, counted in (("deaths", deaths), ("exposure", exposure))
        )
        expected = model.expected_deaths(draws, data).where(usable(data))
        effect = shock_effects(seen["deaths"].sum("population"), expected.sum("population"))
        scale = scale * np.exp(is_shock[:, None] * effect.to_numpy())
    spread = model.dispersion(draws, data).variable if model.is_overdispersed else None
    if spread is not None:
        spread = spread.set_dims(
            {dim: smooth.sizes[dim] for dim in ("sample", "population", "age")}
        )

    def compute(*positions: np.ndarray) -> np.ndarray:
        samples, populations, years, ages = positions
        rates = smooth[positions].to_numpy() * scale[np.ix_(populations, years, ages)]
        rows = np.uint64(key) + samples.astype(np.uint64)
        for n, c in enumerate(populations):
            usual = None if spread is None else spread.values[:, c][np.ix_(samples, ages)]
            for k, t in enumerate(years):
                sd = np.full((len(samples), len(ages)), _SHOCK_DISPERSION) if is_shock[t] else usual
                if sd is None:
                    continue
                size, own = np.maximum(sd, 1e-15, dtype=float) ** -2, rates[:, n, k]
                shape = size + deaths[c, t, ages]
                drawn = (own * shape / (size + own * exposure[c, t, ages]))[:, None].copy()
                cells = (((c << 20) + t << 20) + ages)[None].astype(np.uint64)
                multiply_by_gamma(drawn, np.ascontiguousarray(1 / shape), rows, cells)
                rates[:, n, k] = drawn[:, 0]
        return rates

    return compute


def _given_closure(fit: Fit) -> dict[str, Any]:
    """What closes the table where that is not each population's own data: a book's nation, or
    all small areas together."""
    if fit.reference is None:
        return getattr(fit.model, "closure", lambda data: {})(fit.data)
    nation = fit.reference
    empty = xr.Dataset(coords=nation.data.drop_dims("year").coords | _given_closure(nation))
    closed = closure.with_closure(empty, nation.data, getattr(nation.model, "shocks", ()))[0]
    closed = closed.sel(population=fit.data[FOLLOWS].to_numpy())
    everywhere = np.ones((fit.data.sizes["population"], fit.data.sizes["age"]), bool)
    names = (closure.INFORMED, closure.LAST_RATE)
    given = {name: closed[name].variable for name in names if name in closed.coords}
    return {closure.INFORMED: (("population", "age"), everywhere)} | given
