import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import bayesmort.inference.estimators.record  # noqa: F401
from bayesmort.data import read
from bayesmort.data.errors import BayesmortWarning
from bayesmort.inference.estimators.result import estimator
from bayesmort.models.gaussian_ar import GaussianAR
from bayesmort.models.gumbel_ar import GumbelAR, GumbelSeries


def series(rng, years=60):
    return GumbelSeries.draw(rng, 0.4, 70, 0.3, 0.2, np.arange(1.0, years + 1))


def estimate(model, values):
    data = xr.Dataset({"record": ("year", values)}, {"year": 1700 + np.arange(len(values))})
    return estimator(model, data)


@pytest.mark.parametrize("sex", ["male", "female"])
def test_estimates_are_the_reference(hmd, reference, sex):
    data = GumbelAR().prepare(read(hmd, sex=sex, years=(1965, 2017)))
    (row,) = (row for row in reference["gumbel_ar"] if row["sex"] == sex)
    for method in "moments", "mle":
        found = estimator(GumbelAR(estimator=method), data).to_dict()
        values = found["parameters"] | {"loglik": found["loglik"]}
        assert {name: values[name] for name in row[method]} == pytest.approx(row[method], abs=1e-4)
    if sex == "male":
        moments = estimator(GumbelAR(), data)
        errors = moments.summary()["se"]
        slides = [errors["alpha"], moments.details["mu_se_given_slope"], errors["sigma"]]
        assert np.round(slides, 2).tolist() == [0.13, 0.05, 0.04]


def test_moment_errors_match_the_spread_of_the_estimates():
    rng = np.random.default_rng(0)
    found = [estimate(GumbelAR(), series(rng, 250)).summary() for _ in range(200)]
    values, errors = np.moveaxis(np.array(found), -1, 0)
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.15)


def test_gumbel_mle_recovers_the_truth():
    found = estimate(GumbelAR(estimator="mle"), series(np.random.default_rng(1), 300)).summary()
    assert (abs(found["estimate"] - [0.4, 70, 0.3, 0.2]) < 3 * found["se"]).all()
    assert found.loc["alpha", "se"] < 0.05


def test_gaussian_mle_with_gaps_maximises_the_multivariate_normal():
    values = series(np.random.default_rng(2), 30)
    values[[7, 8, 20]] = np.nan
    t = np.flatnonzero(np.isfinite(values)) + 1

    def loss(theta):
        alpha, mu, sigma, slope = theta
        covariance = sigma**2 / (1 - alpha**2) * alpha ** np.abs(t[:, None] - t)
        return -stats.multivariate_normal.logpdf(values[t - 1], mu + slope * t, covariance)

    best = optimize.minimize(loss, [0.3, 70, 0.3, 0.2], method="Nelder-Mead", tol=1e-7)
    found = estimate(GaussianAR(), values)
    assert (found.loglik, found.n_observations) == (pytest.approx(-best.fun), 27)
    np.testing.assert_allclose(found.summary()["estimate"], best.x, atol=1e-4)


def test_a_negative_autocorrelation_is_reported():
    values = 70 + np.tile([0.3, -0.3], 10) + np.random.default_rng(3).normal(0, 0.1, 20)
    with pytest.warns(BayesmortWarning, match="which a Gumbel AR cannot have"):
        moments = estimate(GumbelAR(), values)
    for found in moments, estimate(GumbelAR(estimator="mle"), values):
        assert found.parameters["alpha"] == pytest.approx(0, abs=1e-9)
        assert np.isnan(found.standard_errors["alpha"])
