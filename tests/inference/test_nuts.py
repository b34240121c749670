"""The fast sampler on densities whose moments are known, through ``bm.sample`` of a PyMC model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:.*every chain at one peak")


def assert_mean(values, expected):
    """Within 4.5 Monte Carlo errors, of draws on (chain, draw, ...)."""
    error = az.mcse(values.rename("x").to_dataset())["x"]
    assert (abs(values.mean(["chain", "draw"]) - expected) < 4.5 * error).all()
    assert (error < 0.1 * values.std(["chain", "draw"])).all()


def test_many_skewed_unknowns_have_their_own_moments(seed):
    # With this many, paths stop short of a half-turn.
    shapes = np.linspace(1, 9, 200)
    with pm.Model() as model:
        pm.Gamma("x", shapes, 2)
    fit = bm.sample(model, seed=seed, draws=1500, progress=False, sampler="fast")
    assert not fit.diagnostics.divergences
    x = fit.idata.posterior["x"]
    assert_mean(x.mean("x_dim_0"), shapes.mean() / 2)
    for tail in (0.02, 0.5, 0.98):
        assert_mean((x < stats.gamma.ppf(tail, shapes, scale=0.5)).mean("x_dim_0"), tail)


def test_steps_taken_in_parts_reach_the_neck_of_a_funnel_as_often_as_they_should(seed):
    with pm.Model() as model:
        log_scale = pm.Normal("log_scale", 0, 1)
        pm.Normal("x", 0, pm.math.exp(log_scale), shape=3)
    fit = bm.sample(model, seed=seed, draws=40_000, progress=False, sampler="fast")
    assert fit.diagnostics.divergences <= 2
    assert 0 < fit.diagnostics.irreversible == fit.idata.sample_stats["irreversible"].sum()
    assert "irreversible step" in repr(fit.diagnostics)
    for edge in (-2.5, -1, 0, 2):
        assert_mean(1.0 * (fit.idata.posterior["log_scale"] < edge), stats.norm.cdf(edge))


def test_a_wall_that_no_step_can_follow_is_reported(seed):
    with pm.Model() as model:
        x = pm.Normal("x", initval=1)
        pm.Potential("wall", pm.math.switch(x > 0.5, 0, -np.inf))
    with pytest.warns(bm.SamplingWarning) as caught:
        fit = bm.sample(model, seed=seed, draws=300, progress=False, sampler="fast")
    assert fit.diagnostics.divergences and "diverged" in str(caught[0].message)


def test_a_conjugate_posterior_is_found_saved_and_compared(seed, tmp_path):
    deaths, exposure = np.array([12, 7, 15, 9, 11, 8]), np.array([900, 800, 1100, 950, 990, 700])
    with pm.Model() as model:
        pm.Poisson("deaths", pm.Gamma("rate", 2, 100) * exposure, observed=deaths)
    fit = bm.sample(model, seed=seed, progress=False, sampler="fast")
    assert_mean(fit.idata.posterior["rate"], (2 + deaths.sum()) / (100 + exposure.sum()))
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").idata.posterior.equals(fit.idata.posterior)
    size, rate = 2 + deaths.sum() - deaths, 100 + exposure.sum() - exposure
    left_out = stats.nbinom.logpmf(deaths, size, rate / (rate + exposure)).sum()
    assert az.loo(bm.to_arviz(fit)).elpd == pytest.approx(left_out, abs=0.15)


def test_a_discrete_unknown_is_refused():
    with pm.Model() as model:
        pm.Poisson("n", 3)
    with pytest.raises(bm.InputError, match="discrete"):
        bm.sample(model)
