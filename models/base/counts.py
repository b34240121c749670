"""What the models of death counts share: their options, likelihood and forecasts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.panel import add_note, usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.selection import for_rates
from bayesmort.models.base import fields, long_term, pandemic, shocks
from bayesmort.models.base.model import Model
from bayesmort.models.base.rates import Factors, lazy_rates
from bayesmort.models.distributions.deaths import (
    NO_COHORT,
    NegativeBinomialDeaths,
    PoissonDeaths,
    deviance,
)
from bayesmort.models.distributions.priors import POSITIVE, Priors
from bayesmort.models.terms import Period, Terms, lists
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.covariates import Covariate, Futures
from bayesmort.models.terms.effects import column as column
from bayesmort.models.terms.graph import Graph, ModelOfTerms
from bayesmort.models.terms.maximum import Maximum, maximum
from bayesmort.models.terms.walks import rough_walk as rough_walk

CELLS = ("population", "year", "age")
BY_YEAR, BY_AGE = ("population", "year"), ("population", "age")
SERIES = ("sample", *BY_YEAR)
COUNT_PRIORS = Priors(dispersion=("LogNormal(-3.5, 1)", POSITIVE))
YEARS_NEEDED = 5
_PATHS_FOR_A_MEAN = 1000


class _FromTerms:
    """A class attribute that follows from the terms, unless a subclass sets it."""

    def __init__(self, derive: Callable[[Any], Any]) -> None:
        self.derive = derive

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: CountModel | None, owner: type[CountModel]) -> Any:
        # An instance that was never initialised has the default of every field.
        model = object.__new__(owner) if model is None else model
        value = vars(model)[self.name] = self.derive(model)  # found there from now on
        return value


@dataclass(frozen=True, kw_only=True, repr=False)
class CountModel(Model):
    """Deaths are Poisson given a log rate that is the sum of the model's ``terms``.

    Attributes:
        deaths: ``"negative-binomial"`` lets each cell's rate stray from the model's by a gamma
            factor, whose standard deviation is each population's ``dispersion``.
        jump_off: Whether forecasts start from the ``"fitted"`` or the ``"observed"`` rates.
        jump_off_years: How many last years the observed rates are pooled over.
        pandemic: Years with an excess of their own by age, which then fades to a lasting share.
        excess_half_life, excess_lasting: Your own view, for forecasts, of the years in which that
            excess halves and of the share that lasts. By default they are inferred.
        shocks: Years in which each cell has a passing effect of its own, of any size. They
            then say nothing of the trend, which is latent through them.
        future_shocks: Whether forecasts repeat the ``shocks`` at random, as often as they came.
        clip: How many of the oldest cohorts, and of the youngest, are left out of the fit.
        long_term_rate: The yearly fall in death rates on which the median forecast settles, such
            as 0.015. It tapers to nil over ages 85 to 110. By default the model's own.
        future_covariates: For forecasts, the values to come of each ``Covariate`` by year, by name.
    """

    deaths: str = fields.choice("poisson", "negative-binomial")
    jump_off: str = fields.choice("fitted", "observed")
    jump_off_years: int = fields.whole_number(1, least=1)
    shocks: tuple[int, ...] = fields.calendar_years()
    future_shocks: bool = fields.flag(False)
    clip: int = fields.whole_number(0)
    long_term_rate: float | None = fields.number(-0.05, 0.05, "a yearly fall such as 0.015")
    pandemic: tuple[int, ...] = pandemic.years_field(())
    excess_half_life: float | None = fields.number(0, 100, "a number of years")
    excess_lasting: float | None = fields.number(0, 1, "a share such as 0.25")
    future_covariates: tuple[Any, ...] = fields.setting((), Futures.of, "values by name")

    own_priors: ClassVar[Priors] = Priors()
    """Where the model's default priors differ from those of its terms."""
    forecast_settings: ClassVar[tuple[str, ...]] = (
        "jump_off",
        "jump_off_years",
        "future_shocks",
        "long_term_rate",
        "excess_half_life",
        "excess_lasting",
        "future_covariates",
    )
    target_accept = 0.8
    # Left unannotated, or ``dataclass`` would read them before the fields have their defaults.
    default_priors = _FromTerms(
        lambda m: COUNT_PRIORS.overlaid(lists.priors_of(m.all_terms())).overlaid(m.own_priors)
    )
    headline = _FromTerms(lambda m: (*lists.headline_of(m.all_terms()), "dispersion"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pandemic and not self.is_sum_of_terms:
            raise InputError(f"pandemic is a term, and this form of {self.name} takes no terms.")
        lists.check(self.all_terms())
        known = [term.name for term in lists.covariates(self.terms())]
        if unknown := [name for name, _ in self.future_covariates if name not in known]:
            raise InputError(f"{self.name} has no covariate {unknown[0]!r} to take future values.")
        if self.future_shocks and not self.shocks:
            raise InputError("future_shocks repeats past ones; name those too: shocks=2020-2022.")

    def terms(self) -> Terms:
        """The terms of the log rate, which give the graph, start, estimator and forecast."""
        return ()

    def terms_for(self, data: xr.Dataset) -> Terms:
        """Those that these data have a use for."""
        return self.terms()

    def all_terms(self, data: xr.Dataset | None = None) -> Terms:
        """The model's own, and the pandemic's."""
        own = self.terms() if data is None else self.terms_for(data)
        if data is not None and (futures := dict(self.future_covariates)):
            own = tuple(
                term.with_future(futures[term.name], data)
                if isinstance(term, Covariate) and term.name in futures
                else term
                for term in own
            )
        excess = self.pandemic_term(data)
        return (*own, excess) if excess else own

    def pandemic_term(self, data: xr.Dataset | None) -> Period | None:
        """None if there is no pandemic, or the data count none of its years."""
        years = set(self.pandemic)
        if data is not None:
            years &= set(data["year"].to_numpy()) - set(self.shocks)
        return pandemic.term(self, data) if years else None

    def build(self, data: xr.Dataset) -> pm.Model:
        data = self.prepare(data)
        coords = self.coords(data)
        coords.pop("later_year", None)  # each walk knows its own
        with ModelOfTerms(coords=coords) as model:
            graph = model.layout = Graph(self.cells(data), self.priors)
            lists.create(self.all_terms(data), graph)
            self.derive(graph)
            factors = graph.factors()
            self.observe(data, *(factors if graph.cohort else factors[:3]))
        return model

    def derive(self, graph: Graph) -> None:
        """Add whatever else the posterior is to hold."""

    def path_summaries(self, future: Factors) -> dict[str, xr.DataArray]:
        """Whatever else a forecast is to hold."""
        return {}

    def maximum(self, data: xr.Dataset) -> Maximum:
        """The maximum likelihood values of the terms."""
        if self.pandemic_term(data):
            raise UnsupportedDataError(
                "A pandemic's excess has no point estimate. Sample the model, or give those years "
                "as shocks."
            )
        return maximum(self.terms_for(data), self.cells(data), self.is_overdispersed)

    def start(self, data: xr.Dataset) -> dict[str, Any]:
        return lists.start_of(self.terms_for(data), self.cells(data)) if self.terms() else {}

    def factors(self, values: xr.Dataset, data: xr.Dataset) -> Factors:
        """The log rate, from parameters whose indices cover past or future years."""
        return lists.factors_of(self.all_terms(data), _dated(values, data), self.cells(data))

    def project(
        self, posterior: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, tuple[tuple[str, ...], np.ndarray]]:
        """Future values of each period index, with their dimensions."""
        terms = [term for term in lists.products(self.terms()) if term.process.name in posterior]
        return lists.future_of(tuple(terms), posterior, horizon, rng)

    @property
    def is_sum_of_terms(self) -> bool:
        """Whether its graph is built from its terms, so that it can take one more."""
        return bool(self.terms())

    @property
    def is_overdispersed(self) -> bool:
        return self.deaths == "negative-binomial"

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        data = for_rates(to_panel(data))
        if self.clip or lists.has_cohort(self.terms_for(data)):
            _require_single_ages(self.label, data)
        deaths, exposure = self.counts(data)
        if data.sizes["age"] < 2:
            raise UnsupportedDataError(f"{self.name} needs at least 2 ages; the data have 1.")
        years = exposure.any(axis=2).sum(axis=1)
        if years.max() < YEARS_NEEDED:
            raise UnsupportedDataError(
                f"{self.name} needs at least {YEARS_NEEDED} years, shock years aside; "
                f"the data have {years.max()}."
            )
        for covariate in lists.covariates(self.terms_for(data)):
            covariate.require(data)
        if len(empty := data.population.to_numpy()[~deaths.any(axis=(1, 2))]):
            raise UnsupportedDataError(
                f"{empty[0]} has no deaths at these ages and years; leave it out with "
                "--populations."
            )
        if len(unseen := data.age.to_numpy()[~exposure.any(axis=(0, 1))]):
            data = add_note(
                data,
                f"Some ages, from {unseen[0]}, have no exposure in any year; their rates come "
                "from the priors alone. Leave them out with --ages.",
            )
        return data

    def counts(self, data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Deaths and exposure on ``CELLS``, zero in each cell that says nothing of the trend."""
        counted = usable(data).transpose(*CELLS).to_numpy()
        counted = counted & ~np.isin(data.year, self.shocks)[:, None]
        if self.clip:
            cohort = data["year"].to_numpy()[:, None] - data["age"].to_numpy()
            counted &= (cohort >= cohort.min() + self.clip) & (cohort <= cohort.max() - self.clip)
        deaths, exposure = (data[name].transpose(*CELLS) for name in ("deaths", "exposure"))
        return np.where(counted, deaths, 0.0), np.where(counted, exposure, 0.0)

    def cells(self, data: xr.Dataset) -> Cells:
        return Cells(data, *self.counts(data))

    def observations(self, data: xr.Dataset) -> xr.Dataset:
        deaths, exposure = self.counts(data)
        arrays = {"counted": exposure > 0, "deaths": deaths, "exposure": exposure}
        return xr.Dataset(
            {name: (CELLS, values) for name, values in arrays.items()},
            coords={dim: data[dim].to_numpy() for dim in CELLS},
            attrs={"kind": "death counts"},
        )

    def with_observed(self, data: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
        if observed.name != "deaths":
            return super().with_observed(data, observed)
        counted = self.counts(data)[1] > 0
        return data.assign(deaths=(CELLS, np.where(counted, observed, data["deaths"])))

    def coords(self, data: xr.Dataset) -> dict[str, Any]:
        """The dimensions of the PyMC model, to which a subclass may add."""
        return {dim: data[dim].to_numpy() for dim in CELLS} | {"later_year": data.year[1:].values}

    def year_weights(self, data: xr.Dataset) -> TensorVariable:
        """For a subclass that builds its own graph: weights that average over years with data."""
        return pm.Data("year_weights", self.cells(data).weights(*BY_YEAR), dims=BY_YEAR)

    def create_dispersion(self, data: xr.Dataset) -> TensorVariable:
        """The negative binomial's dispersion, which broadcasts against (population, age)."""
        return self.priors.create("dispersion", dims="population")[:, None]

    def observe(
        self,
        data: xr.Dataset,
        level: TensorVariable,
        loading: TensorVariable,
        index: TensorVariable,
        *cohort: TensorVariable,
    ) -> None:
        """Add the deaths to the current model; ``deaths.log_rate`` gives the factors' shapes."""
        deaths, exposure = self.counts(data)
        factors = level, loading, index, *(cohort or NO_COHORT)
        exposures = pm.Data("exposure", exposure, dims=CELLS)
        seen = {"observed": pm.Data("observed_deaths", deaths, dims=CELLS), "dims": CELLS}
        if self.is_overdispersed:
            spread = self.create_dispersion(data) * pt.ones_like(exposures[:, 0])
            NegativeBinomialDeaths.create("deaths", exposures, spread, *factors, **seen)
        else:
            PoissonDeaths.create("deaths", exposures, *factors, **seen)

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        posterior = _dated(posterior, data)
        for covariate in lists.covariates(self.all_terms(data)):
            covariate.require(data, horizon)
        paths, future, shape = self._future(posterior, data, horizon, rng)
        paths, noise_seed = paths.assign(self.path_summaries(future)), int(rng.integers(2**63))
        course = self._course(posterior, data, future, shape, np.random.default_rng(noise_seed))
        if self.long_term_rate is not None:
            steering = long_term.steering(course, self.long_term_rate, data)
            future, course = replace(future, offset=steering[:, :horizon]), course + steering
        if self.jump_off == "observed":
            future = replace(future, level=future.level + self._jump_off_gap(posterior, data))
        if self.future_shocks:
            repeats = self._shock_term(posterior, data, horizon, rng)
            future = replace(future, terms=(*future.terms, repeats))
        dispersion = self.dispersion(posterior, data) if self.is_overdispersed else None
        paths["rate"] = lazy_rates(future, shape, dispersion, noise_seed)
        paths.attrs["long_term_rate"] = long_term.implied_rate(course, data)
        paths.attrs["warnings"] = long_term.rise_caution(course[:, :horizon], data)
        if excess := self.pandemic_term(data):
            paths.attrs["pandemic"] = pandemic.describe(excess, posterior, self.cells(data))
        elif (self.excess_half_life, self.excess_lasting) != (None, None):
            paths.attrs["pandemic"] = (
                "No pandemic was fitted, so excess_half_life and excess_lasting change nothing."
            )
        return paths.assign_coords(population=data.population, age=data.age)

    def _future(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Factors, tuple[int, ...]]:
        """The indices, the log rate that they make, and its shape."""
        coords = {"year": int(data.year[-1]) + np.arange(1, horizon + 1)}
        if "cohort" in posterior.dims:
            coords["cohort"] = int(posterior["cohort"][0]) + np.arange(
                posterior.sizes["cohort"] + horizon
            )
        paths = xr.Dataset(self.project(posterior, horizon, rng), coords=coords)
        values = posterior.drop_dims(list(coords)).assign_coords(coords).assign(paths)
        future = self.factors(values, data)
        shape = (posterior.sizes["sample"], data.sizes["population"], horizon, data.sizes["age"])
        return paths, future, shape

    def _course(
        self,
        posterior: xr.Dataset,
        data: xr.Dataset,
        future: Factors,
        shape: tuple[int, ...],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The mean log rate, of these paths if they are many and long, or else of others.

        A pandemic's excess is no part of it, or a user's long-term rate would halt its fading.
        """
        count, horizon = shape[0], max(shape[2], long_term.READ_AT[1])
        if count < _PATHS_FOR_A_MEAN or horizon > shape[2]:
            picks = np.arange(_PATHS_FOR_A_MEAN) * count // _PATHS_FOR_A_MEAN
            _, future, shape = self._future(posterior.isel(sample=picks), data, horizon, rng)
        if self.pandemic_term(data):
            future = replace(future, terms=future.terms[:-1])
        return future.mean(shape)

    def dispersion(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        """As ``create_dispersion``, from draws."""
        return posterior["dispersion"]

    def expected_deaths(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        """Deaths at the rates of the posterior means, by population, year and age."""
        log_rate = self.factors(posterior.mean("sample"), data).log_rate()
        return (data.exposure * xr.apply_ufunc(np.exp, log_rate)).transpose(*CELLS)

    def _jump_off_gap(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        """Log of observed over fitted deaths in each population's last years with data."""
        seen = CountModel.observations(self, data)
        gaps = []
        for name in data.population.to_numpy():
            own = seen.sel(population=[name])
            own = own.isel(year=np.flatnonzero(own.counted.any(["population", "age"])))
            own = own.isel(year=slice(-self.jump_off_years, None))
            draws = posterior.assign_coords(population=data.population.to_numpy())
            draws = draws.sel(population=[name], year=own.year)
            rates = xr.apply_ufunc(np.exp, self.factors(draws, data).log_rate())
            # Half a death on each side keeps an age without deaths from starting at zero.
            gaps.append((own.deaths.sum("year") + 0.5) / ((own.exposure * rates).sum("year") + 0.5))
        return xr.apply_ufunc(np.log, xr.concat(gaps, "population"))

    def _shock_term(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> tuple[xr.DataArray, xr.DataArray]:
        past = np.intersect1d(self.shocks, data.year)
        if not len(past):
            raise InputError("future_shocks repeats past ones, but no shock year is in the data.")
        deaths = data.deaths.where(usable(data)).sel(year=past)
        effects = shocks.shock_effects(deaths, self.expected_deaths(posterior, data).sel(year=past))
        sizes = (len(past), data.sizes["year"], posterior.sizes["sample"], horizon)
        repeats = xr.DataArray(shocks.future_shocks(rng, *sizes), dims=("sample", "shock", "year"))
        return effects.rename(year="shock"), repeats

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        years = self.pandemic if self.is_sum_of_terms else None
        cautions = shocks.cautions(self.cells(data), self.shocks, years)
        return cautions + self.misfit_cautions(posterior, data)

    def misfit_cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        """A caution if Poisson deaths stray further from their rates than they should."""
        (deaths, exposure), cautions = self.counts(data), []
        if not self.is_overdispersed and {"year", "age", "cohort"} & set(posterior.dims):
            counted = exposure > 0
            expected = self.expected_deaths(posterior, data).to_numpy()[counted]
            ratio = deviance(deaths[counted], expected) / counted.sum()
            if ratio > 1.5:
                cautions.append(
                    f"The Poisson deviance is {ratio:.1f} a cell, where 1 is a good fit, so the "
                    "posterior of the age effects and period indices is too narrow, by a factor "
                    f"of about {np.sqrt(ratio):.1f} or more. Set deaths=negative-binomial."
                )
        return cautions


def _dated(values: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """With the years of the data, which a model with no period index would lack."""
    return values if "year" in values.coords else values.assign_coords(year=data["year"].values)


def has_single_ages(data: xr.Dataset) -> bool:
    widths = data["age_width"].to_numpy()
    # A last, open age is left out of the fit, so only the others make cohorts.
    return bool((widths[:-1] == 1).all() and widths[-1] in (1, np.inf))


def _require_single_ages(label: str, data: xr.Dataset) -> None:
    if not has_single_ages(data):
        raise UnsupportedDataError(
            f"{label} follows cohorts, so it needs single ages; these data have age bands. Read "
            "single ages, or choose a model without a cohort effect."
        )
