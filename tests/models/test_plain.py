"""A user's own PyMC model, through PyMC's sampler and our diagnostics."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayesmort as bm

DEATHS, EXPOSURE = np.array([3, 11, 40]), np.array([400.0, 900, 1500])


@pytest.fixture(scope="module", autouse=True)
def uncompiled():
    """These graphs are so small that compiling them would take longer than sampling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(params=["auto", "fast"])
def sample(request, sample_quietly):
    return lambda model: sample_quietly(model, None, sampler=request.param, draws=400, cores=1)


def gamma_poisson():
    with pm.Model(coords={"age": [60, 70, 80]}) as model:
        rate = pm.Gamma("rate", 2, 100, dims="age")
        pm.Deterministic("q", 1 - pm.math.exp(-rate), dims="age")
        pm.Poisson("deaths", rate * EXPOSURE, observed=DEATHS, dims="age")
    return model


@pytest.fixture(scope="module")
def fit(sample_quietly):
    return sample_quietly(gamma_poisson(), None, draws=None, chains=None, cores=1)


def test_it_gives_the_conjugate_posterior(fit):
    exact, draws = stats.gamma(2 + DEATHS, scale=1 / (100 + EXPOSURE)), fit.draws()
    assert fit.settings["sampler"] == "pymc" and not fit.diagnostics.problems
    np.testing.assert_allclose(draws.rate.mean("sample"), exact.mean(), rtol=0.05)
    np.testing.assert_allclose(draws.rate.std("sample"), exact.std(), rtol=0.1)
    np.testing.assert_allclose(draws.q, -np.expm1(-draws.rate))
    assert list(draws.age) == [60, 70, 80]


def test_it_is_not_drawn_into_the_neck_of_a_funnel(sample_quietly):
    seen = np.random.default_rng(0).normal(0, 0.05, 30)
    with pm.Model() as centred:  # its density is unbounded as sigma and the effects go to 0
        sigma = pm.HalfNormal("sigma", 0.1)
        pm.Normal("seen", pm.Normal("effect", 0, sigma, shape=30), 0.02, observed=seen)
    fit, grid = sample_quietly(centred, None, draws=500, sampler="fast"), np.linspace(0, 0.2, 400)
    logp = stats.norm.logpdf(seen[:, None], 0, np.hypot(grid, 0.02)).sum(axis=0) - 50 * grid**2
    exact = np.average(grid, weights=np.exp(logp))
    assert fit.draws().sigma.mean() == pytest.approx(exact, rel=0.05)


def test_a_poisson_mean_is_never_negative(sample):
    with pm.Model() as model:
        pm.Poisson("y", pm.Normal("mu", 1, 1), observed=[0, 0, 0])
    mu = sample(model).draws().mu
    assert mu.min() > 0
    assert mu.mean() == pytest.approx(stats.truncnorm.mean(2, np.inf, loc=-2), abs=0.12)


def test_a_probability_is_never_above_one(sample):
    with pm.Model() as model:
        pm.Bernoulli("y", pm.math.exp(pm.Normal("a", -0.1, 0.3)), observed=np.ones(20))
    a, centre = sample(model).draws().a, -0.1 + 20 * 0.3**2
    exact = stats.truncnorm.mean(-np.inf, -centre / 0.3, loc=centre, scale=0.3)
    assert a.max() <= 0 and a.mean() == pytest.approx(exact, abs=0.02)


def test_a_second_peak_is_found_or_warned_of(sample):
    with pm.Model() as model:
        pm.Normal("y", (pm.Normal("x", 0, 3) - 0.05) ** 2, 0.4, observed=4)
    fit = sample(model)
    if fit.settings["sampler"] == "fast":
        assert "one peak" in fit.cautions[0]
    else:
        assert fit.draws().x.min() < -1 and fit.draws().x.max() > 1
        assert "disagree" in " ".join(fit.diagnostics.problems)


def test_laws_that_cannot_be_drawn_from_are_sampled(sample):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("flat"), 1, observed=[1.0, 3.0])
        pm.CustomDist("own", 5.0, logp=lambda value, mu: -((value - mu) ** 2) / 2, shape=2)
    draws = sample(model).draws()
    assert draws.flat.mean() == pytest.approx(2, abs=0.15)
    np.testing.assert_allclose(draws.own.mean("sample"), 5, atol=0.2)


def test_non_centred_effects_of_areas_and_ages_mix_well(sample_quietly):
    rng = np.random.default_rng(0)
    deaths = rng.poisson(0.5 * np.exp(rng.normal(0, 0.2, (30, 1)) + rng.normal(0, 0.3, 20)))
    with pm.Model() as model:
        area = pm.HalfNormal("area_sd") * pm.Normal("area", shape=30)
        age = pm.HalfNormal("age_sd") * pm.Normal("age", shape=20)
        pm.Poisson("y", pm.math.exp(pm.Normal("level") + area[:, None] + age), observed=deaths)
    fit = sample_quietly(model, None, draws=200, cores=1)
    assert fit.diagnostics.min_ess_bulk > 40  # a tenth of the draws


def test_it_is_saved_and_scored(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    opened = bm.load(tmp_path / "fit.nc", model=gamma_poisson())
    expected = stats.poisson.logpmf(DEATHS, fit.draws(5).rate * EXPOSURE)
    np.testing.assert_allclose(bm.log_likelihood(opened, 5), expected)


def test_what_it_cannot_do_is_said(fit, small_panel):
    with pytest.raises(bm.InputError, match="cannot forecast"):
        bm.forecast(fit)
    with pytest.raises(bm.InputError, match="holds its own data"):
        bm.sample(gamma_poisson(), small_panel)
    with pm.Model() as discrete:
        pm.Poisson("count", 3)
    with pytest.raises(bm.InputError, match="count, which is discrete"):
        bm.sample(discrete)
