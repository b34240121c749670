import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import bayesmort as bm
from bayesmort.inference.graphs import interpret
from bayesmort.models.base.shocks import suspect_years
from bayesmort.models.distributions.deaths import (
    NO_COHORT,
    NegativeBinomialDeaths,
    PoissonDeaths,
    count_loglik,
    log_rate,
)
from bayesmort.models.distributions.walk import MAXIMUM, MEAN, MINIMUM, Walk, simulate_walk

COUNT_MODELS = [
    bm.CommonAgeEffect(),
    bm.MinimumReversion(),
    bm.LeeCarter(deaths="negative-binomial"),
    bm.CBD(),
    bm.LiLee(),
    bm.RenshawHaberman(),
    bm.M7(),
    bm.M8(),
    bm.Plat(),
    bm.APCI(),
    bm.AdaptiveReversion(),
    bm.AdaptiveReversion(own_profiles=False, moving_drift=False, departures=0, cohort=True),
]
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}


def value_of(graph):
    return interpret([], [graph])()[0]


def test_the_count_densities_are_scipys_and_keep_fractions():
    rng = np.random.default_rng(0)
    factors = rng.normal(-3, 0.3, (2, 4)), rng.normal(size=(2, 2, 4)), rng.normal(0, 0.2, (2, 2, 3))
    exposure, spread = rng.uniform(50, 900, (2, 3, 4)), rng.uniform(0.05, 0.8, (2, 4))
    mean = exposure * np.exp(factors[0][:, None] + np.einsum("ckx,ckt->ctx", *factors[1:]))
    factors += NO_COHORT
    deaths, size = rng.poisson(mean).astype(float), spread[:, None] ** -2

    def logp(law, *inputs):
        return value_of(law.logp(*map(pt.as_tensor, (*inputs, *factors))))

    np.testing.assert_allclose(
        logp(PoissonDeaths, deaths, exposure), stats.poisson.logpmf(deaths, mean)
    )
    np.testing.assert_allclose(
        logp(NegativeBinomialDeaths, deaths, exposure, spread),
        stats.nbinom.logpmf(deaths, size, size / (size + mean)),
    )
    np.testing.assert_allclose(
        logp(PoissonDeaths, deaths + 0.7, exposure),
        (deaths + 0.7) * np.log(mean) - mean - special.gammaln(deaths + 1.7),
    )
    assert not logp(NegativeBinomialDeaths, 0 * deaths, 0 * exposure, spread).any()
    draws = [NegativeBinomialDeaths.draw(rng, exposure, spread, *factors) for _ in range(4000)]
    np.testing.assert_allclose(np.var(draws, axis=0), mean + mean**2 / size, rtol=0.2)


@pytest.mark.parametrize(
    ("rank", "target"), [(MINIMUM, np.min), (MAXIMUM, np.max), (MEAN, np.mean), (2, np.median)]
)
def test_the_walk_is_the_papers_multivariate_normal(rank, target):
    rng = np.random.default_rng(1)
    kappa, sigma, rho = rng.normal(size=(3, 7)), np.array([0.5, 1, 2]), np.array([0.8, 0.3, -0.5])
    covariance = np.outer(sigma * rho, sigma * rho) + np.diag(sigma**2 * (1 - rho**2))

    def mean(before, now):
        return now - 0.02 - 0.3 * (now - before) + 0.1 * (target(now) - now)

    expected = [
        stats.multivariate_normal(mean(kappa[:, t - 2], kappa[:, t - 1]), covariance).logpdf(
            kappa[:, t]
        )
        for t in range(2, 7)
    ]
    inputs = (kappa[:, 2:], kappa[:, :2], np.ones(5), [[-0.02]], [0.1], [-0.3], sigma, rho, rank)
    np.testing.assert_allclose(
        value_of(Walk.logp(*map(pt.as_tensor, map(np.array, inputs)))), expected
    )

    moves = {"drift": -0.02, "ar": -0.3, "reversion": 0.1, "rank": rank}
    history = np.broadcast_to(kappa[:, :2], (40_000, 3, 2))
    step = simulate_walk(rng, history, 1, sigma=sigma[:, None], rho=rho[:, None], **moves)[..., 0]
    np.testing.assert_allclose(step.mean(axis=0), mean(kappa[:, 0], kappa[:, 1]), atol=0.04)
    np.testing.assert_allclose(np.cov(step.T), covariance, atol=0.08)


@pytest.mark.parametrize("model", COUNT_MODELS, ids=repr)
def test_predictive_draws_follow_the_rates_that_forecasts_use(model, small_panel):
    data = model.prepare(small_panel)
    built = model.build(data)
    assert not built.potentials
    with built:
        prior = pm.sample_prior_predictive(3, **UNCOMPILED)
        as_posterior = xr.DataTree.from_dict(
            {
                "posterior": prior.prior.to_dataset(),
                "constant_data": prior.constant_data.to_dataset(),
            }
        )
        again = pm.sample_posterior_predictive(as_posterior, progressbar=False, **UNCOMPILED)
    for deaths in (prior.prior_predictive.deaths, again.posterior_predictive.deaths):
        assert deaths.shape == (1, 3, *data.deaths.shape)
        assert (deaths >= 0).all() and deaths.std("draw").any()

    draw = prior.prior.to_dataset().isel(chain=0, draw=0)
    rv = built["deaths"].owner
    graph = interpret(built.free_RVs, [log_rate(*rv.op.dist_params(rv)[-5:])])
    in_graph = graph(*(draw[x.name].values for x in built.free_RVs))[0]
    ours = model.factors(draw, data).log_rate().transpose("population", "year", "age")
    np.testing.assert_allclose(ours, in_graph, atol=1e-9)


def test_an_ages_own_trend_is_straight_in_the_data_and_fades_after_them(small_panel):
    model = bm.Composed(bm.terms.Period(bm.terms.ONE, bm.terms.Drift("trend", fade="fade")))
    years = int(small_panel.year[-1]) + np.arange(-2, 4)
    values = xr.Dataset({"trend": 1.0, "fade": 0.5}, {"year": years})
    log_rate = model.factors(values, model.prepare(small_panel)).log_rate().isel(age=0)
    np.testing.assert_allclose(log_rate - log_rate[2], [-2, -1, 0, 0.5, 0.75, 0.875])


@pytest.mark.parametrize("dispersion", [1e-4, 1e-6, 1e-9])
def test_the_negative_binomial_keeps_its_digits_as_the_dispersion_vanishes(dispersion):
    deaths, mean = np.array([[[0.0, 3, 950, 41_000]]]), np.array([[[0.4, 5, 1000, 40_000]]])
    inputs = deaths, mean, np.full((1, 4), dispersion), np.zeros((1, 4)), np.zeros((1, 1, 4))
    found = value_of(NegativeBinomialDeaths.logp(*map(pt.as_tensor, (*inputs, np.ones((1, 1, 1))))))
    # To first order in the variance, it departs from the Poisson by Dean's score.
    departure = dispersion**2 * ((deaths - mean) ** 2 - deaths) / 2
    expected = stats.poisson.logpmf(deaths, mean) + departure
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 + 1e-3 * departure.max())
    assert count_loglik(deaths, mean, dispersion) == pytest.approx(found.sum(), abs=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        "apc",
        "renshaw-haberman",
        "m6",
        "m7",
        "m8",
        "plat",
        "apci",
        bm.AdaptiveReversion(cohort=True),
    ],
    ids=repr,
)
def test_a_cohort_model_refuses_age_bands(model, small_panel):
    ages = small_panel.age.values[::3]
    bands = small_panel[["deaths", "exposure"]].coarsen(age=3).sum()
    bands = bands.assign_coords(age=ages, age_width=("age", np.full(len(ages), 3.0)))
    assert bm.LeeCarter().prepare(bands).sizes["age"] == 4
    with pytest.raises(bm.UnsupportedDataError, match="needs single ages"):
        bm.sample(model, bands)


@pytest.mark.parametrize(
    ("model", "cut", "cause"),
    [
        (bm.MinimumReversion(), {"population": [0]}, "at least 2 populations"),
        (bm.MinimumReversion(towards=4), {}, "at least 4 populations"),
        (bm.LiLee(), {"population": [0]}, "at least 2 populations"),
        (bm.LeeCarter(), {"year": slice(3)}, "at least 5 years"),
        (bm.CBD(), {"age": [3]}, "at least 2 ages"),
        (bm.MinimumReversion(kappa="fitted"), {"year": slice(6)}, "at least 8 years"),
    ],
)
def test_data_that_cannot_support_a_model_say_what_is_needed(model, cut, cause, small_panel):
    with pytest.raises(bm.UnsupportedDataError, match=cause):
        model.prepare(small_panel.isel(cut))


def test_a_final_year_is_suspect_only_when_it_jumps():
    data = bm.example()
    deaths, exposure, years = data.deaths.values.copy(), data.exposure.values, data.year.values
    assert not suspect_years(deaths, exposure, years)
    deaths[:, -1] *= 1.2
    assert list(suspect_years(deaths, exposure, years)) == [2019]


def test_the_pandemic_is_suspect_in_the_usa(hmd):
    data = bm.read(hmd, populations=["USA"], ages=(0, 95), years=(1990, 2022))
    found = suspect_years(data.deaths.values, data.exposure.values, data.year.values)
    assert list(found) == [2020, 2021, 2022]
