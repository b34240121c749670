"""The AR-ARCH random field of mortality improvements (Doukhan and others 2017)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.data.errors import InputError, SamplingWarning, UnsupportedDataError, warn_caller
from bayesmort.data.labels import listing, runs
from bayesmort.data.limits import check_memory
from bayesmort.data.panel import add_note, usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.selection import for_rates
from bayesmort.models.base import shocks
from bayesmort.models.base.fields import calendar_years, choice, flag, setting
from bayesmort.models.base.model import Model
from bayesmort.models.distributions import random_field
from bayesmort.models.distributions.priors import POSITIVE, Priors
from bayesmort.models.distributions.random_field import LONGEST_LAG, Lags, RandomField
from bayesmort.models.terms.cells import Cells

FEWEST_YEARS = 10
CELLS_A_PARAMETER = 5
NU_RANGE = (2.0, 200.0)
"""Below it the noise has no variance; above it, no data tell it from Gaussian noise."""
RATE_LIMITS = (1e-12, 100.0)
"""Forecast rates are held within these, so that an explosive path stays finite."""

_CAUSAL = (
    'lags written age,year such as "1,1;1,0", or "none", each with a positive year lag, or a '
    f"positive age lag in the same year, and none above {LONGEST_LAG}"
)
_NOTICEABLE_CORRELATION = 0.2


class Coefficients(NamedTuple):
    """The parameters as arrays with a leading axis for the sample. Gaussian ``nu`` is inf."""

    mean: np.ndarray
    beta: np.ndarray
    alpha0: np.ndarray
    alpha: np.ndarray
    nu: np.ndarray
    correlation: np.ndarray


@dataclass(frozen=True, kw_only=True, repr=False)
class ARArch(Model):
    """One population's yearly changes in log death rates, as a random field over age and year.

        X[a, t] = log(m[a, t] / m[a, t−1]) − mean
        X[s] = Σ beta[v] X[s−v] + noise[s] √(alpha0 + Σ alpha[v] X[s−v]²)

    The defaults are the paper's three-level memory model. Neighbours that are off the grid or
    masked count as 0.

    Attributes:
        mean_lags: The lags v = (age, year) of ``beta``; (1, 1) is the same cohort a year before.
        variance_lags: Those of ``alpha``.
        noise: ``"gaussian"``, or ``"student-t"`` with ``nu`` degrees of freedom and variance 1.
        shared_noise: Whether the ages share part of each year's noise, so that any two have the
            ``correlation``. Without it the fan of life expectancy is far too narrow.
        shocks: Years whose rates say nothing of the trend. The changes into and out of them are
            masked, and a forecast starts from the last year before a final shock.
        future_shocks: Whether forecasts repeat the ``shocks`` at random, as often as they came.

    >>> ARArch(mean_lags=[(1, 1), (0, 1)], variance_lags="none")
    ARArch(mean_lags='1,1;0,1', variance_lags='none')
    """

    name = "ar-arch"
    title = "AR-ARCH"
    headline = ("beta", "alpha0", "alpha", "mean", "nu", "correlation")
    forecast_settings = ("future_shocks",)
    default_priors = Priors(
        mean="Normal(0, 0.05)",
        beta="Normal(0, 0.5)",
        alpha0=("LogNormal(-6, 2)", POSITIVE),
        alpha=("HalfNormal(0.5)", POSITIVE),
        nu=("Beta(1.5, 8)", NU_RANGE),
        correlation=("Beta(1.5, 3)", (0.0, 1.0)),
    )

    mean_lags: Any = setting(Lags("1,1"), Lags, _CAUSAL)  # noqa: RUF009
    variance_lags: Any = setting(Lags("1,0;0,1"), Lags, _CAUSAL)  # noqa: RUF009
    noise: str = choice("gaussian", "student-t")
    shared_noise: bool = flag(False)
    shocks: tuple[int, ...] = calendar_years()
    future_shocks: bool = flag(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.future_shocks and not self.shocks:
            raise InputError("future_shocks repeats past ones; name those too: shocks=2020-2022.")

    def build(self, data: xr.Dataset) -> pm.Model:
        seen = self.observations(self.prepare(data))
        cell, prior = ("year", "age"), self.priors.create
        with pm.Model(coords={dim: seen[dim].to_numpy() for dim in cell} | self.coords) as model:
            counted = pm.Data("counted", seen["counted"].to_numpy().astype(float), dims=cell)
            observed = pm.Data("observed_improvement", seen["improvement"].to_numpy(), dims=cell)
            mean = prior("mean")
            beta = prior("beta", dims="mean_lag") if self.mean_lags else np.zeros(0)
            alpha0 = prior("alpha0")
            alpha = prior("alpha", dims="variance_lag") if self.variance_lags else np.zeros(0)
            nu = prior("nu") if self.noise == "student-t" else np.float64(np.inf)
            correlation = prior("correlation") if self.shared_noise else np.float64(0)
            parameters = (mean, beta, alpha0, alpha, nu, correlation, counted, *self.lags)
            RandomField.create("improvement", *parameters, observed=observed, dims=cell)
        return model

    @property
    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean's lags and the variance's, one row a lag."""
        return self.mean_lags.array, self.variance_lags.array

    @property
    def memory(self) -> int:
        """The longest lag in years, and at least 1."""
        return max([1, *(year for _, year in (*self.mean_lags, *self.variance_lags))])

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of ``beta`` and ``alpha``, where the model has them."""
        lags = {"mean_lag": self.mean_lags, "variance_lag": self.variance_lags}
        return {dim: values.labels for dim, values in lags.items() if values}

    def parts(self, data: xr.Dataset) -> list[xr.Dataset]:
        data = for_rates(to_panel(data))
        return [data.isel(population=[n]) for n in range(data.sizes["population"])]

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        data = _single_ages(_one_population(for_rates(to_panel(data))))
        self._require_enough(self.observations(data)["counted"].to_numpy())
        return _note_zeros(data)

    def _require_enough(self, counted: np.ndarray) -> None:
        lags = (*self.mean_lags, *self.variance_lags)
        years = FEWEST_YEARS + self.memory - 1
        ages = 1 + max([0, *(abs(age) for age, _ in lags)])
        needs = (
            ("years", years, len(counted) + 1),
            ("ages", ages, counted.shape[1]),
            ("improvement rates", CELLS_A_PARAMETER * (len(lags) + 2), counted.sum()),
        )
        for what, needed, found in needs:
            if found < needed:
                raise UnsupportedDataError(
                    f"AR-ARCH with these lags needs at least {needed} {what}, "
                    f"and the data have {found}."
                )

    def log_rates(self, data: xr.Dataset) -> xr.DataArray:
        """The log death rates on (year, age); NaN in shock years, and where there are no deaths."""
        deaths, exposure = (data[name].isel(population=0) for name in ("deaths", "exposure"))
        is_seen = (deaths.to_numpy() > 0) & ~np.isin(data["year"], self.shocks)[:, None]
        return deaths.copy(data=np.log(np.where(is_seen, deaths, np.nan) / exposure.to_numpy()))

    def observations(self, data: xr.Dataset) -> xr.Dataset:
        rates = self.log_rates(data)
        change = np.diff(rates, axis=0)
        arrays = {
            "improvement": np.where(np.isnan(change), 0, change),
            "counted": ~np.isnan(change),
        }
        variables = {name: (rates.dims, values) for name, values in arrays.items()}
        return xr.Dataset(variables, rates[1:].coords, {"kind": "improvement rates"})

    def with_observed(self, data: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
        known = self.log_rates(data)
        change = observed.where(known.diff("year").notnull()).reindex(year=known["year"])
        rates = xr.apply_ufunc(np.exp, known.mean("year") + change.fillna(0.0).cumsum("year"))
        return data.assign(deaths=(data["exposure"] * rates).where(known.notnull(), data["deaths"]))

    def start(self, data: xr.Dataset) -> Mapping[str, Any]:
        change = self.log_rates(data).diff("year")
        values = {
            "mean": float(change.mean()),
            "beta": np.zeros(len(self.mean_lags)),
            "alpha0": max(float(change.var()) / 2, 1e-12),
            "alpha": np.full(len(self.variance_lags), 0.4) / max(len(self.variance_lags), 1),
            "nu": 8.0 if self.noise == "student-t" else (),
            "correlation": 0.2 if self.shared_noise else (),
        }
        return {name: value for name, value in values.items() if np.size(value)}

    def coefficients(self, parameters: xr.Dataset) -> Coefficients:
        """Draws on ``sample``, or one estimate, with the parameters that are absent filled in."""
        if "sample" not in parameters.dims:
            parameters = parameters.expand_dims("sample")
        count = parameters.sizes["sample"]
        found = {str(k): v.transpose("sample", ...).to_numpy() for k, v in parameters.items()}
        absent = {"beta": np.zeros((count, 0)), "alpha": np.zeros((count, 0))}
        found = absent | {"nu": np.full(count, np.inf), "correlation": np.zeros(count)} | found
        return Coefficients(*(found[name] for name in Coefficients._fields))

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        *_, nu, correlation = self.coefficients(posterior)
        shape = (len(nu), self.final_shocks(data) + horizon, data.sizes["age"])
        check_memory(32 * np.prod(shape, dtype=float), "These AR-ARCH paths")
        noise = random_field.draw_noise(rng, nu[:, None, None], shape)
        paths = self.project(posterior, data, random_field.share(noise, correlation))
        if self.future_shocks:
            paths["rate"].values[:, 0] *= np.exp(self._repeats(posterior, data, horizon, rng))
        return paths

    def final_shocks(self, data: xr.Dataset) -> int:
        """How many shock years end the data. The trend is unseen in them, as it is after them."""
        return int(np.isin(data["year"], self.shocks)[::-1].argmin())

    def project(self, posterior: xr.Dataset, data: xr.Dataset, noise: np.ndarray) -> xr.Dataset:
        """The future death rates to which ``noise``, on (sample, year, age), leads.

        Its first years are the ``final_shocks``.
        """
        mean, beta, alpha0, alpha, *_ = self.coefficients(posterior)
        mean, unseen = mean[:, None, None], self.final_shocks(data)
        seen = data.isel(year=slice(data.sizes["year"] - unseen))
        recent = self.observations(seen).isel(year=slice(-self.memory, None))
        past = (recent["improvement"].to_numpy() - mean) * recent["counted"].to_numpy()
        x = np.concatenate([past, noise], axis=1)
        x = random_field.grow(x, self.memory, beta, alpha0, alpha, *self.lags)[:, self.memory :]
        last, years_since = _last_log_rates(self.log_rates(seen))
        paths = _limited(last + mean * years_since + np.cumsum(x + mean, axis=1)[:, unseen:])
        coords = {name: data[name].variable for name in ("population", "age", "age_width")}
        return xr.Dataset(
            {"rate": (("sample", "population", "year", "age"), np.exp(paths, out=paths)[:, None])},
            coords | {"year": int(data["year"][-1]) + np.arange(1, paths.shape[1] + 1)},
        )

    def _repeats(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What past shocks add to future log rates, on (sample, year, age)."""
        past = np.intersect1d(self.shocks, data["year"])
        if not len(past):
            raise InputError("future_shocks repeats past ones, but no shock year is in the data.")
        # A shock is measured from the nearest ordinary year's rates, moved on by the trend.
        trend = float(posterior["mean"].mean()) * data["year"]
        levels = (self.log_rates(data) - trend).dropna("year", how="all")
        rates = xr.apply_ufunc(np.exp, levels.reindex(year=past, method="nearest") + trend)
        own = data.isel(population=0).sel(year=past)
        effects = shocks.shock_effects(own["deaths"].where(rates > 0), own["exposure"] * rates)
        sizes = (len(past), data.sizes["year"], posterior.sizes["sample"], horizon)
        return shocks.future_shocks(rng, *sizes).mT @ effects.transpose("year", "age").to_numpy()

    def residuals(self, parameters: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        """Each cell's ``expected`` improvement rate, its ``sd``, and the standardised ``residual``.

        Draws are averaged first. A masked cell has no residual.
        """
        mean, beta, alpha0, alpha = (v.mean(axis=0) for v in self.coefficients(parameters)[:4])
        change = self.log_rates(data).diff("year").drop_attrs()
        x = (change - mean).fillna(0.0).to_numpy()
        moments = random_field.conditional_moments(x, beta, alpha0, alpha, *self.lags)
        expected, variance = (xr.zeros_like(change) + moment for moment in moments)
        expected, sd = mean + expected, variance**0.5
        residual = (change - expected) / sd
        return xr.Dataset(
            {"improvement": change, "expected": expected, "sd": sd, "residual": residual}
        )

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        _, beta, _, alpha, _, correlation = self.coefficients(posterior)
        unstable = (random_field.feedback(beta, alpha, self.mean_lags, correlation) >= 1).mean()
        counted = usable(data) & ~data["year"].isin(self.shocks)
        deaths, exposure = (data[k].where(counted, 0).to_numpy() for k in ("deaths", "exposure"))
        cautions = shocks.cautions(Cells(data, deaths, exposure), self.shocks, None)
        if unstable >= 0.01:
            cautions.append(
                f"With probability {unstable:.0%} the field is unstable: its own recursion has no "
                "finite variance, so the outer bands of a forecast mean little. Try fewer lags, "
                "or ages with more deaths."
            )
        return cautions + self._neglected(self.residuals(posterior, data)["residual"])

    def _neglected(self, residual: xr.DataArray) -> list[str]:
        """What the default settings leave out of most populations, if they do of this one."""
        if self.shared_noise:
            residual = residual - residual.mean("age")
        x = residual.fillna(0.0).to_numpy()
        x = x / max(np.linalg.norm(x), 1e-300)
        in_time, in_age = ((x * random_field.neighbour(x, lag)).sum() for lag in ((0, 1), (1, 0)))
        cautions = []
        if -in_time > _NOTICEABLE_CORRELATION and (0, 1) not in self.mean_lags:
            cautions.append(
                "The model takes a year's change to last, where the data undo part of it a year "
                f"later, so each age's fan may be too wide (residual correlation {in_time:.2f}). "
                "Add 0,1 to mean_lags, and compare."
            )
        is_modelled = self.shared_noise or (1, 0) in self.mean_lags
        if in_age > _NOTICEABLE_CORRELATION and not is_modelled:
            cautions.append(
                "The model gives each age shocks of its own, where in the data neighbouring ages "
                "move together, so the fan of life expectancy may be too narrow (residual "
                f"correlation {in_age:.2f}). Set shared_noise=true, and compare."
            )
        return cautions


def _one_population(data: xr.Dataset) -> xr.Dataset:
    if data.sizes["population"] > 1:
        raise UnsupportedDataError(
            f"AR-ARCH is a model of one population, and the data have {data.sizes['population']}: "
            f"{listing(data['population'].to_numpy())}. Choose one with --populations."
        )
    return data


def _single_ages(data: xr.Dataset) -> xr.Dataset:
    is_open = bool(np.isinf(data["age_width"][-1]))
    closed = data.isel(age=slice(-1)) if is_open else data
    ages = closed["age"].to_numpy()
    if not len(ages) or (closed["age_width"] != 1).any() or (np.diff(ages) != 1).any():
        raise UnsupportedDataError(
            f"AR-ARCH needs single ages that follow one another, and the data's age groups start "
            f"at {runs(data['age'].to_numpy())}. From HMD, give the 1x1 files."
        )
    if is_open:
        note = f"AR-ARCH needs single ages, so it leaves out the open age {ages[-1] + 1}+."
        return for_rates(add_note(closed, note))
    return data


def _note_zeros(data: xr.Dataset) -> xr.Dataset:
    opening = "AR-ARCH masks cells with no deaths, which have no logarithm"
    zeros = int((data["deaths"] == 0).sum())
    note = f"{opening}: {zeros:,} of {data['deaths'].size:,} in {data['population'].item()}."
    # The count for a larger panel, which this one was cut from, no longer holds.
    kept = [n for n in data.attrs["notes"].splitlines() if n == note or not n.startswith(opening)]
    data = data.assign_attrs(notes="\n".join(kept))
    return add_note(data, note) if zeros else data


def _last_log_rates(log_rates: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Each age's last log rate, and how many years before the end of the data it was seen."""
    values = log_rates.to_numpy()[::-1]
    if (never := np.isnan(values).all(axis=0)).any():
        name, ages = log_rates["population"].item(), runs(log_rates["age"].to_numpy()[never])
        raise UnsupportedDataError(
            f"AR-ARCH forecasts from each age's last death rate, and {name} has no deaths in any "
            f"year at age {ages}. Choose other ages with --ages."
        )
    years_since = np.isfinite(values).argmax(axis=0)
    return values[years_since, np.arange(values.shape[1])], years_since


def _limited(paths: np.ndarray) -> np.ndarray:
    low, high = np.log(RATE_LIMITS)
    share = ((paths.min(axis=(1, 2)) < low) | (paths.max(axis=(1, 2)) > high)).mean()
    if share >= 0.01:
        warn_caller(
            f"{share:.0%} of the AR-ARCH paths reach a death rate below {RATE_LIMITS[0]:g} or "
            f"above {RATE_LIMITS[1]:g}, and are held at that limit. The field is unstable or the "
            "rates are very noisy: try ages with more deaths, or a shorter horizon.",
            SamplingWarning,
        )
    return np.clip(paths, low, high, out=paths)
