"""Splines, covariates, and terms that a user writes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.interpolate import BSpline

import bayesmort as bm
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.fast.transport import transport
from bayesmort.models.priors import Priors
from bayesmort.terms import LINEAR, ONE, Age, Covariate, Period, RandomWalk, Spline

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")
KAPPA = Period(ONE, RandomWalk("kappa", by="all", sums_to=0))


def log_fitted(fit):
    return fit.model.factors(fit.draws(200), fit.data).log_rate()


def simulated(panel, log_rate):
    mean = panel.exposure * np.exp(log_rate)
    return panel.assign(deaths=mean.copy(data=1.0 * np.random.default_rng(0).poisson(mean)))


@pytest.fixture(scope="module")
def student_walk():
    """The manual's."""
    page = (Path(__file__).parents[2] / "docs/own-models.md").read_text(encoding="utf-8")
    space = {"__name__": "student_walk"}
    exec(re.search(r"student_walk.py -->\n```python\n(.*?)```", page, re.DOTALL)[1], space)
    return space["StudentWalk"]


@pytest.mark.parametrize("series", [None, "steps"])
def test_the_manuals_process_is_sampled_saved_and_forecast(
    series, student_walk, small_panel, sample_quietly, tmp_path
):
    steps = np.random.default_rng(1).normal(-0.02, 0.02, 16) + 0.3 * (np.arange(16) == 8)
    kappa = xr.DataArray(steps.cumsum(), {"year": small_panel.year})
    data = simulated(small_panel, 0.1 * (small_panel.age - 100) + kappa)
    walk = type("Walk", (student_walk,), {"series": series})("kappa", by="all", sums_to=0)
    model = bm.Composed(Age("alpha"), Period(ONE, walk))
    fit = sample_quietly(model, data, draws=None, tune=None, chains=None)
    assert not fit.diagnostics.problems
    np.testing.assert_allclose(fit.draws().kappa.mean("sample"), kappa - kappa.mean(), atol=0.02)
    assert fit.draws().sigma.mean() < 0.04  # the one jump would make a normal walk's 0.07

    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match=r"Walk.*model="):
        bm.load(tmp_path / "fit.nc")
    paths = bm.forecast(bm.load(tmp_path / "fit.nc", model=model), 10, paths=1000)
    assert abs(paths.kappa.diff("year").mean() - fit.draws().drift.mean()) < 0.003


def test_a_users_own_smooth_age_is_sampled_and_gets_no_bic(small_panel, sample_quietly):
    class PSpline(Age):
        def create(self, graph):
            basis = BSpline.design_matrix(np.linspace(0, 3, 12), np.arange(-3, 7), 3).toarray()
            dims = "population", graph.dim("knot", np.arange(6))
            sizes = pm.Normal("coefficients", -4, 3, dims=dims)
            bends = pt.diff(sizes, n=2, axis=1)
            pm.Potential("penalty", pm.logp(pm.Normal.dist(0, 0.05), bends).sum())
            return graph.report("alpha", sizes @ basis.T, self.by, "age")

    model = bm.Composed(PSpline("alpha"), KAPPA)
    fit = sample_quietly(model, small_panel, draws=300)
    crude = np.log(small_panel.deaths / small_panel.exposure).mean("year")
    np.testing.assert_allclose(fit.draws().alpha.mean("sample"), crude, atol=0.06)
    assert fit.diagnostics.min_ess_bulk > 100 and np.isnan(bm.compare([fit]).bic.item())
    with pytest.raises(bm.InputError, match="must report its values by age under its name, level"):
        bm.sample(bm.Composed(PSpline("level"), KAPPA), small_panel)


def test_a_term_that_reads_another_leaves_the_density_right(student_walk, small_panel):
    class Echo(student_walk):
        def priors(self, slot):
            return Priors(gain="Normal(0, 0.1)")

        def create(self, graph, slot):
            echo = graph.prior("gain", "all") * pm.modelcontext(None)["kappa"][None]
            return self.report(echo, graph, slot)

    model = bm.Composed(Age("alpha"), KAPPA, Period(LINEAR, Echo("echo", by="all")))
    data = model.prepare(small_panel)
    density = Density(model.build(data))
    moved = transport(density, density.flatten(model.start(data)))
    point = moved.origin + 0.01
    assert moved.program(point)[0] == density.as_written()(moved.program.parameters(point))[0]


def test_a_spline_has_the_prior_of_a_p_spline(small_panel):
    cells = bm.LeeCarter().cells(bm.LeeCarter().prepare(small_panel))
    _, bends = Spline("alpha", spacing=1).shapes(cells)
    # At the knots, a cubic spline averages three neighbouring coefficients by 1, 4 and 1.
    second = np.diff(bends, 2)
    np.testing.assert_allclose((second.T @ second)[4, 2:7], np.array([1, 8, 18, 8, 1]) / 36)


@pytest.mark.parametrize("own", [Spline("own", pooled=True), Age("own")], ids=["spline", "age"])
def test_departures_from_a_shared_curve_are_found(own, small_panel, sample_quietly, tmp_path):
    gaps = xr.DataArray([0.1, 0, -0.1], {"population": small_panel.population})
    truth = 0.1 * (small_panel.age - 100) + gaps * (1 + np.sin(small_panel.age / 4))
    beta = Spline("beta", by="all", sums_to=1, order=1)
    model = bm.Composed(Spline("alpha", by="all"), own, Period(beta, KAPPA.process))
    data = simulated(small_panel, truth - 0.02 * (small_panel.year - small_panel.year.mean()))
    fit = sample_quietly(model, data, draws=None, tune=None, chains=None)
    assert not fit.diagnostics.problems
    fitted = log_fitted(fit).mean("year")
    assert (abs(fitted.mean("sample") - truth) < 4 * fitted.std("sample")).all()
    np.testing.assert_allclose(fit.draws().beta.sum("age"), 1)
    with pytest.raises(bm.UnsupportedDataError, match="no point estimator"):
        bm.estimate(model, data)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == model


def test_covariates_are_estimated_saved_and_forecast(small_panel, sample_quietly, tmp_path):
    rng, names = np.random.default_rng(0), small_panel.population.values
    years = np.arange(small_panel.year[0], small_panel.year[-1] + 4)
    flu = xr.DataArray(rng.normal(size=(19, 3)), {"year": years, "population": names})
    poor = xr.DataArray([1.0, 5.0, 2.0], {"population": names})
    smoke = xr.DataArray(rng.random((3, 12)), {"population": names, "age": small_panel.age})
    data = simulated(
        small_panel, 0.1 * (small_panel.age - 100) + 0.05 * flu + 0.03 * poor - smoke / 5
    )
    model = bm.Composed(
        Age("alpha", by="all"),
        Covariate("flu", flu[:16].to_pandas(), by="population"),
        Covariate("poor", dict(zip(names, poor.values, strict=True))),
        Covariate("smoke", smoke),
    )
    point, fit = bm.estimate(model, data), sample_quietly(model, data)
    assert point.n_parameters == 12 + 3 + 1 + 1
    for name, truth in {"flu": 0.05, "poor": 0.03, "smoke": -0.2}.items():
        best, error = point.parameters[name], point.standard_errors[name]
        assert (abs(best - truth) < 4 * error).all()
        assert (abs(fit.draws()[name].mean("sample") - best) < error / 2).all()

    fit.save(tmp_path / "fit.nc")
    opened, future = bm.load(tmp_path / "fit.nc"), {"flu": flu}
    for source, jump_off in (opened, "fitted"), (opened, "observed"), (point, "fitted"):
        paths = bm.forecast(source, 3, paths=50, jump_off=jump_off, future_covariates=future)
        change = np.log(paths.rate).diff("year").mean(["sample", "age"])
        np.testing.assert_allclose(change.T, 0.05 * flu[16:].diff("year"), rtol=0.2)
    with pytest.raises(bm.InputError, match=f"no value for {names[0]}, {years[-1] + 1}.*future_"):
        bm.forecast(opened, 4, future_covariates=future)
    with pytest.raises(bm.InputError, match="fitted with another value"):
        bm.forecast(opened, 3, future_covariates={"flu": 2 * flu})
    with pytest.raises(bm.InputError, match="no covariate 'cold'"):
        bm.forecast(opened, 3, future_covariates={"cold": flu})
    with pytest.raises(bm.InputError, match="poor has no value for Other"):
        bm.sample(
            bm.Composed(model.summands[2]), data.assign_coords(population=[*names[:2], "Other"])
        )


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1.0, 2.0], "labelled by"),
        ({"A": "high", "B": "low"}, "labelled by"),
        ({(2000, 60): 1, (2001, 60): 2}, "labelled by"),
        ({"A": 1, 2000: 2}, "labelled by"),
        ({"A": 1, "B": 1}, "all alike"),
        (pd.Series([1, 2], ["A", "A"]), "one finite value"),
    ],
)
def test_values_that_make_no_covariate_are_refused(values, cause):
    with pytest.raises(bm.InputError, match=cause):
        Covariate("x", values)
