"""Each process's forward simulation against its own density, in every model that has it."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.graph import clone_replace

import bayesmort as bm
from bayesmort.inference.graphs import interpret, plain_logp
from bayesmort.models.base.counts import CountModel
from bayesmort.models.catalogue import MODELS
from bayesmort.terms import AR1, ONE, Age, Cohort, DampedDrift, Passing, Period, RandomWalk

AHEAD, PATHS = 2, 40_000
TRIED = [
    *(kind() for kind in MODELS.values() if issubclass(kind, CountModel) and kind != bm.Relative),
    bm.MinimumReversion(towards="mean", ar="per-population", rho="common"),
    bm.AdaptiveReversion(moving_drift=False, departures=0),
    bm.Composed(
        Age("alpha"),
        Period(ONE, DampedDrift("slow", reversion="pull", pooled=False)),
        Period(ONE, AR1("mood", by="all")),
        Period(ONE, Passing("winter")),
        Cohort(ONE, RandomWalk("gamma")),
    ),
]


def with_free_cohorts(model):
    """New cohorts follow the effect as constrained, and never the polynomial that was taken out."""

    @dataclass(frozen=True, kw_only=True, repr=False, init=False)
    class Free(type(model)):
        def terms(self):
            return tuple(
                replace(term, process=replace(term.process, sums_to=None, without_trend=None))
                if isinstance(term, Cohort)
                else term
                for term in super().terms()
            )

    return Free.from_settings(model.settings())


@pytest.mark.parametrize("model", TRIED, ids=lambda model: model.label)
def test_forecast_years_have_the_law_that_the_graph_gives_to_years_without_data(model, small_panel):
    model = with_free_cohorts(model).updated({"shocks": small_panel.year.values[-AHEAD:].tolist()})
    data = model.prepare(small_panel.isel(population=slice(2), age=slice(6)))
    built = model.build(data)
    processes = [term.process for term in model.terms_for(data) if not isinstance(term, Age)]
    processes = [process for process in processes if process.is_free]
    series, named = (
        [built[p.series or p.name] for p in processes],
        built.free_RVs + built.deterministics,
    )
    drawn = dict(zip(named, pm.draw(named, random_seed=1, mode="FAST_COMPILE"), strict=True))

    # Given the rest, the last years are normal, so the gradient of log p is linear in them.
    logp = pt.add(*(plain_logp(x, x).sum() for x in series))
    given = {x: x.type() for x in built.free_RVs}
    logp, *reported = clone_replace([logp, *(built[p.name] for p in processes)], given)
    gradients = pt.grad(logp, [given[x] for x in series])
    function = interpret(list(given.values()), [*gradients, *reported])
    ends = np.cumsum([drawn[x][..., -AHEAD:].size for x in series])

    def gradient_and_series(move):
        values = {x: drawn[x].copy() for x in built.free_RVs}
        for x, part in zip(series, np.split(move, ends[:-1]), strict=True):
            values[x][..., -AHEAD:] += part.reshape(*drawn[x].shape[:-1], AHEAD)
        flat = [x[..., -AHEAD:].ravel() for x in function(*values.values())]
        return np.concatenate(flat).reshape(2, -1)

    gradient, centre = at = gradient_and_series(np.zeros(ends[-1]))
    changes = [(gradient_and_series(1e-6 * move) - at) / 1e-6 for move in np.eye(ends[-1])]
    curvature, reading = np.moveaxis(changes, 0, -1)
    mean = centre - reading @ np.linalg.solve(curvature, gradient)
    covariance = -reading @ np.linalg.solve(curvature, reading.T)

    past = xr.Dataset({x.name: (built.named_vars_to_dims.get(x.name, ()), drawn[x]) for x in named})
    times = ("year", "later_year", "cohort", "later_cohort")
    past = past.isel(dict.fromkeys(times, slice(-AHEAD)), missing_dims="ignore")
    future = model.project(past.expand_dims(sample=PATHS), AHEAD, np.random.default_rng(0))
    paths = np.hstack([future[p.name][1][..., -AHEAD:].reshape(PATHS, -1) for p in processes])
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (paths - mean).T)
    np.testing.assert_allclose(standard.mean(axis=1), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(standard), np.eye(len(mean)), atol=0.04)
