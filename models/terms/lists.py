"""What a whole list of terms gives: its priors, graph, start, log rate and future."""

from __future__ import annotations

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.models.base.rates import Factors
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.bends import Bends, CohortTrend
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.covariates import Covariate
from bayesmort.models.terms.effects import Start
from bayesmort.models.terms.graph import Absorbing, Graph
from bayesmort.models.terms.lines import Years
from bayesmort.models.terms.products import Cohort, Product, Terms
from bayesmort.models.terms.search import Search
from bayesmort.models.terms.surface import Surface
from bayesmort.models.terms.walks import RandomWalk

_TAKEN = (
    *("age", "year", "cohort", "chain", "draw", "sample", "sex", "country", "population"),
    *("deaths", "exposure", "dispersion", "rate"),
)


class Starts(Start):
    """Rough values of free variables at the highest peak of the likelihood, and their rivals."""

    rivals: list[Start]


def products(terms: Terms) -> list[Product]:
    return [term for term in terms if isinstance(term, Product)]


def levels(terms: Terms) -> list[Age]:
    """The first is the age curve, and any others are departures from it."""
    return [term for term in terms if isinstance(term, Age)]


def covariates(terms: Terms) -> list[Covariate]:
    return [term for term in terms if isinstance(term, Covariate)]


def has_cohort(terms: Terms) -> bool:
    return any(isinstance(term, Cohort) for term in terms)


def check(terms: Terms) -> None:
    """Refuse a list that makes no model."""
    for term in terms:
        if not isinstance(term, Age | Product | Covariate):
            raise InputError(f"A term is an Age, a Period, a Cohort or a Covariate, not {term!r}.")
    if sum(isinstance(term, Cohort) for term in terms) > 1:
        raise InputError("A model takes at most one Cohort term.")
    if len({term.by for term in levels(terms)}) < len(levels(terms)):
        raise InputError("Two Age terms must differ in who shares them; give one by='all'.")
    names = [term.name for term in (*levels(terms), *covariates(terms))]
    walks: list[tuple[str, str, str]] = []
    for term in products(terms):
        process = term.process
        names += [term.pattern.name] if isinstance(term.pattern, Age) else []
        names += [] if isinstance(process, Years) else [process.name]
        if isinstance(process, CohortTrend) and term.pattern != Bends(process.degrees):
            raise InputError(f"The pattern of {process.name} must be Bends({process.degrees}).")
        if isinstance(process, RandomWalk):
            leads = [(process.given, term.axis, by) for by in (process.by, "all")]
            if process.given and not any(lead in walks for lead in leads):
                raise InputError(
                    f"{process.name} is given {process.given}, but there is no earlier walk of "
                    f"that name, in the {term.axis}, with by={process.by!r} or by='all'."
                )
            names += process.headline
            walks.append((process.name, term.axis, process.by))
    for name in names:
        if name in _TAKEN:
            raise InputError(f"The name {name} is taken; give the term another.")
        if names.count(name) > 1:
            raise InputError(f"Two terms are named {name}, or their parameters are; rename one.")


def priors_of(terms: Terms) -> Priors:
    priors = Priors()
    for term in terms:
        if not isinstance(term, Age):
            own = term.priors()
        elif term is not levels(terms)[0]:
            own = term.priors("Normal(0, 0.3)")
        else:
            own = term.priors("Normal(0, 3)" if term.is_constrained else "Normal(-5, 3)")
        priors = priors.overlaid(own)
    return priors


def headline_of(terms: Terms) -> tuple[str, ...]:
    names = [name for term in products(terms) for name in term.process.headline]
    return tuple(dict.fromkeys([*names, *(term.name for term in covariates(terms))]))


def create(terms: Terms, graph: Graph) -> None:
    """Add the terms to the current model."""
    for term in terms:
        if not isinstance(term, Age):
            term.create(graph)
            continue
        graph.levels[term.name] = graph.spread(term.create(graph), term.by)
        model, members = pm.modelcontext(None), graph.cells.members(term.by)
        if "age" not in model.named_vars_to_dims.get(term.name, ()):
            raise InputError(
                f"{type(term).__name__}.create must report its values by age under its name, "
                f'{term.name}: return graph.report(self.name, values, self.by, "age").'
            )
        is_free = model.named_vars.get(term.free) in model.free_RVs
        is_by_age = {"age", "free_age"} & set(model.named_vars_to_dims.get(term.free, ()))
        is_finest = not graph.absorbing or members.max() > graph.absorbing.members.max()
        if is_free and is_by_age and is_finest and term.sums_to is None and not term.unit_size:
            graph.absorbing = Absorbing(term.name, term.free, members, term.free_ages(graph.cells))


def start_of(terms: Terms, cells: Cells) -> Starts:
    """Near the highest peak of the likelihood. Departures, and several patterns, start at rest."""
    rough = []
    for term in terms:
        pattern = getattr(term, "pattern", None)
        has_several = getattr(pattern, "dim", None) and not isinstance(pattern, Bends)
        if not (has_several or term in levels(terms)[1:]):
            rough.append(term)
    search = Search(tuple(rough), cells)
    start = Starts(_free_values(search.highest))
    start.rivals = [_free_values(surface) for surface in search.rivals()]
    return start


def _free_values(surface: Surface) -> Start:
    start: Start = {}
    cells = surface.cells
    for term in surface.terms:
        age = term if isinstance(term, Age) else term.pattern
        if isinstance(age, Age):
            start |= age.start(surface.of(age)[0].values, cells)
        if isinstance(term, Covariate):
            start[term.name] = surface.of(term)[0].values[:, 0]
        if isinstance(term, Product) and (unknowns := surface.of(term.process)):
            series = np.stack([unknown.values for unknown in unknowns], axis=1)
            start |= term.process.start(series, cells, term.slot(cells))
    return start


def factors_of(terms: Terms, values: xr.Dataset, cells: Cells) -> Factors:
    """The log rate, from parameters whose series cover past or future times."""
    level = xr.DataArray(np.zeros(len(cells.labels("age"))), {"age": cells.labels("age")})
    periods, cohort = [], None
    for term in terms:
        if isinstance(term, Age):
            own = cells.for_populations(values[term.name], term.by, values)
            level = own if term is levels(terms)[0] else level + own
        elif isinstance(term, Cohort):
            reach, effect = term.factors(values, cells)
            years, ages = values["year"].to_numpy(), cells.labels("age")
            cohort = reach, effect.sel(cohort=slice(years[0] - ages[-1], years[-1] - ages[0]))
        else:
            periods.append(term.factors(values, cells))
    return Factors(level, tuple(periods), cohort, values["year"])


def future_of(
    terms: Terms, posterior: xr.Dataset, horizon: int, rng: np.random.Generator
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each period index for ``horizon`` years, and the cohort effect with as many new cohorts."""
    future: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for term in products(terms):
        if term.process.is_free:
            name, values = term.process.name, term.extended(posterior, horizon, rng)
            future[name] = (tuple(map(str, posterior[name].dims)), values)
            # A later walk may be given this one's steps.
            posterior = posterior.assign(
                {f"{name}_ahead": ((*future[name][0][:-1], name + "_time"), values)}
            )
    return future
