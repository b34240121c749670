"""Medford's (2021) checks of a model of the record, and when the record will pass a level.

Each function but ``record_holders`` takes an estimate or a fit, of the Gumbel AR or of the
Gaussian AR. Checks against the data use a fit's posterior means; forecasts use its draws.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import integrate, linalg, stats

from bayesmort.data.errors import InputError
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.selection import for_record
from bayesmort.inference.graphs import interpret
from bayesmort.inference.methods.inputs import Result, require_whole, spread, unpack
from bayesmort.models.base.record import PARAMETERS, RecordModel, autocorrelation, observed_record

__all__ = [
    "autocorrelations",
    "conditional_distribution",
    "marginal_distribution",
    "passage",
    "passage_year",
    "qq_pp",
    "record_holders",
    "residuals",
]

# Shocks at which a law is tabulated: fine near 0, where a large alpha puts a narrow peak.
_SHOCKS = 1e-3 * np.sinh(np.linspace(-13, 13, 4001))
_MIXED_DRAWS = 200


def record_holders(data: xr.Dataset, age: int | None = None) -> pd.DataFrame:
    """By year: the ``record`` life expectancy at ``age`` (0 by default) and its ``holder``.

    ``lead`` is the years by which it beats the runner-up, among so many ``populations``.
    """
    data = for_record(to_panel(data), age)
    table = data[["record", "holder"]].to_dataframe()[["record", "holder"]]
    ex = data["ex"].to_series().unstack("year")
    table["lead"] = table["record"] - ex.where(ex.rank(method="first", ascending=False) == 2).max()
    return table.assign(populations=ex.count()).dropna(subset="record")


def residuals(result: Result) -> pd.DataFrame:
    """By year: the ``record``, the ``line`` that is its mean, and the ``residual`` between them.

    ``x`` is the record less slope · t, and ``shock`` is what is new in it, in units of sigma.
    """
    model, (alpha, mu, sigma, slope) = _means(result)
    record = observed_record(result.data)
    t = record["t"].to_numpy()
    x = record.to_numpy() - slope * t
    density, _ = _shock_law(model, alpha, 0.0)
    line = mu + slope * t + sigma * integrate.simpson(_SHOCKS * density, x=_SHOCKS)
    persistence = np.append(0.0, alpha ** np.diff(t))
    shock = (x - mu - persistence * np.append(0.0, x[:-1] - mu)) / sigma
    columns = {"record": record.to_numpy(), "line": line, "residual": record.to_numpy() - line}
    columns |= {"x": x, "shock": shock}
    return pd.DataFrame(columns, index=record.get_index("year"))


def autocorrelations(result: Result, lags: int = 15) -> pd.DataFrame:
    """By lag: the ``acf`` and ``pacf`` of the record about its line, beside the model's own.

    White noise stays within ± ``bound`` at 95% of lags. There are at most half as many lags as
    years.
    """
    require_whole(lags=lags)
    alpha, x = _means(result)[1][0], residuals(result)["x"]
    lag = np.arange(1, min(lags, len(x) // 2) + 1)
    acf = np.array([1, *(autocorrelation(x.to_numpy(), x.index.to_numpy(), int(k)) for k in lag)])
    pacf = [linalg.solve_toeplitz(acf[:k], acf[1 : k + 1])[-1] for k in lag]
    columns = {"acf": acf[1:], "pacf": pacf, "model_acf": alpha**lag}
    columns |= {"model_pacf": alpha * (lag == 1), "bound": stats.norm.ppf(0.975) / len(x) ** 0.5}
    return pd.DataFrame(columns, index=pd.Index(lag, name="lag"))


def marginal_distribution(result: Result) -> pd.DataFrame:
    """The stationary ``density`` and ``cdf`` of ``x``, the record less slope · t."""
    model, (alpha, mu, sigma, _) = _means(result)
    return _mixture(model, [(alpha, 0.0, mu, sigma)]).rename_axis("x")


def conditional_distribution(
    result: Result, previous: float | None = None, ahead: int = 1
) -> pd.DataFrame:
    """The ``density`` and ``cdf`` of the record, ``ahead`` years after the last.

    ``previous`` puts another value in place of the last record. An estimate gives the exact
    law; a fit gives the average of that over 200 draws.
    """
    require_whole(ahead=ahead)
    model, parameters = _unpack(result)
    parameters = spread(parameters, min(parameters.sizes["sample"], _MIXED_DRAWS))
    alpha, mu, sigma, slope = (parameters[name].to_numpy() for name in PARAMETERS)
    last = observed_record(result.data)[-1]
    t, previous = float(last["t"]), float(last) if previous is None else _finite(previous)
    centre = mu + slope * (t + ahead) + alpha**ahead * (previous - mu - slope * t)
    laws = list(zip(alpha, alpha**ahead, centre, sigma, strict=True))
    return _mixture(model, laws).rename_axis("record")


def qq_pp(result: Result, conditional: bool = False) -> pd.DataFrame:
    """The points of the QQ and PP plots, by year in rising order.

    The QQ plot sets ``observed`` against ``quantile``, and the PP plot ``probability`` against
    ``empirical``, which is (rank − ½) / n. By default they check ``x`` against its stationary
    law, as the slides do. ``conditional`` checks the shocks of the years that follow another
    directly; those are independent, so the usual tests apply to them.
    """
    model, (alpha, mu, sigma, _) = _means(result)
    table = residuals(result)
    if conditional:
        observed = table["shock"][table.index.diff() == 1].sort_values()
        points, cdf = _SHOCKS, _shock_law(model, alpha, alpha)[1]
    else:
        observed = table["x"].sort_values()
        points, cdf = mu + sigma * _SHOCKS, _shock_law(model, alpha, 0.0)[1]
    empirical = (np.arange(len(observed)) + 0.5) / len(observed)
    return observed.to_frame("observed").assign(
        quantile=np.interp(empirical, cdf, points),
        probability=np.interp(observed, points, cdf),
        empirical=empirical,
    )


def passage(
    result: Result, level: float, horizon: int = 100, draws: int = 20_000, seed: int | None = None
) -> pd.DataFrame:
    """By future year, the probabilities that the record passes ``level``, from simulated paths.

    ``above``: that it is above the level in that year. ``passed``: that it has been above by
    then, in the data or since. ``first``: that this is the first such year.
    """
    require_whole(horizon=horizon)
    model, parameters = _unpack(result)
    rng = np.random.default_rng(seed)
    paths = model.simulate(spread(parameters, draws), result.data, horizon, rng)["record"]
    above = paths.to_numpy() > _finite(level)
    already = bool((result.data["record"] > level).any())
    passed = (np.logical_or.accumulate(above, axis=1) | already).mean(axis=0)
    columns = {"above": above.mean(axis=0), "passed": passed}
    columns["first"] = np.diff(passed, prepend=already)
    return pd.DataFrame(columns, index=paths.get_index("year"))


def passage_year(
    result: Result,
    level: float,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    horizon: int = 200,
    draws: int = 20_000,
    seed: int | None = None,
) -> pd.Series:
    """Quantiles of the first year in which the record is above ``level``.

    A quantile beyond the horizon is missing. For a level that is already passed, each is the
    year in which it was.
    """
    if not all(0 < q < 1 for q in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1, not {quantiles}.")
    future = passage(result, level, horizon, draws, seed)["passed"]
    passed = pd.concat([(result.data["record"].to_series() > level).astype(float), future])
    years = [passed.index[passed >= q].min() for q in quantiles]
    return pd.Series(years, pd.Index(quantiles, name="quantile"), dtype="Int64", name="year")


def _finite(value: float) -> float:
    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise InputError(f"A life expectancy must be a number of years, not {value!r}.")
    return float(value)


def _unpack(result: Result) -> tuple[RecordModel, xr.Dataset]:
    return unpack(result, RecordModel, "gumbel-ar or gaussian-ar")


def _means(result: Result) -> tuple[RecordModel, list[float]]:
    model, parameters = _unpack(result)
    return model, [float(parameters[name].mean()) for name in PARAMETERS]


@functools.lru_cache(maxsize=8)
def _shock_logp(model: RecordModel) -> Callable[..., Any]:
    alpha, persistence = pt.dscalars(2)
    logp = model.series.shock_logp(pt.as_tensor(_SHOCKS), alpha, persistence)
    return interpret([alpha, persistence], [logp])


def _shock_law(model: RecordModel, alpha: float, persistence: float) -> tuple[Any, Any]:
    """The density and the distribution function at ``_SHOCKS``."""
    density = np.exp(_shock_logp(model)(alpha, persistence)[0])
    cdf = integrate.cumulative_simpson(density, x=_SHOCKS, initial=0)
    return density, np.maximum.accumulate(cdf).clip(0, 1)


def _mixture(model: RecordModel, laws: Sequence[tuple[float, ...]]) -> pd.DataFrame:
    """The average of laws (alpha, persistence, centre, sigma), over all but their far tails."""
    tables = [
        (centre + sigma * _SHOCKS, sigma, *_shock_law(model, alpha, persistence))
        for alpha, persistence, centre, sigma in laws
    ]
    ends = np.array([np.interp([1e-6, 1 - 1e-4], cdf, points) for points, _, _, cdf in tables])
    grid = np.linspace(ends.min(), ends.max(), 1001)
    columns = {
        "density": np.mean([np.interp(grid, x, f) / sigma for x, sigma, f, _ in tables], axis=0),
        "cdf": np.mean([np.interp(grid, x, cdf) for x, _, _, cdf in tables], axis=0),
    }
    return pd.DataFrame(columns, index=grid)
