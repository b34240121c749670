"""What the models of death counts share: options, the graph, and the hooks of a subclass."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.panel import usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.selection import for_rates
from bayesmort.models.base import checks, fields, pandemic, shocks
from bayesmort.models.base.model import Model
from bayesmort.models.base.projection import Projection
from bayesmort.models.base.rates import Factors
from bayesmort.models.distributions.deaths import (
    NO_COHORT,
    NegativeBinomialDeaths,
    PoissonDeaths,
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
        return checks.checked(self, for_rates(to_panel(data)))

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
        return self.counted_cells(data)

    def counted_cells(self, data: xr.Dataset) -> xr.Dataset:
        """``counts`` with labels, whatever a subclass takes as its observations."""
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
        return Projection(self, _dated(posterior, data), data).paths(horizon, rng)

    def dispersion(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        """As ``create_dispersion``, from draws."""
        return posterior["dispersion"]

    def expected_deaths(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        """Deaths at the rates of the posterior means, by population, year and age."""
        log_rate = self.factors(posterior.mean("sample"), data).log_rate()
        return (data.exposure * xr.apply_ufunc(np.exp, log_rate)).transpose(*CELLS)

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        years = self.pandemic if self.is_sum_of_terms else None
        cautions = shocks.cautions(self.cells(data), self.shocks, years)
        return cautions + self.misfit_cautions(posterior, data)

    def misfit_cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        """A caution if Poisson deaths stray further from their rates than they should."""
        if self.is_overdispersed or not {"year", "age", "cohort"} & set(posterior.dims):
            return []
        return checks.misfit(self.cells(data), self.expected_deaths(posterior, data).to_numpy())


def _dated(values: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """With the years of the data, which a model with no period index would lack."""
    return values if "year" in values.coords else values.assign_coords(year=data["year"].values)
